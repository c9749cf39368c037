"""The picture of a summary: series or levels of areas, or maps."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rainscalegan.fields import map_projections, stacks, times
from rainscalegan.fields.units import pretty
from rainscalegan.plots import maps
from rainscalegan.plots.style import colours, house_style, new_figure, plain, title_panels

_MOST_SERIES = 6
_MOST_AREAS = 30
_MOST_MAPS = 4
_INTERVALS = {"return_level": ("lower", "upper"), "change": ("change_lower", "change_upper")}


@house_style
def draw(summary: xr.Dataset) -> Figure:
    """Draw what `summarise` returns. The title says so if there is room for only a part."""
    first = stacks.first(summary)
    shown = [str(first.name), *(["change"] if "change" in summary else [])]
    title = first.long_name[0].upper() + first.long_name[1:]
    title += "".join(f", {label}" for label in _labels(first))
    if "area" in summary.dims:
        summary = summary.dropna("area", how="all", subset=shown[:1]) if first.count() else summary
        most = _MOST_SERIES if "time" in summary.dims else _MOST_AREAS
        title += _share_shown(most, summary.sizes["area"], "areas")
        summary = summary.isel(area=slice(most))
        figure = _series(summary[shown[0]]) if "time" in summary.dims else _levels(summary, shown)
    else:
        if "time" in summary.dims:
            totals = first.fillna(0).sum(set(first.dims) - {"time"}, skipna=False).values
            summary = summary.isel(time=totals.argmax())
            title += f", at its highest: {times.label(first.time.values[totals.argmax()])}"
        title += _share_shown(_MOST_MAPS, int(np.prod(summary[shown[0]].shape[:-2])), "maps")
        figure = maps.map_rows([_row(summary[name]) for name in shown], inches=3)
    figure.suptitle(plain(title), x=0.01, ha="left", fontsize=9, wrap=True)
    return figure


def _share_shown(most: int, count: int, what: str) -> str:
    return f" (the first {most} of {count} {what})" if count > most else ""


def _labels(values: xr.DataArray) -> list[str]:
    """Say which duration and return period these are, where that is only one."""
    forms = {"duration": "{}", "return_period": "{:g} years"}
    scalars = [name for name in forms if name in values.coords and not values[name].ndim]
    return [forms[name].format(values[name].item()) for name in scalars]


def _cases(values: xr.DataArray, dims: list[str]) -> dict[str, dict[str, int]]:
    """An indexer for each combination along those of `dims` that the values have, by its label."""
    dims = [dim for dim in dims if dim in values.dims]
    bare = values.reset_coords(drop=True)
    cases = {}
    for place in np.ndindex(*(values.sizes[dim] for dim in dims)):
        case = dict(zip(dims, place, strict=True))
        member = [f"member {values.member.values[case['member']]}"] if "member" in case else []
        cases[", ".join([*_labels(bare.isel(case)), *member])] = case
    return cases


def _units(values: xr.DataArray) -> str:
    name = {"change": "Change", "probability": "Probability"}.get(str(values.name), "Rain")
    return name if values.units == "1" else f"{name} ({pretty(values.units)})"


def _row(values: xr.DataArray) -> maps.Row:
    cases = list(_cases(values, ["member", "duration", "return_period"]).items())[:_MOST_MAPS]
    panels = {
        label: map_projections.with_degrees(values.isel(case)).compute(scheduler="synchronous")
        for label, case in cases
    }
    scales: dict[object, maps.Scale] = {"change": "error", "return_level": "linear"}
    return maps.Row(panels, _units(values), scales.get(values.name, "rain"))


def _series(values: xr.DataArray) -> Figure:
    """A panel for each area, with one member and the range of all. Their median has no peaks."""
    count = values.sizes["area"]
    figure, axes = new_figure(count, 1, (8, 1.7 * count + 1.2))
    cases = _cases(values, ["duration"])
    # Steps are counted, which suits any calendar, and leaves no room for gaps.
    steps, stamps = np.arange(values.sizes["time"]), values.time.values
    for index, panel in enumerate(axes[:, 0]):
        for label, colour in colours(cases).items():
            own = values.isel(cases[label]).isel(area=index)
            if own.sizes.get("member", 1) > 1:
                ends = (end.reduce(own.values) for end in (np.fmin, np.fmax))
                panel.fill_between(steps, *ends, color=colour, alpha=0.35, linewidth=0)
                own, label = (
                    own.isel(member=0),
                    f"{label} first member, and the range of all".strip(),
                )
            marker = "." if steps.size < 50 else ""
            panel.plot(steps, own.values.ravel(), color=colour, lw=0.8, marker=marker, label=label)
        panel.set(ylabel=_units(values), ylim=(0, None))
        panel.set_xlim(-0.5, steps.size - 0.5)
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        panel.xaxis.set_major_formatter(
            lambda step, _: times.label(stamps[int(step)]) if 0 <= step < stamps.size else ""
        )
    _legend(axes[0, 0])
    title_panels(axes, map(str, values.area.values))
    return figure


def _levels(summary: xr.Dataset, shown: list[str]) -> Figure:
    """A row for each area, with a dot for each member or a bar for the interval."""
    count, cases = summary.sizes["area"], _cases(summary[shown[0]], ["duration", "return_period"])
    size = 3 + 3.5 * len(shown), 1.8 + count * (0.15 + 0.1 * len(cases))
    figure, axes = new_figure(1, len(shown), size)
    for name, panel in zip(shown, axes[0], strict=True):
        for number, (label, colour) in enumerate(colours(cases).items()):
            own = summary.isel(cases[label])
            rows = np.arange(count) + 0.7 * ((number + 0.5) / len(cases) - 0.5)
            dots = own[name].values.reshape(-1, count)
            panel.plot(dots.ravel(), np.tile(rows, len(dots)), "o", color=colour, ms=4, label=label)
            if name in _INTERVALS:
                panel.hlines(rows, *(own[end].values for end in _INTERVALS[name]), color=colour)
        panel.axvline(0, color="0.6", linewidth=0.8)
        names = [plain(str(one)) if name == shown[0] else "" for one in summary.area.values]
        panel.set_yticks(range(count), names)
        remark = ", with 95% intervals" if name in _INTERVALS else ""
        remark += ", a dot for each member" if "member" in summary.dims else ""
        panel.set(xlabel=_units(summary[name]) + remark, ylim=(count - 0.5, -0.5))
    _legend(axes[0, -1])
    return figure


def _legend(panel: Axes) -> None:
    if panel.get_legend_handles_labels()[1]:
        panel.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
