"""Scoring a labelled ensemble against the truth."""

import numpy as np
import xarray as xr

from rainscalegan.data import grids, hindcasts, stacks, times
from rainscalegan.data.coarsening import require_divisible
from rainscalegan.data.reading.reader import as_field
from rainscalegan.data.reading.several import as_fields
from rainscalegan.data.units import PER_DAY, PER_HOUR, in_units, spelled_plainly
from rainscalegan.errors import InputError, notify
from rainscalegan.verification import (
    climate,
    fractions,
    pointwise,
    skill,
    spectra,
    structure,
    summary,
)

MAX_VALUES = 2**30
WET = {PER_HOUR: 0.1, PER_DAY: 1.0}
HEAVY = {PER_HOUR: 5.0, PER_DAY: 20.0}
FSS_WINDOW = 5
TAIL = (0.99, 0.999)

_UNITLESS = ("spread_skill", "fss_", "wet_", "conservation_", "border_", "wild_", "rank_")


def evaluate(
    predictions: xr.DataArray | xr.Dataset,
    truth: xr.DataArray | xr.Dataset,
    *,
    factor: int | None = None,
) -> xr.Dataset:
    """Score fine rain, one field or an ensemble, against the truth.

    A Dataset of any variables gets a `variable` dimension, with each one's units as its
    `variable_units` coordinate. The scores that need rain are NaN for the others.

    Cells and times are paired by coordinate, so the truth may cover more. docs/scores.md defines
    every variable of the result.

    A forecast also gets skill scores, against the climatology of the truth's other years.

    Args:
        factor: the size of the coarse cells, for the scores of conservation and grid lines.
            `downscale` records it in its output; without it, those scores are left out.

    Raises:
        InputError: if the truth lacks a cell or time of the predictions.
    """
    if isinstance(predictions, xr.DataArray):
        return score_field(as_field(predictions), as_field(truth), factor)  # type: ignore[arg-type]
    predicted = as_fields(predictions)
    true = as_fields(truth, list(map(str, predicted)))
    results = {
        name: score_field(stacks.named(predicted, name), stacks.named(true, name), factor)
        for name in map(str, predicted)
    }
    units = [result.crps.units for result in results.values()]
    joined = xr.concat(
        list(results.values()), "variable", data_vars="all", combine_attrs="drop_conflicts"
    )
    return joined.assign_coords(variable=list(results), variable_units=("variable", units))


def score_field(predictions: xr.DataArray, truth: xr.DataArray, factor: int | None) -> xr.Dataset:
    """`evaluate` for one variable that has been read."""
    paired = pair(predictions, truth)
    result = _scores(*paired, factor)
    if times.is_forecast(predictions) and truth.time.attrs.get(times.STEP) == times.DAY:
        result = result.merge(_skill(*paired, truth), combine_attrs="override")
    return result


def _skill(forecast: xr.DataArray, truth: xr.DataArray, record: xr.DataArray) -> xr.Dataset:
    """Against the climatology of the other years in the truth's record, if it has enough."""
    try:
        years = hindcasts.other_years(record, forecast)
    except InputError as error:
        notify(f"There are no skill scores. {error}")
        return xr.Dataset()
    climatology = grids.on_grid_of(record, truth).values[years]
    own, reference = (
        skill.cell_scores(one, truth.values) for one in (forecast.values, climatology)
    )
    leads, scores = times.leads(forecast), {}
    for name in skill.SCORES:
        both = own[name], reference[name]
        scores[f"{name}_skill"] = xr.Variable((), skill.skill(*both))
        scores[f"{name}_skill_by_lead"] = xr.Variable("lead", skill.skill_by_lead(*both, leads))
        scores[f"{name}_skill_map"] = xr.Variable(truth.dims[1:], skill.skill(*both, axis=0))
    for score in scores.values():
        score.attrs["units"] = "1"
    return xr.Dataset(scores, {"lead": np.unique(leads)})


