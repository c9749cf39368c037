import numpy as np
import pytest
import xarray as xr

from rainscalegan import InputError, InputWarning, coarsen, open_field
from rainscalegan.datasets.preparing import crop, prepare, sum_over, trim
from rainscalegan.fields.times import DAY
from rainscalegan.io.output.writing import write_field
from rainscalegan.io.reader import as_field
from tests.support import rain, saved


@pytest.mark.parametrize("first", [0, -180])
@pytest.mark.parametrize(
    ("west", "east", "expected"),
    [
        (-20, 10, [-20, -10, 0, 10]),
        (170, -160, [170, 180, 190, 200]),
        (340, 10, [340, 350, 360, 370]),
    ],
)
def test_boxes_across_either_seam(first, west, east, expected):
    world = rain((2, 4, 36)).assign_coords(lon=np.arange(first, first + 360, 10.0))
    world[:] = world.lon % 360
    box = crop(as_field(world), (40, 41, west, east))
    assert box.lon.values.tolist() == expected
    assert box.shape == (2, 3, 4)
    np.testing.assert_array_equal(box[0, 0], np.mod(expected, 360))


def test_box_on_a_rotated_grid_is_the_rectangle_around_it():
    field = rain().rename(lat="y", lon="x").drop_vars(["y", "x"])
    rows, columns = np.indices((8, 8))
    field = field.assign_coords(
        lat=(("y", "x"), rows + 0.5 * columns), lon=(("y", "x"), 1.0 * columns)
    )
    np.testing.assert_array_equal(crop(as_field(field), (4, 5, 2, 4)), field[:, 2:5, 2:5])


def test_period_includes_its_last_day_and_gaps_are_reported():
    field = as_field(rain((70, 2, 2)).drop_isel(time=40))
    with pytest.warns(InputWarning, match="1 gap.*2000-02-09"):
        assert prepare(field, start="2000-01-31", end="2000-02").sizes["time"] == 29


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": "2010"}, "The data run from 2000-01-01"),
        ({"end": "01/02/2000"}, "not a date"),
        ({"bbox": (0, 1, 0, 1)}, "no cell in the box"),
    ],
)
def test_empty_selections_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        prepare(as_field(rain()), **options)


def test_a_missing_hour_makes_its_day_missing_and_unknown_stamps_are_announced():
    hours = rain((48, 2, 2), freq="h", units="mm")
    hours[3, 0, 0] = np.nan
    with pytest.warns(InputWarning, match="--stamp end"):
        days = sum_over(as_field(hours).chunk(time=7), DAY)
    np.testing.assert_allclose(days, hours.values.reshape(2, 24, 2, 2).sum(axis=1), rtol=1e-5)


def test_trim_keeps_the_same_cells_in_either_direction():
    field = as_field(rain((2, 10, 9)))
    xr.testing.assert_equal(trim(field[:, ::-1], 4)[:, ::-1], field[:, :8, :8])


@pytest.mark.parametrize("lazy", [False, True])
def test_coarsen_equals_xarray(lazy):
    fine = rain((3, 12, 18))
    fine[0, :3, :4] = np.nan
    xr.testing.assert_allclose(
        coarsen(fine.chunk(lat=5) if lazy else fine, factor=3), fine.coarsen(lat=3, lon=3).mean()
    )


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_written_files_read_back_whole(tmp_path, name):
    source = rain(freq="h", units="m", name="tp").assign_attrs(grid_mapping="crs") / 1000
    source = (
        source.assign_attrs(units="m", grid_mapping="crs")
        .to_dataset()
        .assign(crs=((), 0, {"grid_mapping_name": "latitude_longitude"}))
    )
    packing = {"tp": {"dtype": "int16", "scale_factor": 1e-5, "_FillValue": -1}}
    field = open_field(saved(source, tmp_path / "in.nc", encoding=packing))
    for _ in range(2):
        write_field(field, tmp_path / name)
    field.lat.attrs |= {"standard_name": "latitude", "axis": "Y"}
    field.lon.attrs |= {"standard_name": "longitude", "axis": "X"}
    xr.testing.assert_identical(open_field(tmp_path / name), field)
    with xr.open_dataset(tmp_path / name) as written:
        assert written.pr.encoding["dtype"] == np.float32
        assert (written.time_bnds[:, 1] == written.time).all()


def test_a_failed_write_leaves_the_old_file(tmp_path):
    bad = rain()
    bad[-1] = -50
    (tmp_path / "out.nc").write_text("old")
    with pytest.raises(InputError, match="negative"):
        write_field(as_field(bad.chunk(time=1)), tmp_path / "out.nc")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.nc", "old")]
