"""The German and Dutch radar composites."""

import numpy as np
import pyproj
import pytest

from rainscalegan import InputError, open_field
from rainscalegan.fields import times
from tests.formats import write_knmi, write_radolan
from tests.support import assert_reads_as, rain_values, real_file

STORED = np.rint(10 * rain_values((100, 100))).astype("u2")


def corner_of(field, row):
    """The longitude and latitude of the outer corner of a first or last row's first cell."""
    y = field.y.values[:: 1 if row == 0 else -1]
    projection = pyproj.Proj(pyproj.CRS.from_cf(field.crs.attrs))
    return projection(field.x.values[0] - 500, 1.5 * y[0] - 0.5 * y[1], inverse=True)


def test_knmi(tmp_path):
    field = open_field(write_knmi(tmp_path / "a.h5", np.array([[0, 5, 65535], [100, 65534, 1]])))
    assert_reads_as(field[0], [[0, 0.6, np.nan], [12, np.nan, 0.12]], "mm h-1")
    assert times.label(field.time.values[0]) == "2021-03-01 00:00"
    assert field.time.attrs[times.START] == -300
    # As KNMI's files give it in `geo_product_corners`.
    np.testing.assert_allclose(corner_of(field, 0), (0, 55.974), atol=1e-3)


def test_knmi_reflectivity_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.h5.*REFLECTIVITY.*not one map of rain"):
        open_field(write_knmi(tmp_path / "a.h5", STORED, "REFLECTIVITY_[DBZ]"))


@pytest.mark.parametrize(
    ("shape", "version", "row", "corner"),
    [((900, 900), 3, 0, (3.5889, 46.9526)), ((1200, 1100), 5, -1, (1.4633, 55.8621))],
)
def test_radolan(shape, version, row, corner, tmp_path):
    pytest.importorskip("wradlib")
    stored = np.zeros(shape, "u2")
    # Plain, filled in from gauges, no data, and clutter.
    stored[0, :4] = 25, 0x1000 + 7, 0x2000 + 2500, 0x8000 + 2490
    field = open_field(write_radolan(tmp_path / "a", stored, version=version))
    assert_reads_as(field[0, 0, :5], [2.5, 0.7, np.nan, np.nan, 0], "mm h-1")
    assert times.label(field.time.values[0]) == "2014-08-10 20:50"
    assert field.time.attrs[times.START] == -3600
    np.testing.assert_allclose(corner_of(field, row), corner, atol=1e-3)


def test_radolan_reflectivity_is_refused(tmp_path):
    pytest.importorskip("wradlib")
    with pytest.raises(InputError, match=r"product RX.*depths of rain"):
        open_field(write_radolan(tmp_path / "a", STORED, "RX"))


def test_real_radolan_is_what_wradlib_reads():
    wradlib = pytest.importorskip("wradlib")
    path = real_file("files/raa01-rw_10000-1408102050-dwd---bin.gz")
    theirs = wradlib.io.read_radolan_composite(str(path), missing=np.nan)[0]
    assert_reads_as(open_field(path)[0], theirs, "mm h-1")


@pytest.mark.parametrize("kind", ["KNMI", "RADOLAN"])
@pytest.mark.parametrize("kept", [slice(40), slice(5000), slice(-2)])
def test_truncated_composites(kind, kept, tmp_path):
    if kind == "RADOLAN":
        pytest.importorskip("wradlib")
    write = write_knmi if kind == "KNMI" else write_radolan
    path = write(tmp_path / "a", np.tile(STORED, (9, 9)))
    path.write_bytes(path.read_bytes()[kept])
    with pytest.raises(InputError, match=r"/a: .*damaged"):
        open_field(path)
