"""Labelled rain in memory: grids, times, units, regridding and coarsening."""
