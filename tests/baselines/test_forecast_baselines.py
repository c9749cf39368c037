import shutil

import numpy as np
import pytest
import scipy.stats
import xarray as xr

import rainscalegan
from paper_repro.jin2023 import shared
from rainscalegan import InputError
from rainscalegan.baselines.quantile_mapping import map_quantiles
from rainscalegan.datasets import fetching, hindcasts
from rainscalegan.datasets.dataset import load_dataset
from rainscalegan.datasets.manifest import load_manifest
from rainscalegan.datasets.synthetic import BIAS
from rainscalegan.fields import stacks, times
from rainscalegan.fields.regridding import Regridder
from rainscalegan.recipes.forecasts.batches import ForecastBatches, fit_ranges
from rainscalegan.recipes.registry import choose_recipe
from rainscalegan.verification import pointwise
from tests.support import (
    HINDCAST_STARTS,
    TINY,
    command,
    forecast,
    hindcast,
    observations,
    rain,
    real_file,
    saved,
    write_manifest,
)


def mapped(values, forecast, observed, seed=0):
    draws = np.random.default_rng(seed).random((len(values), 1))
    return map_quantiles(
        *(np.array(one, "float32")[:, None] for one in (values, forecast, observed)), draws
    )[:, 0]


@pytest.mark.parametrize("seed", range(5))
def test_without_ties_it_is_numpys_quantile_at_the_forecasts_rank(seed):
    random = np.random.default_rng(seed)
    forecast, observed = np.sort(random.gamma(2, 3, 20 + 11 * seed)), random.gamma(1, 2, 31)
    values = random.uniform(forecast[0], forecast[-1], 50)
    shares = np.interp(values, forecast, (np.arange(forecast.size) + 0.5) / forecast.size)
    expected = np.quantile(observed, shares, method="hazen")
    np.testing.assert_allclose(mapped(values, [*forecast, np.nan], observed), expected, rtol=1e-3)


@pytest.mark.parametrize(("forecast_dry", "observed_dry"), [(0.7, 0.3), (0.1, 0.6)])
def test_ties_at_zero_give_the_observed_distribution(forecast_dry, observed_dry):
    random = np.random.default_rng(0)
    forecast, values, observed = (
        random.gamma(1, 4, 5000) * (random.random(5000) > dry)
        for dry in (forecast_dry, forecast_dry, observed_dry)
    )
    assert scipy.stats.ks_2samp(mapped(values, forecast, observed), observed).statistic < 0.03


def test_beyond_the_range_the_last_correction_is_added_and_gaps_stay():
    np.testing.assert_allclose(mapped([14, 0.5, np.nan], [2, 4, 10], [1, 2, 5]), [9, 0, np.nan])
    assert np.isnan(mapped([1], [1, 2], [np.nan])).all()


def test_bicubic_reproduces_a_parabola_between_grids_that_do_not_nest():
    source, target = rain((1, 8, 8), cell=1.0), rain((1, 9, 30), cell=0.37)[0]
    target = target.assign_coords(lat=target.lat + 1.2, lon=target.lon + 361.1)

    def parabola(lat, lon):
        return ((lat - 40) ** 2 + (lon % 360) * lat).values

    fine = Regridder.between(source, target)(parabola(source.lat, source.lon))
    np.testing.assert_allclose(fine[:, :13], parabola(target.lat, target.lon)[:, :13], rtol=1e-5)
    np.testing.assert_array_equal(np.isnan(fine[0]), target.lon % 360 > 12.5)


def year_of(dataset, year):
    forecasts = hindcasts.forecasts_of(dataset)
    return stacks.unstack(forecasts.isel(time=hindcasts.start_years(forecasts) == year))


def test_climatology_is_the_same_day_of_the_other_years():
    dataset, record = hindcast(), observations()
    model = rainscalegan.load_model("climatology", calibrate=dataset)
    fine = rainscalegan.downscale(year_of(dataset, 2002).pr, model)
    # 25 December of the nearest years. The earlier of two comes first.
    expected = record.sel(time=["2001-12-25", "2003-12-25", "2000-12-25"])
    np.testing.assert_array_equal(fine[:3, times.days_of_year(fine) == 359].squeeze(), expected)


def test_no_observation_of_the_held_out_period_reaches_any_method():
    """The forecasts of December 2001 reach into the period of 2002, which reaches into 2003."""
    record = observations()
    is_held = (record.time >= np.datetime64("2002-01-01")) & (
        record.time <= np.datetime64("2003-01-08")
    )
    recipe = choose_recipe(
        "vdsd", "small", {"leads": "0,400", "knows_place_and_lead": True, "batch_size": 512}
    )

    def everything_learned(changed):
        dataset = hindcast(record.where(~changed, record + 1000))
        fold = hindcasts.leaving_out(dataset, 2002)
        encoding = fit_ranges(recipe, fold)
        condition, observed = ForecastBatches(fold, recipe, encoding)(0)
        learned = [
            fold.validation,
            encoding.target,
            encoding.coarse.width,
            condition["inputs"],
            observed,
        ]
        for name in ("quantile-mapping", "climatology"):
            model = rainscalegan.load_model(name, calibrate=dataset)
            learned.append(rainscalegan.downscale(year_of(dataset, 2002).pr, model))
        return learned

    clean = everything_learned(is_held & False)
    for changed, is_same in ((is_held, True), (~is_held, False)):
        for one, other in zip(clean, everything_learned(changed), strict=True):
            assert np.array_equal(one, other, equal_nan=True) == is_same


