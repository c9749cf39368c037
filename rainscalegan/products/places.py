"""Series of mean rain over areas, and of the cells that hold some points."""

import dataclasses
import os
from typing import Any

import dask.array
import numpy as np
import scipy.sparse
import xarray as xr

from rainscalegan.fields import grids
from rainscalegan.fields.points import cells_of, listed
from rainscalegan.io.gauges import read_stations
from rainscalegan.io.outlines import Outlines, read_outlines
from rainscalegan.products.overlaps import shares_of_areas
from rainscalegan.utils import computing
from rainscalegan.utils.errors import InputError, notify, wrong_type

_FULL = 0.99


@dataclasses.dataclass(frozen=True)
class Places:
    """Areas and points. A point is an area that lies wholly in one cell."""

    outlines: Outlines | None
    stations: xr.Dataset | None
    source: str

    @classmethod
    def read(cls, areas: Any, points: Any) -> "Places | None":
        if areas is None and points is None:
            return None
        outlines = None if areas is None else read_outlines(areas)
        stations = None if points is None else _stations(points)
        sources = [outlines.source] if outlines else []
        if points is not None:
            sources.append(os.fspath(points) if isinstance(points, str | os.PathLike) else "points")
        places = cls(outlines, stations, " and ".join(sources))
        if len(set(places.names)) < len(places.names):
            raise InputError(f"{places.source}: two places have the same name. Rename one.")
        return places

    @property
    def names(self) -> list[str]:
        stations = [] if self.stations is None else self.stations.station.values
        return [*(self.outlines.polygons if self.outlines else ()), *map(str, stations)]

    def means(self, field: xr.DataArray, blocks: dask.array.Array) -> np.ndarray:
        """The mean rain and the share of the place that has data, (2, member, time, place)."""
        shares = self._shares(field)
        if not shares.nnz:
            raise InputError(
                f"{self.source} and {grids.name_of(field)} ({grids.describe_grid(field)}) have no "
                "area in common. Give places within that grid, and check their CRS and that "
                "longitude and latitude are not swapped."
            )
        cells = np.unique(shares.indices)
        lazy = blocks.map_blocks(
            _Means(cells, shares[:, cells]),
            chunks=(*blocks.chunks[:2], (shares.shape[0],), (2,)),
            meta=blocks._meta,
        )
        means = np.moveaxis(computing.compute(lazy, label="Reading")[0], -1, 0)
        self._report(means[1].max(axis=(0, 1)), grids.name_of(field))
        return means

    def _shares(self, field: xr.DataArray) -> scipy.sparse.csr_array:
        parts = [shares_of_areas(field, self.outlines)] if self.outlines else []
        if self.stations is not None:
            parts.append(_shares_of_points(field, self.stations))
        return scipy.sparse.vstack(parts, format="csr")

    def _report(self, coverage: np.ndarray, name: str) -> None:
        if not coverage.any():
            raise InputError(
                f"{self.source} and the cells of {name} that have data have no area in common. "
                "Give places where the rain is not missing."
            )
        pairs = zip(self.names, coverage, strict=True)
        if short := [f"{place} ({share:.0%})" for place, share in pairs if share < _FULL]:
            notify(
                f"{name} has no data for all or part of these places, whose covered share is: "
                f"{listed(short)}. A mean is that of the covered part."
            )


@dataclasses.dataclass(frozen=True)
class _Means:
    """Turns a block, (member, time, y, x), into (member, time, place, mean and coverage)."""

    cells: np.ndarray
    shares: scipy.sparse.csr_array

    def __call__(self, block: np.ndarray) -> np.ndarray:
        rain = block.reshape(block.shape[0] * block.shape[1], -1).T[self.cells]
        is_missing = np.isnan(rain)
        if is_missing.any():
            rain[is_missing] = 0
            coverage = self.shares @ ~is_missing
        else:
            coverage = np.repeat(self.shares.sum(axis=1)[:, None], rain.shape[1], axis=1)
        means = (self.shares @ rain) / np.where(coverage > 0, coverage, np.nan)
        both = np.stack([means.T, coverage.T.clip(max=1)], axis=-1)
        return both.reshape(*block.shape[:2], -1, 2).astype(np.float32)


def _stations(points: Any) -> xr.Dataset:
    if isinstance(points, str | os.PathLike):
        return read_stations(points)
    points = points.coords.to_dataset() if isinstance(points, xr.DataArray) else points
    if not (isinstance(points, xr.Dataset) and {"station", "lat", "lon"} <= {*points.variables}):
        raise wrong_type("points", points, "a path, or a Dataset with lat and lon along station")
    return points


def _shares_of_points(field: xr.DataArray, stations: xr.Dataset) -> scipy.sparse.csr_array:
    rows, columns, is_inside = cells_of(field, stations.lat.values, stations.lon.values)
    cells = np.ravel_multi_index((rows[is_inside], columns[is_inside]), field.shape[-2:])
    shape = is_inside.size, field.shape[-2] * field.shape[-1]
    return scipy.sparse.csr_array((np.ones(cells.size), (np.flatnonzero(is_inside), cells)), shape)
