"""A field that is rearranged in Python gets the checks that a file gets."""

import dask.array
import numpy as np
import pytest
import xarray as xr

from rainscalegan import InputError, coarsen
from rainscalegan.io.reader import as_field
from tests.data.test_global_grids import around
from tests.support import rain


@pytest.fixture
def field():
    return as_field(rain())


def test_a_step_with_two_values_is_refused(field):
    twice = xr.concat([field, field[2:3].copy(data=field.values[2:3] + 1)], "time")
    with pytest.raises(InputError, match="2000-01-03 00:00 occurs twice with different values"):
        coarsen(twice, factor=2)


@pytest.mark.parametrize("dim", ["lat", "lon"])
def test_shuffled_axes_are_refused(field, dim):
    with pytest.raises(InputError, match=f"its {dim} coordinates repeat or are out of order"):
        coarsen(field.isel({dim: [0, 2, 1, 3, 7, 5, 6, 4]}), factor=2)


def test_steps_are_put_in_order_and_kept_once(field):
    xr.testing.assert_identical(as_field(field[[5, 0, 1, 1, 4, 3, 2]]), field)


def test_a_repeated_longitude_is_dropped():
    field = as_field(around(np.arange(0, 360, 30)))
    closed = xr.concat([field, field[..., :1].assign_coords(lon=[360])], "lon")
    np.testing.assert_array_equal(as_field(closed), field)


def test_a_field_in_order_is_not_computed(field):
    def unreadable(block):
        raise AssertionError("computed")

    lazy = dask.array.map_blocks(unreadable, field.chunk().data, meta=np.empty((), "float32"))
    assert as_field(field.copy(data=lazy)).chunks
