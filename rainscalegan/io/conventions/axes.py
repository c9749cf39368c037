"""Bringing one file's rain to the order ([member,] time, y, x)."""

import re

import cf_xarray  # noqa: F401  (registers the .cf accessor)
import numpy as np
import xarray as xr

from rainscalegan.fields import grids, map_projections, points, times
from rainscalegan.io import limits
from rainscalegan.io.conventions import forecasts, providers, series, spans
from rainscalegan.utils.errors import InputError, notify

_NAMES = {
    "T": ("time", "valid_time", "t", "times", "date", "day", "forecast_time"),
    "Y": (
        *("lat", "latitude", "y", "rlat", "south_north", "nlat", "yc", "northing", "j", "row"),
        *("ny", "projection_y_coordinate", "projection_y_angular_coordinate", "grid_latitude"),
    ),
    "X": (
        *("lon", "longitude", "x", "rlon", "west_east", "nlon", "xc", "easting", "i", "col"),
        *("nx", "projection_x_coordinate", "projection_x_angular_coordinate", "grid_longitude"),
    ),
    "member": ("member", "number", "realization", "ensemble", "ens", "ensemble_member", "m"),
}
_STALE_ATTRIBUTES = ("bounds", "actual_range", "valid_range", "valid_min", "valid_max")
_PROJ_STRING = re.compile(r"(\+\S+\s+)*\+(proj|init)=.*", re.DOTALL)
# Other attributes with a code, such as `geospatial_bounds_crs`, are not about the axes.
_EPSG_ATTRIBUTES = ("crs", "srs", "projection", "epsg_code")
_KEEPS_REPEATS = "repeated_columns"


def order_axes(
    rain: xr.DataArray, dataset: xr.Dataset, source: str = ""
) -> tuple[xr.DataArray, str]:
    """The rain with its axes named and ordered, and how they were recognised."""
    rain = _with_mapping(rain, dataset)
    forecast = forecasts.flattened(rain, source)
    starts = None if forecast is None else forecast[times.INIT].values
    rain = _with_valid_time(rain) if forecast is None else forecast.drop_vars(times.INIT)
    if "expver" in rain.dims:
        # Each step is in one slice, final or preliminary, and is missing in the other.
        slices = [rain.isel(expver=index, drop=True) for index in range(rain.sizes["expver"])]
        rain = slices[0]
        for other in slices[1:]:
            rain = rain.copy(data=rain.variable.fillna(other.variable).data)
    found = {axis: find_axis(rain, axis) for axis in _NAMES}
    (y, y_reason), (x, _) = found["Y"], found["X"]
    if (y is None or x is None or y == x) and points.holds_stations(dataset):
        raise InputError(f"it holds series at stations. {points.USES_OF_GAUGES}")
    if y is None or x is None:
        raise InputError(
            f"the spatial axes of {rain.name} are not among its dimensions {rain.dims}. It must "
            "be on a rectangular grid; name the axes y and x, or give them a CF `axis` attribute."
        )
    time, member = found["T"][0], found["member"][0]
    others = [dim for dim in rain.dims if dim not in (member, time, y, x)]
    if wide := [dim for dim in others if rain.sizes[dim] > 1]:
        raise InputError(
            f"{rain.name} has the extra dimension {wide[0]!r}, of length {rain.sizes[wide[0]]}. "
            "Select one entry of it first."
        )
    if 0 in rain.shape:
        raise InputError(f"{rain.name} is empty: its shape is {rain.shape}.")
    limits.require_cells(rain.sizes[y], rain.sizes[x])
    rain = _with_time_axis(rain.squeeze(others, drop=True), time)
    if member not in (None, "member"):
        rain = rain.drop_vars("member", errors="ignore").rename({member: "member"})
    rain = _with_clean_coordinates(rain.transpose(..., "time", y, x), dataset)
    if starts is not None:
        rain = rain.assign_coords({times.INIT: ("time", starts)})
    rain = _with_monotonic_axes(_once_around(rain, dataset))
    rain = _with_stated_projection(rain, dataset, source)
    return map_projections.with_known_units(rain), f"y is {y} and x is {x}, by {y_reason}"


def in_order(field: xr.DataArray) -> xr.DataArray:
    """Check the coordinates of a field that was read before, and may have been rearranged since.

    It is returned as it is if they are in order. Values are read only where coordinates repeat.
    """
    _require_stamps(field.time.values)
    count = grids.repeated_columns(field)
    # The fine cells that a stored run makes of a repeated column differ, and are no mistake.
    if count and _KEEPS_REPEATS not in field[field.dims[-1]].attrs and _are_copies(field, count):
        field = field[..., :-count]
    field = _with_monotonic_axes(field)
    return field if times.TILES in field.time.attrs else series.each_step_once(field)


