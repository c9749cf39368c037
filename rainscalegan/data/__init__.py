"""Rain in and out: reading, writing, grids, data sets and their splits. No TensorFlow."""
