"""Downloading ERA5 from the Copernicus Climate Data Store, in pieces that can be resumed."""
