"""Table C1: the thesis's claims, each measured and given a verdict.

A claim holds if the whole 95% interval of the tested value supports it, fails if the whole
interval contradicts it, and is otherwise unclear. The intervals do not cover the seed of training.
"""

import numpy as np

from paper_repro.claims import HEADER, RESAMPLES, Claim, Scores, judge
from paper_repro.daust2024 import setups, shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.resampling import Scorer, dependence
from paper_repro.daust2024.setups import BASELINE, BEST, FREQUENCY, NAMES, SAMPLED
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.tables import Cell

MEASURES = {
    "ranks": "Largest error of the rank CDF",
    "crps": "CRPS",
    "tails": "Bias of a field's 0.1st and 99.9th percentiles",
    "spectrum": "Error of the spectrum (dB)",
}


def make(experiment: Experiment) -> Table:
    rows = [HEADER]

    def compare(text: str, cases: shared.Cases, ours: str, rival: str, *scores: str) -> None:
        scorer = Scorer(experiment, {label: cases[label] for label in (ours, rival)})
        claims = [Claim(f"{text}: {ours}", MEASURES[name], name, ours, rival) for name in scores]
        rows.extend(judge(claims, scorer, np.arange(scorer.steps), experiment.options.seed)[1:])

    wind = shared.wind_models()
    compare("Noise injection, unimodal", shared.unimodal_models(), FREQUENCY, BASELINE, "ranks")
    compare("Noise injection, wind", wind, FREQUENCY, BASELINE, "ranks")
    compare("Stochastic sampling, wind", wind, SAMPLED, FREQUENCY, "ranks", "spectrum")
    compare("CRPS loss, wind", wind, BEST, SAMPLED, "ranks", "crps")
    compare("Extremes, wind", wind, BEST, BASELINE, "tails")
    rain = {model: (setups.univariate("pr", model), "pr") for model in (BEST, "deterministic")}
    compare("Extremes, rain", rain, BEST, "deterministic", "tails")
    for name in ("t2m", "q2m", "pr"):
        cases = {kind: (setups.with_topography(name, kind), name) for kind in ("fine", "coarse")}
        compare(f"Topography, {NAMES[name].lower()}", cases, "fine", "coarse", "spectrum")
    for name in ("t2m", "q2m", "pr"):
        cases = {label: (setup, name) for label, setup in setups.by_targets(name).items()}
        text = f"One variable at a time is sharper, {NAMES[name].lower()}"
        compare(text, cases, "Univariate", "Multivariate", "spectrum")
    rows += coupling(experiment)
    cases = {label: (setup, "pr") for label, setup in setups.NORTHEAST_RAIN.items()}
    compare("Disagreeing inputs harm rain", cases, "Idealised", "Standard", "crps", "spectrum")
    note = (
        "The tested value is the named model's score minus its rival's; lower is better. Intervals "
        f"are from {RESAMPLES} resamples of blocks of test fields. Wind is its meridional part."
    )
    return Table(rows, note)


def coupling(experiment: Experiment) -> list[list[Cell]]:
    series = dependence(experiment, ("q2m", "t2m"))

    def score(indices: np.ndarray) -> Scores:
        means = {label: np.nanmean(values[indices]) for label, values in series.items()}
        return {label: {"error": abs(mean - means["Truth"])} for label, mean in means.items()}

    text, measure = (
        "Coupling, humidity and temperature: Multivariate",
        "Error of mutual information",
    )
    claim = Claim(text, measure, "error", "Multivariate", "Univariate")
    return judge([claim], score, np.arange(series["Truth"].size), experiment.options.seed)[1:]


if __name__ == "__main__":
    run_alone(__file__)
