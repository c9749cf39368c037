"""Confidence intervals that cover the weather, the members and the seed of training.

docs/scores.md gives the method and its measured error rate.
"""

import dataclasses
import functools
import math

import numpy as np
import scipy

MAX_EVENTS = 24

_YEAR = 365.25 * 86400
_UNCORRELATED = 0.1
# Neighbouring blocks are correlated where they touch, so a block is several times that reach.
_REACHES_IN_A_BLOCK = 3


@dataclasses.dataclass(frozen=True)
class Events:
    """Groups of fields that are independent of each other."""

    groups: list[np.ndarray]
    effective: float
    """How many equal events these are worth: (Σw)²/Σw² of their amounts w."""

    @classmethod
    def of(cls, groups: list[np.ndarray], amounts: np.ndarray) -> "Events":
        """Groups without any amount join the one before, since they test nothing alone."""
        kept: list[np.ndarray] = []
        for group in groups:
            if kept and not (amounts[group].any() and amounts[kept[-1]].any()):
                kept[-1] = np.concatenate([kept[-1], group])
            else:
                kept.append(group)
        totals = np.array([amounts[group].sum() for group in kept], np.float64)
        return cls(kept, float(totals.sum() ** 2 / np.square(totals).sum()) if totals.any() else 0)

    @functools.cached_property
    def selections(self) -> list[np.ndarray]:
        """All the fields, and then all but each event in turn."""
        whole = np.sort(np.concatenate(self.groups))
        left_out = self.groups if len(self.groups) > 1 else []
        return [whole, *(np.setdiff1d(whole, group) for group in left_out)]


def independent_events(seconds: np.ndarray, amounts: np.ndarray) -> Events:
    """Cut a period into blocks that are much longer than the autocorrelation of `amounts`.

    `amounts` says how much each field weighs in a score, as its mean rain does. Fields of the same
    time stay together.
    """
    amounts = np.nan_to_num(amounts)
    stamps, position = np.unique(seconds, return_inverse=True)
    series = np.bincount(position, amounts)
    # The root keeps a single peak from hiding the persistence of all the rest.
    length = _REACHES_IN_A_BLOCK * _reach(_without_seasons(stamps, np.sqrt(series)))
    count = int(np.clip(series.size // length, 1, MAX_EVENTS))
    block = position * count // series.size
    return Events.of([np.flatnonzero(block == number) for number in range(count)], amounts)


def _without_seasons(seconds: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The annual cycle is no event. It can be told from the weather only in about a year."""
    if np.ptp(seconds) < 0.95 * _YEAR:
        return series
    angle = 2 * np.pi * seconds / _YEAR
    cycle = np.stack([np.ones(angle.size), np.sin(angle), np.cos(angle)], axis=1)
    return series - cycle @ np.linalg.lstsq(cycle, series, rcond=None)[0]


def _reach(series: np.ndarray) -> int:
    """The first lag at which the autocorrelation is negligible."""
    anomaly = series - series.mean()
    for lag in range(1, series.size):
        if anomaly[lag:] @ anomaly[:-lag] <= _UNCORRELATED * (anomaly @ anomaly):
            return lag
    return max(series.size, 1)


def interval(events: Events, own: np.ndarray, rival: np.ndarray | None = None) -> np.ndarray:
    """A score, or the difference of two, with the ends of its 95% interval.

    Each score is (repeat, selection): for each seed, with members of its own, the score of each of
    `events.selections`. The variance is the jackknife's over events plus that of each mean over
    repeats. Its degrees of freedom are Welch and Satterthwaite's.
    """
    sides = [own] if rival is None else [own, -rival]
    value, *without = np.sum([side.mean(axis=0) for side in sides], axis=0)
    if len(without) < 2 or events.effective <= 1:
        return np.array([value, np.nan, np.nan])
    parts = [((len(without) - 1) * np.var(without), events.effective - 1)]
    parts += [
        (side[:, 0].var(ddof=1) / len(side), len(side) - 1) for side in sides if len(side) > 1
    ]
    variance = sum(part for part, _ in parts)
    if not variance > 0:
        return value + np.array([0, variance, variance])
    freedom = variance**2 / sum(part**2 / degrees for part, degrees in parts)
    half = scipy.stats.t.ppf(0.975, freedom) * math.sqrt(variance)
    return value + np.array([0, -half, half])
