"""Skill along the leads and on the map."""

import numpy as np

from paper_repro.charts import Curve, Lines
from paper_repro.jin2023 import sums
from paper_repro.jin2023.experiment import CRPS, PAPERS_METHODS, Experiment
from paper_repro.outputs import CannotServe, Drawing, drawing_of
from rainscalegan.plots.maps import Row
from rainscalegan.verification.pointwise import ratio

NAMES = {"crps": "CRPS skill", "fair_crps": "Fair CRPS skill", "mae": "MAE skill"}

_SHOWN = (*PAPERS_METHODS, CRPS)
_LOWEST_SKILL = -2.0


def along_leads(experiment: Experiment, years: list[int], scores: tuple[str, ...]) -> Drawing:
    methods, charts = {method: sums.pooled(experiment, method, years) for method in _SHOWN}, []
    leads, counts = np.unique(methods[CRPS]["leads"], return_counts=True)
    # A lead that only a leap year reaches would rest on a few forecasts, and show as a spike.
    is_shown = 2 * counts >= counts.max()
    for name in scores:
        curves = {
            method: Curve(
                leads[is_shown],
                skill_by_lead(own[name][:, 0], own[name][:, 1], own["leads"])[is_shown],
            )
            for method, own in methods.items()
        }
        title = f"{NAMES[name]} of forecasts started in {_in_words(years)}"
        if len(years) > 1:
            title = title.replace(" started", "\nstarted")
        charts.append(
            Lines(title, "Lead (days)", NAMES[name], curves, ideal=0, ylim=_range_of(curves))
        )
    return drawing_of(charts=charts)


def _range_of(curves: dict[str, Curve]) -> tuple[float, float] | None:
    """One dry day, on which climatology is nearly perfect, must not flatten the rest."""
    values = np.concatenate([curve.y for curve in curves.values()])
    return (_LOWEST_SKILL, np.nanmax(values) + 0.05) if np.nanmin(values) < _LOWEST_SKILL else None


def on_the_map(experiment: Experiment, years: list[int], window: tuple[int, int]) -> Drawing:
    """The paper's CRPS skill of each cell, over one of the `MAPPED` ranges of leads."""
    frame, panels = experiment.observed[0], {}
    for method in _SHOWN:
        own = sums.pooled(experiment, method, years)
        if not (leads := own["leads"][sums.within(experiment, own["leads"], window)]).size:
            raise CannotServe(f"the forecasts end within {window[0]} days")
        score, reference = own["maps"][:, sums.MAPPED.index(window)].swapaxes(0, 1)
        title = f"{method}\n    {skill(score, reference):.3f} overall"
        panels[title] = frame.copy(data=skill(score, reference, axis=0).clip(-1, 1))
    span = " to ".join(f"{lead:g}" for lead in sorted({leads.min(), leads.max()}))
    label = f"CRPS skill, {_in_words(years)}\nLead {span} days, {leads.size} forecast days"
    return drawing_of([Row(panels, label, "error")], inches=2)


def _in_words(years: list[int]) -> str:
    return "–".join(map(str, sorted({years[0], years[-1]})))


def skill(
    score: np.ndarray, reference: np.ndarray, axis: int | tuple[int, ...] | None = None
) -> np.ndarray:
    """1 − Σ score / Σ reference, over the values that both have. NaN where that sum is zero."""
    both = ~np.isnan(score + reference)
    own, other = (values.sum(axis, np.float64, where=both) for values in (score, reference))
    return 1 - ratio(own, other)


def skill_by_lead(score: np.ndarray, reference: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """Return the skill at each lead time, in ascending order of lead."""
    return np.array(
        [skill(score[leads == lead], reference[leads == lead]) for lead in np.unique(leads)]
    )
