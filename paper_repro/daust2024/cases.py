"""The claims that are tested on both synthetic and real weather, and how any claim is stated."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

from paper_repro.claims import CLAIM, OURS, Case, Claim, Untested
from paper_repro.daust2024 import evidence, setups
from paper_repro.daust2024.evidence import JOINT, PAIRS, SEPARATE
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import IBERIA, NAMES, REAL_VARIABLES
from paper_repro.outputs import CannotServe
from paper_repro.trials import Trial

MEASURES = {
    "ks": "Median KS statistic",
    "valley": "Share of draws between the modes, minus the share at the rarer mode",
    "spread_skill": "Spread/skill",
    "ranks": "Largest error of the rank CDF",
    "crps": "CRPS",
    "tails": "Bias of a field's 0.1st and 99.9th percentiles",
    "spectrum": "Error of the spectrum (dB)",
    "coupling": "Error of the normalised mutual information",
}


def of_targets(experiment: Experiment, data: str) -> Iterator[Case]:
    """Sections 3.3.1 and 3.3.2: stochastic or deterministic, and one variable or several."""
    rain = {model: (setup, "pr") for model, setup in setups.with_and_without_noise(data).items()}
    yield from on(
        functools.partial(evidence.on_region, experiment, rain),
        claim("A stochastic GAN has closer extremes of rain", "tails", *rain),
    )
    variables = REAL_VARIABLES if data == IBERIA else ("t2m", "q2m", "pr")
    for name in variables:
        cases = {label: (setups.by_targets(name, data)[label], name) for label in (SEPARATE, JOINT)}
        yield from on(
            functools.partial(evidence.on_region, experiment, cases),
            claim(
                f"{NAMES[name]} has a closer spectrum from a model of its own", "spectrum", *cases
            ),
            claim(f"{NAMES[name]} has closer extremes from a model of its own", "tails", *cases),
        )
    for pair, (joint, separate, truth) in PAIRS.items():
        if set(pair) <= set(variables):
            errors = abs(joint - truth), abs(separate - truth)
            names = " and ".join(NAMES[name].lower() for name in pair)
            yield from on(
                functools.partial(evidence.of_coupling, experiment, pair, data),
                claim(
                    f"One model of all keeps the coupling of {names}",
                    *("coupling", JOINT, SEPARATE),
                    published="{:.3f} against {:.3f}".format(*errors),
                    # For one pair the thesis itself finds the opposite.
                    kind=CLAIM if errors[0] < errors[1] else OURS,
                ),
            )


def on(trial_of: Callable[[], Trial], *claims: Claim) -> list[Case]:
    try:
        trial = trial_of()
    except CannotServe as reason:
        return [Untested(one.text, str(reason)) for one in claims]
    return [(trial, one) for one in claims]


def claim(text: str, score: str, method: str, rival: str | None = None, **more: Any) -> Claim:
    return Claim(text, MEASURES[score], score, method, rival, **more)
