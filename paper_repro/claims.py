"""A paper's claims, each put to a measurement with an interval and given a verdict."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from rainscalegan.tables import Cell
from rainscalegan.verification.bootstrap import bootstrap_interval, time_blocks

Scores = dict[str, dict[str, float]]
"""{method: {score: value}}"""

RESAMPLES = 400
MIN_BLOCKS = 5
HEADER: list[Cell] = [
    "Claim",
    "Measure",
    "Model",
    "Against",
    "Its value",
    "Tested",
    "95% from",
    "95% to",
    "Verdict",
]


@dataclasses.dataclass(frozen=True)
class Claim:
    """That a method's score is lower than a rival's, or, without a rival, lies in a range."""

    text: str
    measure: str
    score: str
    method: str
    rival: str | None = None
    allowed: tuple[float, float] = (-np.inf, 0.0)

    def tested(self, scores: Scores) -> float:
        return scores[self.method][self.score] - (
            scores[self.rival][self.score] if self.rival else 0
        )

    def verdict(self, low: float, high: float) -> str:
        """The interval lies wholly inside what the claim allows, wholly outside, or neither."""
        if self.allowed[0] < low and high < self.allowed[1]:
            return "holds"
        return "fails" if high < self.allowed[0] or low > self.allowed[1] else "unclear"


def judge(
    claims: Sequence[Claim], score: Callable[[np.ndarray], Scores], seconds: np.ndarray, seed: int
) -> list[list[Cell]]:
    """The claims table. `score(indices)` scores a selection of the fields stamped `seconds`."""

    def tested(indices: np.ndarray) -> np.ndarray:
        scores = score(indices)
        return np.array([claim.tested(scores) for claim in claims])

    blocks, measured = time_blocks(seconds), score(np.arange(seconds.size))
    intervals = np.full((2, len(claims)), np.nan)
    if len(blocks) >= MIN_BLOCKS:
        intervals = bootstrap_interval(tested, blocks, resamples=RESAMPLES, seed=seed)
    rows = [HEADER]
    for claim, (low, high) in zip(claims, intervals.T.tolist(), strict=True):
        against = claim.rival or "the range {:g} to {:g}".format(*claim.allowed)
        rival = measured[claim.rival][claim.score] if claim.rival else float("nan")
        own = measured[claim.method][claim.score]
        rows.append(
            [
                claim.text,
                claim.measure,
                own,
                against,
                rival,
                claim.tested(measured),
                low,
                high,
                claim.verdict(low, high),
            ]
        )
    return rows