def _scores(predictions: xr.DataArray, truth: xr.DataArray, factor: int | None) -> xr.Dataset:
    factor = factor if factor is not None else predictions.attrs.get("factor")
    members, targets, units = predictions.values, truth.values, truth.attrs["units"]
    scores = {
        "crps": pointwise.crps(members, targets),
        "mae": pointwise.mae(members, targets),
        "bias": pointwise.bias(members, targets),
        **summary.paper_metrics(members, targets),
        "spread_skill": pointwise.spread_skill(members, targets),
    }
    is_rain = stacks.is_rain(truth.attrs)
    for name, thresholds in (("fss_wet", WET), ("fss_heavy", HEAVY)) * is_rain:
        sums = fractions.fss_sums(
            members, targets, thresholds=[thresholds[units]], windows=[FSS_WINDOW]
        )
        scores[name] = fractions.mean_fss(sums)
    if is_rain and (steps := predictions.attrs.get("time_factor")):
        sums = fractions.fss_sums(members, targets, steps=steps, is_ensemble=True)
        scores["fss_ensemble_mean"] = fractions.mean_fss(sums)
        scores["lsd_in_time"] = summary.lsd_in_time(members, targets)
    for suffix, fields in (("", members), ("_truth", targets)):
        if is_rain:
            scores[f"wet_fraction{suffix}"] = structure.wet_fraction(fields, WET[units])
        scores[f"q99{suffix}"], scores[f"q999{suffix}"] = structure.quantiles(fields, list(TAIL))
    if is_rain:
        scores["wild_peak_share"] = structure.wild_peak_share(members, targets)
    if factor is not None:
        require_divisible(predictions, factor)
        if is_rain:
            scores["conservation_error"] = structure.conservation_error(
                members, targets, factor=factor
            )
        scores["border_jump_ratio"] = structure.border_jump_ratio(members, factor=factor)
        scores["border_jump_ratio_truth"] = structure.border_jump_ratio(targets, factor=factor)
    result = xr.Dataset(
        {name: ((), float(value)) for name, value in scores.items()} | _curves(members, targets)
    )
    for name, maps in _maps(members, targets).items():
        result[name] = ("statistic", *grids.spatial_dims(truth)), maps
    for variable in map(str, result.data_vars):
        is_ratio = variable.startswith(_UNITLESS)
        result[variable].attrs["units"] = "dB" if "lsd" in variable else "1" if is_ratio else units
    result.spectrum.attrs["units"] = result.spectrum_truth.attrs["units"] = f"({units})^2"
    return result.assign_coords(
        wavenumber=np.arange(1, result.sizes["wavenumber"] + 1),
        rank=np.arange(len(members) + 1),
        statistic=list(climate.STATISTICS),
        **grids.spatial_coords(truth),  # type: ignore[arg-type]
    ).assign_attrs(members=len(members), steps=len(targets))


def _curves(members: np.ndarray, targets: np.ndarray) -> dict[str, tuple[str, np.ndarray]]:
    return {
        "spectrum": ("wavenumber", spectra.radial_spectrum(members)),
        "spectrum_truth": ("wavenumber", spectra.radial_spectrum(targets)),
        "rank_histogram": ("rank", pointwise.rank_histogram(members, targets)),
    }


def _maps(members: np.ndarray, targets: np.ndarray) -> dict[str, np.ndarray]:
    return {
        name: np.stack(list(climate.statistic_maps(fields).values()))
        for name, fields in (("maps", members[0]), ("maps_truth", targets))
    }


def pair(predictions: xr.DataArray, truth: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Both in memory, on the predictions' cells and times, in the truth's units, with one mask."""
    predictions = grids.ascending(predictions)
    name, truth_name = grids.name_of(predictions), grids.name_of(truth)
    if truth.sizes.get("member", 1) > 1:
        raise InputError(f"{truth_name} is an ensemble, and the truth must be one series.")
    if predictions.size > MAX_VALUES:
        raise InputError(
            f"{name} has {predictions.size:,} values, and at most {MAX_VALUES:,} are scored at "
            "once. Crop it with `rainscalegan prepare`."
        )
    truth = truth.squeeze("member", drop=True) if "member" in truth.dims else truth
    truth = grids.on_grid_of(times.at_times_of(truth, predictions), predictions).compute()
    if stacks.is_rain(truth.attrs):
        predictions = in_units(predictions, truth.units)
    elif spelled_plainly(predictions.units) != spelled_plainly(truth.units):
        raise InputError(
            f"{name} is in {predictions.units} and {truth_name} in {truth.units}. Convert one."
        )
    predictions = predictions if "member" in predictions.dims else predictions.expand_dims("member")
    members, targets = summary.with_common_gaps(predictions.values, truth.values)
    if np.isnan(targets).all():
        raise InputError(f"{name} and {truth_name} have no valid cell in common.")
    return predictions.copy(data=members), truth.copy(data=targets)
