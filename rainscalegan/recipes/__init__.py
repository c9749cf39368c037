"""The Recipe base and its registry, with the scalings and batches that models share."""
