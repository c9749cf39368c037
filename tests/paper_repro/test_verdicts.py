import collections
import dataclasses
import re
import types

import numpy as np
import pytest
import scipy.signal

from paper_repro import checking
from paper_repro.charts import mid_quantiles
from paper_repro.claims import OURS, SANITY_CHECK, Claim, Judge, Untested
from paper_repro.intervals import independent_events
from paper_repro.trials import TRIVIAL, Trial

LEVEL, FALLING = (3, 1.1, 1, 1), (4, 3, 2, 1)
DAYS = 240


def trial(errors, *, amounts=None, curve=LEVEL, asked=None, summary=np.mean):
    """`errors` gives each method's daily errors for a seed. `ours` and `other` are networks."""

    def scorer(method, repeat):
        daily = errors(method, repeat)
        return lambda days: {"crps": summary(daily[days])}

    def runs(method, repeat):
        if asked is not None:
            asked.add(repeat)
        run = types.SimpleNamespace(
            read_history=lambda: [{"val_score": score, "steps": 40} for score in curve],
            recipe=types.SimpleNamespace(size="small"),
        )
        return [run] * (method in ("ours", "other"))

    amounts = np.random.default_rng(0).gamma(4, size=DAYS) if amounts is None else amounts
    return Trial("data", independent_events(np.arange(amounts.size), amounts), scorer, runs)


def around(**levels):
    def errors(method, repeat):
        random = np.random.default_rng([repeat, *method.encode()])
        return levels.get(method, 9) + random.normal(size=DAYS)

    return errors


def verdict(evidence, *, judge=None, **claim):
    claim = Claim("", "", "crps", "ours", **{"rival": "rival"} | claim)
    return (judge or Judge(3)).verdict(evidence, claim)[0]


@pytest.mark.parametrize(
    ("ours", "claim", "expected"),
    [
        (2, {}, "holds"),
        (3, {}, "unclear"),
        (4, {}, "not reproduced at this size"),
        (4, {"judge": Judge(3, is_published=True)}, "fails"),
        (2, {"judge": Judge(2)}, "no verdict: fewer than 3 seeds"),
        (2, {"kind": SANITY_CHECK}, "as planted"),
        (4, {"kind": OURS}, "does not hold"),
        (2, {"rival": None, "allowed": (1, 3)}, "holds"),
        (2, {"rival": None, "allowed": (2, 3)}, "unclear"),
        (2, {"rival": None, "allowed": (3, 4)}, "not reproduced at this size"),
    ],
)
def test_each_verdict(ours, claim, expected):
    assert verdict(trial(around(ours=ours, rival=3)), **claim) == expected


@pytest.mark.parametrize("trivial", TRIVIAL)
def test_a_model_that_loses_to_a_trivial_forecast_has_no_verdict_and_no_more_seeds(trivial):
    asked = set()
    evidence = trial(around(ours=2, rival=3, **{trivial: 1}), asked=asked)
    assert verdict(evidence) == f"no verdict: ours does not beat {trivial.lower()}"
    assert asked == {0}


@pytest.mark.parametrize(("allowed", "is_shown"), [((5, 6), False), ((1, 3), True)])
def test_a_contrary_result_counts_and_a_failed_premise_stands_beside_it(allowed, is_shown):
    premise = Claim("it is bad", "", "crps", "rival", allowed=allowed)
    claim = Claim("Better", "CRPS", "crps", "ours", "rival", premise=premise)
    table = Judge(3).table([(trial(around(ours=4, rival=2)), claim)], "")
    remark = "" if is_shown else "; its premise, that it is bad, was not shown"
    assert table.shown[1][-1] == f"not reproduced at this size{remark}"


def test_only_a_claim_without_a_verdict_names_the_data_that_it_needs():
    claim = Claim("Better", "CRPS", "crps", "ours", "rival")
    one_storm = trial(around(ours=2, rival=3), amounts=1.0 * (np.arange(DAYS) < 5))
    cases = [
        (one_storm, claim),
        Untested("Abroad", "no data"),
        (trial(around(ours=2, rival=3)), claim),
    ]
    rows = Judge(3, needed_data="a century").table(cases, "").rows
    assert [row[-1] for row in rows] == ["Remark", "needs a century", "needs a century", "–"]


def test_a_claim_against_a_trivial_forecast_can_fail():
    evidence = trial(around(ours=4, Bicubic=3))
    assert verdict(evidence, rival="Bicubic") == "not reproduced at this size"


@pytest.mark.parametrize(
    ("of_zero", "expected"),
    [(9, "holds"), (1, "no verdict: ours does not beat zero in this measure")],
)
def test_a_model_must_beat_the_trivial_forecasts_in_the_claims_own_error(of_zero, expected):
    plain, absolute = trial(around(ours=2, rival=3)), around(ours=2, rival=3, Zero=of_zero)

    def scorer(method, repeat):
        crps, daily = plain.scorer(method, repeat), absolute(method, repeat)
        return lambda days: crps(days) | {"mae": daily[days].mean()}

    evidence = dataclasses.replace(plain, scorer=scorer, errors=("crps", "mae"))
    assert Judge(3).verdict(evidence, Claim("", "", "mae", "ours", "rival"))[0] == expected


