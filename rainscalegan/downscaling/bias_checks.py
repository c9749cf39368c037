"""What a bias adjustment did, as a table of monthly means, and warnings where it is doubtful."""

import dataclasses
from typing import Self

import numpy as np
import xarray as xr

from rainscalegan.baselines import records
from rainscalegan.baselines.quantile_mapping import TRACE_MM, WET_MM, column_counts
from rainscalegan.downscaling import bias
from rainscalegan.downscaling.delta_mapping import MAX_MEAN_RATIO, trust_in_ratios
from rainscalegan.fields import grids, seasons
from rainscalegan.utils import arrays, tables
from rainscalegan.utils.errors import notify
from rainscalegan.verification.pointwise import ratio

MONTHLY_MEANS = "monthly_means"
"""The output's attribute that holds the table."""

# A month is named if this share of the cells is affected.
_MANY_CELLS = 0.1
_LITTLE_TRUST = 0.5
_MISSED_MEAN, _MISSED_CHANGE = 0.25, 0.05
_BEYOND_RECORD = 2.0


@dataclasses.dataclass(frozen=True)
class _MonthlyTotals:
    """A series' sums, counts and maxima in mm/day, each (month, cell)."""

    sums: np.ndarray
    wet_sums: np.ndarray
    """Of the steps that are more than drizzle."""
    counts: np.ndarray
    maxima: np.ndarray

    @classmethod
    def of(cls, field: xr.DataArray) -> Self:
        """Read a block at a time, since the series may be larger than memory."""
        values, months = field.values.reshape(len(field), -1), seasons.months_of(field) - 1
        sums, wet_sums, counts, maxima = np.zeros((4, 12, values.shape[1]))
        length = max(1, arrays.BLOCK_VALUES // values.shape[1])
        for month in np.unique(months):
            steps = np.flatnonzero(months == month)
            for first in range(0, steps.size, length):
                rain = values[steps[first : first + length]] * records.in_mm_per_day(field.units)
                sums[month] += np.nansum(rain, axis=0, dtype=np.float64)
                wet_sums[month] += rain.sum(axis=0, where=rain >= WET_MM)
                counts[month] += column_counts(rain)
                maxima[month] = np.fmax(maxima[month], np.fmax.reduce(rain))
        return cls(sums, wet_sums, counts, maxima)

    @property
    def means(self) -> np.ndarray:
        return ratio(self.sums, self.counts)


def review(
    observed: xr.DataArray,
    raw: tuple[xr.DataArray, xr.DataArray],
    adjusted: tuple[xr.DataArray, xr.DataArray],
) -> str:
    """Warn of what is doubtful, and return the table. Each pair is the past and the input."""
    true, past, future, our_past, our_future = map(_MonthlyTotals.of, (observed, *raw, *adjusted))
    is_used = ~np.isnan(true.means + our_past.means + our_future.means)
    name, has_change = grids.name_of(raw[1]), bias.has_change(raw[1], raw[0])

    def warn(is_affected: np.ndarray, message: str) -> None:
        shares = ratio((is_affected & is_used).sum(axis=1), is_used.sum(axis=1))
        if (months := np.flatnonzero(shares >= _MANY_CELLS) + 1).size:
            where = (
                f"In {records.month_names(months)}, in up to {np.nanmax(shares):.0%} of the cells"
            )
            notify(f"{where}, {message}")

    trust = trust_in_ratios(true.means, past.means, np.nan_to_num(ratio(past.wet_sums, past.sums)))
    warn(
        (trust < _LITTLE_TRUST) & (true.means > past.means + TRACE_MM),
        f"{grids.name_of(raw[0])} has too little of the observed rain to scale. A change is "
        "added there instead of multiplied, and says little about the real one.",
    )
    warn(
        has_change & (future.means > MAX_MEAN_RATIO * past.means + TRACE_MM),
        f"{name} has over {MAX_MEAN_RATIO:g} times its past's rain. What lies beyond that "
        "limit is added instead of multiplied.",
    )
    warn(
        np.abs(our_past.means - true.means) > _MISSED_MEAN * true.means + TRACE_MM,
        f"the adjusted past misses the observed mean by over {_MISSED_MEAN:.0%}. The records are "
        "too short, or their seasons change too abruptly.",
    )
    _warn_of_new_records(name, true, past, future, our_future)
    means = _domain_means([true, past, our_past, future, our_future], is_used)
    shows_change = has_change or records.years_in(raw[1]) >= 1
    if shows_change:
        _warn_of_another_change(name, means["all"], has_change=has_change)
    return _table(means, shows_change=shows_change)


def _warn_of_another_change(name: str, means: np.ndarray, *, has_change: bool) -> None:
    _, past, our_past, future, ours = means
    if min(past, our_past) >= TRACE_MM and abs(ours / our_past - future / past) > _MISSED_CHANGE:
        cause = (
            "The model's rain is too little, or falls in other months than the observed."
            if has_change
            else f"It takes an input of {records.MIN_YEARS_FOR_CHANGE} years to keep the change."
        )
        notify(
            f"The mean of {name} changes by {_describe_change(past, future)}, and the adjusted "
            f"one by {_describe_change(our_past, ours)}. {cause}"
        )


def _warn_of_new_records(
    name: str,
    true: _MonthlyTotals,
    past: _MonthlyTotals,
    future: _MonthlyTotals,
    result: _MonthlyTotals,
) -> None:
    for label, own, record, whose in (
        (f"Once adjusted, {name}", result, true, "observed"),
        (name, future, past, "model's past"),
    ):
        highest, known = own.maxima.max(axis=0), record.maxima.max(axis=0)
        is_far = (highest > _BEYOND_RECORD * known + WET_MM) & result.counts.any(axis=0)
        if is_far.any():
            cell = np.where(is_far, highest, 0).argmax()
            notify(
                f"{label} goes far beyond the {whose} record in {is_far.sum()} coarse cell(s): it "
                f"reaches {highest[cell]:.3g} mm/day where the record is {known[cell]:.3g}. "
                "Nothing shows the bias of such rain, so its excess is added, and not scaled."
            )
            return


def _domain_means(series: list[_MonthlyTotals], is_used: np.ndarray) -> dict[str, np.ndarray]:
    """Each series' mean over the coarse cells, in each month and in all."""
    cells = is_used.sum(axis=1)
    means = np.array([ratio(np.where(is_used, one.means, 0).sum(axis=1), cells) for one in series])
    months, days = np.flatnonzero(cells), (series[-1].counts * is_used).sum(axis=1)
    columns = {records.month_names([month + 1]): means[:, month] for month in months}
    columns["all"] = np.average(means[:, months], axis=1, weights=days[months])
    return columns


def _table(columns: dict[str, np.ndarray], *, shows_change: bool) -> str:
    header = ["mm/day", "observed", "raw past", "adjusted past", "raw input", "adjusted input"]
    rows: list[list[tables.Cell]] = [
        [*header, *(["model's change", "ours"] if shows_change else [])]
    ]
    for label, (true, past, our_past, future, ours) in columns.items():
        changes = (
            [_describe_change(past, future), _describe_change(our_past, ours)]
            if shows_change
            else []
        )
        rows.append(
            [label, *(f"{one:.2f}" for one in (true, past, our_past, future, ours)), *changes]
        )
    return tables.as_text(rows)


def _describe_change(past: float, future: float) -> str:
    """Give a change in per cent, or in mm/day if the past has only a trace of rain."""
    return f"{future / past - 1:+z.1%}" if past >= TRACE_MM else f"{future - past:+z.2f} mm/day"
