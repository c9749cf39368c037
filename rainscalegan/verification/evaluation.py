"""Scoring a labelled ensemble against the truth."""

from collections.abc import Callable
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from rainscalegan.datasets import hindcasts
from rainscalegan.datasets.sources import rain_from
from rainscalegan.fields import grids, stacks, times
from rainscalegan.fields.coarsening import require_divisible
from rainscalegan.io.arguments import as_source, require_fields
from rainscalegan.io.gauges import is_gauges, open_gauges
from rainscalegan.io.multivariate import as_fields
from rainscalegan.io.reader import as_field
from rainscalegan.utils import arrays, computing
from rainscalegan.utils.errors import (
    InputError,
    notify,
    require_flags,
    require_whole_number,
    wrong_type,
)
from rainscalegan.verification import (
    block_sums,
    ensembles,
    fractions,
    pairing,
    pointwise,
    spectra,
    structure,
)
from rainscalegan.verification.block_sums import Setting, Sums
from rainscalegan.verification.climate import score_climates
from rainscalegan.verification.order_statistics import quantiles
from rainscalegan.verification.pairing import Pair, aligned, masked
from rainscalegan.verification.pointwise import mean_of, ratio
from rainscalegan.verification.stations import score_at_gauges, score_climates_at_gauges
from rainscalegan.verification.summary import (
    STATISTICS,
    map_errors,
    squared_map_errors,
    stacked_maps,
)

TAIL = (0.99, 0.999)

_UNITLESS = ("spread_skill", "fss_", "wet_", "conservation_", "border_", "wild_", "rank_")


def evaluate(
    predictions: xr.DataArray | xr.Dataset,
    truth: xr.DataArray | xr.Dataset,
    *,
    factor: int | None = None,
    climate: bool = False,
) -> xr.Dataset:
    """Compute every score of downscaled fields against the truth.

    Cells and times are paired by coordinate, so the truth may cover a larger area or a longer
    period. A daily forecast also gets skill scores, against the climatology of the truth's other
    years. A cell that lacks some members is scored on the others.

    The fields may be larger than memory. They are scored in blocks, on the cluster of the
    default `distributed.Client` if there is one.

    Args:
        predictions: an ensemble of rain such as `downscale` returns, a single series, or a Dataset
            of any variables.
        truth: the true fine fields, such as `open_field` or `open_fields` returns. Gauges, such as
            `open_gauges` returns, are compared with the cells that hold them: docs/gauges.md has
            those scores, which are pooled and, as in `crps_by_station`, for each station.
        factor: the downscaling factor, which the scores of conservation and of cell borders need.
            By default it is the one that `downscale` recorded. If there is none, those two scores
            are left out.
        climate: compare the climate indices and the annual and daily cycles instead, which needs
            no day in common. docs/climate.md defines them.

    Returns:
        A Dataset with a variable for each score, as docs/scores.md defines them. If `predictions`
        is a Dataset, the scores have a `variable` dimension with a `variable_units` coordinate,
        and those that apply only to rain are NaN for the other variables. Its attributes say
        how many steps were scored, and what was left out.

    Raises:
        InputError: if the truth lacks a cell or a time of the predictions, if the two have no
            valid cell in common, or if the factor does not divide the grid.

    Example:
        >>> import numpy as np, xarray as xr
        >>> import rainscalegan as rsg
        >>> days = xr.date_range("2020-05-01", periods=3)
        >>> truth = xr.DataArray(
        ...     np.tile([1.0, 3.0], (3, 8, 4)),
        ...     coords={"time": days, "lat": np.arange(40.0, 48), "lon": np.arange(8.0)},
        ...     attrs={"units": "mm day-1"},
        ... )
        >>> fine = rsg.downscale(rsg.coarsen(truth, factor=2), "nearest", factor=2)
        >>> result = rsg.evaluate(fine, truth)
        >>> float(result.rmse), float(result.bias), result.rmse.units
        (1.0, 0.0, 'mm day-1')
    """
    require_flags(climate=climate)
    if is_gauges(truth):
        source = as_source("predictions", predictions)
        output = open_gauges(source) if is_gauges(source) else rain_from(source)
        return compare({"": output}, open_gauges(truth), factor, climate=climate)[""]  # type: ignore[arg-type]
    if climate:
        sources = as_source("predictions", predictions), as_source("truth", truth)
        modelled, observed = map(rain_from, sources)
        return compare({"": modelled}, observed, factor, climate=True)[""]
    require_fields("predictions", predictions)
    require_fields("truth", truth)
    if isinstance(predictions, xr.DataArray):
        if isinstance(truth, xr.Dataset):
            raise wrong_type("truth", truth, "a DataArray, as predictions is", "Select a variable.")
        return compare({"": as_field(predictions)}, as_field(truth), factor)[""]
    predicted = stacks.by_name(as_fields(predictions))
    true = stacks.by_name(as_fields(truth, list(predicted)))
    results = {name: compare({"": one}, true[name], factor)[""] for name, one in predicted.items()}
    units = [result.crps.units for result in results.values()]
    joined = xr.concat(
        list(results.values()), "variable", data_vars="all", combine_attrs=_join_attributes
    )
    return joined.assign_coords(variable=list(results), variable_units=("variable", units))


