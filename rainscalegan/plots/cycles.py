"""The mean cycles of rain through the year and through the day."""

import calendar
from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from rainscalegan.plots.style import colours, house_style, new_figure, plain


@house_style
def cycles(means: Mapping[str, xr.DataArray], units: str) -> Figure:
    """Draw each series' mean rain along its `month` or its `hour`."""
    figure, ((panel,),) = new_figure(1, 1, (7, 3.8))
    months = [one.month.values for one in means.values() if "month" in one.dims]
    order = _in_order(np.unique(np.concatenate(months))) if months else None
    for name, colour in colours(means).items():
        cycle = means[name] if order is None else means[name].reindex(month=order)
        places = cycle.hour.values if order is None else np.arange(order.size)
        # The truth is wider and lies beneath, so that it shows under a perfect match.
        width = 3 if name == "Truth" else 1.4
        if cycle.notnull().any():
            panel.plot(places, cycle, ".-", color=colour, linewidth=width, label=plain(name))
    if order is None:
        panel.set_xticks(range(0, 24, 3), [f"{hour:02}:00" for hour in range(0, 24, 3)])
        panel.set_xlabel("Start of the period, by the files' clock")
    else:
        panel.set_xticks(range(order.size), [calendar.month_abbr[month] for month in order])
    panel.set_title("Daily cycle" if order is None else "Annual cycle")
    panel.set_ylabel(f"Mean rain of the domain ({units})")
    panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _in_order(months: np.ndarray) -> np.ndarray:
    """Every month from the first of these to the last, so that a winter is drawn in one piece."""
    first = months[np.diff(months, prepend=months[-1] - 12).argmax()]
    return (first - 1 + np.arange(((months - first) % 12).max() + 1)) % 12 + 1
