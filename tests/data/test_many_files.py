"""Files of one step are read in batches, to the same result as one at a time."""

import numpy as np
import pytest
import xarray as xr

from rainscalegan import InputError, open_field
from rainscalegan.io import containers, one_step_files
from tests.formats import write_geotiff
from tests.support import assert_reads_as, rain, saved

pytestmark = pytest.mark.filterwarnings("ignore::rainscalegan.InputWarning")

RAIN = rain((8, 6, 8))
PACKED = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -1}


@pytest.fixture
def opened(monkeypatch):
    """The files that were opened in the slow way."""
    paths, original = [], containers.open_container

    def recording(path, **options):
        paths.append(path)
        return original(path, **options)

    monkeypatch.setattr(containers, "open_container", recording)
    return paths


def written(folder, ending, change=lambda place, step: step, **options):
    paths = []
    for place in range(len(RAIN)):
        step = change(place, RAIN[place : place + 1].copy())
        paths.append(folder / f"rain_2000010{place + 1}.{ending}")
        if ending == "nc":
            saved(step, paths[-1], **options)
        else:
            corner = float(step.lon[0]), 44
            write_geotiff(
                paths[-1], step.values, corner=corner, units=[step.attrs.get("units", "")]
            )
    return paths


@pytest.mark.parametrize("is_kept", [True, False])
@pytest.mark.parametrize("ending", ["nc", "tif"])
def test_alike_files_are_opened_as_one(ending, is_kept, tmp_path, opened, monkeypatch):
    monkeypatch.setattr(one_step_files, "_KEPT_BYTES", 10**6 if is_kept else 500)
    field = open_field(written(tmp_path, ending)[::-1])
    assert_reads_as(field, RAIN)
    np.testing.assert_array_equal(field.time, RAIN.time)
    assert len(opened) == 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_batches_give_what_single_files_give(seed, tmp_path, opened, monkeypatch):
    random = np.random.default_rng(seed)
    calendar = str(random.choice(["standard", "noleap", "360_day"]))
    edges = xr.date_range(
        "2001-02-27", periods=9, freq=f"{random.choice([1, 6, 24])}h", calendar=calendar
    )
    has_bounds, form = random.integers(2), random.choice(["NETCDF4", "NETCDF3_CLASSIC"])
    for place in range(8):
        step = RAIN[place : place + 1].where(RAIN[0] < 9).assign_coords(time=edges[[place + 1]])
        data = step.assign_attrs(units="mm/h").to_dataset().assign_attrs(history=str(place))
        if has_bounds:
            data["edges"] = ("time", "two"), edges.values[None, place : place + 2]
            data.time.attrs["bounds"] = "edges"
        counted = f"{random.choice(['hours', 'days'])} since 200{random.integers(3)}-01-01"
        data.time.encoding = {"units": counted, "dtype": "float64"}
        data.pr.encoding = PACKED | {"scale_factor": 0.01 * (1 + place // 4)} if seed % 2 else {}
        data.to_netcdf(tmp_path / f"{random.integers(10**6)}.nc", format=form)
    together = open_field(tmp_path / "*.nc")
    assert len(opened) < 8
    monkeypatch.setattr(
        one_step_files, "in_batches", lambda paths, _: (([one], None) for one in paths)
    )
    xr.testing.assert_identical(together, open_field(tmp_path / "*.nc"))


@pytest.mark.parametrize("ending", ["nc", "tif"])
def test_a_file_in_other_units_keeps_them(ending, tmp_path):
    def change(place, step):
        return (step / 24).assign_attrs(units="mm/h") if place == 4 else step

    assert_reads_as(open_field(written(tmp_path, ending, change)), RAIN)


@pytest.mark.parametrize("ending", ["nc", "tif"])
def test_a_file_on_another_grid_is_named(ending, tmp_path):
    def change(place, step):
        return step.assign_coords(lon=step.lon + 20 * (place == 4))

    with pytest.raises(InputError, match=rf"20000105\.{ending} .*not on the grid"):
        open_field(written(tmp_path, ending, change))


@pytest.mark.parametrize(
    ("ending", "options"), [("tif", {}), ("nc", {}), ("nc", {"format": "NETCDF3_CLASSIC"})]
)
def test_a_truncated_file_is_named(ending, options, tmp_path):
    paths = written(tmp_path, ending, **options)
    paths[4].write_bytes(paths[4].read_bytes()[:-8])
    with pytest.raises(InputError, match=rf"20000105\.{ending}: .*damaged"):
        open_field(paths)


@pytest.mark.parametrize("ending", ["nc", "tif"])
def test_missing_units_are_refused_at_the_first_file(ending, tmp_path):
    paths = written(tmp_path, ending, lambda _, step: step.drop_attrs(deep=False))
    paths[1].write_bytes(b"")
    with pytest.raises(InputError, match=r"20000101.*no units"):
        open_field(paths)


@pytest.mark.parametrize("ending", ["nc", "tif"])
def test_an_undeclared_flag_is_sought_in_each_file(ending, tmp_path, monkeypatch):
    def change(place, step):
        # The storm in one file must not make the flag in the next look like rain.
        step[0, 0, 0] = {4: 200, 5: 255}.get(place, 0)
        return step

    monkeypatch.setattr("rainscalegan.io.conventions.values._BLOCK_VALUES", 4 * RAIN[0].size)
    with pytest.raises(InputError, match=rf"20000106\.{ending}: .*--missing 255"):
        open_field(written(tmp_path, ending, change))
