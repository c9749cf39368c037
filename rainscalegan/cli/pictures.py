"""The pictures of `downscale --plot` and `evaluate --plots`."""

import calendar
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from rainscalegan.fields import grids, map_projections, stacks, times
from rainscalegan.fields.units import in_units, pretty
from rainscalegan.plots import distributions, maps, spectra, stations, style
from rainscalegan.plots.style import colours, house_style, new_figure, plain
from rainscalegan.utils.arrays import in_blocks
from rainscalegan.utils.errors import InputError
from rainscalegan.verification import ensembles, structure
from rainscalegan.verification.indices import TITLES
from rainscalegan.verification.order_statistics import quantiles
from rainscalegan.verification.pairing import Pair
from rainscalegan.verification.stations import BY_STATION

_SHOWN_MEMBERS = 3
_AT_STATIONS = {"crps": "CRPS", "mean": "Mean", "q99": "99th percentile"}
_AT_STATIONS |= {index: TITLES[index] for index in ("wet_day_frequency", "rx1day")}


def draw_quick_look(
    inputs: dict[str, xr.DataArray], outputs: dict[str, xr.DataArray], source: str, path: Path
) -> None:
    """A row for each output variable and member of the input, where the first input is highest."""
    inputs = {
        name: field if "member" in field.dims else field.expand_dims("member")
        for name, field in inputs.items()
    }
    first = next(iter(inputs.values()))
    step, rows = _wettest_step(first[0]), []
    for name, fine in outputs.items():
        # A method that draws its own ensemble, as climatology does, has no member of the input's.
        each, surplus = divmod(len(fine), len(first))
        sources = 1 if surplus else len(first)
        each, factor = len(fine) if surplus else each, fine.attrs.get("time_factor", 1)
        within = fine[:, step * factor : (step + 1) * factor]
        within = within[:, _wettest_step(within[0]) if factor > 1 else 0]
        alike: list[xr.DataArray] = []  # The rows of one variable share their colours.
        for number in range(min(sources, _SHOWN_MEMBERS)):
            title = f"Coarse member {number}" if sources > 1 else "Coarse"
            shown = {title: inputs[name][number, step]} if name in inputs else {}
            own = range(number * each, number * each + min(each, _SHOWN_MEMBERS))
            members = within[list(own)].compute(scheduler="synchronous")
            shown |= {f"Member {index}": one for index, one in zip(own, members, strict=True)}
            shown = {key: map_projections.with_degrees(one).compute() for key, one in shown.items()}
            if factor > 1 and name in inputs and stacks.is_rain(fine.attrs):
                shown[title] = in_units(shown[title], fine.units)
            label = times.label(within.time.values[()] if factor > 1 else first.time.values[step])
            label += f"\n{name}" if len(outputs) > 1 else ""
            alike += shown.values()
            label += f"\n{pretty(fine.units)}"
            rows.append(maps.Row(shown, label, maps.scale_for(fine), like=alike))
    stamp = f"Data: {source}. Model: {fine.model}. Seed {fine.seed}."
    style.save(maps.map_rows(rows), path, stamp)


def draw_evaluation(
    pairs: dict[str, Pair], truth_name: str, results: dict[str, xr.Dataset], folder: Path
) -> None:
    names = _short_names(list(pairs))
    outputs = {names[path]: paired.predictions for path, paired in pairs.items()}
    scored = {names[path]: result for path, result in results.items()}
    first = next(iter(scored.values()))
    target, *others = (_lazily(paired.truth) for paired in pairs.values())
    if not all(other.equals(target) for other in others):
        raise InputError(
            "--plots needs outputs that cover the same cells and times. Plot them one by one."
        )
    units, step = pretty(target.units), _wettest_step(target)
    shares = structure.tail_shares(int(target.count()))
    true_mean = first.maps_truth.sel(statistic="mean")
    means = {name: result.maps.sel(statistic="mean") for name, result in scored.items()}
    shown = {"Truth": target[step].compute()}
    shown |= {name: _first_member(fine[:, step]) for name, fine in outputs.items()}
    label = f"{times.label(target.time.values[step])}\n{units}"
    figures = {
        "fields": maps.map_rows([maps.Row(shown, label, maps.scale_for(target))]),
        "mean": maps.maps_and_errors(
            true_mean,
            means,
            [("Error", mean - true_mean) for mean in means.values()],
            "Mean",
            units,
        ),
        "spectra": spectra.radial_spectra(
            first.spectrum_truth.values,
            {name: result.spectrum.values for name, result in scored.items()},
            {name: float(result.lsd) for name, result in scored.items()},
            units=units,
            factor=next(iter(outputs.values())).attrs.get("factor"),
        ),
        "quantiles": distributions.quantile_quantile(
            shares,
            quantiles(target.data, shares),
            {
                names[path]: quantiles(
                    one.predictions.data, shares, is_ragged=one.coverage.is_ragged
                )
                for path, one in pairs.items()
            },
            units,
        ),
        "ranks": distributions.ranks_and_crps(
            {name: result.rank_histogram.values for name, result in scored.items()},
            {name: float(result.crps) for name, result in scored.items()},
            units,
        ),
    }
    for name, figure in figures.items():
        style.save(figure, folder / f"{name}.png", f"Truth: {truth_name}. {_models(outputs)}")


