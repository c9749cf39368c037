"""The two spatial axes of a field: their direction, and how two grids line up."""

import dataclasses

import numpy as np
import xarray as xr

from rainscalegan.utils.errors import InputError

KM_PER_DEGREE = 111.195

_KM_PER_UNIT = {"km": 1.0, "m": 1e-3}
_LATITUDE_NAMES = ("lat", "latitude", "latitudes", "xlat", "nav_lat")
_LONGITUDE_NAMES = ("lon", "long", "longitude", "longitudes", "xlong", "nav_lon")
# Coordinates within this share of a cell are the same place: files round them differently.
_SAME_PLACE = 0.05

UNNAMED = "the field"
PROJECTION_TEXT = "made_from"
"""The attribute of a grid mapping that holds the PROJ string or EPSG code it was made from."""


def spatial_dims(field: xr.DataArray) -> tuple[str, str]:
    return str(field.dims[-2]), str(field.dims[-1])


def name_of(field: xr.DataArray) -> str:
    """Return the name that messages use for a field, which is its file's if it has one."""
    return str(field.encoding.get("source", UNNAMED))


def describe_shape(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape[-2:]))


def is_latitude(coordinate: xr.DataArray) -> bool:
    return _is_geographic(coordinate, "latitude", "degrees_north", _LATITUDE_NAMES)


def is_longitude(coordinate: xr.DataArray) -> bool:
    return _is_geographic(coordinate, "longitude", "degrees_east", _LONGITUDE_NAMES)


def is_mapping(coordinate: xr.DataArray) -> bool:
    """Whether this is the variable that describes the map projection."""
    return not {"grid_mapping_name", "crs_wkt", "spatial_ref"}.isdisjoint(coordinate.attrs)


