"""One known rain, written under random conventions, is read as that rain or refused with an option.

`RAINSCALEGAN_CASES=5000 pytest tests/data/test_any_convention.py` tries more of them.
"""

import dataclasses
import os
import re

import numpy as np
import pyproj
import pytest
import scipy.ndimage
import xarray as xr

from rainscalegan import InputError, open_field
from rainscalegan.fields import map_projections, times
from tests.formats import ECMWF_TOTAL, NCEP_TOTAL, write_geotiff, write_grib, write_odim
from tests.support import rain

CASES = int(os.environ.get("RAINSCALEGAN_CASES", "120"))
MIDNIGHT = np.datetime64("2021-03-01T00", "ns")
HOUR = np.timedelta64(1, "h")
DEPTHS = {"mm": 1, "m": 1e-3, "kg m-2": 1, "0.1 mm": 10, "inch": 1 / 25.4, "cm": 0.1}
RATES = {"mm/hr": 1, "kg s-1 m-2": 1 / 3600, "mm day-1": 24, "m/s": 1 / 3.6e6, "mm/3-hour": 3}
LENGTHS = {"m": 1, "Meters": 1, "km": 1e3, "kilometres": 1e3, "100 km": 1e5, "ft": 0.3048}
HEIGHT = 35786023
ANGLES = {"rad": HEIGHT, "microradian": 1e-6 * HEIGHT, "degrees": np.deg2rad(HEIGHT), "m": 1}
# Each as PROJ and CF write it, with the metres in each unit that its axes may have.
PROJECTIONS = [
    (
        "+proj=lcc +lat_1=49.5 +lat_0=49.5 +lon_0=10.5",
        {
            "grid_mapping_name": "lambert_conformal_conic",
            "standard_parallel": 49.5,
            "latitude_of_projection_origin": 49.5,
            "longitude_of_central_meridian": 10.5,
        },
        LENGTHS,
    ),
    (
        "+proj=stere +lat_0=-90 +lat_ts=-71 +lon_0=170",
        {
            "grid_mapping_name": "polar_stereographic",
            "standard_parallel": -71.0,
            "latitude_of_projection_origin": -90.0,
            "straight_vertical_longitude_from_pole": 170.0,
        },
        LENGTHS,
    ),
    (
        f"+proj=geos +h={HEIGHT} +lon_0=-75 +sweep=x",
        {
            "grid_mapping_name": "geostationary",
            "perspective_point_height": HEIGHT,
            "longitude_of_projection_origin": -75.0,
            "sweep_angle_axis": "x",
        },
        ANGLES,
    ),
]


@dataclasses.dataclass
class Case:
    depths: np.ndarray
    """The rain of each step in mm, (time, y, x), from south to north."""
    ends: np.ndarray
    hours: int
    paths: list = dataclasses.field(default_factory=list)
    answers: dict = dataclasses.field(default_factory=dict)
    """What a user who knows the files would say, if asked."""
    states_spans: bool = False
    lost: int = 0
    """The steps at the start whose totals have nothing before them."""
    stamps_differ: bool = False
    degrees: np.ndarray | None = None
    """The latitude and longitude of each cell of a projected grid, (2, y, x)."""


def weather(random, steps):
    shape = (steps, *random.choice([2, 3, 6], 2))
    noise = random.normal(size=shape)
    noise = scipy.ndimage.gaussian_filter(noise, (random.choice([0, 1.5]), 1, 1), mode="wrap")
    depths = np.maximum(noise / noise.std() + random.choice([-0.5, 0.5, 3]), 0) ** 2
    for _ in range(random.integers(3)):
        first = random.integers(steps)
        depths[first : first + random.integers(1, steps)] = 0
    return depths * random.choice([0.002, 1])


def totals(depths, ends, hours, period, phase):
    """The total at each end, and the hour at which it began."""
    sums, began = depths.copy(), ends - hours
    for step in range(1, len(ends)):
        if period is None or (began[step] - phase) % period:
            sums[step] += sums[step - 1]
            began[step] = began[step - 1]
    return sums, began


def build(random, folder):
    hours = int(random.choice([1, 1, 3, 6, 24]))
    periods = [hours, hours, None, *(one for one in (3, 6, 12, 24, 24, 120) if one > hours)]
    period = periods[random.integers(len(periods))]
    phase = int(random.choice([0, 0, 0, 6])) if period in (12, 24) and hours < 24 else 0
    count, skipped = random.choice([8, 14, 30, 50]), random.choice([0, 0, 1, 5])
    ends = phase + hours * np.arange(1, 1 + skipped + count)
    depths = weather(random, len(ends))
    sums, began = (one[skipped:] for one in totals(depths, ends, hours, period, phase))
    case = Case(depths[skipped:], ends[skipped:], hours)
    case.lost = int(began[0] != case.ends[0] - hours)
    if random.random() < 0.3:
        sums[:, 0, 0] = case.depths[:, 0, 0] = np.nan
    spelled = f"{period}h@2021-03-01T{phase:02}"
    case.answers["accumulation"] = {None: "running", hours: "step"}.get(period, spelled)
    writers = [as_netcdf, as_netcdf, as_zarr, as_geotiff]
    writers += [as_grib] * int(case.ends[-1] <= 48) * 2 + [as_odim] * int(count < 15)
    writers[random.integers(len(writers))](random, case, sums, began, folder)
    case.lost |= period is None and not case.states_spans
    random.shuffle(case.paths)
    return case


