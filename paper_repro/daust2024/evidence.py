"""The trials behind the claims. Each keeps every field's share of its scores."""

import functools

import numpy as np

import rainscalegan
from paper_repro import cache, trials
from paper_repro.charts import mid_quantiles
from paper_repro.daust2024 import distributions, known, known_draws
from paper_repro.daust2024.conditional import INNER
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import FACTOR, SOUTHWEST, Setup, by_targets, synthetic
from paper_repro.daust2024.shared import Cases
from paper_repro.intervals import Events, independent_events
from paper_repro.trials import BICUBIC, CLIMATOLOGY, NOTHING, TRIVIAL, Scorer, Trial
from rainscalegan.fields import times
from rainscalegan.verification import pointwise

TAILS = (0.001, 0.999)
PAIRS = {
    ("pr", "t2m"): (0.364, 0.296, 0.312),
    ("pr", "q2m"): (0.338, 0.298, 0.343),
    ("q2m", "t2m"): (0.850, 0.699, 0.870),
}
"""Table 3.2 as published: one model of all variables, one of each, and the truth."""
JOINT, SEPARATE = "Multivariate", "Univariate"

_COUPLED_MEMBERS = 2


def on_region(experiment: Experiment, cases: Cases) -> Trial:
    """Models of one variable, on the same test fields."""

    def scorer(label: str, repeat: int) -> Scorer:
        if label in TRIVIAL:
            return trials.crps_alone(*_trivial(experiment, *first, label, repeat))
        return functools.partial(_scores, _parts(experiment, *cases[label], repeat))

    def runs(label: str, repeat: int) -> list:
        return [experiment.run(cases[label][0], repeat)] if label in cases else []

    for setup, _ in cases.values():
        experiment.sources.require(setup)
    first = next(iter(cases.values()))
    truth = experiment.truth(*first)[list(experiment.ensemble_steps(*first))]
    amounts = np.nanstd(truth.values, axis=(1, 2))
    events = independent_events(times.to_seconds(truth.time.values), amounts)
    return Trial(experiment.sources.whole(first[0].data).name, events, scorer, runs)


def on_known(experiment: Experiment, kind: str) -> Trial:
    """The models of a synthetic set, whose fields are independent by construction."""

    def scorer(model: str, repeat: int) -> Scorer:
        if model not in TRIVIAL:
            parts = known_draws.of_model(experiment, synthetic(kind, model), repeat)
            return functools.partial(known_scores, parts)
        true = known_draws.true_fields(experiment, kind)
        fields, members = known.as_variable(true, kind), np.zeros_like(true)[None]
        if model == BICUBIC:
            coarse = rainscalegan.coarsen(fields, factor=FACTOR)
            members = rainscalegan.downscale(coarse, "bicubic", factor=FACTOR).r.values
        elif model == CLIMATOLOGY:
            training = experiment.sources.whole(kind).training[0]
            margin = (training.shape[-1] - members.shape[-1]) // 2
            middle = slice(margin, margin + members.shape[-1])
            members = trials.climatology(
                training[:, middle, middle], known_draws.INPUTS, experiment.options.noise(repeat)
            )
        return trials.crps_alone(members[INNER], true[INNER])

    def runs(model: str, repeat: int) -> list:
        return [] if model in TRIVIAL else [experiment.run(synthetic(kind, model), repeat)]

    each = np.arange(known_draws.INPUTS)
    return Trial(f"synthetic {kind}", Events.of(list(each[:, None]), each * 0 + 1), scorer, runs)


def known_scores(parts: cache.Arrays, indices: np.ndarray) -> dict[str, float]:
    lower, between, upper = parts["modes"][indices].mean(axis=0)
    return {
        "crps": float(parts["crps"][indices].mean()),
        "ks": float(np.mean([mid_quantiles(cells, [0.5]) for cells in parts["ks"][indices]])),
        "spread_skill": trials.spread_skill(parts["spread_and_error"][indices]),
        "valley": float(between - min(lower, upper)),
    }


