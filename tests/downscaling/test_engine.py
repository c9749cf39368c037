import numpy as np
import pytest
import xarray as xr

from rainscalegan import InputError, coarsen, downscale, load_model, open_field
from tests.support import rain, saved

ROUNDING = {"rtol": 1e-3, "atol": 1e-4}


@pytest.fixture(scope="module", params=["rainfarm", "bicubic", "network"])
def method(request):
    if request.param == "network":
        return load_model(request.getfixturevalue("conserving_run"))
    return load_model(
        request.param, factor=4, settings={"slope": 2} if request.param == "rainfarm" else None
    )


def world(columns=40, first=0):
    field = rain((2, 6, columns))
    return field.assign_coords(lon=np.arange(columns) * 360 / columns).roll(
        lon=-first, roll_coords=True
    )


@pytest.mark.slow
def test_blocks_do_not_change_the_result(method, monkeypatch):
    coarse = rain((3, 30, 34))
    coarse[:, 10:13, 9] = np.nan
    whole = downscale(coarse, method, members=2)
    monkeypatch.setattr("rainscalegan.downscaling.blocks.BLOCK_SIDE", 40)
    monkeypatch.setattr("rainscalegan.downscaling.blocks.BLOCK_CELLS", 1)
    blocks = downscale(coarse.chunk(time=2), method, members=2)
    assert blocks.data.numblocks == ((2, 3, 1, 1) if method.halo is None else (2, 3, 3, 4))
    xr.testing.assert_allclose(blocks, whole, **ROUNDING)


def test_a_member_depends_on_its_seed_number_and_stamp_alone(method):
    many = downscale(rain(), method, members=50, seed=3)
    xr.testing.assert_allclose(
        downscale(rain()[2:4], method, members=5, seed=3)[3], many[3, 2:4], **ROUNDING
    )
    xr.testing.assert_identical(downscale(rain(), method, members=50, seed=3), many)
    assert downscale(rain(), method, members=50, seed=4).equals(many) == (method.name == "bicubic")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_storage_does_not_change_the_result(method, tmp_path, seed):
    random, coarse = np.random.default_rng(seed), rain((6, 6, 9))
    coarse["lon"] = coarse.lon - 7
    paths = []
    for number, steps in enumerate(np.array_split(random.permutation(6), random.integers(1, 4))):
        units, scale = [("mm/day", 1), ("kg m-2 s-1", 1 / 86400), ("mm/h", 1 / 24)][
            random.integers(3)
        ]
        part = (coarse[steps] * scale).assign_attrs(units=units)[
            :, :: random.choice([1, -1]), :: random.choice([1, -1])
        ]
        part = part.assign_coords(lon=part.lon % 360) if random.random() < 0.5 else part
        paths.append(
            saved(part.transpose(*random.permutation(part.dims)), tmp_path / f"{number}.nc")
        )
    result = downscale(open_field(paths), method, members=2)
    xr.testing.assert_allclose(
        result.sortby(["lat", "lon"]), downscale(coarse, method, members=2), **ROUNDING
    )


def test_a_global_grid_gives_the_same_from_either_seam(method):
    shifted = downscale(world(first=20), method)
    assert shifted.lon[0] < -179
    shifted = shifted.assign_coords(lon=(shifted.lon + 4.5) % 360 - 4.5).sortby("lon")
    xr.testing.assert_allclose(shifted, downscale(world(), method), **ROUNDING)


def test_a_global_grid_has_no_seam(conserving_run):
    model, changed = load_model(conserving_run), world() + 1
    plain = downscale(changed.assign_attrs(units="mm/day"), model)
    changed[..., -1] *= 9
    assert not np.allclose(
        downscale(changed.assign_attrs(units="mm/day"), model)[..., :4], plain[..., :4], rtol=0.05
    )
    turned = downscale(world().roll(lon=7), "bicubic", factor=2)
    np.testing.assert_allclose(
        turned, downscale(world(), "bicubic", factor=2).roll(lon=14), atol=1e-5
    )


def test_fine_coordinates_nest_and_keep_names_and_direction():
    fine = rain((2, 12, 18))[:, ::-1].rename(lat="rlat", lon="rlon")
    fine.rlat.attrs = fine.rlon.attrs = {}
    fine = fine.assign_coords(lon=(179 + fine.rlon + 0.1 * fine.rlat - 12 + 180) % 360 - 180)
    result = downscale(coarsen(fine, factor=3), "nearest", factor=3, members=2)
    assert result.dims == ("member", "time", "rlat", "rlon")
    for name in ("rlat", "rlon", "lon"):
        np.testing.assert_allclose((result[name].variable - fine[name].variable + 180) % 360, 180)


def test_polar_rows_stay_on_the_globe():
    result = downscale(rain((2, 5, 4)).assign_coords(lat=[90, 45, 0, -45, -90]), "nearest")
    assert np.abs(result.lat).max() < 90


def test_a_grid_with_rows_on_the_poles_comes_back_from_its_coarsening():
    fine = rain((2, 12, 8)).assign_coords(lat=np.linspace(90, -90, 12))
    result = downscale(coarsen(fine, factor=4), "nearest", factor=4)
    np.testing.assert_allclose(result.lat, fine.lat, atol=1e-9)
    assert (np.diff(result.lat) < 0).all()


@pytest.mark.parametrize(
    ("coarse", "options", "cause"),
    [
        (rain().values, {}, "DataArray"),
        (rain().drop_attrs(deep=False), {}, "no units"),
        (rain(), {"members": 0}, "members"),
        (rain(), {"seed": -1}, "seed"),
        (rain(), {"factor": 2.5}, "factor"),
    ],
)
def test_refusals(coarse, options, cause):
    with pytest.raises(InputError, match=cause):
        downscale(coarse, "rainfarm", **options)