def compare(
    outputs: dict[str, xr.DataArray],
    truth: xr.DataArray,
    factor: int | None,
    *,
    climate: bool = False,
    pairs: dict[str, Pair] | None = None,
) -> dict[str, xr.Dataset]:
    """Score several outputs of one variable against the truth, on the cells that all have.

    Both `evaluate` and the command call this. `pairs` receives the fields that were scored.
    """
    if is_gauges(truth):
        if factor is not None:
            notify("No score at gauges depends on the coarse cells, so --factor is not used.")
        return (score_climates_at_gauges if climate else score_at_gauges)(outputs, truth)
    if climate:
        if factor is not None:
            notify("No index of --climate depends on the coarse cells, so --factor is not used.")
        return score_climates(outputs, truth)
    if factor is not None:
        require_whole_number("The factor", factor, 1, max(truth.shape[-2:]))
    fields = {name: aligned(output, truth) for name, output in outputs.items()}
    del outputs
    places = {
        name: pairing.Place.of(own, times.keys(own), truth) for name, (_, own) in fields.items()
    }

    def score(name: str, others: dask.array.Array | None) -> pairing.Scored:
        # A lone output is never scored again, so any converted copy of it can be freed.
        paired = masked(*(fields[name] if len(places) > 1 else fields.pop(name)), others)
        if pairs is not None:
            pairs[name] = paired
        gaps = dask.array.isnan(arrays.in_blocks(paired.truth.data))
        return _score_pair(paired, truth, factor), gaps if paired.coverage.adds_gaps else None

    return pairing.on_one_mask(places, score)


def _join_attributes(attributes: list[dict[str, Any]], **_: Any) -> dict[str, Any]:
    """Keep the attributes that all variables share, and the worst of their gaps."""
    joined = {}
    for key in dict.fromkeys(key for one in attributes for key in one):
        values = [one[key] for one in attributes if key in one]
        if key in ("steps", "steps_left_out", *pairing.SHARES):
            joined[key] = min(values) if key == "steps" else max(values)
        elif all(np.array_equal(value, values[0]) for value in values):
            joined[key] = values[0]
    return joined


def _score_pair(paired: Pair, record: xr.DataArray, factor: int | None) -> xr.Dataset:
    """Score paired fields. A forecast's skill also needs `record`, the truth of all years."""
    predictions, truth = paired.predictions, paired.truth
    setting = Setting(
        truth.units if stacks.is_rain(truth.attrs) else None,
        factor if factor is not None else predictions.attrs.get("factor"),
        predictions.attrs.get("time_factor"),
    )
    if setting.factor is not None:
        require_divisible(predictions, setting.factor)
    result = _labelled(_scores(paired, setting), paired)
    if times.is_forecast(predictions) and record.time.attrs.get(times.STEP) == times.DAY:
        result = result.merge(_skill(paired, record), combine_attrs="override")
    return result


def _scores(paired: Pair, setting: Setting) -> dict[str, Any]:
    sums = _field_sums(paired, setting)
    cells, steps, is_rain = sums["cells"], sums["steps"], setting.rain_units is not None
    maps, true_maps, errors = _maps(paired)
    scores: dict[str, Any] = {
        **{name: sums[name] / cells for name in ("crps", "mae", "bias")},
        "rmse": np.sqrt(sums["squared_error"] / cells),
        "lsd": spectra.log_spectral_distance(sums["spectrum"], sums["spectrum_truth"]),
        **errors,
        "spread_skill": np.sqrt(ratio(*sums["spread_and_error"])),
        **{name: fractions.mean_fss(sums[name]) for name in sums if name.startswith("fss_")},
    }
    if is_rain and setting.time_factor:
        scores["lsd_in_time"] = _lsd_in_time(paired)
    for suffix, fields in (("", paired.predictions), ("_truth", paired.truth)):
        if is_rain:
            scores[f"wet_fraction{suffix}"] = sums[f"wet_fraction{suffix}"] / cells
        tail = quantiles(fields.data, TAIL, is_ragged=paired.coverage.is_ragged and not suffix)
        scores[f"q99{suffix}"], scores[f"q999{suffix}"] = tail
    if is_rain:
        scores["wild_peak_share"] = sums["wild_peak_share"] / steps
    if setting.factor is not None:
        if is_rain:
            scores["conservation_error"] = ratio(*sums["water"])
        scores["border_jump_ratio"] = structure.jump_ratio(sums["jumps"])
        scores["border_jump_ratio_truth"] = structure.jump_ratio(sums["jumps_truth"])
    map_dims = ("statistic", *grids.spatial_dims(paired.truth))
    return {name: ((), float(value)) for name, value in scores.items()} | {
        "spectrum": ("wavenumber", sums["spectrum"] / steps),
        "spectrum_truth": ("wavenumber", sums["spectrum_truth"] / steps),
        "rank_histogram": ("rank", sums["rank_histogram"] / cells),
        "maps": (map_dims, maps),
        "maps_truth": (map_dims, true_maps),
    }


