"""What knows nothing of rain: errors, files, settings, Dask and random numbers."""
