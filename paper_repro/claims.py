"""The one rule that turns a paper's claim and its evidence into a verdict."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from paper_repro.intervals import interval
from paper_repro.outputs import Table
from paper_repro.trials import MIN_EVENTS, MIN_SEEDS, Trial, has_levelled_off
from rainscalegan.utils.tables import Cell, shown

CLAIM, SANITY_CHECK, OURS = "the paper's claim", "sanity check", "our comparison"
HOLDS, UNCLEAR, TOO_LITTLE_DATA = "holds", "unclear", "too little data"
NOT_AT_THIS_SIZE, FAILS, NO_VERDICT = "not reproduced at this size", "fails", "no verdict"
AS_PLANTED, NOT_AS_PLANTED, DOES_NOT_HOLD = "as planted", "not as planted", "does not hold"
SUPPORTED = {HOLDS, AS_PLANTED}
CONTRADICTED = {NOT_AT_THIS_SIZE, FAILS, NOT_AS_PLANTED, DOES_NOT_HOLD}
BELOW = (-math.inf, 0.0)

HEADER: list[Cell] = [
    *("Claim", "Measure", "Model", "Against", "Its value", "Tested", "95% from", "95% to"),
    *("Verdict", "Kind", "Method", "Published", "Data", "Events", "Size", "Steps", "Seeds"),
    *("Points", "Remark"),
]
_BRIEF_HEADER: list[Cell] = ["Claim", "Published", "Ours", "95% interval", "Verdict"]
RULE = (
    "The interval is of our value minus its rival's, or of the value itself where a range is "
    f"claimed. A verdict takes {MIN_EVENTS} independent events, and docs/scores.md has the whole "
    "rule. The CSV adds each row's events, seeds and steps."
)


@dataclasses.dataclass(frozen=True)
class Claim:
    """That a method's error is less than a rival's, or else that its score lies in a range."""

    text: str
    measure: str
    score: str
    method: str
    rival: str | None = None
    allowed: tuple[float, float] = BELOW
    kind: str = CLAIM
    published: str = "–"
    premise: "Claim | None" = None
    """What the paper's explanation presumes. If it is not shown, the verdict's row says so."""

    @property
    def methods(self) -> list[str]:
        return [self.method, self.rival] if self.rival else [self.method]


@dataclasses.dataclass(frozen=True)
class Untested:
    text: str
    reason: str


Case = tuple[Trial, Claim] | Untested


@dataclasses.dataclass(frozen=True)
class Judge:
    trainings: int
    """The seeds to train of each network, where a verdict is possible."""
    is_published: bool = False
    """Whether this is the paper's own experiment, which alone can make a claim fail."""
    needed_data: str = ""
    """The data on which a claim without a verdict could be tested."""

    def table(self, cases: Iterable[Case], note: str) -> Table:
        rows, spread = [HEADER], {}
        for case in cases:
            if isinstance(case, Untested):
                verdict = f"{NO_VERDICT}: {case.reason}"
                rows.append(
                    [case.text, *["–"] * 7, verdict, CLAIM, *["–"] * 8, self._remark(verdict)]
                )
                continue
            trial, claim = case
            verdict, seeds = self.verdict(trial, claim)
            rows.append([*_row(trial, claim, verdict, seeds), self._remark(verdict, case)])
            for method in filter(lambda method: trial.runs(method, 0), claim.methods):
                for name in (claim.score, "crps") if seeds > 1 else ():
                    values = trial.scores(method, name, seeds)[:, 0]
                    spread[f"{trial.data}, {method}, {name}"] = values
        return Table(rows, f"{note} {RULE}", spread=spread, shown=brief_table(rows))

    def verdict(self, trial: Trial, claim: Claim) -> tuple[str, int]:
        """The verdict, and the number of seeds that were trained to reach it."""
        if not trial.has_enough_events:
            return TOO_LITTLE_DATA, 1
        # Further seeds are trained only where the first leaves a verdict possible.
        if flaw := _flaw(trial, claim, 1, is_strict=False):
            return f"{NO_VERDICT}: {flaw}", 1
        seeds = 1 if claim.kind == SANITY_CHECK else self.trainings
        if flaw := _flaw(trial, claim, seeds, is_strict=True):
            return f"{NO_VERDICT}: {flaw}", seeds
        is_trained = any(trial.runs(method, 0) for method in claim.methods)
        if is_trained and seeds < MIN_SEEDS and claim.kind != SANITY_CHECK:
            return f"{NO_VERDICT}: fewer than {MIN_SEEDS} seeds", seeds
        _, low, high = _measured(trial, claim, seeds)[1]
        if claim.allowed[0] < low and high < claim.allowed[1]:
            return AS_PLANTED if claim.kind == SANITY_CHECK else HOLDS, seeds
        if high < claim.allowed[0] or low > claim.allowed[1]:
            missed = FAILS if self.is_published else NOT_AT_THIS_SIZE
            return {SANITY_CHECK: NOT_AS_PLANTED, OURS: DOES_NOT_HOLD}.get(
                claim.kind, missed
            ), seeds
        return UNCLEAR, seeds

    def _remark(self, verdict: str, case: tuple[Trial, Claim] | None = None) -> str:
        if verdict.startswith((TOO_LITTLE_DATA, NO_VERDICT)):
            return f"needs {self.needed_data}" if self.needed_data else "–"
        if case and (premise := case[1].premise) and self.verdict(case[0], premise)[0] != HOLDS:
            return f"its premise, that {premise.text}, was not shown"
        return "–"


