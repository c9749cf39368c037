"""Files in and out. `reader` opens a format and applies the conventions; `output` writes."""
