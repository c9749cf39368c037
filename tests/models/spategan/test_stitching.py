import dataclasses

import numpy as np
import pytest
import scipy.ndimage
import xarray as xr

import rainscalegan
from rainscalegan import InputError, InputWarning
from rainscalegan.fields import stacks
from rainscalegan.models.spategan.downscaler import Lattice, Stitched, mean_field_corrected
from rainscalegan.recipes.encoding import Encoding
from rainscalegan.recipes.registry import choose_recipe
from rainscalegan.recipes.scaling import RootScaling
from tests.support import command, rain, rain_values, saved

RAIN = {"pr": {"units": "mm h-1", "standard_name": stacks.RAIN}}


def stitched(*, roughness=0.0, cell_km=None, seen=None, **changes):
    """In place of a network: the middle of each patch repeated, tripled and roughened."""
    recipe = choose_recipe("spategan", "small", changes)
    side, steps = recipe.patch_cells, recipe.window_steps

    def generate(coarse, masks):
        if seen is not None:
            seen.extend(coarse[..., 0])
        middle = coarse[:, steps // 4 : -steps // 4, side // 4 : -side // 4, side // 4 : -side // 4]
        middle = np.tile(middle, (len(masks[0]) // len(coarse), 1, 1, 1, 1))
        middle = 3 * middle * np.exp(roughness * masks[1][:, None])
        return middle.repeat(6, 1).repeat(12, 2).repeat(12, 3)

    plain = RootScaling.plain()
    encoding = Encoding(plain, plain, "mm h-1", None, None, (), RAIN, RAIN, None, 3600, cell_km)
    return Stitched(
        "test", encoding, generate, recipe, [(side, side, 1), (side // 2, side // 2, 1)]
    )


def hours(shape=(9, 5, 7), **options):
    """On a projected grid, stamped at the end of each hour."""
    field = rain(shape, units="mm h-1", freq="h", start="2000-01-01 01:00", **options)
    axes = {"y": 24.0 * np.arange(shape[1]), "x": 24.0 * np.arange(shape[2])}
    field = field.rename(lat="y", lon="x").assign_coords(axes)
    field.time.attrs = {"step_seconds": 3600, "start_offset_seconds": -3600}
    return field


def on_the_globe(latitudes, longitudes):
    field = hours((8, len(latitudes), len(longitudes))).rename(y="lat", x="lon")
    return field.assign_coords(lat=latitudes, lon=longitudes)


@pytest.mark.parametrize("seed", range(12))
def test_the_weights_of_a_lattice_add_up_to_one_in_every_cell(seed):
    random = np.random.default_rng(seed)
    edge, first, length = random.integers(2), random.integers(50), random.integers(1, 60)
    wraps = seed % 3 == 0
    domain = range(length + 20) if wraps else range(first, first + length)
    lattice = Lattice(4 * random.integers(2, 8), 6, edge, domain, random.uniform(0.6, 4), wraps)
    total = np.zeros(6 * len(domain))
    for piece in lattice.pieces(domain):
        inside = (piece.targets >= 6 * domain.start) & (piece.targets < 6 * domain.stop)
        total[piece.targets[inside] - 6 * domain.start] += piece.weights[inside]
        cells = piece.targets // 6
        assert cells.max() - lattice.reach <= piece.sources.min()
        assert piece.sources.max() <= cells.min() + lattice.reach
    np.testing.assert_allclose(total, 1, atol=1e-5)


def test_the_published_lattice_keeps_twelve_of_fourteen_cells():
    piece = next(Lattice(28, 12, 1, range(100)).pieces(range(30, 31)))
    assert (piece.picks[0], piece.picks[-1], piece.targets.size) == (12, 155, 144)
    assert piece.sources[8] == piece.targets[0] // 12


@pytest.mark.parametrize("changes", [{}, {"edge": 1, "patch_cells": 12, "window_steps": 12}])
def test_patches_are_put_back_where_they_came_from(changes):
    coarse = hours((13, 5, 7))
    coarse[:, 0, 0], coarse[4] = np.nan, 0
    fine = rainscalegan.downscale(coarse, stitched(**changes))
    expected = coarse.values.repeat(6, 0).repeat(12, 1).repeat(12, 2)
    np.testing.assert_allclose(fine[0], expected, rtol=1e-5)
    assert str(fine.time.values[0])[:16] == "2000-01-01T00:00"
    assert (np.diff(fine.time) == np.timedelta64(10, "m")).all()


def test_the_correction_gives_each_member_the_patchs_mean():
    members, given = rain_values((3, 4, 6, 6), 1), rain_values((4, 6, 6), 2)
    members[2] = 0
    corrected = mean_field_corrected(members, given, np.ones_like(given))
    np.testing.assert_allclose(corrected.mean(axis=(1, 2, 3)), given.mean(), rtol=1e-5)
    np.testing.assert_allclose(
        corrected[0] * members[0].mean(), members[0] * given.mean(), rtol=1e-5
    )
    assert not mean_field_corrected(members, 0 * given, np.ones_like(given)).any()


def test_a_member_keeps_its_masks_through_time_and_the_total_is_kept():
    coarse = xr.ones_like(hours()) * 2
    fine = rainscalegan.downscale(
        coarse.assign_attrs(units="mm h-1"), stitched(roughness=1), members=2
    )
    np.testing.assert_allclose(fine[:, 0], fine[:, -1], rtol=1e-4)
    assert not np.allclose(fine[0], fine[1], rtol=0.1)
    np.testing.assert_allclose(fine.mean(fine.dims[1:]), 2, rtol=1e-5)


@pytest.mark.parametrize(
    "coarse",
    [
        hours((11, 7, 8)),
        on_the_globe(70 - 0.25 * np.arange(6), (178 + 0.25 * np.arange(18) + 180) % 360 - 180),
        on_the_globe(np.arange(-75, 76, 30.0), np.arange(-180, 180, 20.0)),
    ],
    ids=["projected", "date line", "global"],
)
def test_blocks_and_members_change_nothing_and_water_is_kept(coarse, monkeypatch):
    method = stitched(roughness=0.5)
    whole = rainscalegan.downscale(coarse, method, members=2)
    np.testing.assert_allclose(whole.mean(whole.dims[1:]), float(coarse.mean()), rtol=1e-5)
    monkeypatch.setattr("rainscalegan.downscaling.blocks.LONG_BLOCK_SIDE", 48)
    monkeypatch.setattr("rainscalegan.downscaling.blocks.LONG_BLOCK_STEPS", 4)
    np.testing.assert_allclose(
        rainscalegan.downscale(coarse.chunk(time=3), method)[0], whole[0], atol=1e-4
    )


def test_patches_of_a_latitude_longitude_grid_are_square_in_kilometres():
    coarse = on_the_globe(57 + 0.25 * np.arange(25), 0.25 * np.arange(60))
    seen = []
    for name in ("lat", "lon"):
        ramp = (1 + coarse[name] + 0 * coarse).transpose(*coarse.dims).assign_attrs(coarse.attrs)
        rainscalegan.downscale(ramp, stitched(cell_km=24, seen=(patches := [])))
        seen.append(np.median([np.ptp(patch) for patch in patches]))
    # Seven steps of 24 km, at 60°N.
    assert seen[0] * 111.2 == pytest.approx(7 * 24, abs=28)
    assert seen[1] * 111.2 / 2 == pytest.approx(7 * 24, abs=14)
    with pytest.warns(InputWarning, match="learned from cells of 12 km"):
        rainscalegan.downscale(coarse[:, :3, :3], stitched(cell_km=12))


@pytest.mark.parametrize(
    ("coarse", "message"),
    [
        (hours((7, 4, 4)), r"has 7 step\(s\), and test needs at least 8"),
        (
            hours().isel(time=[0, 1, 2, 3, 5, 6, 7, 8]),
            "1 gap.* from 2000-01-01 04:00 to 2000-01-01 06",
        ),
        (rain((9, 4, 4)), "has steps of 1 day, and test takes steps of 1 hour"),
    ],
)
def test_a_series_that_cannot_be_used_is_refused(coarse, message):
    with pytest.raises(InputError, match=message):
        rainscalegan.downscale(coarse, stitched())


def test_a_missing_part_of_the_rain_is_named():
    method = stitched()
    parts = dataclasses.replace(method.encoding, inputs={"cp": {}, "lsp": {}})
    with pytest.raises(InputError, match="lacks lsp"):
        rainscalegan.downscale(
            hours().to_dataset(name="cp"), dataclasses.replace(method, encoding=parts)
        )


def test_trilinear_agrees_with_scipy_across_blocks(monkeypatch):
    monkeypatch.setattr("rainscalegan.downscaling.blocks.LONG_BLOCK_STEPS", 2)
    coarse = hours()
    expected = scipy.ndimage.zoom(coarse.values, (6, 3, 3), order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(
        rainscalegan.downscale(coarse, "trilinear", factor=3)[0], expected, atol=1e-5
    )


def test_rainfarm_in_time_keeps_its_random_field_and_the_water():
    coarse = hours().copy(data=np.tile(hours()[0], (9, 1, 1)))
    fine = rainscalegan.downscale(coarse, "rainfarm", factor=4, time_factor=6)
    np.testing.assert_allclose(fine[0, 0], fine[0, -1], rtol=1e-4)
    np.testing.assert_allclose(
        rainscalegan.coarsen(fine, factor=4, time_factor=6)[0], coarse, atol=1e-4
    )


def test_days_become_hours_in_their_own_units():
    days = xr.full_like(rain((3, 4, 4)), 48)
    fine = rainscalegan.downscale(days, "trilinear", factor=2, time_factor=24)
    assert (fine.units, fine.sizes["time"]) == ("mm h-1", 72)
    np.testing.assert_allclose(fine, 2, rtol=1e-6)


def test_the_commands_pair_steps_by_their_spans(tmp_path, capsys):
    fine = rain((12, 8, 8), units="mm h-1", freq="10min", start="2000-01-01 00:10")
    truth, coarse, out = saved(fine, tmp_path / "fine.nc"), tmp_path / "c.nc", tmp_path / "o.nc"
    options = "--factor", 4, "--time-factor", 6
    assert command("coarsen", truth, "--stamp=end", *options, "-o", coarse) == 0
    means = fine.values.reshape(2, 6, 2, 4, 2, 4).mean(axis=(1, 3, 5))
    np.testing.assert_allclose(rainscalegan.open_field(coarse), means, rtol=1e-5)
    assert command("downscale", coarse, "--model=trilinear", *options, "-o", out, "--plot") == 0
    scores = rainscalegan.evaluate(
        rainscalegan.open_field(out), rainscalegan.open_field(truth, stamp="end")
    )
    assert scores.mae == pytest.approx(
        np.abs(rainscalegan.open_field(out).values - fine.values).mean()
    )
    assert 0 < scores.fss_ensemble_mean < 1
    assert command("downscale", coarse, "--model=radar-spategan", "--time-factor=4", "-o", out) == 2
    assert "has a time factor of 6, not 4" in capsys.readouterr().err