def pieces(random, count):
    cuts = np.unique(random.integers(1, count, random.choice([0, 0, 1, 3])))
    return np.split(np.arange(count), cuts)


def flagged(random, case, values):
    flag = float(random.choice([np.nan, -9999, -3, -1, 1e20]))
    case.answers["missing"] = flag
    return np.nan_to_num(values, nan=flag)


def as_netcdf(random, case, sums, began, folder, suffix="nc"):
    is_per_step = case.answers["accumulation"] == "step"
    choices = DEPTHS | (
        {name: per / case.hours for name, per in RATES.items()} if is_per_step else {}
    )
    units = random.choice(list(choices))
    name = random.choice(["pr", "tp", "RAIN_SFC", "precip"])
    if name == "tp" and units == "m" and is_per_step and case.hours in (3, 6):
        name = "pr"  # That is how ERA5's one-hour samples look; they are read so, with a warning.
    cell = random.choice([0.1, 0.25, 1])
    field = rain(sums.shape, units=str(units), cell=cell, name=str(name))
    field = field.copy(data=flagged(random, case, sums * choices[units]).astype("float32"))
    case.states_spans = random.random() < 0.3
    # Without bounds, a total is known to be stamped at its end.
    before = random.choice([0, 30, 60]) * case.hours if is_per_step else 0
    ends = MIDNIGHT + case.ends * HOUR
    dataset = field.assign_coords(time=ends - np.timedelta64(int(before), "m")).to_dataset()
    dataset.time.encoding["units"] = "minutes since 2021-01-01"
    if case.states_spans:
        dataset["bounds"] = ("time", "edge"), np.stack([MIDNIGHT + began * HOUR, ends], 1)
        dataset.time.attrs["bounds"] = "bounds"
    case.ends = case.ends - (0 if case.states_spans else before / 60)
    files = pieces(random, len(ends))
    if is_per_step and len(files) > 1 and max(map(len, files)) > 2:
        dataset = stamped_by_file(random, case, dataset, ends, files)
    if random.random() < 0.5:
        dataset = projected(random, case, dataset, field.name)
    rows = dataset[field.name].dims[1]
    for number, steps in enumerate(files):
        case.paths.append(path := folder / f"{number}.{suffix}")
        part = dataset.isel({"time": steps, rows: slice(None, None, -1)})
        part.to_netcdf(path) if suffix == "nc" else part.to_zarr(path, zarr_format=2)


def stamped_by_file(random, case, dataset, ends, files):
    """Some files are stamped at the middle of a step, and the others at one of its ends."""
    # A day without bounds that is stamped at midnight is taken to start there.
    edge = "start" if case.hours == 24 else random.choice(["start", "end"])
    others = ["start", "end"] if case.states_spans else [edge]
    places = random.permutation(
        ["middle", edge, *random.choice([*others, "middle"], 2)][: len(files)]
    )
    minutes = [{"start": 60, "middle": 30, "end": 0}[place] * case.hours for place in places]
    stamps = ends - np.repeat(minutes, list(map(len, files))).astype("timedelta64[m]")
    case.stamps_differ, case.ends, case.answers["stamp"] = True, (ends - MIDNIGHT) / HOUR, str(edge)
    return dataset.assign_coords(time=dataset.time.variable.copy(data=stamps))


def projected(random, case, dataset, name):
    """Put the cells in a projection, which the file states in the way of CF, GDAL or PROJ."""
    text, mapping, lengths = PROJECTIONS[random.integers(len(PROJECTIONS))]
    units = str(random.choice(list(lengths)))
    north, east = random.choice([0, 1]) * np.array([-3e5, 2925e3])
    text += f" +x_0={east} +y_0={north} +R=6371229"
    y, x = (
        origin + 4e5 + 12500 * np.arange(dataset.sizes[dim])
        for origin, dim in ((north, "lat"), (east, "lon"))
    )
    case.degrees = np.array(pyproj.Proj(text)(*np.meshgrid(x, y), inverse=True))[::-1]
    is_bare = units == "m" and random.random() < 0.5
    dims = ("projection_y_coordinate", "projection_x_coordinate") if is_bare else ("y", "x")
    dataset = dataset.rename(lat=dims[0], lon=dims[1])
    for dim, metres in zip(dims, (y, x), strict=True):
        dataset.coords[dim] = dim, metres / lengths[units], {} if is_bare else {"units": units}
    origin = {"false_easting": east / lengths[units], "false_northing": north / lengths[units]}
    ways = [mapping | origin | {"earth_radius": 6371229}, {"crs_wkt": pyproj.CRS(text).to_wkt()}]
    if (way := random.integers(3)) == 2:
        return dataset.assign_attrs(proj4=text)
    dataset[name].attrs["grid_mapping"] = "crs"
    return dataset.assign(crs=((), 0, ways[way]))


