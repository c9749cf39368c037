"""Rain at stations, (time, station), and the cells of a grid that hold them."""

import re

import numpy as np
import numpy.typing as npt
import xarray as xr

from rainscalegan.fields import cell_bounds, grids, map_projections, regridding
from rainscalegan.utils.errors import InputError, notify

STATION = "station"
STATION_DIMS = re.compile(r"n?_?(station|stn|site|gauge)s?(_?(id|name))?", re.IGNORECASE)
USES_OF_GAUGES = (
    "A grid is needed here. Gauges serve `inspect`, `prepare`, `evaluate --truth`, `--observed` "
    "and `--timing`; in Python, open_gauges reads them."
)

_MOST_NAMES = 20


def holds_stations(dataset: xr.Dataset) -> bool:
    """Whether the data are series at stations, by CF's marks or by a dimension's name."""
    lat, lon = degrees_in(dataset)
    if lat is not None and lon is not None and (lat.dims != lon.dims or lat.ndim > 1):
        return False
    return (
        str(dataset.attrs.get("featureType")).lower() == "timeseries"
        or any(STATION_DIMS.fullmatch(str(dim)) for dim in dataset.dims)
        or with_attribute(dataset, "cf_role", "timeseries_id") is not None
    )


def degrees_in(dataset: xr.Dataset) -> list[xr.DataArray | None]:
    """The variables of latitude and of longitude."""
    every = [dataset[name] for name in dataset.variables]
    return [next(filter(test, every), None) for test in (grids.is_latitude, grids.is_longitude)]


def with_attribute(dataset: xr.Dataset, key: str, value: str = "") -> xr.DataArray | None:
    for name, variable in dataset.variables.items():
        if key in variable.attrs and value in str(variable.attrs[key]):
            return dataset[name]
    return None


def cells_of(
    field: xr.DataArray, lat: npt.ArrayLike, lon: npt.ArrayLike
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row and column of the cell that holds each point, and whether any cell does.

    A point outside the grid gets row and column 0. One on an edge gets the cell with the higher
    coordinate, however the file orders its cells.
    """
    north, east = (np.atleast_1d(np.asarray(one, np.float64)) for one in (lat, lon))
    y, x = grids.spatial_dims(field)
    if min(field.shape[-2:]) < 2:
        raise InputError(f"{grids.name_of(field)} needs at least 2×2 cells, to know their size.")
    if {y, x} <= set(field.coords) and grids.is_latitude(field[y]):
        rows = _on_axis(cell_bounds.edges_of(field, y), north)
        columns = _on_axis(cell_bounds.edges_of(field, x), east, is_circular=True)
    elif grids.latitude_and_longitude(placed := map_projections.with_degrees(field)):
        positions = regridding.positions_of_places(placed, np.array([north, east]))
        rows, columns = np.floor(positions + 0.5).astype(int)
    else:
        raise InputError(
            f"{grids.name_of(field)} has neither latitudes and longitudes nor a map projection, so "
            "no station can be placed on it. Add them."
        )
    is_inside = (rows >= 0) & (rows < field.shape[-2]) & (columns >= 0)
    is_inside &= columns < field.shape[-1]
    return rows * is_inside, columns * is_inside, is_inside


def _on_axis(edges: np.ndarray, places: np.ndarray, *, is_circular: bool = False) -> np.ndarray:
    """The cell of each place along an axis. Beyond its ends, that is −1 or the number of cells."""
    rising, count = np.sort(edges), edges.size - 1
    if is_circular:
        places = places - 360 * np.floor((places - rising[0]) / 360)
    cells = np.searchsorted(rising, places, side="right") - 1 - (places == rising[-1])
    return cells if edges[0] < edges[-1] else count - 1 - cells


def at_stations(field: xr.DataArray, gauges: xr.DataArray) -> xr.DataArray:
    """The series of the cell that holds each station, ([member,] time, station).

    Stations outside the grid are left out, and named in a warning. If `field` is at stations
    already, they are matched by name.
    """
    name, of_gauges = grids.name_of(field), grids.name_of(gauges)
    if "member" in gauges.dims:
        raise InputError(f"{of_gauges} is an ensemble, and not observations. Give one series.")
    if STATION in field.dims:
        return _by_name(field, gauges)
    if "lat" not in gauges.coords:
        raise InputError(
            f"{of_gauges} does not say where its stations are. Give a table of their names, "
            "latitudes and longitudes with --stations."
        )
    rows, columns, is_inside = cells_of(field, gauges.lat, gauges.lon)
    if not is_inside.any():
        raise InputError(
            f"No station of {of_gauges} lies in {name} ({grids.describe_grid(field)}): "
            f"{listed(gauges[STATION].values)}. Check their latitudes and longitudes."
        )
    if (outside := gauges[STATION].values[~is_inside]).size:
        notify(
            f"{of_gauges}: {outside.size} station(s) lie outside the grid of {name}, and are left "
            f"out: {listed(outside)}."
        )
    y, x = grids.spatial_dims(field)
    cells = {y: xr.Variable(STATION, rows[is_inside]), x: xr.Variable(STATION, columns[is_inside])}
    placing = [key for key, one in field.coords.items() if grids.is_mapping(one)]
    series = field.drop_vars([*grids.spatial_coords(field), *placing]).isel(cells)
    series = series.transpose(..., STATION).assign_coords(places_in(gauges[:, is_inside]))
    series.encoding = {"source": name}
    return series


def _by_name(series: xr.DataArray, gauges: xr.DataArray) -> xr.DataArray:
    names, is_shared = gauges[STATION].values, np.isin(gauges[STATION], series[STATION])
    lack = f"{grids.name_of(series)} lacks {listed(names[~is_shared])} of {grids.name_of(gauges)}"
    if not is_shared.any():
        raise InputError(f"{lack}. Give the stations the same names in both.")
    if not is_shared.all():
        notify(f"{lack}, which is left out.")
    return series.sel({STATION: names[is_shared]}).assign_coords(places_in(gauges[:, is_shared]))


def places_in(stations: xr.DataArray | xr.Dataset) -> dict[str, xr.Variable]:
    """The stations' names, and their latitudes and longitudes if those are known."""
    return {
        key: stations[key].variable for key in (STATION, "lat", "lon") if key in stations.coords
    }


def as_row(series: xr.DataArray) -> xr.DataArray:
    """The stations as one row of cells, for the code that treats each cell of a field alone."""
    bare = series.drop_vars([STATION, "lat", "lon"], errors="ignore")
    row = bare.rename({STATION: "x"}).expand_dims("y", axis=-2)
    row.encoding = dict(series.encoding)
    return row


def from_row(row: xr.DataArray, stations: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Undo `as_row`, with the names and places of `stations`."""
    series = row.isel(y=0).rename(x=STATION).assign_coords(places_in(stations))
    series.encoding = dict(row.encoding)
    return series


def listed(names: npt.ArrayLike) -> str:
    """Names for a message."""
    texts = list(map(str, np.ravel(names)))
    more = f" and {len(texts) - _MOST_NAMES} more" if len(texts) > _MOST_NAMES else ""
    return ", ".join(texts[:_MOST_NAMES]) + more