def of_coupling(experiment: Experiment, pair: tuple[str, str], data: str = SOUTHWEST) -> Trial:
    """How well one model of two variables, or one model of each, keeps their dependence."""
    cases = {label: (by_targets(pair[0], data)[label], pair[0]) for label in (JOINT, SEPARATE)}
    alone = on_region(experiment, cases)

    def scorer(label: str, repeat: int) -> Scorer:
        own = alone.scorer(label, repeat)
        if label in TRIVIAL:
            return own
        model, truth = dependence(experiment, pair, label, repeat, data)
        return lambda indices: (
            own(indices) | {"coupling": abs(float(np.nanmean((model - truth)[indices])))}
        )

    def runs(label: str, repeat: int) -> list:
        setups = dict.fromkeys(by_targets(name, data)[label] for name in pair if label in cases)
        return [experiment.run(setup, repeat) for setup in setups]

    return Trial(alone.data, alone.events, scorer, runs)


def dependence(
    experiment: Experiment,
    pair: tuple[str, str],
    label: str,
    repeat: int = 0,
    data: str = SOUTHWEST,
) -> tuple[np.ndarray, np.ndarray]:
    """The members' mean and the truth's normalised mutual information, on the first's fields."""
    setups = [by_targets(name, data)[label] for name in pair]

    def compute() -> cache.Arrays:
        steps = experiment.ensemble_steps(setups[0], pair[0])
        (one, true_one), (other, true_other) = (
            experiment.members(setup, name, steps, _COUPLED_MEMBERS, repeat)
            for setup, name in zip(setups, pair, strict=True)
        )
        of_fields = np.vectorize(
            distributions.normalised_mutual_information, signature="(y,x),(y,x)->()"
        )
        members = np.ma.masked_invalid(of_fields(one.values, other.values))
        return {
            "model": members.mean(axis=0).filled(np.nan),
            "truth": of_fields(true_one.values, true_other.values),
        }

    found = experiment.remember(f"dependence of {pair}", setups, repeat, compute)
    return found["model"], found["truth"]


def _parts(experiment: Experiment, setup: Setup, variable: str, repeat: int) -> cache.Arrays:
    def compute() -> cache.Arrays:
        members, truth = (one.values for one in experiment.ensemble(setup, variable, repeat))
        quantile = np.nanquantile if np.isnan(truth).any() else np.quantile
        tails = [quantile(one, TAILS, axis=(-2, -1)) for one in (members, truth)]
        steps = [slice(step, step + 1) for step in range(len(truth))]
        return {
            "ranks": np.array([pointwise.rank_histogram(members[:, s], truth[s]) for s in steps]),
            "crps": np.nanmean(pointwise.cell_crps(members, truth), axis=(1, 2)),
            "spread_and_error": trials.spread_and_error(members, truth),
            "tails": (tails[0].mean(axis=1) - tails[1]).T,
            "ratios": distributions.spectrum_ratios(members, truth).mean(axis=0).astype(np.float32),
        }

    return experiment.remember(f"parts of {variable}", [setup], repeat, compute)


def _scores(parts: cache.Arrays, indices: np.ndarray) -> dict[str, float]:
    ratios = parts["ratios"][indices]
    # A mean of logarithms, since the jackknife misjudges a median.
    decibels = 10 * np.log10(np.maximum(ratios[np.isfinite(ratios).all(axis=1)], 1e-10))
    return {
        "ranks": distributions.rank_cdf_error(parts["ranks"][indices].mean(axis=0)),
        "crps": float(parts["crps"][indices].mean()),
        "spread_skill": trials.spread_skill(parts["spread_and_error"][indices]),
        "tails": float(np.abs(parts["tails"][indices].mean(axis=0)).sum()),
        "spectrum": float(np.sqrt(np.mean(decibels.mean(axis=0) ** 2))),
    }


def _trivial(
    experiment: Experiment, setup: Setup, variable: str, label: str, repeat: int
) -> tuple[np.ndarray, np.ndarray]:
    steps = list(experiment.ensemble_steps(setup, variable))
    truth = experiment.truth(setup, variable)[steps].values
    if label == NOTHING:
        return np.zeros_like(truth)[None], truth
    if label == BICUBIC:
        coarse = experiment.coarse(setup)[[variable]].isel(time=steps)
        return rainscalegan.downscale(coarse, "bicubic", factor=setup.factor)[
            variable
        ].values, truth
    training = experiment.truth(setup, variable, "training")
    return trials.climatology(training, len(steps), experiment.options.noise(repeat)), truth