def as_zarr(*arguments):
    as_netcdf(*arguments, suffix="zarr")


def as_grib(random, case, sums, began, folder):
    edition, case.states_spans = int(random.choice([1, 2])), True
    keys, scale = (ECMWF_TOTAL, 1e-3) if edition == 1 else (NCEP_TOTAL, 1)
    messages = [
        (keys | {"stepRange": f"{first}-{last}"}, scale * values)
        for first, last, values in zip(began, case.ends, sums, strict=True)
    ]
    cell = float(random.choice([0.1, 0.25]))
    for number, steps in enumerate(pieces(random, len(sums))):
        own = [messages[step] for step in steps]
        case.paths.append(write_grib(folder / f"{number}.grib", own, edition=edition, cell=cell))


def as_odim(random, case, sums, began, folder):
    case.states_spans = True
    for step, values in enumerate(sums):
        span = {}
        for edge, hour in (("start", began[step]), ("end", case.ends[step])):
            digits = re.sub(r"\D", "", str(MIDNIGHT + hour * HOUR))
            span |= {f"{edge}date": digits[:8], f"{edge}time": digits[8:14]}
        stored = np.nan_to_num(np.where(values == 0, -8, values), nan=-9)[::-1]
        flags = {"nodata": -9.0, "undetect": -8.0}
        path = write_odim(folder / f"{step}.h5", stored, quantity="ACRR", **flags, **span)
        case.paths.append(path)


def as_geotiff(random, case, sums, began, folder):
    units = case.answers["units"] = str(random.choice(list(DEPTHS)))
    stated = {"units": [units]} if random.random() < 0.5 else {}
    maps = flagged(random, case, sums * DEPTHS[units]).astype("float32")
    for end, values in zip(case.ends[:14], maps, strict=False):
        name = f"rain_{str(MIDNIGHT + end * HOUR)[:16].replace(':', '')}.tif"
        case.paths.append(write_geotiff(folder / name, values[::-1], **stated))
    case.depths, case.ends = case.depths[:14], case.ends[:14]


def read_with_answers(case):
    given = {}
    while True:
        try:
            return open_field(case.paths, **given), given
        except InputError as error:
            named = [key for key in case.answers if f"--{key}" in str(error) and key not in given]
            assert named, f"{error} (after {given})"
            given[named[0]] = case.answers[named[0]]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rainscalegan.InputWarning")
@pytest.mark.parametrize("seeds", np.array_split(range(CASES), 4), ids=lambda seeds: seeds[0])
def test_never_another_rain(seeds, tmp_path):
    asked = 0
    for seed in seeds:
        (folder := tmp_path / str(seed)).mkdir()
        case = build(np.random.default_rng(seed), folder)
        field, given = read_with_answers(case)
        asked += "accumulation" in given
        assert_is_the_rain(field[:, ::-1], case, f"seed {seed}, given {given}")
    # Refusing everything would pass too.
    assert asked <= 0.7 * len(seeds)


def assert_is_the_rain(field, case, label):
    lost = len(case.depths) - len(field)
    assert 0 <= lost <= case.lost, label
    assert field.units == ("mm day-1" if case.hours == 24 else "mm h-1"), label
    expected = case.depths[lost:] / (1 if case.hours == 24 else case.hours)
    rounding = 1e-5 * np.nansum(case.depths, axis=0).max()
    np.testing.assert_allclose(field, expected, 1e-4, rounding, err_msg=label)
    hours = xr.DataArray((field.time.values - MIDNIGHT) / HOUR)
    if case.degrees is not None:
        np.testing.assert_allclose(
            map_projections.degrees_of(field), case.degrees, 0, 1e-4, True, label
        )
    if case.states_spans or case.stamps_differ:
        assert field.time.attrs[times.STEP] == 3600 * case.hours, label
        starts = hours + field.time.attrs[times.START] / 3600
        np.testing.assert_array_equal(starts, case.ends[lost:] - case.hours, label)
    else:
        assert set((case.ends[lost:] - hours.values).tolist()) in ({0}, {24}), label
