"""Figures in one style. These functions draw what they are given, and compute no score.

Each returns a Matplotlib `Figure`, which you can change further and then write with `save`.
The names in `__all__` are the public interface.
"""

from rainscalegan.plots.curves import training_curves
from rainscalegan.plots.distributions import densities, quantile_quantile, ranks_and_crps
from rainscalegan.plots.maps import maps_and_errors, rain_rows
from rainscalegan.plots.spectra import radial_spectra
from rainscalegan.plots.style import save

__all__ = [
    "densities",
    "maps_and_errors",
    "quantile_quantile",
    "radial_spectra",
    "rain_rows",
    "ranks_and_crps",
    "save",
    "training_curves",
]