@pytest.mark.parametrize(("ours", "side"), [(2, "for"), (4, "against")])
def test_without_a_verdict_the_short_table_says_which_way_the_measurement_points(ours, side):
    storms = np.isin(np.arange(DAYS) // 10, (2, 11, 20)).astype(float)
    evidence = trial(around(ours=ours, rival=3), amounts=storms)
    claim = Claim("Better", "CRPS", "crps", "ours", "rival", published="1 against 2")
    _, (text, published, measured, interval, said) = Judge(3).table([(evidence, claim)], "").shown
    assert (text, published, interval) == ("Better", "1 against 2", "–")
    assert np.array(re.findall(r"\d\.\d+", measured), float) == pytest.approx([ours, 3], abs=0.2)
    assert said == f"too little data (points {side} the claim)"


def test_a_model_that_is_still_learning_has_no_verdict():
    evidence = trial(around(ours=2, rival=3), curve=FALLING)
    assert verdict(evidence) == "no verdict: ours was still learning"


def test_three_storms_are_too_little_data():
    storms = np.isin(np.arange(DAYS) // 10, (2, 11, 20)).astype(float)
    assert verdict(trial(around(ours=2, rival=3), amounts=storms)) == "too little data"


def test_one_lucky_seed_gives_no_verdict():
    def errors(method, repeat):
        return np.full(
            DAYS, (1, 3.2, 2.9)[repeat] if method == "ours" else 3 if method == "rival" else 20
        )

    assert verdict(trial(errors)) == "unclear"


def test_a_row_says_what_made_it():
    claim = Claim("Better", "CRPS", "crps", "ours", "rival", published="1 against 2")
    cases = [(trial(around(ours=2, rival=3)), claim), Untested("Elsewhere", "one region")]
    table = Judge(3).table(cases, "")
    row, untested = (dict(zip(table.rows[0], one, strict=True)) for one in table.rows[1:])
    assert [row[key] for key in ("Published", "Data", "Size", "Steps", "Seeds")] == [
        *("1 against 2", "data", "small", "40", 3)
    ]
    assert row["Tested"] == pytest.approx(row["Model"] - row["Its value"])
    assert untested["Verdict"] == "no verdict: one region"
    assert table.spread["data, ours, crps"].mean() == pytest.approx(row["Model"], rel=1e-3)


def simulated(seed, memory, days, seed_spread):
    """Two equally good networks, in skewed and persistent rain that each suits by turns."""
    random = np.random.default_rng(seed)

    def persistent():
        return scipy.signal.lfilter(
            [np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=days)
        )

    rain = np.maximum(persistent() + 0.3, 0) ** 1.5
    suits = {name: 0.2 * persistent() for name in ("ours", "other")}

    def errors(method, repeat):
        if method in TRIVIAL:
            return 20 * rain + 1
        members = 0.1 * random.normal(size=days)
        return rain * (1 + suits[method] + seed_spread * random.normal() + members)

    return trial(errors, amounts=rain)


def biased_both_ways(seed):
    """The same weather, which one network overestimates as much as the other underestimates."""
    weather = np.random.default_rng(seed).normal(size=DAYS)
    levels = {"ours": 0.04, "other": -0.04}
    return trial(
        lambda method, _: weather + levels.get(method, 9), summary=lambda one: abs(one.mean())
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "experiment",
    [
        lambda seed: simulated(seed, 0.5, 240, 0.05),
        lambda seed: simulated(seed, 0.8, 600, 0.0),
        biased_both_ways,
    ],
)
def test_without_a_true_difference_at_most_7_in_100_get_a_verdict(experiment):
    counts = collections.Counter(verdict(experiment(seed), rival="other") for seed in range(400))
    false = counts["holds"] + counts["not reproduced at this size"]
    assert counts["unclear"] > 300
    assert false <= 0.07 * (false + counts["unclear"])


def test_a_retrained_model_is_checked_against_the_spread_over_seeds():
    saved = {"crps": [1.0, 1.1, 0.9]}
    assert not checking.outside_the_spread(saved, {"crps": [1.2, 1.3, 1.1]})
    assert checking.outside_the_spread(saved, {"crps": [1.4, 1.5, 1.3]})
    assert checking.outside_the_spread(saved, {})
    many = {str(number): saved["crps"] for number in range(20)}
    assert not checking.outside_the_spread(many, many | {"0": [1.5]})
    assert checking.outside_the_spread(many, many | {"0": [9.0]})
    assert checking.outside_the_spread(many, many | {"0": [None]})


def test_a_retrained_model_may_lose_a_verdict_but_not_reverse_it():
    def rows(verdict):
        return [["Claim", "Verdict"], ["Better", verdict]]

    assert not checking.reversed_verdicts(rows("holds"), rows("unclear"))
    assert checking.reversed_verdicts(rows("holds"), rows("not reproduced at this size"))


@pytest.mark.parametrize(("shift", "count"), [(0.001, 0), (0.01, 1)])
def test_an_interval_is_checked_to_the_precision_of_its_score(shift, count):
    claim = Claim("Better", "CRPS", "crps", "ours", "rival")
    header, row = Judge(3).table([(trial(around(ours=2, rival=2)), claim)], "").rows
    moved = [
        cell + shift if name == "95% to" else cell for name, cell in zip(header, row, strict=True)
    ]
    assert len(list(checking.claim_differences([header, row], [header, moved]))) == count


def test_mid_quantiles_are_hazens_without_ties_and_move_smoothly_with_them():
    sample = np.random.default_rng(0).normal(size=50)
    expected = np.quantile(sample, [0.25, 0.5], method="hazen")
    np.testing.assert_allclose(mid_quantiles(np.append(sample, np.nan), [0.25, 0.5]), expected)
    assert mid_quantiles(np.repeat([0.0, 1.0], [51, 49]), [0.5]) == pytest.approx(0.49)
