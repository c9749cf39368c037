"""Writing one variable as a GeoTIFF, with a band for each step and the date as its description."""

import dataclasses
import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, stacks, times
from rainscalegan.io.output import chunks, georeferencing
from rainscalegan.io.output.drafts import Contents
from rainscalegan.utils.errors import InputError, import_extra

_TILE_SIDE = 256
_MAX_BANDS = 2**16 - 1
_YEARS = range(1800, 2262)
# No cell may be further from its place than this share of its size.
_REGULAR = 0.05


@dataclasses.dataclass(frozen=True)
class BandWriter:
    """A target for `computing.store`, of the blocks that `chunks.compressed` makes."""

    file: Any
    chunk: tuple[int, ...]

    def __setitem__(self, _: object, block: np.ndarray) -> None:
        self.restore(block.item())

    def restore(self, contents: Contents) -> bool:
        for (step, row, column), content in contents.items():
            values = chunks.inflated(content, self.chunk)
            values = values[0, : self.file.height - row, : self.file.width - column]
            window = (row, row + values.shape[0]), (column, column + values.shape[1])
            self.file.write(values, step + 1, window=window)
        return True


def as_bands(fields: xr.Dataset) -> xr.Dataset:
    """Bring fields to (time, y, x) from the north-west, or refuse what GeoTIFF cannot hold."""
    if len(fields) > 1:
        _refuse(f"one variable, and there are {len(fields)}", "Choose one with --variables")
    if "valid_time" in fields.coords or times.is_forecast(stacks.first(fields)):
        _refuse("no forecast with its starts and leads")
    if fields.sizes.get("member", 1) > 1:
        _refuse("one member", "Put {member} in its name")
    if fields.sizes["time"] > _MAX_BANDS:
        _refuse(f"at most {_MAX_BANDS} steps", "Choose a shorter period")
    fields = fields.isel(member=0, drop=True, missing_dims="ignore")
    field = stacks.first(fields)
    if times.has_dates(stamps := field.time.values):
        years = {int(_text(stamp)[:4]) for stamp in stamps}
        if times.calendar_of(stamps) in ("360_day", "all_leap") or not years <= set(_YEARS):
            _refuse(f"only real dates, from {_YEARS[0]} to {_YEARS[-1]}")
    if not (placed := georeferencing.placed_axes(field)):
        _refuse("only a grid with axes in degrees or in a known projection")
    crs, *axes = placed
    if crs.is_geographic and crs.is_derived:
        _refuse("no grid with a rotated pole")
    for axis in axes:
        even = np.linspace(axis[0], axis[-1], axis.size)
        if axis.size < 2 or np.abs(axis - even).max() > _REGULAR * abs(even[1] - even[0]):
            _refuse("only two or more evenly spaced rows and columns", "Crop or regrid the input")
    is_reversed = axes[0][0] < axes[0][-1], axes[1][0] > axes[1][-1]
    pairs = zip(grids.spatial_dims(field), is_reversed, strict=True)
    return fields.isel({dim: slice(None, None, -1) for dim, reverse in pairs if reverse})


def _refuse(limit: str, remedy: str = "") -> NoReturn:
    advice = f"{remedy}, or write" if remedy else "Write"
    raise InputError(f"A GeoTIFF holds {limit}. {advice} NetCDF.")


def _text(stamp: Any) -> str:
    return (
        str(stamp.astype("M8[s]")) if isinstance(stamp, np.datetime64) else stamp.isoformat()[:19]
    )


@contextmanager
def created(dataset: xr.Dataset, name: str, path: Path) -> Iterator[BandWriter]:
    """Open a GeoTIFF for a variable that `as_bands` has arranged."""
    rasterio = import_extra("rasterio", "geotiff", "Writing GeoTIFF")
    field = dataset[name]
    placed = georeferencing.placed_axes(field)
    assert placed is not None
    crs, y, x = placed
    height, width = ((axis[-1] - axis[0]) / (axis.size - 1) for axis in (y, x))
    tile = [min(_TILE_SIDE, -(-length // 16) * 16) for length in field.shape[1:]]
    layout = {"count": len(field), "height": y.size, "width": x.size, "interleave": "band"}
    layout |= {"tiled": True, "blockysize": tile[0], "blockxsize": tile[1], "bigtiff": "if_safer"}
    storage = {"dtype": "float32", "nodata": np.nan, "compress": "deflate", "zlevel": 1}
    transform = rasterio.Affine(width, 0, x[0] - width / 2, 0, height, y[0] - height / 2)
    # Otherwise GDAL would put a projection that the format lacks in a second file.
    with rasterio.Env(GDAL_PAM_ENABLED="NO"):
        with rasterio.open(
            path, "w", "GTiff", crs=crs.to_wkt(), transform=transform, **layout, **storage
        ) as file:
            _describe(file, dataset, name)
            yield BandWriter(file, (1, *tile))
        with rasterio.open(path) as file:
            if file.crs is None:
                _refuse(f"no grid in the projection {crs.name}")
            _require_every_tile(file, path.stat().st_size)


def _describe(file: Any, dataset: xr.Dataset, name: str) -> None:
    field = dataset[name]
    # GDAL keeps a variable's name in this tag when it converts NetCDF.
    tags = dataset.attrs | field.attrs | {"NETCDF_VARNAME": name}
    tags.pop("Conventions")
    file.update_tags(**tags)
    file.units = [field.attrs.get("units", "")] * file.count
    if times.has_dates(field.time.values):
        file.descriptions = list(map(_text, field.time.values))
    for band, (start, end) in enumerate(dataset.get("time_bnds", xr.DataArray([])).values, 1):
        file.update_tags(band, time_start=_text(start), time_end=_text(end))


def _require_every_tile(file: Any, size: int) -> None:
    """Check that every tile was written. GDAL reports no failure of those it writes on closing."""
    tiles = [f"{column}_{row}" for (row, column), _ in file.block_windows(1)]
    for band in file.indexes:
        for tile in tiles:
            offset, length = (
                int(file.get_tag_item(f"BLOCK_{key}_{tile}", "TIFF", band) or 0)
                for key in ("OFFSET", "SIZE")
            )
            if not length or offset + length > size:
                raise OSError(errno.EIO, "The GeoTIFF could not be written in full")


def tags_of(path: Path) -> dict[str, str]:
    rasterio = import_extra("rasterio", "geotiff", "Writing GeoTIFF")
    with suppress(OSError), rasterio.open(path, driver="GTiff") as file:
        return file.tags()
    return {}
