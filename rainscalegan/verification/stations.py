"""Scoring outputs against rain gauges, in the cell that holds each station."""

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, points, stacks, summing, times
from rainscalegan.fields.points import STATION
from rainscalegan.fields.units import in_units
from rainscalegan.utils import arrays, computing
from rainscalegan.utils.errors import InputError, notify
from rainscalegan.verification import ensembles, pairing, pointwise, structure
from rainscalegan.verification.block_sums import WET
from rainscalegan.verification.climate import score_climates
from rainscalegan.verification.pairing import Pair

BY_STATION = "_by_station"
"""How the name of a score ends that has a value for each station."""

_UNITLESS = ("correlation", "spread_skill", "wet_", "rank_", "steps")


def score_at_gauges(
    outputs: dict[str, xr.DataArray], gauges: xr.DataArray
) -> dict[str, xr.Dataset]:
    """Score each output at each station and pooled, on the values that all outputs have."""
    series = {name: _aligned(output, gauges) for name, output in outputs.items()}
    gaps = {name: _gaps(own) for name, (own, _) in series.items()}
    if not all(one.coords.equals(other.coords) for one in gaps.values() for other in gaps.values()):
        notify("The outputs cover different stations or times, and each is scored on its own part.")
    results = {}
    for name, (own, true) in series.items():
        others = np.zeros(true.shape, bool)
        for other in gaps.values():
            if other is not gaps[name] and other.step == gaps[name].step:
                others |= other.reindex_like(gaps[name], fill_value=False).values
        rows = points.as_row(own), points.as_row(true)
        result = _scores(pairing.masked(*rows, arrays.in_blocks(others[:, None])), true)
        results[name] = _with_stations(result, result[f"crps{BY_STATION}"], own, gauges)
    return results


def score_climates_at_gauges(
    outputs: dict[str, xr.DataArray], gauges: xr.DataArray
) -> dict[str, xr.Dataset]:
    """Compare the indices of daily rain at each station, which needs no day in common."""
    results = {}
    for name, output in outputs.items():
        own = points.at_stations(output, gauges)
        true = gauges.sel({STATION: own[STATION].values})
        days = [summing.at_step(one, times.DAY, times.step_start(true)) for one in (own, true)]
        scores = score_climates({name: points.as_row(days[0])}, points.as_row(days[1]))[name]
        # The next station in a file is no neighbour, so scores of texture mean nothing.
        kept = [key for key in scores if not str(key).startswith(("spatial_", "roughness", "maps"))]
        result = scores[kept].assign_coords(points.places_in(own))
        for index in filter(kept.__contains__, scores.statistic.values.tolist()):
            for suffix in ("", "_truth"):
                values = scores[f"maps{suffix}"].sel(statistic=index).values[0]
                result[f"{index}{suffix}{BY_STATION}"] = STATION, values, result[index].attrs
        results[name] = _with_stations(result, result[f"mean{BY_STATION}"], own, gauges)
    return results


def _with_stations(
    result: xr.Dataset, score: xr.DataArray, output: xr.DataArray, gauges: xr.DataArray
) -> xr.Dataset:
    """Count the stations that have a `score`, and name the others."""
    if (empty := result[STATION].values[score.isnull()]).size:
        notify(
            f"{grids.name_of(output)} and {grids.name_of(gauges)} do not both have values at "
            f"{points.listed(empty)}. A station on the coast may lie in a cell of sea."
        )
    outside = np.setdiff1d(gauges[STATION], result[STATION]).tolist()
    return result.assign_attrs(stations=int(score.count()), stations_outside=outside)


