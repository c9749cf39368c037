"""What a projection refuses, warns of and prints."""

import warnings

import numpy as np
import pytest

import rainscalegan as rsg
from tests.climates import climate, monthly_means, on_fine_cells, showers
from tests.support import command, saved

METHODS = ["nearest", "quantile-mapping"]


def scaled(field, factor):
    return field.copy(data=field.values * np.float32(factor))


def runs(kind="temperate", years=6):
    past = climate(kind, 1, years=years, amount=0.8)
    future = climate(kind, 2, years=years, start=2071, amount=0.9)
    return future, past, on_fine_cells(climate(kind, 0, years=years))


def warnings_of(future, past, true, model="nearest"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rsg.downscale(future, model, historical=past, observed=true)
    return "\n".join(str(one.message) for one in caught)


@pytest.mark.slow
@pytest.mark.parametrize("model", METHODS)
@pytest.mark.parametrize(
    "kind, factors",
    [
        ("temperate", (1, 1 / 24, 1)),
        ("temperate", (24, 1, 1)),
        ("temperate", (1 / 24, 1 / 24, 1)),
        ("temperate", (1, 1, 1e-3)),
        ("desert", (1, 1 / 24, 1)),
        ("desert", (1e-3, 1e-3, 1)),
    ],
)
def test_wrong_units_are_refused(model, kind, factors, tmp_path, capsys):
    future, past, true = (
        saved(scaled(one, factor), tmp_path / f"{number}.nc")
        for number, (one, factor) in enumerate(zip(runs(kind), factors, strict=True))
    )
    options = "--historical", past, "--observed", true, "--model", model, "-o", tmp_path / "out.nc"
    assert command("downscale", future, *options) == 2
    message = capsys.readouterr().err.splitlines()[-1]
    assert "--units" in message and "no real bias" in message
    assert not (tmp_path / "out.nc").exists()


def test_an_ordinary_projection_gets_no_warning():
    assert not warnings_of(*runs())


@pytest.mark.slow
def test_each_doubt_is_named():
    future, past, true = runs()
    assert "suspiciously far apart" in warnings_of(scaled(future, 0.2), scaled(past, 0.2), true)
    is_july = (past.time.dt.month == 7).values[:, None, None]
    dry = past.copy(data=np.where(is_july, past / 200, past))
    assert "In Jul, in up to 100% of the cells" in (said := warnings_of(future, dry, true))
    assert "too little of the observed rain" in said and "over 3 times its past's rain" in said
    stormy = future.copy()
    stormy[100] = 500
    assert "far beyond the observed record" in warnings_of(stormy, past, true)
    no_july = true.where(true.time.dt.month != 7)
    assert "do not both have Jul" in warnings_of(future, past, no_july)
    hours = showers(0, 1, peak=18, memory=0.5)[:200]
    assert "daily cycle is not adjusted" in warnings_of(hours, hours, on_fine_cells(hours))


def test_the_command_prints_each_months_rain_and_change(tmp_path, capsys):
    future, past, true = fields = runs("monsoon")
    paths = [saved(one, tmp_path / f"{number}.nc") for number, one in enumerate(fields)]
    options = "--historical", paths[1], "--observed", paths[2], "--model=nearest"
    assert command("downscale", paths[0], *options, "-o", tmp_path / "out.nc") == 0
    rows = {line.split()[0]: line.split()[1:] for line in capsys.readouterr().err.splitlines()}
    result = rsg.open_field(tmp_path / "out.nc")
    july = [monthly_means(one)[6] for one in (true, past, true, future, result)]
    np.testing.assert_allclose(np.array(rows["Jul"][:5], float), july, atol=0.03)
    changes = [float(one.rstrip("%")) / 100 + 1 for one in rows["all"][5:]]
    own = [float(future.mean() / past.mean()), float(result.mean() / true.mean())]
    np.testing.assert_allclose(changes, own, atol=0.01)


def test_a_model_that_rains_over_a_desert_is_doubted_and_not_refused():
    future, past, true = runs()
    said = warnings_of(scaled(future, 0.4), scaled(past, 0.4), scaled(true, 0.002))
    assert "the past run has" in said and "suspiciously far apart" in said


def test_two_years_in_the_wrong_units_are_refused_and_in_the_right_ones_doubted():
    _, past, true = runs()
    with pytest.raises(rsg.InputError, match="--units"):
        warnings_of(scaled(past[:731], 24), past, true)
    drizzly = past.copy(data=past.values / 3 + 2)
    assert "takes an input of 3 years" in warnings_of(scaled(drizzly[:731], 1.2), drizzly, true)


def test_a_cell_without_summers_leaves_its_neighbours_their_rain():
    past, true = climate("monsoon", 1, years=6), on_fine_cells(climate("monsoon", 0, years=6))
    is_summer, gappy = (true.time.dt.season == "JJA").values, true.copy()
    gappy.values[is_summer, 0, 0] = np.nan
    result = rsg.downscale(past, "nearest", historical=past, observed=gappy)[0]
    np.testing.assert_allclose(*(one[is_summer].mean("time") for one in (result, true)), 0.02)
