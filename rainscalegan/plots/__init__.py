"""Drawing in one house style. Nothing here computes a score or opens data."""