def draw_stations(
    outputs: dict[str, xr.DataArray], truth_name: str, results: dict[str, xr.Dataset], folder: Path
) -> None:
    """Map each output's CRPS if it has one, and its errors in the mean and in heavy rain."""
    names, first = _short_names(list(outputs)), next(iter(results.values()))
    if not all("lat" in result.coords for result in results.values()):
        raise InputError(f"{truth_name} has no places to draw. Give them with --stations.")
    columns = {}
    for score, title in _AT_STATIONS.items():
        if score in first:
            own, true = f"{score}{BY_STATION}", f"{score}_truth{BY_STATION}"
            label = title + (" − gauge's" if true in first else "")
            units = "" if first[score].units == "1" else f" ({pretty(first[score].units)})"
            columns[label + units] = {
                names[path]: one[own] - one.get(true, 0) for path, one in results.items()
            }
    figure = stations.station_maps(columns, signed=[label for label in columns if "−" in label])
    stamp = f"Truth: {truth_name}. {_models({names[path]: one for path, one in outputs.items()})}"
    style.save(figure, folder / "stations.png", stamp)


def draw_climates(
    outputs: dict[str, xr.DataArray], truth_name: str, results: dict[str, xr.Dataset], folder: Path
) -> None:
    """A figure for each climate index: the true map, each output's, and their errors.

    Two more show the annual cycle and any daily one.
    """
    names, first = _short_names(list(outputs)), next(iter(results.values()))
    if not all(grids.are_the_same(one.maps, first.maps) for one in results.values()):
        raise InputError("--plots needs outputs that cover the same cells. Plot them one by one.")
    stamp = f"Truth: {truth_name}. {_models({names[path]: one for path, one in outputs.items()})}"
    for index, units in zip(first.statistic.values, first.statistic_units.values, strict=True):
        true = map_projections.with_degrees(first.maps_truth.sel(statistic=index)).compute()
        shown = {
            names[path]: true.copy(data=result.maps.sel(statistic=index).values)
            for path, result in results.items()
        }
        errors = [("Error", one - true) for one in shown.values()]
        figure = maps.maps_and_errors(
            true,
            shown,
            errors,
            TITLES[index],
            pretty(units),
            more_is_drier=index == "longest_dry_spell",
        )
        style.save(figure, folder / f"{index}.png", stamp)
    for cycle in ("annual_cycle", "daily_cycle"):
        if having := {names[path]: one for path, one in results.items() if cycle in one}:
            true = max((one[f"{cycle}_truth"] for one in having.values()), key=len)
            means = {"Truth": true} | {name: one[cycle] for name, one in having.items()}
            style.save(_cycle_figure(means, pretty(true.units)), folder / f"{cycle}.png", stamp)


@house_style
def _cycle_figure(means: Mapping[str, xr.DataArray], units: str) -> Figure:
    """Draw each series' mean rain along its `month` or its `hour`."""
    figure, ((panel,),) = new_figure(1, 1, (7, 3.8))
    months = [one.month.values for one in means.values() if "month" in one.dims]
    order = _consecutive_months(np.unique(np.concatenate(months))) if months else None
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


def _consecutive_months(months: np.ndarray) -> np.ndarray:
    """Every month from the first of these to the last, so that a winter is drawn in one piece."""
    first = months[np.diff(months, prepend=months[-1] - 12).argmax()]
    return (first - 1 + np.arange(((months - first) % 12).max() + 1)) % 12 + 1


def _first_member(members: xr.DataArray) -> xr.DataArray:
    """With its holes filled from the others, as for its maps."""
    return members[0].copy(data=ensembles.filled(members.values)[0])


def _models(outputs: dict[str, xr.DataArray]) -> str:
    return " ".join(
        f"{name}: {fine.attrs.get('model', 'unknown model')}." for name, fine in outputs.items()
    )


def _lazily(field: xr.DataArray) -> xr.DataArray:
    return field.copy(data=in_blocks(field.data))


def _wettest_step(field: xr.DataArray) -> int:
    return int(np.argmax(field.sum(grids.spatial_dims(field)).values))


def _short_names(paths: list[str]) -> dict[str, str]:
    """Drop the folders from file names, if the names are still distinct without them."""
    short = [Path(path).name for path in paths]
    return dict(zip(paths, short if len(set(short)) == len(paths) else paths, strict=True))
