"""Table C1: the paper's claims, each measured and given a verdict.

The paper's rival is RainFARM. Its claims are tested against the one that is tuned on validation
data. The rows on plain RainFARM and bicubic interpolation are ours. Plain RainFARM wraps around the
domain, which can dry its outermost coarse cells, so its maps are scored without them too.
"""

from paper_repro.claims import OURS, Claim, Judge
from paper_repro.iotti2025.evidence import trial_of
from paper_repro.iotti2025.experiment import (
    CALIBRATED,
    DEFAULT_DATA,
    GAN,
    MEMBERS,
    RAINFARM,
    Experiment,
)
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from paper_repro.trials import BICUBIC

MAPS = {
    "mean_rmse": "Closer climatology",
    "std_rmse": "Closer standard deviation",
    "p95_rmse": "Closer 95th percentile",
    "p99_rmse": "Closer 99th percentile",
}


def make(experiment: Experiment) -> Table:
    units = experiment.units
    comparisons = {
        "lsd": ("Closer spectrum", "LSD (dB)"),
        **{score: (text, f"RMSE of the map ({units})") for score, text in MAPS.items()},
        "distribution": ("Closer distribution", f"Wasserstein distance ({units})"),
    }
    claims = [Claim(*words, score, GAN, CALIBRATED) for score, words in comparisons.items()]
    claims += [
        Claim("Plausible spread", "Spread/skill", "spread_skill", GAN, allowed=(0.8, 1.2)),
        Claim(
            "More plausible spread",
            *("Distance of spread/skill from 1", "miscalibration", GAN, CALIBRATED),
            kind=OURS,
        ),
    ]
    claims += [
        Claim(*words, score, GAN, rival, kind=OURS)
        for rival in (BICUBIC, RAINFARM)
        for score, words in comparisons.items()
    ]
    claims += [
        Claim(text, f"RMSE of the interior ({units})", f"inner_{score}", GAN, RAINFARM, kind=OURS)
        for score, text in MAPS.items()
    ]
    trial = trial_of(experiment)
    note = f"Scores are of all {MEMBERS} members. None of the paper's own numbers was at hand."
    is_sample = experiment.dataset.name == DEFAULT_DATA
    needed = "years of rain, as in ERA5 or `make verdicts`" if is_sample else ""
    judge = Judge(experiment.options.seed_count, experiment.is_published, needed)
    return judge.table([(trial, claim) for claim in claims], note)


if __name__ == "__main__":
    run_alone(__file__)
