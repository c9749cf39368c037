"""A generator for any grid, which conserves the mean rain of each coarse cell."""
