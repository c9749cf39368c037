"""Data sets: manifests, downloads, splits, pairing, and the sample and synthetic sets."""
