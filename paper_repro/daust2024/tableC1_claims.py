"""Table C1: the thesis's claims, each measured and given a verdict.

Models that are compared share their data and their schedule. The synthetic regions are built so
that relief shapes their fields, and so that the second region's input disagrees with its truth.
The last four rows, which find those effects, are therefore only sanity checks.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator

from paper_repro.claims import CLAIM, SANITY_CHECK, Case, Claim, Judge
from paper_repro.daust2024 import evidence, setups, shared
from paper_repro.daust2024.cases import claim, of_targets, on
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import BASELINE, BEST, FREQUENCY, NAMES, NOISE_LEVELS, SAMPLED
from paper_repro.daust2024.sources import DEFAULT_DATA, PAPERS_DATA
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from paper_repro.trials import Trial


def make(experiment: Experiment) -> Table:
    note = (
        "Wind is its meridional part, in m/s, and rain is in mm/h. The thesis shows most of these "
        "claims as figures, without a number. A row without a verdict needs longer training, and "
        "no other data."
    )
    judge = Judge(experiment.options.seed_count, experiment.is_published)
    return judge.table([*of_noise(experiment), *of_variables(experiment)], note)


def of_noise(experiment: Experiment) -> Iterator[Case]:
    """Chapter 2."""

    def mends(text: str, score: str, method: str, rival: str, narrow: str = "") -> Claim:
        """The thesis explains each gain by an ensemble that was too narrow before."""
        return claim(text, score, method, rival, premise=too_narrow(narrow or rival))

    yield from on(
        lambda: evidence.on_known(experiment, "unimodal"),
        too_narrow(BASELINE),
        mends("Noise injection matches the true distribution better", "ks", FREQUENCY, BASELINE),
        *(
            mends(f"More noise helps: {more} beats {less}", "ks", more, less, BASELINE)
            for less, more in itertools.pairwise(NOISE_LEVELS)
        ),
    )
    yield from on(
        lambda: evidence.on_known(experiment, "bimodal"),
        claim("Noise injection learns both modes", "valley", FREQUENCY),
    )
    yield from on(
        lambda: evidence.on_region(experiment, shared.wind_models()),
        *(
            dataclasses.replace(too_narrow(model), text=f"{model} is too narrow for wind")
            for model in (BASELINE, FREQUENCY)
        ),
        mends("Noise injection calibrates the wind better", "ranks", FREQUENCY, BASELINE),
        mends("Stochastic sampling calibrates it better still", "ranks", SAMPLED, FREQUENCY),
        mends("The CRPS loss calibrates it better again", "ranks", BEST, SAMPLED),
        mends("All three changes give closer extremes", "tails", BEST, BASELINE),
    )
    yield from on(
        lambda: evidence.on_known(experiment, setups.heterogeneous(0.1).data),
        claim(
            "Over low relief F-full-MAE is calibrated",
            "spread_skill",
            FREQUENCY,
            allowed=(0.8, 1.2),
        ),
    )
    yield from on(
        lambda: evidence.on_known(experiment, setups.heterogeneous(10).data),
        dataclasses.replace(too_narrow(FREQUENCY), text="High relief makes it too narrow"),
    )


def of_variables(experiment: Experiment) -> Iterator[Case]:
    """Chapter 3."""

    def region(cases: shared.Cases) -> Callable[[], Trial]:
        return lambda: evidence.on_region(experiment, cases)

    yield from of_targets(experiment, setups.SOUTHWEST)
    source = experiment.options.data or DEFAULT_DATA
    kind = SANITY_CHECK if source == DEFAULT_DATA else CLAIM
    for name in ("t2m", "q2m", "pr"):
        cases = {
            f"{resolution.capitalize()} relief": (setups.with_topography(name, resolution), name)
            for resolution in ("fine", "coarse")
        }
        text = f"{NAMES[name]} has a closer spectrum with fine relief"
        yield from on(region(cases), claim(text, "spectrum", *cases, kind=kind))
    cases = {label: (setups.NORTHEAST_RAIN[label], "pr") for label in ("Standard", "Idealised")}
    yield from on(
        region(cases),
        claim(
            "Rain is better where input and truth agree",
            *("crps", "Idealised", "Standard"),
            kind=CLAIM if source == PAPERS_DATA else SANITY_CHECK,
        ),
    )


def too_narrow(model: str) -> Claim:
    return claim(f"{model} is too narrow", "spread_skill", model, allowed=(-math.inf, 1))


if __name__ == "__main__":
    run_alone(__file__)
