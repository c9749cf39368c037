"""`--persistence` links each step's noise to the step before, and leaves its spread alone."""

import dataclasses

import numpy as np
import pytest
import xarray as xr

import rainscalegan as rsg
from tests.support import command, forecast, rain, saved


@dataclasses.dataclass(frozen=True)
class BareNoise:
    """A method whose output is the noise that it is given."""

    name = "noise"
    factor = 8
    halo = 0

    def adapted_to(self, coarse):
        return self

    def sample(self, coarse, noise):
        return noise.normal(0, (8 * coarse.shape[1], 8 * coarse.shape[2], 1))[..., 0]


def stamped(stamps):
    return rain((len(stamps), 8, 8)).assign_coords(time=stamps)


def noise_of(coarse, persistence=0.7):
    return rsg.downscale(coarse, BareNoise(), members=2, persistence=persistence).values


DAYS = xr.date_range("2000-01-01", periods=15)
SERIES = {
    "days": stamped(DAYS),
    "ten minutes": stamped(xr.date_range("2000-01-01", periods=6, freq="10min")),
    "uneven scans": stamped(DAYS[0] + np.array([0, 298, 601, 899, 1203], "timedelta64[s]")),
    "no dates": rain((6, 8, 8)).drop_vars("time"),
    "months": stamped(xr.date_range("2000-01-01", periods=15, freq="MS")),
    "ends of months": stamped(xr.date_range("2000-01", periods=15, freq="ME", calendar="noleap")),
    "seasons": stamped(xr.date_range("2000-01-01", periods=9, freq="QS")),
    "years": stamped(xr.date_range("2000-01-01", periods=6, freq="YS")),
    "thirty days": stamped(xr.date_range("2000-01-01", periods=15, freq="30D")),
    "360 days": stamped(xr.date_range("2000-02-27", periods=6, calendar="360_day")),
}


@pytest.mark.parametrize("name", SERIES)
def test_every_step_is_standard_and_correlated_with_the_one_before(name, monkeypatch):
    monkeypatch.setattr("rainscalegan.downscaling.blocks.BLOCK_CELLS", 2**15)
    noise = noise_of(SERIES[name])
    np.testing.assert_allclose(noise.std(axis=(0, 2, 3)), 1, atol=0.04)
    np.testing.assert_allclose((noise[:, 1:] * noise[:, :-1]).mean(axis=(0, 2, 3)), 0.7, atol=0.05)
    assert noise_of(SERIES[name][:1], 0.9).std() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("name", ["days", "months"])
def test_a_gap_changes_no_other_step(name):
    kept = [1, 2, 3, 6, 14]
    np.testing.assert_array_equal(noise_of(SERIES[name][kept]), noise_of(SERIES[name])[:, kept])


def test_a_day_alone_has_the_noise_that_it_has_in_a_series():
    np.testing.assert_array_equal(noise_of(SERIES["days"][4:5]), noise_of(SERIES["days"])[:, 4:5])


def test_overlapping_forecasts_each_remember_their_own_past():
    coarse = forecast(["2000-01-01", "2000-01-04"])
    noise = rsg.downscale(coarse, BareNoise(), persistence=0.7).transpose("init_time", "lead", ...)
    first, second = noise.values.reshape(2, 6, -1)
    for own in (first, second):
        np.testing.assert_allclose((own[1:] * own[:-1]).mean(axis=1), 0.7, atol=0.07)
    assert abs(first @ second.T / first.shape[1]).max() < 0.07


def test_a_method_of_finer_steps_says_that_it_does_not_use_it():
    options = {"factor": 2, "time_factor": 2}
    with pytest.warns(rsg.InputWarning, match="--persistence is not used"):
        fine = rsg.downscale(rain(), "rainfarm", persistence=0.9, **options)
    np.testing.assert_array_equal(fine, rsg.downscale(rain(), "rainfarm", **options))


@pytest.mark.parametrize("model", ["radar-conserving", "rainfarm"])
def test_the_command_keeps_the_spread_of_one_step_and_links_two(model, tmp_path):
    def members(steps, persistence):
        coarse = rain((1, 8, 8)).values.repeat(steps, axis=0)
        source = saved(
            rain((steps, 8, 8)).copy(data=coarse), tmp_path / f"{steps}-{persistence}.nc"
        )
        options = "--model", model, "--members", 8, "--persistence", persistence
        assert command("downscale", source, "--output", tmp_path / "fine.nc", *options) == 0
        fine = np.sqrt(xr.load_dataarray(tmp_path / "fine.nc", decode_coords="all").values)
        return fine - fine.mean(axis=0)

    assert members(1, 0.9).std() == pytest.approx(members(1, 0).std(), rel=0.1)
    for persistence, lowest, highest in ((0, -0.1, 0.1), (0.9, 0.7, 0.95)):
        first, second = members(2, persistence).swapaxes(0, 1).reshape(2, -1)
        assert lowest < np.corrcoef(first, second)[0, 1] < highest
