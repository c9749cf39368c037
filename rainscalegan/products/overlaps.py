"""The exact share of an area that lies in each cell of a grid.

Outlines and cells are intersected on Lambert's cylindrical map, (longitude, sine of latitude),
which keeps areas, and on which the cells of a latitude-longitude grid are rectangles.
"""

import functools
from collections.abc import Iterator

import numpy as np
import pyproj
import scipy.sparse
import shapely
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from rainscalegan.fields import cell_bounds, grids, map_projections
from rainscalegan.io.outlines import DEGREES, Outlines, polygons_in
from rainscalegan.utils.errors import InputError

Window = tuple[int, int, int, int]
"""The first row, the row after the last, and the same for the columns."""

# A side is straight only in its own CRS, so it is cut to this share of its polygon's extent.
_PIECE = 1 / 256
# A side that spans more degrees of longitude than this goes the short way, across the seam.
_ACROSS_THE_SEAM = 270
_CELLS_AT_ONCE = 256
# Outlines that only touch a cell share this much of it, by rounding.
_ROUNDING = 1e-9


def shares_of_areas(field: xr.DataArray, outlines: Outlines) -> scipy.sparse.csr_array:
    """The (area, cell) matrix of shares. A row's sum is the part of that area within the grid."""
    cells, rows = _Cells(field), []
    to_degrees = _to_degrees(outlines, field)
    for name, polygons in outlines.polygons.items():
        parts = [_on_map(one, to_degrees, outlines.crs.is_geographic) for one in polygons]
        outline = shapely.union_all(parts)
        if not outline.area > 0:
            raise InputError(
                f"{outlines.source}: {name} encloses no area on the Earth. Check its outline and "
                "the file's CRS."
            )
        found = [(np.empty(0, int), np.empty(0)), *cells.overlaps(outline)]
        indices, areas = map(np.concatenate, zip(*found, strict=True))
        places = np.zeros_like(indices), indices
        rows.append(scipy.sparse.csr_array((areas / outline.area, places), (1, cells.count)))
    return scipy.sparse.vstack(rows, format="csr")


def _to_degrees(outlines: Outlines, field: xr.DataArray) -> pyproj.Transformer:
    """A projected grid's degrees are on its own datum, which may be 100 m from WGS 84."""
    projected = map_projections.projected_axes(field)
    datums = [projected[0].geodetic_crs] if projected and projected[0].is_projected else []
    for datum in (*datums, DEGREES):
        try:
            return pyproj.Transformer.from_crs(outlines.crs, datum, always_xy=True)
        except pyproj.exceptions.ProjError:
            continue
    raise InputError(f"{outlines.source}: its CRS has no place on the Earth. Save it in {DEGREES}.")


def _on_map(
    polygon: shapely.Polygon, to_degrees: pyproj.Transformer, is_in_degrees: bool
) -> shapely.Geometry:
    rings = []
    for ring in shapely.get_rings(polygon):
        x, y = shapely.get_coordinates(ring).T
        line = shapely.linestrings(_without_seam(x) if is_in_degrees else x, y)
        extent = np.ptp(shapely.get_coordinates(line), axis=0).max()
        x, y = shapely.get_coordinates(shapely.segmentize(line, _PIECE * extent or 1)).T
        east, north = to_degrees.transform(x, y)
        if not np.isfinite([east, north]).all():
            return shapely.Polygon()
        east, north = np.unwrap(east, period=360), np.sin(np.deg2rad(north))
        if abs(east[-1] - east[0]) > 180:  # It goes round a pole, and is closed through it.
            east = np.append(east, east[[-1, 0]])
            north = np.append(north, [np.sign(north.mean())] * 2)
        drawn = shapely.make_valid(shapely.polygons(np.column_stack([east, north])))
        rings.append(shapely.multipolygons(polygons_in(drawn)) or shapely.Polygon())
    # A hole may have been given on the other side of the seam.
    holes = [_turned(hole, turn) for hole in rings[1:] for turn in (-1, 0, 1)]
    return shapely.difference(rings[0], shapely.union_all(holes)) if holes else rings[0]


def _without_seam(longitudes: np.ndarray) -> np.ndarray:
    unwrapped = np.unwrap(longitudes, _ACROSS_THE_SEAM, period=360)
    # A band round the Earth really has sides of 360°.
    is_ring = abs(unwrapped[-1] - unwrapped[0]) < 180 and np.ptp(unwrapped) > 0
    return unwrapped if is_ring else longitudes


