"""A global grid that repeats its first longitudes holds each place once."""

import numpy as np
import pytest

from rainscalegan import InputError, open_field
from rainscalegan.fields import grids
from rainscalegan.io.output.writing import write_field
from tests.support import rain, saved


def around(longitudes):
    """Rain that depends on the place alone, whatever its longitude is called."""
    columns = np.round(np.asarray(longitudes) % 360 / 30).astype(int) % 12
    field = rain((2, 4, 12)).isel(lon=columns) + 1
    field.coords["lon"] = "lon", np.asarray(longitudes, "float32"), {"units": "degrees_east"}
    return field.assign_attrs(units="mm day-1")


@pytest.mark.parametrize(
    "longitudes",
    [
        np.arange(0, 361, 30),
        np.arange(180, -181, -30),
        np.arange(-30, 391, 30),
        np.arange(0, 361, 30) % 360,
        np.arange(0, 361, 30) * (1 - 1e-5),
        np.arange(0, 360, 30),
    ],
    ids=["0 to 360", "descending", "a halo", "0 twice", "rounded", "no repeat"],
)
def test_each_longitude_is_read_once(longitudes, tmp_path):
    field = open_field(saved(around(longitudes), tmp_path / "in.nc"))
    np.testing.assert_array_equal(field, around(longitudes[:12]))
    np.testing.assert_allclose(field.lon, longitudes[:12], rtol=1e-6)
    assert grids.wraps_around(field)


def test_one_place_with_two_values_is_refused(tmp_path):
    field = around(np.arange(0, 361, 30))
    field[..., -1] = np.nan
    assert open_field(saved(field, tmp_path / "empty.nc")).sizes["lon"] == 12
    field[..., -1] = 99
    with pytest.raises(InputError, match="longitudes 0 and 360 are one place"):
        open_field(saved(field, tmp_path / "in.nc"))


def test_our_earlier_files_open_whole(tmp_path):
    write_field(field := around(np.arange(0, 361, 30)), tmp_path / "prepared.nc")
    np.testing.assert_array_equal(open_field(tmp_path / "prepared.nc"), field)
