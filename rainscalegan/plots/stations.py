"""Maps of values at stations."""

from collections.abc import Container, Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rainscalegan.plots.maps import draw_coasts
from rainscalegan.plots.style import house_style, new_figure, plain, title_panels

_MOST_LABELS = 25
_LONGEST_LABEL = 9
_LEAST_MARGIN_DEGREES = 0.05


@house_style
def station_maps(
    columns: Mapping[str, Mapping[str, xr.DataArray]], *, signed: Container[str] = ()
) -> Figure:
    """Draw a column for each quantity, by its label, and in it a map for each method.

    Each array lies along `station`, with `lat` and `lon`. The `signed` ones are centred on zero.
    """
    methods = list(next(iter(columns.values())))
    figure, axes = new_figure(
        len(methods), len(columns), (3.4 * len(columns), 2.9 * len(methods) + 1.2), shared=True
    )
    for panels, (label, column) in zip(axes.T, columns.items(), strict=True):
        values = np.concatenate([one.values for one in column.values()])
        reach = float(np.nan_to_num(np.fmax.reduce(np.abs(values)))) or 1.0
        norm = CenteredNorm(0, reach) if label in signed else Normalize(0, reach)
        for panel, one in zip(panels, column.values(), strict=True):
            dots = _draw_dots(panel, one, "BrBG" if label in signed else "YlOrRd", norm)
        figure.colorbar(dots, ax=list(panels), label=label, location="bottom", shrink=0.8)
        panels[-1].set_xlabel("Longitude (°E)")
    for panel, one in zip(axes[:, 0], next(iter(columns.values())).values(), strict=True):
        panel.set_ylabel("Latitude (°N)")
        _name_stations(panel, one)
    for panel in axes.flat:
        draw_coasts(panel)
    title_panels(axes, [method for method in methods for _ in columns])
    return figure


def _longitudes(values: xr.DataArray) -> np.ndarray:
    """Within half a turn of the first station, so that the date line does not split a network."""
    first = (values.lon.values[0] + 180) % 360 - 180
    return first + (values.lon.values - first + 180) % 360 - 180


def _draw_dots(panel: Axes, values: xr.DataArray, colours: str, norm: Normalize) -> PathCollection:
    x, y, is_known = _longitudes(values), values.lat.values, values.notnull().values
    panel.plot(x[~is_known], y[~is_known], "x", color="0.5")
    dots = panel.scatter(x, y, 60, values.values, cmap=colours, norm=norm, ec="0.2", zorder=3)
    margin = max(0.15 * max(np.ptp(x), np.ptp(y)), _LEAST_MARGIN_DEGREES)
    panel.update_datalim(
        [(x.min() - margin, y.min() - margin), (x.max() + margin, y.max() + margin)]
    )
    panel.margins(0)
    panel.set_aspect(1 / max(np.cos(np.deg2rad(y.mean())), 0.1))
    panel.spines[:].set_visible(True)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_locator(MaxNLocator(4))
    return dots


def _name_stations(panel: Axes, values: xr.DataArray) -> None:
    if values.size > _MOST_LABELS:
        return
    for name, *place in zip(
        values.station.values, _longitudes(values), values.lat.values, strict=True
    ):
        short = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
        panel.annotate(
            plain(short), tuple(place), (0, 6), textcoords="offset points", ha="center", size=6
        )
