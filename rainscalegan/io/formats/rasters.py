"""GeoTIFF and the other plain rasters that GDAL reads: one map a file, or one a band."""

import dataclasses
import logging.handlers
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from rainscalegan.fields import map_projections
from rainscalegan.io import layers, limits
from rainscalegan.io.formats import raster_tags
from rainscalegan.utils.errors import InputError, import_extra

UNDATED_BANDS = "undated_bands"
"""The attribute of a group whose bands became variables, for lack of dates."""

# GDAL is always told which driver to use. Others, such as VRT, can read any file or address.
DRIVERS = {
    "GeoTIFF": "GTiff",
    "BIL": "EHdr",
    "ENVI": "ENVI",
    "Idrisi": "RST",
    "SAGA": "SAGA",
    "ASCII grid": "AAIGrid",
    "Surfer 6": "GSBG",
    "Surfer 7": "GS7BG",
    "PCRaster": "PCRaster",
}
_TIFF = rb"II[*+]\x00|MM\x00[*+]"
SIGNATURES = {
    _TIFF: "GeoTIFF",
    rb"(?i)\s*(ncols|nrows)\s+\d+\s+(ncols|nrows)\s": "ASCII grid",
    rb"DSBB": "Surfer 6",
    rb"DSRB": "Surfer 7",
    rb"RUU CROSS SYSTEM MAP FORMAT": "PCRaster",
}
# Bare arrays have no signature. They are known by their ending and the header file beside them.
_HEADERS = {".rst": (".rdc", "Idrisi"), ".sdat": (".sgrd", "SAGA")}
_HEADERS |= dict.fromkeys(
    (".bil", ".bip", ".bsq", ".flt", ".dat", ".img", ".bin", ".raw", ".envi", ""), (".hdr", "BIL")
)


@dataclasses.dataclass(frozen=True)
class Raster:
    """What a file's header says."""

    path: Path
    kind: str
    shape: tuple[int, int]
    dtype: np.dtype
    transform: Any
    crs: str | None
    is_masked: bool
    alphas: list[int]
    bands: dict[int, raster_tags.Tags]
    """The tags of each band, by its number. An alpha band is left out."""

    def read(self, file: Any, bands: list[int], window: Any = None) -> np.ndarray:
        values = file.read(bands, window=window, out_dtype=self.dtype)
        if self.is_masked:
            values[file.read_masks(bands, window=window) == 0] = np.nan
        # GDAL makes a mask of an alpha band only if that holds bytes or 16-bit numbers.
        for alpha in self.alphas:
            values[:, file.read(alpha, window=window) == 0] = np.nan
        return values

    def read_all(self) -> np.ndarray:
        return _Bands(self)[indexing.BasicIndexer((slice(None),) * 3)]


class _Bands(BackendArray):
    def __init__(self, raster: Raster) -> None:
        self.raster = raster
        self.shape, self.dtype = (len(raster.bands), *raster.shape), raster.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        bands = np.array(list(self.raster.bands))[key[0]]
        rows, columns = (np.arange(self.shape[axis])[key[axis]] for axis in (1, 2))
        shape = *bands.shape, *rows.shape, *columns.shape
        if 0 in shape:
            return np.empty(shape, self.dtype)
        window = tuple((int(axis.min()), int(axis.max()) + 1) for axis in (rows, columns))
        is_placed = not self.raster.transform.is_identity
        with opened(self.raster.path, self.raster.kind, is_placed=is_placed) as file:
            values = self.raster.read(file, bands.ravel().tolist(), window)
        strides = (slice(None, None, getattr(part, "step", None)) for part in key[1:])
        return values[:, *strides].reshape(shape)


def kind_by_header(path: Path) -> str | None:
    """Return the format of a bare array that has its header file beside it."""
    ending, kind = _HEADERS.get(path.suffix.lower(), ("", None))
    for stem in (path.stem, path.name) if kind else ():
        for header in (path.with_name(stem + one) for one in (ending, ending.upper())):
            if header.is_file():
                return "ENVI" if _start_of(header) == b"ENVI" else kind
    return None


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def open_group(path: Path, kind: str, *, as_steps: bool = False) -> xr.Dataset:
    """Open the bands as the steps of one variable if dated or `as_steps`, else as one each."""
    with opened(path, kind) as file:
        raster = header_of(path, kind, file)
    grid, bands = _grid(raster), list(raster.bands.values())
    dims = tuple(name for name, axis in grid.items() if axis.ndim) or ("y", "x")
    values = xr.Variable(("time", *dims), indexing.LazilyIndexedArray(_Bands(raster)))
    described = raster_tags.attributes_of(bands, path.name)
    spans = raster_tags.spans_of(bands, path.name)
    if spans is None and not as_steps:
        maps = {f"band{number}": values[place] for place, number in enumerate(raster.bands)}
        for variable, attributes in zip(maps.values(), described, strict=True):
            variable.attrs = attributes
        return xr.Dataset(maps, grid, {UNDATED_BANDS: len(maps)})
    if len({tuple(map(tags.get, ("scale_factor", "add_offset", "units"))) for tags in bands}) > 1:
        raise InputError("its bands differ in their units or packing. Save each as a file.")
    values.attrs, steps = described[0], {} if spans is None else layers.time_axis(*spans)
    return xr.Dataset({raster_tags.name_of(bands, path.name): values}, grid | steps)


