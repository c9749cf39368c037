"""Files that look like one series and are not, and outputs that would harm their neighbours."""

import numpy as np
import pytest
import xarray as xr

import rainscalegan as rsg
from tests.support import command, rain, rain_values, saved

rasterio = pytest.importorskip("rasterio")
pytestmark = pytest.mark.filterwarnings("ignore::rainscalegan.InputWarning")


def raster(path, crs, driver="GTiff"):
    place = rasterio.Affine(1000, 0, 500_000, 0, -1000, 5_500_000)
    profile = {"width": 6, "height": 4, "count": 1, "dtype": "float32", "transform": place}
    with rasterio.open(path, "w", driver, crs=crs, **profile) as file:
        file.write(rain_values((1, 4, 6)))
        file.scales, file.units = [0.1], ["mm/day"]
    return path


def test_files_in_different_projections_are_not_joined(tmp_path):
    paths = [raster(tmp_path / f"rain_2020010{n}.tif", "EPSG:32632") for n in (1, 2, 3)]
    raster(paths[1], "EPSG:25832")  # The same place, in another datum.
    assert len(rsg.open_field(paths)) == 3
    raster(paths[1], "EPSG:32633")
    with pytest.raises(rsg.InputError, match="lie in different places"):
        rsg.open_field(paths)


def test_a_geotiff_that_lost_its_scale_is_refused(tmp_path):
    path = raster(tmp_path / "rain_20200101.tif", "EPSG:32632")
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(rsg.InputError, match="truncated or damaged"):
        rsg.open_field(path, units="mm/day")


def test_a_raster_in_a_local_system_keeps_its_plain_axes(tmp_path):
    path = raster(tmp_path / "rain_20200101.tif", 'LOCAL_CS["Arbitrary",UNIT["Meter",1]]')
    assert command("prepare", path, "-o", tmp_path / "out.nc") == 0


def test_days_stamped_at_their_ends_do_not_move_those_without_bounds(tmp_path):
    plain, later = rain((5, 4, 4)), rain((5, 4, 4), start="2000-01-07", seed=1).to_dataset()
    ends = later.time.values
    later["time_bnds"] = ("time", "bnds"), np.stack([ends - np.timedelta64(1, "D"), ends], axis=1)
    later.time.attrs["bounds"], later.time.encoding["units"] = "time_bnds", "days since 2000-01-01"
    paths = saved(plain, tmp_path / "a.nc"), saved(later, tmp_path / "b.nc")
    with pytest.raises(rsg.InputError, match="--stamp start"):
        rsg.open_field(paths)
    days = rsg.open_field(paths, stamp="start").time.values
    np.testing.assert_array_equal(days, xr.date_range("2000-01-01", periods=10))


def test_an_output_spares_an_input_inside_it_and_an_inputs_header(tmp_path):
    store, given = tmp_path / "store.zarr", saved(rain(), tmp_path / "in.nc")
    assert command("prepare", given, "-o", store) == 0
    inside = saved(rain(), store / "mine.nc")
    assert command("prepare", inside, "-o", store) == 2 and inside.exists()
    bare = raster(tmp_path / "rain_20200101.bil", "EPSG:32632", "EHdr")
    header = (path := bare.with_suffix(".hdr")).read_bytes()
    assert command("prepare", bare, "--units=mm/day", "-o", path) == 2
    assert path.read_bytes() == header


def test_a_new_geotiff_does_not_keep_the_old_ones_statistics(tmp_path):
    given, out = saved(rain(), tmp_path / "in.nc"), tmp_path / "out.tif"
    assert command("prepare", given, "-o", out) == 0
    (old := tmp_path / "out.tif.aux.xml").write_text("<PAMDataset/>")
    assert command("prepare", given, "-o", out) == 0 and not old.exists()
