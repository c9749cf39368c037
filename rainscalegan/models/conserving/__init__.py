"""A generator for any grid, which keeps the water of each coarse cell."""