def _flaw(trial: Trial, claim: Claim, seeds: int, *, is_strict: bool) -> str | None:
    conditions = [(method, "crps") for method in claim.methods]
    if claim.score != "crps" and claim.score in trial.errors:
        conditions.append((claim.method, claim.score))
    for method, score in conditions:
        # A claim against a trivial forecast must be able to fail, so that one is no condition.
        if rival := trial.unbeaten(method, score, seeds, is_strict=is_strict, but=claim.rival):
            measure = "" if score == "crps" else " in this measure"
            return f"{method} does not beat {rival.lower()}{measure}"
    for method in claim.methods:
        if not all(map(has_levelled_off, trial.all_runs(method, seeds))):
            return f"{method} was still learning"
    return None


def _measured(trial: Trial, claim: Claim, seeds: int) -> tuple[list[float], list[float]]:
    """The method's score and any rival's; and the tested value with the ends of its interval."""
    sides = [trial.scores(method, claim.score, seeds) for method in claim.methods]
    if not claim.rival:
        tested = interval(trial.events, *sides).tolist()
        return [tested[0], np.nan], tested
    # |a| − |b| has corners, at which the jackknife finds too little variance. a² − b² has none.
    squares = [np.square(side) for side in sides]
    scores = [float(np.sqrt(square[:, 0].mean())) for square in squares]
    return scores, (interval(trial.events, *squares) / (sum(scores) or 1)).tolist()


def _row(trial: Trial, claim: Claim, verdict: str, seeds: int) -> list[Cell]:
    (own, rival), tested = _measured(trial, claim, seeds)
    runs = [run for method in claim.methods for run in trial.all_runs(method, seeds)]
    steps = sorted({int(run.read_history()[-1]["steps"]) for run in runs})
    return [
        *(claim.text, claim.measure, own, claim.rival or _range_in_words(*claim.allowed)),
        rival,
        *tested,
        *(verdict, claim.kind, claim.method, claim.published, trial.data),
        int(trial.events.effective),
        " and ".join(sorted({run.recipe.size for run in runs})) or "–",
        " and ".join(map(str, steps)) or "–",
        seeds if runs else "–",
        _direction(claim, tested[0]),
    ]


def _direction(claim: Claim, tested: float) -> str:
    if not math.isfinite(tested) or tested in claim.allowed:
        return "–"
    return "for" if claim.allowed[0] < tested < claim.allowed[1] else "against"


def brief_table(rows: list[list[Any]]) -> list[list[Cell]]:
    """Return a table of claims in five columns, with the paper's own claims first."""
    named = [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]
    named.sort(key=lambda row: row["Kind"] != CLAIM)
    return [_BRIEF_HEADER, *map(in_brief, named)]


def in_brief(row: dict[str, Any]) -> list[Cell]:
    remark = "" if row.get("Remark", "–") == "–" else f"; {row['Remark']}"
    if row["Measure"] == "–":
        return [row["Claim"], "–", "–", "–", row["Verdict"] + remark]
    own, rival, low, high = (
        shown(math.nan if row[key] is None else row[key])
        for key in ("Model", "Its value", "95% from", "95% to")
    )
    against = f"claimed: {row['Against']}" if rival == "–" else f"{rival} for {row['Against']}"
    claim, verdict = row["Claim"], row["Verdict"]
    if verdict not in SUPPORTED | CONTRADICTED and row.get("Points", "–") != "–":
        verdict += f" (points {row['Points']} the claim)"
    return [
        claim if row["Kind"] == CLAIM else f"{claim} ({row['Kind']})",
        row["Published"],
        f"{row['Measure']}: {own} for {row['Method']}, {against}",
        "–" if low == "–" else f"{low} to {high}",
        verdict + remark,
    ]


def _range_in_words(lowest: float, highest: float) -> str:
    if math.isinf(lowest):
        return f"below {highest:g}"
    return f"above {lowest:g}" if math.isinf(highest) else f"the range {lowest:g} to {highest:g}"
