"""Table C1: the paper's claims, each measured and given a verdict.

A claim holds if the whole 95% interval of the tested value supports it, fails if the whole
interval contradicts it, and is otherwise unclear.
"""

from paper_repro.claims import RESAMPLES, Claim, judge
from paper_repro.iotti2025.experiment import CALIBRATED, GAN, RAINFARM, Experiment
from paper_repro.iotti2025.resampling import Scorer
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.data.times import to_seconds
from rainscalegan.verification.bootstrap import time_blocks


def make(experiment: Experiment) -> Table:
    units = experiment.units
    comparisons = {
        "lsd": ("Closer spectrum", "LSD (dB)"),
        "mean": ("Closer climatology", f"RMSE of the map ({units})"),
        "std": ("Closer standard deviation", f"RMSE of the map ({units})"),
        "p95": ("Closer 95th percentile", f"RMSE of the map ({units})"),
        "p99": ("Closer 99th percentile", f"RMSE of the map ({units})"),
        "distribution": ("Closer distribution", f"Wasserstein distance ({units})"),
        "miscalibration": ("More plausible spread", "Distance of spread/skill from 1"),
    }
    claims = [
        Claim(*words, score, GAN, rival)
        for score, words in comparisons.items()
        for rival in (RAINFARM, CALIBRATED)
    ]
    claims.append(
        Claim("Plausible spread", "Spread/skill", "spread_skill", GAN, allowed=(0.8, 1.2))
    )
    seconds = to_seconds(experiment.truth.time.values)
    rows = experiment.remember(
        "claims", lambda: judge(claims, Scorer(experiment), seconds, experiment.options.seed)
    )
    note = (
        f"The model is {GAN}. The tested value is its score minus the rival's, or its score where "
        "a range "
        f"is claimed. Intervals are from {RESAMPLES} resamples of {len(time_blocks(seconds))} "
        "blocks of time. "
        "Maps and distributions are of each method's first member; spectra and spread are of all."
    )
    return Table(rows, note)


if __name__ == "__main__":
    run_alone(__file__)
