"""Running any downscaler over any domain, in blocks."""