@pytest.mark.slow
def test_quantile_mapping_removes_the_synthetic_bias():
    dataset = load_dataset("synthetic-hindcast")
    forecasts = hindcasts.forecasts_of(dataset)
    # One start of each year, so that the years' own wetness averages out.
    chosen = stacks.unstack(forecasts.isel(time=forecasts.init_time.dt.month == 3)).pr[:, ::5]
    truth = hindcasts.observed(dataset).sel(time=chosen.time.values).mean()
    bicubic, corrected = (
        rainscalegan.downscale(chosen, rainscalegan.load_model(name, calibrate=dataset)).mean()
        / truth
        for name in ("bicubic", "quantile-mapping")
    )
    assert bicubic == pytest.approx(BIAS, rel=0.15)
    assert corrected == pytest.approx(1, abs=0.05)


def test_both_forms_of_the_crps_and_the_skill():
    from scores.probability import crps_for_ensemble

    members, truth = forecast(("2000-01-01",)).values[:, 0], rain((6, 4, 5)).values
    cells = pointwise.cell_scores(members, truth)
    arrays = xr.DataArray(members, dims=list("mtyx")), xr.DataArray(truth, dims=list("tyx"))
    assert cells["crps"].mean() == pytest.approx(
        float(crps_for_ensemble(*arrays, "m", method="ecdf"))
    )
    leads = np.array([0, 1, 0, 1, 0, 1])
    better = cells["mae"] * np.where(leads, 0.5, 1.25)[:, None, None]
    np.testing.assert_allclose(
        shared.skill_by_lead(better, cells["mae"], leads), [-0.25, 0.5], rtol=1e-6
    )


def test_a_forecaster_trains_downscales_and_sees_skill(tmp_path):
    past = forecast(HINDCAST_STARTS, leads=20).to_dataset()
    past["zg"] = (1500 - past.pr).assign_attrs(units="m")
    files = saved(observations(), tmp_path / "obs.nc"), saved(past, tmp_path / "past.nc")
    run, out = tmp_path / "run", tmp_path / "out.nc"
    settings = [
        f"--set={key}={value}"
        for key, value in (TINY | {"held_out_year": 2003, "depth": 1}).items()
    ]
    assert (
        command(
            "train",
            files[0],
            "--covariates",
            files[1],
            "--recipe=vdsd",
            "--epochs=1",
            "-o",
            run,
            *settings,
        )
        == 0
    )
    assert command("downscale", files[1], "--model", run, "-o", out) == 0
    fine = xr.load_dataset(out, decode_timedelta=False).pr
    assert fine.sizes == {"member": 3, "init_time": 8, "lead": 20, "lat": 5, "lon": 6}
    assert fine.min() == 0
    np.testing.assert_array_equal(fine.isnull().any(fine.dims[:3]), observations()[0].isnull())
    scores = rainscalegan.evaluate(fine, observations())
    manifest = write_manifest(
        tmp_path / "own.toml", '[source]\nfiles = ["obs.nc"]\ncoarse_files = ["past.nc"]'
    )
    assert (
        command("downscale", files[1], "--model=climatology", "--calibrate", manifest, "-o", out)
        == 0
    )
    reference = rainscalegan.evaluate(rainscalegan.open_field(out), observations())
    assert scores.fair_crps_skill == pytest.approx(
        float(1 - scores.crps / reference.crps), abs=1e-5
    )
    assert scores.mae_skill_by_lead.sizes == {"lead": 20}
    with pytest.raises(InputError, match="lacks zg"):
        rainscalegan.downscale(past.pr, run)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (
            lambda f: f.assign_coords(init_time=f.init_time + np.timedelta64(9000, "D")),
            {},
            "no date in common",
        ),
        (lambda f: f.assign_coords(lon=f.lon + 30), {}, "no area in common"),
        (lambda f: f.isel(init_time=[0, 1]), {}, r"start in 1 year\(s\)"),
        (lambda f: f, {"held_out_year": 1990}, "no forecast of 1990"),
        (lambda f: f, {"leads": "30,40"}, "Its leads are 0 to 19 days"),
        (lambda f: f, {"predictors": "zg"}, "lacks zg"),
        (lambda f: rain((9, 4, 5)), {}, "is not a forecast"),
    ],
)
def test_a_hindcast_that_cannot_be_used_is_refused(tmp_path, change, settings, message):
    past = change(forecast(HINDCAST_STARTS, leads=20)).to_dataset()
    with pytest.raises(InputError, match=message):
        rainscalegan.train(
            observations(), tmp_path / "run", recipe="vdsr", covariates=past, settings=settings
        )


def test_the_real_pair_opens_from_its_downloads():
    manifest = load_manifest("system4-iberia")
    for _, _, path in fetching._downloads(manifest):
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(real_file(f"upstream/{path.name}"), path)
    dataset = load_dataset("system4-iberia")
    converted = rainscalegan.open_field(real_file("system4_iberia_hindcast.nc"))
    np.testing.assert_allclose(dataset.covariates[0], converted, atol=1e-2)
    np.testing.assert_array_equal(dataset.covariates.init_time, converted.init_time)
    assert hindcasts.years_of(dataset) == list(range(1990, 2000))
