"""Downloads from the Copernicus Climate Data Store (CDS)."""