def _field_sums(paired: Pair, setting: Setting) -> Sums:
    blocks = zip(*(one.to_delayed().ravel() for one in paired.in_time_blocks()), strict=True)
    of_block = dask.delayed(block_sums.of_fields)
    return _compute_total([of_block(*both, setting, number) for number, both in enumerate(blocks)])


def _maps(paired: Pair) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
    """Return the maps of the first member and of the truth, and the RMSE of all members' maps."""
    members, targets = paired.in_tiles()
    true = _map_tiles(stacked_maps, targets.chunks[0], targets)
    if not paired.coverage.is_ragged:
        own = _map_tiles(stacked_maps, members.chunks[0], members)
        maps, true_maps = computing.compute(own, true, label="Maps", threaded=True)
        return maps[0], true_maps[0], map_errors(maps, true_maps)
    own = _map_tiles(_first_maps_and_errors, (2,), members, targets)
    (maps, squares), (true_maps,) = computing.compute(own, true, label="Maps", threaded=True)
    errors = np.sqrt([mean_of(one) for one in squares])
    return maps, true_maps, {f"{name}_rmse": errors[at] for at, name in enumerate(STATISTICS)}


def _map_tiles(function: Callable, leading: tuple, *tiles: dask.array.Array) -> dask.array.Array:
    chunks = (leading, (len(STATISTICS),), *tiles[0].chunks[2:])
    return dask.array.map_blocks(function, *tiles, chunks=chunks, meta=np.empty((0,) * 4))


def _first_maps_and_errors(members: np.ndarray, targets: np.ndarray) -> np.ndarray:
    first = stacked_maps(ensembles.filled(members)[:1])[0]
    return np.stack([first, squared_map_errors(members, targets[0])])


def _lsd_in_time(paired: Pair) -> float:
    def total_power(tile: np.ndarray) -> np.ndarray:
        if not ensembles.is_ragged(tile):
            return spectra.temporal_spectrum(tile) * tile[:, 0].size
        values = np.count_nonzero(~np.isnan(tile), axis=(1, 2, 3))
        each = [spectra.temporal_spectrum(member) for member in ensembles.filled(tile)]
        return np.average(each, axis=0, weights=values) * tile[:, 0].size

    means = [
        computing.summed([*map(dask.delayed(total_power), tiles.to_delayed().ravel())]) / len(tiles)
        for tiles in paired.in_tiles()
    ]
    return spectra.log_spectral_distance(
        *computing.compute(*means, label="Spectra in time", threaded=True)
    )


def _skill(paired: Pair, record: xr.DataArray) -> xr.Dataset:
    """Score a forecast against the climatology of the other years, if the record has enough."""
    try:
        years = hindcasts.other_years(record, paired.predictions)
    except InputError as error:
        notify(f"There are no skill scores. {error}")
        return xr.Dataset()
    (observed,) = arrays.staged(grids.on_grid_of(record, paired.truth).data)
    members, targets = paired.in_time_blocks()
    lazy = arrays.in_blocks(observed)
    climatology = dask.array.stack([lazy[steps] for steps in years]).rechunk((-1, *targets.chunks))
    leads, places = np.unique(times.leads(paired.predictions), return_inverse=True)
    at_leads = np.split(places == np.arange(leads.size)[:, None], np.cumsum(targets.chunks[0]), 1)
    blocks = (one.to_delayed().ravel() for one in (members, climatology, targets))
    sums = _compute_total([*map(dask.delayed(block_sums.of_forecasts), *blocks, at_leads)])
    scores = {}
    for name in pointwise.SCORES:
        by_lead, by_cell = sums[f"{name}_by_lead"], sums[f"{name}_map"]
        scores[f"{name}_skill"] = xr.Variable((), 1 - ratio(*by_lead.sum(axis=1)))
        scores[f"{name}_skill_by_lead"] = xr.Variable("lead", 1 - ratio(*by_lead))
        scores[f"{name}_skill_map"] = xr.Variable(paired.truth.dims[1:], 1 - ratio(*by_cell))
    for score in scores.values():
        score.attrs["units"] = "1"
    return xr.Dataset(scores, {"lead": leads})


def _compute_total(parts: list) -> Sums:
    return computing.compute(
        computing.summed(parts, block_sums.add), label="Scores", threaded=True
    )[0]


def _labelled(scores: dict[str, Any], paired: Pair) -> xr.Dataset:
    result, units = xr.Dataset(scores), paired.truth.attrs["units"]
    for variable in map(str, result.data_vars):
        is_ratio = variable.startswith(_UNITLESS)
        result[variable].attrs["units"] = "dB" if "lsd" in variable else "1" if is_ratio else units
    result.spectrum.attrs["units"] = result.spectrum_truth.attrs["units"] = f"({units})^2"
    return result.assign_coords(
        wavenumber=np.arange(1, result.sizes["wavenumber"] + 1),
        rank=np.arange(len(paired.predictions) + 1),
        statistic=list(STATISTICS),
        **grids.spatial_coords(paired.truth),  # type: ignore[arg-type]
    ).assign_attrs(paired.coverage.attributes)
