"""A module for each format that xarray does not open by itself."""
