"""Analogues without their dry bias, which arises because a wet day's nearest days are drier."""

import functools

import numpy as np

from rainscalegan.baselines.analogue_search import Features, Record, Search, Similarity, Steps

MAX_RECORD_VALUES = 2**26
"""The regression of every fine cell is held in memory."""
MAX_SCALE = 1.5
"""The limit of the seasonal factor, and of any value over the record's largest."""

_SEASON_WIDTH = 15 / 365
_TIMES_OF_YEAR = np.arange(73) / 73
_MAX_FITTED_STEPS = 4096
_FITTED_RANKS = 10


class CorrectedSearch(Search):
    """Shifts each wet cell of an analogue by the difference of the two days' predictions, and
    scales the result by a factor for the time of year."""

    def __init__(
        self,
        record: Record,
        similarity: Similarity,
        factors: np.ndarray,
        features: Features | None = None,
    ) -> None:
        if factors.shape != _TIMES_OF_YEAR.shape or not (factors >= 0).all():
            raise ValueError("the seasonal factors are not valid")
        super().__init__(record, similarity, features)
        self.factors, self.ceiling = factors, MAX_SCALE * np.nanmax(record.fine)
        cells = np.flatnonzero(record.is_land)
        is_sampled_whole = cells.size == record.sampled_cells.size
        self.cell_slopes = (
            self.slopes if is_sampled_whole else self.features.slopes(similarity.penalty, cells)
        )

    def fields(self, steps: Steps, days: np.ndarray) -> np.ndarray:
        fine, power = super().fields(steps, days), self.similarity.power
        shift = (steps.features - self.past.features[days]) @ self.cell_slopes
        rain = _shifted(fine[:, self.record.is_land] ** power, shift) ** (1 / power)
        rain *= np.interp(steps.time_of_year, _TIMES_OF_YEAR, self.factors, period=1)[:, None]
        fine[:, self.record.is_land] = np.minimum(rain, self.ceiling)
        return fine

    def from_dry_to_wet(self, steps: Steps, days: np.ndarray) -> np.ndarray:
        """Sort each step's days by the rain that they give it."""
        fine, cells = self.record.fine.reshape(len(self.places), -1), self.record.sampled_cells
        raised = fine[days[..., None], cells] ** self.similarity.power
        shifts = (steps.features @ self.slopes)[:, None] - self._predictions[days]
        totals = np.nansum(_shifted(raised, shifts), axis=2)
        return np.take_along_axis(days, totals.argsort(axis=1, kind="stable"), axis=1)

    @functools.cached_property
    def _predictions(self) -> np.ndarray:
        return self.past.features @ self.slopes

    def _distances(self, steps: Steps) -> np.ndarray:
        # Days without any coarse rain tie. The time of year and then the date decide, not rounding.
        apart = _apart_in_year(steps.time_of_year, self.past.time_of_year)
        ties = 1e-5 * apart + np.linspace(0, 1e-8, len(self.places))
        return super()._distances(steps) + ties * (self.squares.mean() or 1)


def corrected_search(features: Features, similarity: Similarity, count: int) -> CorrectedSearch:
    """Return the search whose `count` analogues of the record's own days have its mean."""
    record = features.record
    search = _on_sampled_cells(features, similarity)
    search.factors = _fitted_factors(search, count)
    if search.record is record:
        return search
    return CorrectedSearch(record, similarity, search.factors, features)


def seasonal_factors(record: Record, similarity: Similarity, count: int) -> np.ndarray:
    """Fit the factors with which the `count` analogues of the record's own days have its mean."""
    return _fitted_factors(_on_sampled_cells(Features(record, similarity), similarity), count)


def _on_sampled_cells(features: Features, similarity: Similarity) -> CorrectedSearch:
    record = features.record
    if record.sampled_cells.size < record.is_land.size:
        record = record.on_cells(record.sampled_cells)
    return CorrectedSearch(record, similarity, np.ones_like(_TIMES_OF_YEAR), features)


def _fitted_factors(search: CorrectedSearch, count: int) -> np.ndarray:
    sample = search.record
    chosen = slice(None, None, -(-len(sample.fine) // _MAX_FITTED_STEPS))
    steps, truth = search.past[chosen], sample.fine[chosen]
    totals = np.zeros((2, len(truth)))
    stride = max(1, count // _FITTED_RANKS)
    for days in search.nearest(steps, count).T[stride // 2 :: stride]:
        pair = np.stack([truth, search.fields(steps, days)])
        totals += np.where(np.isnan(pair).any(axis=0), 0, pair).sum(axis=(2, 3))
    apart = _apart_in_year(steps.time_of_year, _TIMES_OF_YEAR)
    # One mean step on both sides keeps the factor at 1 where the record says nothing.
    sums = totals @ np.exp(-0.5 * np.square(apart / _SEASON_WIDTH)) + (totals.mean() or 1)
    return np.minimum(sums[0] / sums[1], MAX_SCALE)


def _shifted(raised: np.ndarray, shift: np.ndarray) -> np.ndarray:
    # Dry cells stay dry, or the regression's noise would fill a dry season with drizzle.
    return np.maximum(raised + shift * (raised > 0), 0)


def _apart_in_year(some: np.ndarray, others: np.ndarray) -> np.ndarray:
    apart = np.abs(some[:, None] - others)
    return np.minimum(apart, 1 - apart)