def _turned(geometry: shapely.Geometry, turns: int) -> shapely.Geometry:
    return shapely.transform(geometry, lambda points: points + np.array([360 * turns, 0]))


class _Cells:
    """A grid's cells on the map. It is halved in turn, so that a cell meets a short outline."""

    def __init__(self, field: xr.DataArray) -> None:
        self.shape = field.shape[-2:]
        self.count = self.shape[0] * self.shape[1]
        if min(self.shape) < 2 or not grids.latitude_and_longitude(
            map_projections.with_degrees(field)
        ):
            raise InputError(
                f"{grids.name_of(field)} cannot be laid under outlines. Give at least 2×2 cells, "
                "with latitudes and longitudes or a map projection."
            )
        y, x = grids.spatial_dims(field)
        if grids.is_latitude(field[y]):
            # One row and one column stand for all, so a large grid takes no memory.
            rows, columns = cell_bounds.edges_of(field, y), cell_bounds.edges_of(field, x)
            north = sliding_window_view(rows, 2)[:, None, [0, 0, 1, 1]]
            east = sliding_window_view(columns, 2)[:, [0, 1, 1, 0]]
        else:
            north, east = cell_bounds.corners_of(field)
        self.x, self.y = np.broadcast_arrays(east, np.sin(np.deg2rad(north)))
        self.box = functools.cache(self._box)

    def overlaps(self, outline: shapely.Geometry) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the indices of some cells, and the area that each shares with the outline."""
        whole = 0, self.shape[0], 0, self.shape[1]
        (west, _, east, _), (first, _, last, _) = self.box(whole).bounds, outline.bounds
        for turn in range(int(np.ceil((west - last) / 360)), int((east - first) // 360) + 1):
            yield from self._within(whole, _turned(outline, turn))

    def _corners(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        place = slice(*window[:2]), slice(*window[2:])
        return self.x[place], self.y[place]

    def _box(self, window: Window) -> shapely.Geometry:
        corners = self._corners(window)
        ends = [end.reduce(one, None) for end in (np.fmin, np.fmax) for one in corners]
        return shapely.box(*ends) or shapely.Polygon()

    def _within(
        self, window: Window, outline: shapely.Geometry
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        box = self.box(window)
        part = shapely.intersection(outline, box)
        if not part.area:
            return
        part = shapely.multipolygons(polygons_in(part))
        top, bottom, left, right = window
        is_inside = part.area >= (1 - _ROUNDING) * box.area
        if is_inside or (bottom - top) * (right - left) <= _CELLS_AT_ONCE:
            x, y = (one.reshape(-1, 4) for one in self._corners(window))
            areas = _areas(x, y) if is_inside else _shared_areas(x, y, part)
            indices = np.arange(top, bottom)[:, None] * self.shape[1] + np.arange(left, right)
            yield indices.ravel()[areas > 0], areas[areas > 0]
        elif bottom - top > right - left:
            yield from self._within((top, (top + bottom) // 2, left, right), part)
            yield from self._within(((top + bottom) // 2, bottom, left, right), part)
        else:
            yield from self._within((top, bottom, left, (left + right) // 2), part)
            yield from self._within((top, bottom, (left + right) // 2, right), part)


def _areas(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The areas of quadrilaterals, (cell, 4): half the cross product of their diagonals."""
    across, up = x[:, 2:] - x[:, :2], y[:, 2:] - y[:, :2]
    return np.abs(across[:, 0] * up[:, 1] - across[:, 1] * up[:, 0]) / 2


def _shared_areas(x: np.ndarray, y: np.ndarray, outline: shapely.Geometry) -> np.ndarray:
    whole = np.nan_to_num(_areas(x, y))  # Cells off the Earth's disc have no corners.
    cells = shapely.polygons(np.nan_to_num(np.stack([x, y], -1)))
    shapely.prepare(outline)
    is_met = (whole > 0) & shapely.intersects(outline, cells)
    is_cut = is_met & ~shapely.contains_properly(outline, cells)
    areas = whole * is_met
    areas[is_cut] = shapely.area(shapely.intersection(shapely.make_valid(cells[is_cut]), outline))
    return np.where(areas > _ROUNDING * np.minimum(whole, outline.area), areas, 0)
