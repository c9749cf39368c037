"""Table C1: the paper's claims, each measured and given a verdict.

spateGAN is trained with the paper's loss: the L1 error of three members' mean, beside an
adversarial loss of equal weight.
"""

from paper_repro.claims import CLAIM, OURS, Case, Claim, Judge, Untested
from paper_repro.glawion2025.experiment import (
    DEFAULT_DATA,
    GAN,
    MEMBERS,
    RAINFARM,
    TRILINEAR,
    Experiment,
)
from paper_repro.glawion2025.measures import trial_of
from paper_repro.outputs import Table
from paper_repro.running import run_alone

COMPARISONS = {
    "crps": ("Higher ensemble skill", "CRPS (mm/h)"),
    "lost_fss": ("Better placed rain", "1 − meFSS"),
    "lost_heavy_fss": ("Better placed heavy rain", "1 − meFSS at 5 mm/h"),
    "heavy": ("Closer extremes", "Error in cells above 25 mm/h, per million"),
    "spatial": ("Closer spatial spectrum", "LSD (dB)"),
    "temporal": ("Closer temporal spectrum", "LSD (dB)"),
    "shape": ("Closer anisotropy", "Error of the mean linear eccentricity (cells)"),
}


def make(experiment: Experiment) -> Table:
    kind = CLAIM if experiment.has_papers_loss else OURS
    claims = [
        Claim(*words, score, GAN, rival, kind=kind)
        for score, words in COMPARISONS.items()
        for rival in (RAINFARM, TRILINEAR)
    ]
    claims += [
        Claim(
            "Better calibrated", "Largest error of the rank CDF", "ranks", GAN, RAINFARM, kind=kind
        ),
        Claim("Well calibrated", "Spread/skill", "spread_skill", GAN, None, (0.8, 1.2), kind),
        Claim(
            "Interpolation has the lower error", "RMSE (mm/h)", "rmse", TRILINEAR, GAN, kind=kind
        ),
    ]
    trial = trial_of(experiment)
    cases: list[Case] = [(trial, claim) for claim in claims]
    if experiment.run.provenance["data"] == experiment.dataset.name:
        cases.append(Untested("It works in other climates", "this is the region of its training"))
    note = (
        f"Scores are of all {MEMBERS} members over the whole test period. The paper's own are in "
        "its supplement, which was not at hand."
    )
    is_sample = experiment.dataset.name == DEFAULT_DATA
    needed = "months of radar (RADKLIM-YW; abroad, MRMS or Rainfields 3)" if is_sample else ""
    return Judge(experiment.options.seed_count, experiment.is_published, needed).table(cases, note)


if __name__ == "__main__":
    run_alone(__file__)
