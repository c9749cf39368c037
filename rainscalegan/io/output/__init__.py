"""Writing fields as NetCDF, Zarr or GeoTIFF, so that a stopped job loses nothing."""
