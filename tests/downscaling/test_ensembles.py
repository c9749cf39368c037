"""An ensemble as input, at any lead, with several fine members for each of its own."""

import numpy as np
import pytest
import xarray as xr

import rainscalegan as rsg
from tests.support import command, forecast, rain, real_file, saved


def ensemble():
    members = [rain((8, 4, 4), seed=seed, units="mm h-1", freq="6h") for seed in range(3)]
    return xr.concat(members, "member").assign_coords(member=[7, 8, 9])


def test_each_member_gets_several_that_keep_its_water():
    coarse = ensemble()
    fine = rsg.downscale(coarse, "rainfarm", factor=2, members=2, settings={"slope": 2})
    assert fine.source_member.values.tolist() == [7, 7, 8, 8, 9, 9]
    np.testing.assert_allclose(rsg.coarsen(fine, factor=2), coarse.values.repeat(2, 0), rtol=1e-4)
    assert len({one.tobytes() for one in fine.values}) == 6
    alone = rsg.downscale(coarse, "rainfarm", factor=2, settings={"slope": 2})
    np.testing.assert_array_equal(alone, fine[::2])


def test_files_and_the_picture_say_which_came_from_which(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr("rainscalegan.plots.maps.map_rows", drawn.extend)
    monkeypatch.setattr("rainscalegan.plots.style.save", lambda *_: None)
    line = "downscale", saved(ensemble(), tmp_path / "in.nc"), "--model=nearest", "--members=2"
    assert command(*line, "-o", tmp_path / "all.nc", "--plot") == 0
    assert command(*line, "-o", tmp_path / "one_{member}.nc") == 0
    with (
        xr.open_dataset(tmp_path / "all.nc") as whole,
        xr.open_dataset(tmp_path / "one_3.nc") as one,
    ):
        assert one.pr.source_member == whole.source_member[3] != whole.source_member[1]
        assert one.pr.source_member == whole.source_member[2]
    assert rsg.open_field(tmp_path / "one_{member}.nc").sizes["member"] == 6
    assert list(drawn[2].panels) == ["Coarse member 2", "Member 4", "Member 5"]
    for row in drawn:
        assert len(row.like) == 9
        coarse, *members = row.panels.values()
        np.testing.assert_allclose(members[1][::8, ::8], coarse)


def test_short_forecasts_from_several_starts_stay_apart(tmp_path):
    given = forecast(["2000-01-01", "2000-01-02"], leads=8)
    given = given.assign_coords(lead=("lead", 6 * np.arange(1, 9), {"units": "hours"}))
    path = saved(given.assign_attrs(units="mm h-1"), tmp_path / "in.nc")
    assert (
        command("downscale", path, "--model=nearest", "--members=2", "-o", tmp_path / "out.nc") == 0
    )
    with xr.open_dataset(tmp_path / "out.nc") as fine:
        np.testing.assert_allclose(fine.pr[::2, ..., ::8, ::8], given, rtol=1e-6)
    assert rsg.open_field(tmp_path / "out.nc").shape[:2] == (6, 16)


@pytest.mark.slow
def test_a_grib_ensemble_of_48_hours():
    fine = rsg.downscale(
        rsg.open_field(real_file("reports/short_ensemble.grib2")), "nearest", members=2
    )
    assert fine.shape[:2] == (6, 8)
