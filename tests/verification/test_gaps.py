"""Missing members, the mask that several outputs share, and what is said to be left out."""

import json

import numpy as np
import pytest
import xarray as xr

import rainscalegan as rsg
from rainscalegan import scores
from rainscalegan.verification import fractions, pointwise
from tests.support import command, rain, rain_values, real_file, saved

pytestmark = pytest.mark.filterwarnings("ignore:.*is missing on")


def ensemble(truth, count=4, seed=1):
    members = truth.expand_dims(member=count)
    return members.copy(data=0.5 * members.values + 0.6 * rain_values(members.shape, seed))


def with_holes(members, seed):
    """Members lack cells, steps, areas, or everything."""
    random, members = np.random.default_rng(seed), members.copy(deep=True)
    members.values[random.random(members.shape) < random.choice([0, 0.05, 0.5])] = np.nan
    members[random.integers(4), random.integers(1, 20) :] = np.nan
    members[random.integers(4), :, : random.integers(1, 5)] = np.nan
    members[: seed % 2] = np.nan
    return members


def single(result):
    return {name: float(score) for name, score in result.items() if not score.ndim}


@pytest.mark.parametrize("seed", range(4))
def test_each_cell_weighs_the_same_and_is_scored_on_its_own_members(seed, monkeypatch):
    monkeypatch.setattr("rainscalegan.utils.arrays.BLOCK_VALUES", 1000)
    truth = rain((24, 6, 8), seed=seed)
    fine = with_holes(ensemble(truth), seed)
    truth[3], truth[:, 0, 0] = np.nan, np.nan
    fine = fine.where(truth.notnull())
    errors, count = fine - truth, fine.count("member")
    apart = abs(fine - fine.rename(member="other")).sum(("member", "other"))
    several = fine.where(count > 1)
    spread = (several.var("member", ddof=1) * (count + 1) / count).mean()
    steps = errors.count("time")
    map_errors = fine.std("time") - truth.where(fine.notnull()).std("time")
    expected = {
        "crps": (abs(errors).mean("member") - (apart / (2 * count * (count - 1))).fillna(0)).mean(),
        "mae": abs(errors).mean("member").mean(),
        "bias": errors.mean("member").mean(),
        "rmse": np.sqrt((errors**2).mean("member").mean()),
        "spread_skill": np.sqrt(spread / ((several.mean("member") - truth) ** 2).mean()),
        "wet_fraction": ((fine >= 1).sum("member") / count).mean(),
        "std_rmse": np.sqrt((map_errors**2).weighted(steps).mean("member").mean()),
    }
    result = rsg.evaluate(fine, truth)
    for name, value in expected.items():
        assert float(result[name]) == pytest.approx(float(value), rel=1e-4), name
        if hasattr(scores, name):
            np.testing.assert_allclose(
                getattr(scores, name)(fine.values, truth.values), value, 1e-4
            )
    # Twelve is a multiple of every ensemble size, so repeating values gives exact weights.
    repeats = (12 // count.clip(1)).broadcast_like(fine).values.ravel()
    pooled = fine.values.ravel().repeat(repeats)
    assert np.nanquantile(pooled, 0.989) <= result.q99 <= np.nanquantile(pooled, 0.991)
    density = np.histogram(pooled, [0, 1, 2])[0] / np.isfinite(pooled).sum()
    np.testing.assert_allclose(scores.density(fine, edges=[0, 1, 2]), density)


@pytest.mark.slow
@pytest.mark.parametrize("climate", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_perfect_ensemble_stays_perfect_whichever_members_are_missing(seed, climate):
    truth = rain((60, 8, 8), seed=seed)
    truth.values *= np.linspace(0.2, 3, 60, dtype="f4")[:, None, None]
    whole = truth.expand_dims(member=5).assign_attrs(factor=2, time_factor=2)
    expected, result = (
        single(rsg.evaluate(one, truth, climate=climate))
        for one in (whole[seed % 2 :], with_holes(whole, seed))
    )
    expected.pop("spread_skill", None), result.pop("spread_skill", None)  # It is 0/0.
    # No member may have both of two neighbours, and then their jump is left out.
    assert result == pytest.approx(expected, rel=1e-3, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize("climate", [False, True])
@pytest.mark.parametrize("absent", [0, 3])
def test_a_member_that_is_missing_throughout_changes_no_score(absent, climate):
    truth = rain((30, 8, 8))
    fine = ensemble(truth).assign_attrs(factor=2, time_factor=2)
    expected = rsg.evaluate(fine.drop_isel(member=absent), truth, climate=climate)
    fine[absent] = np.nan
    result = rsg.evaluate(fine, truth, climate=climate)
    assert (result.missing_members, result.steps) == (0.25, 30)
    ranks = ["rank", "rank_histogram"]
    both = (one.drop_vars(ranks, errors="ignore") for one in (result, expected))
    xr.testing.assert_allclose(*both, rtol=1e-4, atol=1e-6)


def test_a_step_with_fewer_members_weighs_as_much_in_the_scores_of_fields():
    truth = rain((2, 8, 8))
    fine = ensemble(truth).values * np.float32([1, 2])[:, None, None]
    fine[2:, 1] = fine[:2, 1]
    gappy = fine.copy()
    gappy[2:, 1] = np.nan
    labelled = ensemble(truth).assign_attrs(factor=2)
    whole, result = (rsg.evaluate(labelled.copy(data=one), truth) for one in (fine, gappy))
    for name in ("spectrum", "fss_wet", "wild_peak_share", "conservation_error", "q99"):
        np.testing.assert_allclose(result[name], whole[name], rtol=1e-5, err_msg=name)
    assert result.border_jump_ratio == pytest.approx(float(whole.border_jump_ratio))
    pooled = [fractions.fss_sums(one, truth.values, is_ensemble=True) for one in (fine, gappy)]
    np.testing.assert_allclose(*pooled)


def test_a_calibrated_ensemble_stays_calibrated():
    random = np.random.default_rng(0)
    draws = random.normal(size=(7, 50, 40, 40)).clip(0)
    draws[1:][random.random(draws[1:].shape) < 0.4] = np.nan
    np.testing.assert_allclose(scores.rank_histogram(draws[1:], draws[0]), 1 / 7, atol=0.005)
    assert scores.spread_skill(draws[1:], draws[0]) == pytest.approx(1, abs=0.01)


def test_skill_scores_use_the_members_that_are_there():
    cell = pointwise.cell_scores(
        np.array([1, np.nan, 3.0]).reshape(3, 1, 1, 1), np.zeros((1, 1, 1))
    )
    assert {name: one.item() for name, one in cell.items()} == {
        "crps": 1.5,
        "fair_crps": 1,
        "mae": 2,
    }


def test_the_reported_ensemble():
    files = (real_file(f"reports/{name}.nc") for name in ("members", "members_truth"))
    assert rsg.evaluate(*map(rsg.open_field, files)).crps == pytest.approx(1.906, abs=5e-4)


def test_of_several_variables_the_worst_gaps_are_stated():
    truth = xr.Dataset({"pr": rain(), "t2m": rain(units="K")})
    fine = truth.copy(deep=True)
    fine.t2m[:2] = np.nan
    result = rsg.evaluate(fine, truth)
    assert (result.steps, result.steps_left_out, result.missing_in_output) == (4, 2, 1 / 3)


@pytest.fixture
def table(tmp_path_factory, capsys):
    """Run `evaluate` on fields, and return what it prints."""

    def run(outputs, truth, *options):
        tmp_path = tmp_path_factory.mktemp("table")
        files = [saved(one, tmp_path / f"{number}.nc") for number, one in enumerate(outputs)]
        assert (
            command("evaluate", *files, "--truth", saved(truth, tmp_path / "t.nc"), *options) == 0
        )
        out, run.warnings = capsys.readouterr()
        return list(json.loads(out).values()) if "--json" in options else out

    return run


@pytest.mark.slow
@pytest.mark.parametrize("mode", [(), ("--climate",)])
def test_outputs_share_one_mask_in_any_order(mode, table):
    truth = rain((40, 8, 8))
    outputs = [ensemble(truth, 2, seed) for seed in (1, 2, 3)]
    outputs[1][:, 30:], outputs[2][:, :, :2], truth[:, 7] = np.nan, np.nan, np.nan
    is_kept = outputs[1].notnull() & outputs[2].notnull()
    alone = [table([one.where(is_kept)], truth, "--json", *mode)[0] for one in outputs]
    for order in (1, -1):
        together = table(outputs[::order], truth, "--json", *mode)[::order]
        for result, expected in zip(together, alone, strict=True):
            assert (result["steps"], result["steps_left_out"]) == (30, 10)
            assert result["missing_in_truth"] == 1 / 8
            for name in (name for name in result if not name.startswith("missing_")):
                assert result[name] == pytest.approx(expected[name]), name
        assert [one["missing_in_output"] for one in together] == [0, 7 / 32, 1 / 4]
        assert together[0]["missing_in_other_outputs"] == 7 / 8 - 3 / 4 * 5 / 8


@pytest.mark.slow
@pytest.mark.parametrize("mode", [(), ("--climate",)])
def test_the_table_says_what_it_left_out(mode, table, tmp_path):
    truth = rain((40, 8, 8))
    whole, gappy = ensemble(truth), ensemble(truth, seed=2)
    assert "left out" not in table([whole, gappy], truth, *mode)
    gappy[:, 30:], gappy[0] = np.nan, np.nan
    plots = () if mode else ("--plots", tmp_path / "plots")
    lines = [
        " ".join(line.split()) for line in table([whole, gappy], truth, *mode, *plots).split("\n")
    ]
    assert lines[0].endswith("1.nc truth")
    assert lines[-6:-1] == [
        "steps 30 30",
        "steps left out 10 10",
        "left out: missing in this output % 0 25.0",
        "left out: missing in another % 25.0 0",
        "missing members in scored cells % 0 25.0",
    ]


def test_outputs_of_other_extents_share_the_gaps_where_they_overlap(table):
    truth = rain((10, 8, 8))
    whole, part = ensemble(truth), ensemble(truth, seed=2)[:, 4:, :3:-1, 2:]
    part[:, 0, 0] = np.nan
    result, other = table([whole, part], truth, "--json")
    assert "different cells or times" in table.warnings
    whole[:, 4, 7, 2:] = np.nan
    assert result["crps"] == pytest.approx(scores.crps(whole, truth))
    assert other["crps"] == pytest.approx(scores.crps(part, truth))


def test_climates_of_other_periods_share_the_missing_cells(table):
    truth = rain((60, 4, 4))
    later = rain((60, 4, 4), seed=1, start="2080-01-01")
    later[:, 0] = np.nan
    result, _ = table([truth, later], truth, "--json", "--climate")
    assert result["mean"] == pytest.approx(float(truth[:, 1:].mean()))


def test_outputs_with_nothing_in_common_are_scored_apart(table):
    truth = rain((10, 8, 8))
    halves = [ensemble(truth).where(truth.lat > 41), ensemble(truth).where(truth.lat <= 41)]
    results = table(halves, truth, "--json")
    assert "no valid cell in common" in table.warnings
    expected = [scores.crps(half, truth) for half in halves]
    assert [one["crps"] for one in results] == pytest.approx(expected)
