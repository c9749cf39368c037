"""An extension: from a reanalysis and a climate model to observed rain over Iberia.

These are our own experiments, and no paper's. The truth is E-OBS in winter, on the land cells that
are never missing. docs/climate-methods.md describes the methods.
"""
