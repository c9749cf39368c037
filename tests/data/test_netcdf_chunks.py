"""NetCDF chunks that are compressed outside the library read back whole in other programs."""

import re

import dask.array
import netCDF4
import numpy as np
import pytest

from rainscalegan.io.output import writing
from tests.support import cdo, program, rain


def random_blocks(length, random):
    borders = random.choice(np.arange(1, length), random.integers(min(length, 4)), replace=False)
    return tuple(np.diff([0, *sorted(borders), length]).tolist())


@pytest.mark.parametrize("seed", range(12))
def test_any_blocks_give_the_same_values(seed, tmp_path, monkeypatch):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(writing, "_CHUNK_SIDE", int(random.integers(3, 12)))
    monkeypatch.setattr(writing, "_CHUNK_CELLS", int(random.integers(20, 400)))
    field = rain(tuple(random.integers(2, 14, 3))).expand_dims(member=[0, 1, 2]).copy()
    field.values[random.random(field.shape) < 0.1] = np.nan
    values = field.values
    if seed:
        blocks = [random_blocks(length, random) for length in field.shape]
        field = field.copy(data=dask.array.from_array(values, blocks))
    writing.write_field(field[..., ::-1], tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert file["pr"].filters()["zlib"]
        np.testing.assert_array_equal(file["pr"][:].filled(np.nan), values[..., ::-1])


def test_cdo_and_ncdump_read_the_values(tmp_path):
    field = rain((5, 6, 7))
    writing.write_field(field.chunk(time=2), path := tmp_path / "out.nc")
    dumped = re.findall(r"[-+.e\d]+", program("ncdump", "-v", "pr", path).split("pr =")[-1])
    for printed in (dumped, cdo("outputf,%g,1", path).split()):
        np.testing.assert_allclose(np.array(printed, float), field.values.ravel(), rtol=1e-5)
