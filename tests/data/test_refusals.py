"""Damaged, wrong and oversized files, each refused with its cause."""

import zipfile

import netCDF4
import pytest
import xarray as xr

from rainscalegan import InputError, open_field
from tests.support import rain, saved


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("lost", [8, 1200])
def test_truncated_file(tmp_path, form, lost):
    path = saved(rain(), tmp_path / "a.nc", format=form)
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(InputError, match=r"a\.nc.*truncated"):
        open_field(path)


def test_damage_inside_a_compressed_file(tmp_path):
    path = saved(rain((40, 32, 32)), tmp_path / "a.nc", encoding={"pr": {"zlib": True}})
    content = bytearray(path.read_bytes())
    content[len(content) // 2 : len(content) // 2 + 500] = bytes(500)
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"a\.nc.*damaged"):
        open_field(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"<!DOCTYPE html><html>502</html>", "web page"),
        (b"", "empty"),
        (b"a,b\n1,2", "not a NetCDF"),
        (b"PK\3\4", "ZIP"),
    ],
)
def test_files_that_are_not_data(tmp_path, content, cause):
    (tmp_path / "a.nc").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.nc.*{cause}"):
        open_field(tmp_path / "a.nc")


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (rain(units="K", name="tas"), {}, "no variable is recognisably rain. It holds: tas"),
        (rain(units="K", name="tas"), {"var": "tas"}, "temperature"),
        (rain(), {"var": "rian"}, "no variable 'rian'. It holds: pr"),
        (rain(units="kg"), {}, "--units"),
        (rain().copy(data=rain().values - 5), {}, "cannot be negative"),
        (rain().where(rain() > 0, 1e20), {}, "_FillValue"),
        (rain(units="mm")[:1], {}, "over how long"),
        (rain(units="mm", freq="MS"), {}, "monthly"),
        (rain().expand_dims(level=2), {}, "extra dimension 'level'"),
        (rain().isel(lat=[0, 2, 1]), {}, "out of order"),
        (rain()[:0], {}, "empty"),
        (xr.merge([rain(), rain(name="precip")]), {}, "several variables"),
        (rain(), {"accumulation": "daily"}, "a rate cannot"),
    ],
)
def test_contents_that_are_refused(tmp_path, data, options, cause):
    with pytest.raises(InputError, match=rf"a\.nc.*{cause}"):
        open_field(saved(data, tmp_path / "a.nc"), **options)


def test_zip_member_outside_its_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("../../escaped.nc", saved(rain(), tmp_path / "a.nc").read_bytes())
    with pytest.raises(InputError, match="outside its folder"):
        open_field(tmp_path / "a.zip")
    assert not list(tmp_path.rglob("escaped.nc"))


@pytest.mark.parametrize("shape", [(10**9, 4, 4), (1, 10**5, 10**5)])
def test_header_past_the_size_limit(tmp_path, shape):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, length in zip(("time", "y", "x"), shape, strict=True):
            file.createDimension(name, length)
        file.createVariable("pr", "f4", ("time", "y", "x"), chunksizes=(1, 4, 4)).units = "mm/h"
    with pytest.raises(InputError, match="past the limit"):
        open_field(tmp_path / "a.nc")