def find_axis(rain: xr.DataArray, axis: str) -> tuple[str | None, str]:
    """The dimension that is the axis T, Y, X or member, and how it was recognised."""
    kind = {"T": "time", "Y": "latitude", "X": "longitude"}.get(axis)
    marked = [*rain.cf.axes.get(axis, []), *rain.cf.coordinates.get(kind, [])]
    for name in marked:
        if rain[name].ndim == 1:
            return str(rain[name].dims[0]), "their CF attributes"
    for dim in map(str, rain.dims):
        dated = axis == "T" and rain.sizes[dim] and times.has_dates(rain[dim].values)
        if dated or dim.lower() in _NAMES[axis]:
            return dim, "their names"
    for coordinate in rain.coords.values():
        if axis in "YX" and coordinate.ndim == 2 and grids.is_latitude(coordinate):
            return str(coordinate.dims["YX".index(axis)]), "the order of the 2-D latitudes"
    return None, ""


def _with_mapping(rain: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Attach the map projection, and latitudes and longitudes that the file left unattached."""
    for name in map(str, dataset.data_vars):
        variable = dataset[name]
        if name == rain.attrs.get("grid_mapping") or (
            "grid_mapping" not in rain.attrs and name == "spatial_ref"
        ):
            rain = rain.assign_coords({name: xr.Variable((), np.int32(0), variable.attrs)})
        elif (grids.is_latitude(variable) or grids.is_longitude(variable)) and (
            set(variable.dims) <= set(rain.dims)
        ):
            rain = rain.assign_coords({name: variable.variable})
    return rain


def _with_stated_projection(rain: xr.DataArray, dataset: xr.Dataset, source: str) -> xr.DataArray:
    """Place a grid that has no CF grid mapping by a PROJ string or EPSG code in an attribute."""
    holder = dataset.variables.get(str(rain.attrs.get("grid_mapping")))
    stated = (_projections_in(one.attrs) for one in (holder, rain, dataset) if one is not None)
    texts = next(filter(None, stated), None)
    if not texts or not set(grids.spatial_dims(rain)) <= set(rain.coords):
        return rain
    if grids.latitude_and_longitude(rain) or any(map(grids.is_mapping, rain.coords.values())):
        return rain
    if len(texts) == 1 and (placed := map_projections.with_projection(rain, texts[0])) is not None:
        return placed
    fault = "PROJ cannot read its projection" if len(texts) == 1 else "it names several projections"
    notify(
        f"{source or grids.name_of(rain)}: {fault} ({' and '.join(map(repr, texts))}), so its "
        "grid has no place on the Earth. Give it one valid PROJ string, or a CF grid mapping."
    )
    return rain


def _projections_in(attributes: dict) -> list[str]:
    """The PROJ strings among some attributes or, failing those, the EPSG codes."""
    texts = {
        str(key).lower(): one.strip() for key, one in attributes.items() if isinstance(one, str)
    }
    strings = {text for text in texts.values() if _PROJ_STRING.fullmatch(text)}
    codes = {texts.get(key, "").upper() for key in _EPSG_ATTRIBUTES}
    return sorted(strings or {code for code in codes if re.fullmatch(r"EPSG:\d+", code)})


def _with_valid_time(rain: xr.DataArray) -> xr.DataArray:
    """Lay GRIB's forecast starts and steps along the one axis of the times they are valid for."""
    if "valid_time" not in rain.coords or "valid_time" in rain.dims:
        return rain
    valid = rain.valid_time.variable
    if "step" in rain.coords and "time" in rain.coords and times.has_dates(rain.time.values):
        run = rain.time.variable.set_dims(dict(valid.sizes)).values
        rain = rain.assign_coords({spans.RUN: (valid.dims, times.to_seconds(run))})
    rain = rain.drop_vars(["time", "step", "valid_time"], errors="ignore")
    if valid.ndim == 0:
        return rain.assign_coords(time=valid).expand_dims("time")
    stacked = rain.stack(valid=valid.dims, create_index=False).rename(valid="time")
    stacked = stacked.assign_coords(time=("time", valid.values.ravel(), valid.attrs))
    if valid.ndim == 1:
        return stacked
    # Steps that were not requested are padded with missing values.
    padding = stacked.isnull().all([dim for dim in stacked.dims if dim != "time"])
    return stacked.isel(time=np.flatnonzero(~padding.values))


def _with_time_axis(rain: xr.DataArray, time: str | None) -> xr.DataArray:
    stamps = [
        coordinate
        for coordinate in rain.coords.values()
        if coordinate.dims == ((time,) if time else ()) and times.has_dates(coordinate.values)
    ]
    stamps.sort(key=lambda coordinate: coordinate.name not in (time, "time"))
    rain = rain.drop_vars([coordinate.name for coordinate in stamps])
    if time != "time":
        rain = rain.drop_vars("time", errors="ignore")
        rain = rain.rename({time: "time"}) if time else rain.expand_dims("time")
    if not stamps:
        return rain.assign_coords(time=rain.time.values)
    values = np.atleast_1d(stamps[0].values)
    _require_stamps(values)
    return rain.assign_coords(time=("time", values, stamps[0].attrs))


def _require_stamps(values: np.ndarray) -> None:
    if values.dtype.kind == "M" and np.isnat(values).any():
        raise InputError("some of its time stamps are missing. Drop those steps first.")


def _with_clean_coordinates(rain: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Keep the axes, the projection, and latitudes and longitudes that do not move."""
    kept: dict[str, xr.Variable] = {}
    for name, coordinate in rain.coords.items():
        geographic = grids.is_latitude(coordinate) or grids.is_longitude(coordinate)
        if name == spans.RUN:
            kept[spans.RUN] = coordinate.variable.set_dims({"time": rain.sizes["time"]})
        elif name in rain.dims or grids.is_mapping(coordinate) or geographic:
            variable = coordinate.variable
            if geographic and "time" in variable.dims:
                variable = variable.isel(time=0)
            attributes = {k: v for k, v in variable.attrs.items() if k not in _STALE_ATTRIBUTES}
            kept[str(name)] = xr.Variable(variable.dims, variable.values, attributes)
    cleaned = xr.DataArray(rain.data, kept, rain.dims, rain.name, rain.attrs)
    bounds = rain.time.attrs.get("bounds")
    if bounds not in dataset.variables or not times.has_dates(edges := dataset[bounds].values):
        return cleaned
    if edges.size != 2 * rain.sizes["time"] or not times.has_dates(rain.time.values):
        return cleaned
    seconds = times.to_seconds(edges if edges.shape[-1] == 2 else edges.T).reshape(-1, 2)
    starts, ends = seconds.min(axis=1), seconds.max(axis=1)
    # Some files repeat each stamp as both of its bounds.
    return spans.with_edges(cleaned, starts, ends) if (ends > starts).any() else cleaned


def _once_around(rain: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Drop the columns with which a global grid repeats its first longitudes."""
    if not (count := grids.repeated_columns(rain)):
        return rain
    x = grids.spatial_dims(rain)[1]
    if providers.facts_of(dataset)["is_ours"] or _KEEPS_REPEATS in rain[x].attrs:
        # Earlier versions wrote such grids, and a stored run may be tied to one.
        return rain.assign_coords({x: rain[x].assign_attrs({_KEEPS_REPEATS: "kept"}).variable})
    if not _are_copies(rain, count):
        raise InputError(
            f"its longitudes {rain[x].values[0]:g} and {rain[x].values[-count]:g} are one place, "
            "and have different values. Correct the longitudes, or drop the repeated columns."
        )
    return rain[..., :-count]


def _are_copies(rain: xr.DataArray, count: int) -> bool:
    """Whether the last `count` columns of the first step are empty, or agree with the first."""
    step = rain.variable[..., :1, :, :].compute(scheduler="synchronous").astype(np.float64)
    first, last = step[..., :count], step[..., -count:]
    return bool(last.isnull().all() or not series.differences(first, last).any())


def _with_monotonic_axes(rain: xr.DataArray) -> xr.DataArray:
    for dim in grids.spatial_dims(rain):
        if dim not in rain.coords or rain.sizes[dim] < 2:
            continue
        if rain[dim].dtype.kind not in "fiu":
            raise InputError(f"its {dim} coordinates are not numbers.")
        if grids.is_longitude(rain[dim]):
            rain = _across_seam(rain, dim)
        steps = np.diff(rain[dim].values.astype(np.float64))
        if not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(f"its {dim} coordinates repeat or are out of order. Sort them first.")
    return rain


def _across_seam(rain: xr.DataArray, x: str) -> xr.DataArray:
    """Join a region that its file stores in two pieces, on either side of 0° or 180°."""
    values = rain[x].values.astype(np.float64)
    steps = np.abs(np.diff(values))
    if steps.max() <= 1.5 * steps.min():
        return rain
    if np.abs(np.diff(np.unwrap(values, period=360))).max() > 1.5 * steps.min():
        rolled = rain.roll({x: -int(steps.argmax()) - 1}, roll_coords=True)
        joined = np.abs(np.diff(np.unwrap(rolled[x].values, period=360)))
        if joined.max() > 1.5 * steps.min():
            return rain
        rain = rolled
    values = np.unwrap(rain[x].values.astype(np.float64), period=360)
    return rain.assign_coords({x: (x, values - 360 * (values.max() >= 360), rain[x].attrs)})
