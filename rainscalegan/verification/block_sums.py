"""The sums behind each score, which can be computed for blocks of time and then added up."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from rainscalegan.fields.units import PER_DAY, PER_HOUR
from rainscalegan.verification import fractions, pointwise, spectra, structure

Sums = dict[str, np.ndarray]

WET = {PER_HOUR: 0.1, PER_DAY: 1.0}
HEAVY = {PER_HOUR: 5.0, PER_DAY: 20.0}
FSS_WINDOW = 5


@dataclasses.dataclass(frozen=True)
class Setting:
    """The properties of a pair of fields that decide which scores apply."""

    rain_units: str | None
    """None for variables other than rain, which get no threshold or conservation scores."""
    factor: int | None
    time_factor: int | None


def add(parts: Sequence[Sums]) -> Sums:
    return {name: np.sum([part[name] for part in parts], axis=0) for name in parts[0]}


def of_fields(members: np.ndarray, targets: np.ndarray, setting: Setting, number: int) -> Sums:
    """Return one block's sums. The block's `number` seeds the ties of its rank histogram."""
    per_step = np.count_nonzero(~np.isnan(targets), axis=(1, 2))
    cells, steps = per_step.sum(), np.count_nonzero(per_step)
    of_cells = _cell_means(members, targets, setting, number)
    of_steps = {
        "spectrum": spectra.ensemble_spectrum(members),
        "spectrum_truth": spectra.ensemble_spectrum(targets[None]),
        "wild_peak_share": np.array(structure.wild_peak_share(members, targets)),
    }
    return (
        {"cells": np.array(cells), "steps": np.array(steps)}
        | {name: np.nan_to_num(mean) * cells for name, mean in of_cells.items()}
        | {name: np.nan_to_num(mean) * steps for name, mean in of_steps.items()}
        | {"spread_and_error": _spread_and_error(members, targets)}
        | _fss_sums(members, targets, setting)
        | _conservation_and_border_sums(members, targets, setting.factor)
    )


def of_forecasts(
    members: np.ndarray, climatology: np.ndarray, targets: np.ndarray, at_lead: np.ndarray
) -> Sums:
    """Sum each score by cell and by lead. The first axis is the forecast, then the climatology.

    `at_lead` is a (lead, time) mask that says which time steps have each lead.
    """
    own, reference = (pointwise.cell_scores(one, targets) for one in (members, climatology))
    sums = {}
    for name in pointwise.SCORES:
        both = np.stack([own[name], reference[name]], dtype=np.float64)
        both[:, np.isnan(both).any(axis=0)] = 0
        sums[f"{name}_map"] = both.sum(axis=1)
        sums[f"{name}_by_lead"] = both.sum(axis=(2, 3)) @ at_lead.T
    return sums


def _cell_means(
    members: np.ndarray, targets: np.ndarray, setting: Setting, number: int
) -> dict[str, np.ndarray | float]:
    means: dict[str, np.ndarray | float] = {
        "crps": pointwise.crps(members, targets),
        "mae": pointwise.mae(members, targets),
        "bias": pointwise.bias(members, targets),
        "squared_error": pointwise.rmse(members, targets) ** 2,
        "rank_histogram": pointwise.rank_histogram(members, targets, seed=number),
    }
    if setting.rain_units:
        means["wet_fraction"] = structure.wet_fraction(members, WET[setting.rain_units])
        means["wet_fraction_truth"] = structure.wet_fraction(targets, WET[setting.rain_units])
    return means


def _spread_and_error(members: np.ndarray, targets: np.ndarray) -> np.ndarray:
    if len(members) == 1:
        return np.zeros(2)
    both = pointwise.cell_spread_and_error(members, targets)
    return np.array([pointwise.total_and_count(cells)[0] for cells in both])


def _fss_sums(members: np.ndarray, targets: np.ndarray, setting: Setting) -> Sums:
    if not setting.rain_units:
        return {}
    runs = {
        name: fractions.fss_sums(
            members, targets, thresholds=[thresholds[setting.rain_units]], windows=[FSS_WINDOW]
        )
        for name, thresholds in (("fss_wet", WET), ("fss_heavy", HEAVY))
    }
    if setting.time_factor:
        runs["fss_ensemble_mean"] = fractions.fss_sums(
            members, targets, steps=setting.time_factor, is_ensemble=True
        )
    return {name: sums.sum(axis=0, keepdims=True) for name, sums in runs.items()}


def _conservation_and_border_sums(
    members: np.ndarray, targets: np.ndarray, factor: int | None
) -> Sums:
    if factor is None:
        return {}
    borders = structure.cell_borders(targets.shape, factor)
    return {
        "water": structure.water_sums(members, targets, factor=factor),
        "jumps": structure.jump_sums(members, borders),
        "jumps_truth": structure.jump_sums(targets, borders),
    }