def _aligned(output: xr.DataArray, gauges: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The output at the stations, with members, and the gauges on its steps."""
    stacks.require_rain(output, "Scoring against gauges")
    name, own = grids.name_of(output), points.at_stations(output, gauges)
    true = gauges.sel({STATION: own[STATION].values})
    steps = {one.time.attrs.get(times.STEP) for one in (own, true)}
    if None not in steps and (len(steps) > 1 or _has_bounds(own) or _has_bounds(true)):
        own, true = _with_bounds(own), _with_bounds(true)
        true = summing.on_steps_of(true, own)
        own = summing.on_steps_of(own, true)
    own.encoding, true.encoding = {"source": name}, {"source": grids.name_of(gauges)}
    stamps = [
        times.starts(one) if None not in steps else times.to_seconds(one.time.values)
        for one in (own, true)
    ]
    if not (is_shared := np.isin(stamps[0], stamps[1])).any():
        raise InputError(
            f"{name} ({times.describe_period(own)}) and {grids.name_of(gauges)} "
            f"({times.describe_period(true)}) have no step in common. Give gauges of the same "
            "period and check --stamp, or compare their climates with --climate."
        )
    # Gauges seldom cover all of an output, so the rest counts as missing in the truth.
    shared = times.at_times_of(true, own.isel(time=is_shared))
    values = np.full((is_shared.size, true.sizes[STATION]), np.nan, np.float32)
    values[is_shared] = shared.values
    own = in_units(own if "member" in own.dims else own.expand_dims("member"), true.units)
    own = own.copy(data=computing.compute(own.data, label="Stations")[0])
    own.encoding = {"source": name}
    true = own.isel(member=0, drop=True).copy(data=values)
    true.encoding = {"source": grids.name_of(gauges)}
    return own, true


def _has_bounds(series: xr.DataArray) -> bool:
    return times.START in series.time.attrs


def _with_bounds(series: xr.DataArray) -> xr.DataArray:
    start = times.start_offset(series, "the scores")
    return series.assign_coords(time=series.time.assign_attrs({times.START: start}).variable)


def _gaps(series: xr.DataArray) -> xr.DataArray:
    """Where an output has no member, labelled so that another output can look it up."""
    keys = times.keys(series) + series.time.attrs.get(times.START, 0)
    axes = {"key": keys, STATION: series[STATION].values}
    step = {"step": series.time.attrs.get(times.STEP)}
    return xr.DataArray(np.isnan(series.values).all(axis=0), axes, list(axes), attrs=step)


def _scores(paired: Pair, stations: xr.DataArray) -> xr.Dataset:
    members, targets, units = paired.predictions.values, paired.truth.values, paired.truth.units
    counts = np.count_nonzero(~np.isnan(targets), axis=(0, 1))
    pooled = _numbers(members, targets, WET[units])
    each = [
        _numbers(members[..., [at]], targets[..., [at]], WET[units]) if count else {}
        for at, count in enumerate(counts)
    ]
    result = xr.Dataset(pooled, points.places_in(stations), paired.coverage.attributes)
    for name in pooled:
        result[name + BY_STATION] = STATION, [one.get(name, np.nan) for one in each]
    result[f"steps{BY_STATION}"] = STATION, counts
    result["rank_histogram"] = "rank", pointwise.rank_histogram(members, targets)
    for score in result.values():
        score.attrs["units"] = "1" if str(score.name).startswith(_UNITLESS) else units
    return result.assign_coords(rank=np.arange(len(members) + 1))


def _numbers(members: np.ndarray, targets: np.ndarray, wet: float) -> dict[str, float]:
    """The scores of (member, time, 1, station), where both lack the same values."""
    names = "crps", "mae", "bias", "rmse", "spread_skill"
    scores = {name: getattr(pointwise, name)(members, targets) for name in names}
    scores["correlation"] = _correlation(ensembles.mean(members), targets)
    for suffix, rain in (("", members), ("_truth", targets[None])):
        peaks = np.fmax.reduce(rain.reshape(len(rain), -1), axis=1)
        scores[f"mean{suffix}"] = pointwise.mean_of(ensembles.mean(rain))
        scores[f"wet_fraction{suffix}"] = structure.wet_fraction(rain, wet)
        scores[f"q99{suffix}"] = float(np.nanquantile(rain, 0.99))
        # The highest of all members would grow with their number.
        scores[f"maximum{suffix}"] = pointwise.mean_of(peaks)
    return scores


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    x, y = (series - pointwise.mean_of(series) for series in (one, other))
    spread = np.sqrt(pointwise.mean_of(x * x) * pointwise.mean_of(y * y))
    return float(pointwise.ratio(pointwise.mean_of(x * y), spread))