@contextmanager
def opened(path: Path, kind: str, *, is_placed: bool = False) -> Iterator[Any]:
    rasterio = import_extra("rasterio", "geotiff", f"Reading {path}")
    unplaced = rasterio.errors.NotGeoreferencedWarning
    # Filtering warnings is not safe in threads, so it is left out where none can come.
    quiet = (
        nullcontext() if is_placed else warnings.catch_warnings(action="ignore", category=unplaced)
    )
    # Listing a folder of thousands of files would take longer than reading one.
    with (
        quiet,
        _refusing_lost_tags(),
        rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="TRUE"),
        rasterio.open(path.absolute(), driver=DRIVERS[kind]) as file,
    ):
        yield file


@contextmanager
def _refusing_lost_tags() -> Iterator[None]:
    """Refuse a TIFF whose tags are cut off. GDAL only logs that, and reads it without its scale."""
    log, logger = logging.handlers.BufferingHandler(capacity=2**20), logging.getLogger("rasterio")
    log.setLevel(logging.WARNING)
    logger.addHandler(log)
    try:
        yield
    finally:
        logger.removeHandler(log)
    own = (one.getMessage() for one in log.buffer if one.thread == threading.get_ident())
    if any("IO error during reading" in message for message in own):
        raise ValueError("some of its tags are cut off")


def header_of(path: Path, kind: str, file: Any) -> Raster:
    """Check an open file, and describe it."""
    from rasterio.enums import ColorInterp, MaskFlags

    limits.require_cells(file.height, file.width)
    _require_plain_companions(path, file)
    _require_complete(path, kind, file)
    colours = zip(file.indexes, file.colorinterp, strict=True)
    bands = {band: _tags(file, band) for band, colour in colours if colour != ColorInterp.alpha}
    alphas = sorted(set(file.indexes) - set(bands))
    is_masked = MaskFlags.per_dataset in file.mask_flag_enums[0]
    dtype = np.result_type(*file.dtypes, *([np.float32] if is_masked or alphas else []))
    crs = file.crs.to_wkt() if file.crs else None
    return Raster(
        path.absolute(), kind, file.shape, dtype, file.transform, crs, is_masked, alphas, bands
    )


def _require_plain_companions(path: Path, file: Any) -> None:
    """Refuse masks and overviews other than TIFFs, since GDAL opens them with any driver."""
    beside = (Path(f"{path}.{ending}") for ending in ("msk", "MSK", "ovr", "OVR"))
    others = [one.name for one in beside if one.is_file() and not re.match(_TIFF, _start_of(one))]
    if others := others or list(file.tags(ns="OVERVIEWS").values()):
        raise InputError(
            f"it takes its mask or overviews from {others[0]}, which is not a TIFF file beside "
            "it. Remove that file, or the reference to it."
        )


def _require_complete(path: Path, kind: str, file: Any) -> None:
    """Refuse a truncated file, whose lost blocks GDAL would notice late or read as dry."""
    if kind == "GeoTIFF":
        height, width = file.block_shapes[-1]
        last = f"{(file.width - 1) // width}_{(file.height - 1) // height}"
        needed = sum(
            int(file.get_tag_item(f"BLOCK_{key}_{last}", "TIFF", file.count) or 0)
            for key in ("OFFSET", "SIZE")
        )
    elif kind == "ASCII grid":
        needed = file.height * file.width
    else:
        # Surfer's and PCRaster's headers come before the values, and have these lengths.
        start = {"Surfer 6": 56, "Surfer 7": 100, "PCRaster": 256}.get(kind, 0)
        needed = int(file.tags(ns="ENVI").get("header_offset", start))
        needed += file.height * file.width * sum(np.dtype(one).itemsize for one in file.dtypes)
    if needed > path.stat().st_size:
        raise ValueError("it is shorter than its header says")
    if kind != "GeoTIFF":
        file.read(file.count, window=((file.height - 1, file.height), (0, file.width)))


def _tags(file: Any, band: int) -> raster_tags.Tags:
    own = {
        "_FillValue": file.nodatavals[band - 1],
        "scale_factor": file.scales[band - 1],
        "add_offset": file.offsets[band - 1],
        "units": file.units[band - 1],
        "description": file.descriptions[band - 1],
    }
    stated = {key: value for key, value in own.items() if value not in (None, "")}
    return file.tags() | file.tags(band) | stated


def _grid(raster: Raster) -> dict[str, xr.Variable]:
    transform = raster.transform
    if transform.is_identity:
        return {}
    if transform.b or transform.d:
        raise InputError("its rows are tilted against its projection. Straighten it with gdalwarp.")
    x = transform.c + transform.a * (np.arange(raster.shape[1]) + 0.5)
    y = transform.f + transform.e * (np.arange(raster.shape[0]) + 0.5)
    if raster.crs is None or (crs := map_projections.crs_from(raster.crs)).is_engineering:
        return {"y": xr.Variable("y", y), "x": xr.Variable("x", x)}
    return map_projections.axes_in(crs, y, x)