def latitude_and_longitude(field: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    spatial = [field[name] for name in spatial_coords(field)]
    latitude, longitude = (
        next(filter(test, spatial), None) for test in (is_latitude, is_longitude)
    )
    return None if latitude is None or longitude is None else (latitude, longitude)


def degrees_at_cells(field: xr.DataArray) -> np.ndarray:
    """The latitude and longitude of each cell, (2, y, x), of a field that has them."""
    sizes = {dim: field.sizes[dim] for dim in spatial_dims(field)}
    pair = latitude_and_longitude(field) or ()
    return np.array([one.variable.set_dims(sizes).values for one in pair], np.float64)


def _is_geographic(coordinate: xr.DataArray, name: str, units: str, names: tuple[str, ...]) -> bool:
    attributes = coordinate.attrs
    if str(attributes.get("standard_name")).startswith(("grid_", "projection_")):
        return False
    return (
        attributes.get("standard_name") == name
        or attributes.get("units") == units
        or str(coordinate.name).lower() in names
    )


def continuous(coordinate: xr.DataArray) -> np.ndarray:
    """A coordinate's values in float64, and longitudes without their jump at a seam."""
    values = coordinate.values.astype(np.float64)
    if is_longitude(coordinate):
        for axis in range(values.ndim):
            values = np.unwrap(values, period=360, axis=axis)
    return values


def unit_vectors(latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """Places as points on the unit sphere, (…, 3)."""
    north, east = np.deg2rad(latitudes), np.deg2rad(longitudes)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def axis_values(field: xr.DataArray, dim: str) -> np.ndarray | None:
    """An axis's coordinates in float64, longitudes without their jump at a seam."""
    return continuous(field[dim]) if dim in field.coords else None


def cell_kilometres(field: xr.DataArray) -> tuple[float, np.ndarray] | None:
    """The cells' height, and their width in each row; none where the axes do not say."""
    y, x = spatial_dims(field)
    rows, columns = axis_values(field, y), axis_values(field, x)
    if rows is None or columns is None or min(rows.size, columns.size) < 2:
        return None
    height, width = (float(np.abs(np.diff(values)).mean()) for values in (rows, columns))
    if is_latitude(field[y]):
        return height * KM_PER_DEGREE, width * KM_PER_DEGREE * np.cos(np.deg2rad(rows))
    along_y, along_x = (_KM_PER_UNIT.get(str(field[dim].attrs.get("units"))) for dim in (y, x))
    if along_y is None:
        return None
    return height * along_y, np.full(rows.size, width * (along_x or along_y))


def wraps_around(field: xr.DataArray) -> bool:
    """Whether the last column is the neighbour of the first, as on a global grid."""
    x = spatial_dims(field)[1]
    values = axis_values(field, x)
    if values is None or values.size < 2 or not is_longitude(field[x]):
        return False
    cell = abs(values[-1] - values[0]) / (values.size - 1)
    return bool(abs(cell * values.size - 360) < _SAME_PLACE * cell)


def repeated_columns(field: xr.DataArray) -> int:
    """How many of the last columns are the first ones again, as 360° is 0°."""
    x = spatial_dims(field)[1]
    if x not in field.coords or field.sizes[x] < 3 or field[x].dtype.kind not in "fiu":
        return 0
    if not is_longitude(field[x]):
        return 0
    values = continuous(field[x])
    travelled = (values - values[0]) * np.sign(values[-1] - values[0])
    tolerance = _SAME_PLACE * np.diff(travelled).min()
    again = travelled[travelled > 360 - tolerance] - 360
    are_first = tolerance > 0 and np.allclose(again, travelled[: again.size], 0, tolerance)
    return again.size if are_first else 0


def from_greenwich(field: xr.DataArray) -> tuple[xr.DataArray, int]:
    """Roll a global, ascending field to start at 0°. Also return the shift in columns."""
    if not wraps_around(field):
        return field, 0
    x = spatial_dims(field)[1]
    # A quarter of a cell keeps grids with a centre or an edge on 0° clear of rounding.
    turn = int(np.floor(field[x].values[0] / 360 * field.sizes[x] + 0.25)) % field.sizes[x]
    return (field.roll({x: turn}, roll_coords=True) if turn else field), turn


def descending_axes(field: xr.DataArray) -> dict[str, slice]:
    """The indexer that makes both axes ascend. Applied again, it restores them."""
    axes = {dim: axis_values(field, dim) for dim in spatial_dims(field)}
    return {
        dim: slice(None, None, -1)
        for dim, values in axes.items()
        if values is not None and values[0] > values[-1]
    }


def ascending(field: xr.DataArray) -> xr.DataArray:
    return field.isel(descending_axes(field))


def match_axis(available: np.ndarray, wanted: np.ndarray, *, circular: bool) -> np.ndarray | None:
    """The index in `available` of each wanted coordinate, or none if one is not there."""
    distance = available - wanted[:, None]
    distance = np.abs((distance + 180) % 360 - 180 if circular else distance)
    cell = np.abs(np.diff(available)).min() if available.size > 1 else 1e-3
    index = distance.argmin(axis=1)
    # With an odd factor, coarse centres are fine centres too; neighbours must stay neighbours.
    adjacent = np.isin(np.abs(np.diff(index)), (1, available.size - 1)).all()
    return index if adjacent and distance.min(axis=1).max() <= _SAME_PLACE * cell else None


def have_parallel_axes(one: xr.DataArray, other: xr.DataArray) -> bool:
    """Whether both grids have axes of latitude and longitude, or both only plain x and y.

    Earlier versions stored a grid without the projection that its file gave in an attribute. So
    beside a plain grid, one with such a projection counts as plain too.
    """
    both = one, other
    if not all(set(spatial_dims(field)) <= set(field.coords) for field in both):
        return False
    if all(is_latitude(field[spatial_dims(field)[0]]) for field in both):
        return True
    placed = [
        field
        for field in both
        if latitude_and_longitude(field) or any(map(is_mapping, field.coords.values()))
    ]
    if len(placed) == 1:
        return any(PROJECTION_TEXT in own.attrs for own in placed[0].coords.values())
    return not placed


def has_cells_of(field: xr.DataArray, like: xr.DataArray) -> bool:
    """Whether every cell of `like` is a cell of `field`, at the same place on the Earth."""
    try:
        selected = _cells_at(field, like)
    except InputError:
        return False
    if latitude_and_longitude(selected) and latitude_and_longitude(like):
        # Two projections may have the same numbers on their axes.
        own, other = (unit_vectors(*degrees_at_cells(one)) for one in (selected, like))
        cell = np.linalg.norm(other.reshape(-1, 3)[:2] - other[0, 0], axis=-1).max()
        return not (np.linalg.norm(own - other, axis=-1) > max(2 * _SAME_PLACE * cell, 1e-5)).any()
    own_numbers, other_numbers = map(_projection_numbers, (field, like))
    shared = own_numbers.keys() & other_numbers.keys()
    return all(np.allclose(own_numbers[key].mean(), other_numbers[key].mean()) for key in shared)


def _projection_numbers(field: xr.DataArray) -> dict[str, np.ndarray]:
    mappings = filter(is_mapping, field.coords.values())
    stated = {key: np.asarray(value) for one in mappings for key, value in one.attrs.items()}
    return {key: value for key, value in stated.items() if value.dtype.kind in "fiu"}


def are_the_same(one: xr.DataArray, other: xr.DataArray) -> bool:
    """Whether two fields have the same cells, in whatever order."""
    return one.shape[-2:] == other.shape[-2:] and has_cells_of(one, other)


def require_same_grid(future: xr.DataArray, historical: xr.DataArray) -> None:
    if not are_the_same(future, historical):
        raise InputError(
            f"{name_of(future)} ({describe_grid(future)}) is not on the grid of "
            f"{name_of(historical)} ({describe_grid(historical)}). Give two runs of the same "
            "model, cropped alike."
        )


def on_grid_of(field: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """The cells of `field` at the coordinates of `like`, in its order. Nothing is interpolated."""
    selected = _cells_at(field, like).drop_vars(list(spatial_coords(field)))
    renamed = zip(spatial_dims(field), spatial_dims(like), strict=True)
    selected = selected.rename({own: other for own, other in renamed if own != other})
    return selected.assign_coords(spatial_coords(like))


def _cells_at(field: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    indexers = {}
    for own, other in zip(spatial_dims(field), spatial_dims(like), strict=True):
        available, wanted = axis_values(field, own), axis_values(like, other)
        if available is None or wanted is None:
            index = np.arange(field.sizes[own]) if field.sizes[own] == like.sizes[other] else None
        else:
            index = match_axis(available, wanted, circular=is_longitude(field[own]))
        if index is None:
            raise InputError(
                f"{name_of(field)} ({describe_grid(field)}) is not on the grid of "
                f"{name_of(like)} ({describe_grid(like)}). Regrid it with `prepare --like`."
            )
        if not np.array_equal(index, np.arange(field.sizes[own])):
            indexers[own] = index
    return field.isel(indexers)


def spatial_coords(field: xr.DataArray) -> dict[str, xr.Variable]:
    """The coordinates that vary in space and only there."""
    spatial = set(spatial_dims(field))
    return {
        str(name): coordinate.variable
        for name, coordinate in field.coords.items()
        if coordinate.dims and set(coordinate.dims) <= spatial
    }


def describe_grid(field: xr.DataArray) -> str:
    parts = [describe_shape(field.shape)]
    for dim in spatial_dims(field):
        if dim in field.coords:
            parts.append(f"{dim} {field[dim].values[0]:g} to {field[dim].values[-1]:g}")
    return ", ".join(parts)


@dataclasses.dataclass(frozen=True)
class Grid:
    """The grid that a method is tied to: its shape, and its ascending axes if it has a place."""

    shape: tuple[int, int]
    y: tuple[float, ...] | None = None
    x: tuple[float, ...] | None = None

    @classmethod
    def of(cls, field: xr.DataArray) -> "Grid":
        axes = [axis_values(field, dim) for dim in spatial_dims(field)]
        y, x = (None if values is None else tuple(values.tolist()) for values in axes)
        return cls((field.shape[-2], field.shape[-1]), y, x)

    def coarsened(self, factor: int) -> "Grid":
        y, x = (
            axis and tuple(np.reshape(axis, (-1, factor)).mean(axis=1).tolist())
            for axis in (self.y, self.x)
        )
        return Grid((self.shape[0] // factor, self.shape[1] // factor), y, x)


def require_grid(field: xr.DataArray, grid: Grid, method: str) -> None:
    """Refuse a field, with ascending axes, that is not on the grid that `method` is tied to."""
    fits = field.shape[-2:] == grid.shape
    expected = [describe_shape(grid.shape)]
    for dim, wanted in zip(spatial_dims(field), (grid.y, grid.x), strict=True):
        values = axis_values(field, dim)
        if wanted is not None and values is not None:
            index = match_axis(values, np.array(wanted), circular=is_longitude(field[dim]))
            fits = fits and index is not None and bool((np.diff(index) == 1).all())
            expected.append(f"{dim} {wanted[0]:g} to {wanted[-1]:g}")
    if not fits:
        raise InputError(
            f"{name_of(field)} ({describe_grid(field)}) is not on the coarse grid that {method} "
            f"is made for ({', '.join(expected)}). Train a model for this grid, or use one that "
            "takes any, such as rainfarm."
        )
