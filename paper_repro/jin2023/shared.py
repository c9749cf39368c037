"""Skill along the leads, on the map, and over all held-out years."""

import numpy as np

from paper_repro.claims import Scores
from paper_repro.jin2023.experiment import CLIMATOLOGY, CRPS, PAPERS_METHODS, Experiment
from paper_repro.outputs import Drawing, drawing_of
from rainscalegan.data import times
from rainscalegan.plots.charts import Curve, Lines
from rainscalegan.plots.maps import Row
from rainscalegan.verification import skill

NAMES = {"crps": "CRPS skill", "fair_crps": "Fair CRPS skill", "mae": "MAE skill"}

_SHOWN = (*PAPERS_METHODS, CRPS)


def along_leads(experiment: Experiment, year: int, scores: tuple[str, ...]) -> Drawing:
    leads = times.leads(experiment.held_out(year)[0])
    reference, charts = experiment.scores(CLIMATOLOGY, year), []
    for name in scores:
        curves = {
            method: Curve(
                np.unique(leads),
                skill.skill_by_lead(experiment.scores(method, year)[name], reference[name], leads),
            )
            for method in _SHOWN
        }
        # One dry day, on which climatology is nearly perfect, must not flatten the rest.
        lowest = min(np.nanquantile(curve.y, 0.05) for curve in curves.values())
        title = f"{NAMES[name]} of forecasts started in {year}"
        charts.append(
            Lines(
                title, "Lead (days)", NAMES[name], curves, ideal=0, ylim=(min(lowest, 0) - 0.1, 1)
            )
        )
    return drawing_of(charts=charts)


def on_the_map(experiment: Experiment, year: int, first: int, last: int) -> Drawing:
    """The paper's CRPS skill of each cell, from lead `first` to `last` after the earliest."""
    forecasts, truth = experiment.held_out(year)
    leads = times.leads(forecasts)
    chosen = (leads - experiment.first_lead >= first) & (leads - experiment.first_lead < last + 1)
    reference, panels = experiment.scores(CLIMATOLOGY, year)["crps"][chosen], {}
    for method in _SHOWN:
        own = experiment.scores(method, year)["crps"][chosen]
        title = f"{method}\n    {skill.skill(own, reference):.3f} overall"
        panels[title] = truth[0].copy(data=skill.skill(own, reference, axis=0).clip(-1, 1))
    label = f"CRPS skill, {year}\nLeads {leads[chosen].min():g} to {leads[chosen].max():g}"
    return drawing_of([Row(panels, label, "error")], inches=2)


class Scorer:
    """Sums over the land for each held-out step, which any resample can combine."""

    def __init__(self, experiment: Experiment, leads: tuple[int, int] = (0, 400)) -> None:
        stacks = [experiment.held_out(year)[0] for year in experiment.years]
        after_first = np.concatenate([times.leads(one) for one in stacks]) - experiment.first_lead
        chosen = (leads[0] <= after_first) & (after_first < leads[1] + 1)
        days = np.concatenate([times.days(one) for one in stacks])
        self.seconds = days[chosen] * times.DAY
        self.sums = {}
        for method in (*experiment.methods, CLIMATOLOGY):
            parts = [self._sums(experiment, method, year) for year in experiment.years]
            self.sums[method] = {
                key: np.concatenate([p[key] for p in parts])[chosen] for key in parts[0]
            }

    @staticmethod
    def _sums(experiment: Experiment, method: str, year: int) -> dict[str, np.ndarray]:
        own = experiment.scores(method, year)
        # The cells that every method has: all are scored on the same ones.
        others = (
            experiment.scores(other, year)["mae"] for other in (PAPERS_METHODS[0], CLIMATOLOGY)
        )
        valid = ~np.isnan(sum(others))
        return {
            name: np.asarray(np.nansum(own[name], axis=(1, 2), dtype=np.float64, where=valid))
            for name in (*skill.SCORES, "mean", "truth")
        }

    def __call__(self, indices: np.ndarray) -> Scores:
        """Each score as a share of climatology's, so that lower is better; and the bias in %."""
        totals = {
            method: {name: float(values[indices].sum()) for name, values in sums.items()}
            for method, sums in self.sums.items()
        }
        return {
            method: {name: own[name] / totals[CLIMATOLOGY][name] for name in skill.SCORES}
            | {"bias": 100 * (own["mean"] / own["truth"] - 1)}
            for method, own in totals.items()
        }
