"""Comparing recomputed numbers with saved ones."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from paper_repro.claims import CONTRADICTED, SUPPORTED

# Room for another processor's rounding. The share of an array's largest value covers entries
# near zero, such as the edge of a rain area.
RELATIVE = 2e-3
OF_LARGEST = 2e-4
# Some numbers are nothing but rounding, such as the conservation error of an exact method.
ABSOLUTE = 1e-7
# A retrained model's score may be this far from the mean over the reference's seeds. Three seeds
# say little about a deviation, so one score in ten may be up to three times as far.
DEVIATIONS, OF_THE_MEAN, MAY_MISS, TIMES_AS_FAR = 3, 0.05, 0.1, 3


def outside_the_spread(saved: dict[str, list], fresh: dict[str, list]) -> list[str]:
    """A line for each score that the seeds of the reference do not cover, if too many do not."""
    lines, is_far = [], False
    for name, values in saved.items():
        old, new = np.array(values, float), np.array(fresh.get(name, [None]), float).mean()
        room = DEVIATIONS * old.std(ddof=1) + OF_THE_MEAN * abs(old.mean())
        if not abs(new - old.mean()) <= room:
            lines.append(f"{name}: was {old.mean():.3g} ± {room:.2g}, is {new:.3g}")
            # A score is absent where its claim no longer called for more seeds.
            is_far |= name in fresh and not abs(new - old.mean()) <= TIMES_AS_FAR * room
    return lines if is_far or len(lines) > MAY_MISS * len(saved) else []


def reversed_verdicts(saved: list[list], fresh: list[list]) -> list[str]:
    """A line for each row of two tables of claims that one supports and the other contradicts."""
    column = saved[0].index("Verdict")
    return [
        f"{old[0]}: was {old[column]}, is {new[column]}"
        for old, new in zip(saved, fresh, strict=False)
        if (verdicts := {old[column], new[column]}) & SUPPORTED and verdicts & CONTRADICTED
    ]


def claim_differences(saved: list[list], fresh: list[list]) -> Iterator[str]:
    """`differences` of two tables of claims. A difference is only as exact as the scores in it."""
    if len(saved) == len(fresh) and saved[0] == fresh[0]:
        header, fresh = saved[0], [list(row) for row in fresh]
        for old, new in zip(saved[1:], fresh[1:], strict=True):
            for column in map(header.index, ("Tested", "95% from", "95% to")):
                cells = old[header.index("Model")], old[column], new[column]
                is_numeric = all(isinstance(cell, int | float) for cell in cells)
                if is_numeric and abs(cells[1] - cells[2]) <= RELATIVE * abs(cells[0]):
                    new[column] = old[column]
    return differences(saved, fresh, "/rows")


def differences(saved: Any, fresh: Any, where: str = "") -> Iterator[str]:
    """A line for each array or entry of two plain structures that does not agree."""
    if isinstance(saved, dict) and isinstance(fresh, dict):
        for key in sorted(saved.keys() ^ fresh.keys()):
            yield f"{where}/{key}: only in the {'saved' if key in saved else 'new'} numbers"
        for key in [key for key in saved if key in fresh]:
            yield from differences(saved[key], fresh[key], f"{where}/{key}")
    elif (old := _as_array(saved)) is not None and (new := _as_array(fresh)) is not None:
        yield from _array_differences(old, new, where)
    elif isinstance(saved, list) and isinstance(fresh, list) and len(saved) == len(fresh):
        for index, pair in enumerate(zip(saved, fresh, strict=True)):
            yield from differences(*pair, f"{where}[{index}]")
    elif saved != fresh:
        yield f"{where}: was {str(saved)[:60]}, is {str(fresh)[:60]}"


def _as_array(value: Any) -> np.ndarray | None:
    try:
        return None if isinstance(value, str) else np.array(value, dtype=float)
    except (TypeError, ValueError):
        return None


def _array_differences(saved: np.ndarray, fresh: np.ndarray, where: str) -> Iterator[str]:
    if saved.shape != fresh.shape:
        yield f"{where}: had the shape {saved.shape}, has {fresh.shape}"
        return
    floor = ABSOLUTE + OF_LARGEST * np.abs(np.nan_to_num(saved)).max(initial=0)
    wrong = ~np.isclose(fresh, saved, RELATIVE, floor, equal_nan=True)
    if wrong.any():
        yield (
            f"{where}: {wrong.sum()} of {wrong.size} differ; the first was {saved[wrong][0]:g}, "
            f"is {fresh[wrong][0]:g}"
        )
