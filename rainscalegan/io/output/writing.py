"""Writing a field as compressed CF NetCDF, Zarr or GeoTIFF, a block at a time."""

import hashlib
import itertools
import json
import shutil
import stat
import time
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import dask.array
import h5py
import numpy as np
import xarray as xr

from rainscalegan.fields import cell_bounds, grids, history, map_projections, stacks, times
from rainscalegan.io import containers, members, remote
from rainscalegan.io.conventions.forecasts import LAYOUT, unflattened
from rainscalegan.io.output import chunks, drafts, georeferencing, geotiff
from rainscalegan.io.output.drafts import Journal, Target
from rainscalegan.utils import arrays, computing
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import (
    PathLike,
    cache_folder,
    cannot_write,
    destination,
    locked,
    with_home,
)
from rainscalegan.utils.version import VERSION

_CHUNK_SIDE = 512
_CHUNK_CELLS = 2**18
_SETTLING_SECONDS = 0.3
# Under the limit on open files, and under the 128 that xarray keeps open.
_FILES_AT_ONCE = 100
_BESIDE_GEOTIFF = (".ovr", ".msk", ".aux.xml")
_ZLIB: dict[str, Any] = {"zlib": True, "complevel": 1, "shuffle": True}
_FORMATS = {".zarr": "Zarr", ".tif": "GeoTIFF", ".tiff": "GeoTIFF"}
_OTHER_ENDINGS = (
    *(".grib", ".grib1", ".grib2", ".grb", ".grb1", ".grb2", ".bufr", ".hdf4"),
    *(".asc", ".bil", ".img", ".vrt", ".jp2", ".gpkg", ".shp", ".geojson", ".kml"),
    *(".csv", ".tsv", ".txt", ".json", ".xls", ".xlsx", ".parquet"),
    *(".npy", ".npz", ".pkl", ".mat", ".rds", ".rda", ".rdata"),
    *(".png", ".jpg", ".jpeg", ".gif", ".pdf", ".svg", ".mp4"),
    *(".zip", ".gz", ".bz2", ".xz", ".zst", ".tar", ".tgz", ".7z"),
)
_JOB_ID = "job_id"


class _Stream(NamedTuple):
    """A variable on its way into a draft."""

    name: str
    values: dask.array.Array
    source: dask.array.Array
    target: Target


def write_field(
    fields: xr.DataArray | xr.Dataset, path: PathLike, job: drafts.Job | None = None
) -> list[containers.Place]:
    """Write a Dataset, or one field as `pr`, in the format that the ending of `path` names.

    With `{member}` in the path, each member gets a file of its own. With a `job`, the writing can
    be resumed. Returns the paths written.
    """
    if isinstance(path, str) and remote.is_url(path):
        return _write_remote(fields, remote.Url(path), job)
    path = with_home(path)
    fields = fields if isinstance(fields, xr.Dataset) else fields.to_dataset(name="pr")
    fields = stacks.for_each(fields, _as_stored)
    mark = job.id if job else uuid.uuid4().hex
    named = members.split(fields, path, mark) if members.is_pattern(path) else {path: fields}
    for one in named:
        check_output_path(one)
    files = {destination(one): own for one, own in named.items()}
    if len(files) < len(named):
        raise InputError(f"{path} names the same file for several members. Choose another output.")
    form, bounds = format_of(path), {}
    if form == "GeoTIFF":
        files = {one: geotiff.as_bands(own) for one, own in files.items()}
    else:
        bounds = cell_bounds.bounds_of(stacks.first(fields))
    finished = [one for one in files if job and job.resume and _job_of(one, form) == job.id]
    with drafts.appearing_together(list(files), job, finished) as (unfinished, journal):
        _clear_other_members(path, len(files))
        datasets = {one: _as_cf_dataset(files[one], bounds, form == "Zarr") for one in unfinished}
        for dataset in datasets.values():
            dataset.attrs |= {_JOB_ID: job.id} if job else {}
        pairs = [(datasets[one], draft) for one, draft in unfinished.items()]
        # The files are written together, because one computed block holds many members.
        for first in range(0, len(pairs), _FILES_AT_ONCE):
            _write(pairs[first : first + _FILES_AT_ONCE], form, journal, path.name)
    # GDAL would show the old file's overviews, mask and statistics with the new one.
    for one, ending in itertools.product(unfinished if form == "GeoTIFF" else (), _BESIDE_GEOTIFF):
        Path(f"{one}{ending}").unlink(missing_ok=True)
    return [*named]


def _write_remote(
    fields: xr.DataArray | xr.Dataset, url: remote.Url, job: drafts.Job | None
) -> list[containers.Place]:
    """Write into the cache and upload from there, so that a failure leaves the old output."""
    check_output_path(url)
    stores, resume = containers.remote_zarr(url), bool(job and job.resume)
    count = fields.sizes.get("member", 0) if members.is_pattern(url) else 0
    urls = [members.path_of(url, number) for number in range(count)] or [url]
    if job and resume and all(stores.attributes(one).get(_JOB_ID) == job.id for one in urls):
        return [*urls]
    for one in urls:
        stores.require_replaceable(one)
    staging = cache_folder() / "uploads" / hashlib.sha256(url.encode()).hexdigest()[:16]
    local = staging.joinpath(*(part for part in url.split("/")[2:] if part.strip(".")))
    refusal = f"Another command is writing {url}. Wait for it, or choose another output."
    with locked(staging, refusal):
        try:
            written = write_field(fields, local, job)
        except InputError as error:
            raise InputError(str(error).replace(str(local), url)) from None
        for store, one in zip(written, urls, strict=True):
            try:
                stores.publish(store, one, job.id if job else "", resume=resume)
            except InputError as error:
                later = "Add --resume to upload the rest" if job else "Copy it from there"
                raise InputError(f"{error} The result is kept in {store}. {later}.") from None
    shutil.rmtree(staging, ignore_errors=True)
    return [*urls]


def _job_of(path: Path, form: str) -> str | None:
    """The job that wrote a file, if the file is there and says so."""
    with suppress(OSError, ValueError, KeyError):
        if form == "Zarr":
            return json.loads((path / ".zattrs").read_bytes())[_JOB_ID]
        if form == "GeoTIFF":
            return geotiff.tags_of(path)[_JOB_ID]
        with h5py.File(path, locking=False) as file:
            return np.asarray(file.attrs[_JOB_ID]).astype(str).item()
    return None


def _clear_other_members(path: Path, count: int) -> None:
    """Remove what a stopped command with more members left."""
    if members.is_pattern(path):
        left = members.existing(drafts.scratch_of(path))
        drafts.clear([members.path_of(path, number) for number in left if number >= count])


def _write(
    pairs: list[tuple[xr.Dataset, Path]], form: str, journal: Journal | None, label: str
) -> None:
    opening = {"NetCDF": _netcdf_streams, "Zarr": _zarr_streams, "GeoTIFF": _geotiff_streams}[form]
    with ExitStack() as opened:
        stored = []
        for dataset, draft in pairs:
            for name, values, source, target in opened.enter_context(opening(dataset, draft)):
                # The draft's own path would change if its folder were moved.
                member = stacks.first(dataset).attrs.get(members.NUMBER)
                layout = f"{member} {name} {values.chunks} {dataset[name].encoding}"
                stored.append(
                    journal.remaining(layout, source, target) if journal else (source, target)
                )
        try:
            if stored:
                computing.store(*zip(*stored, strict=True), label=label)
        except BaseException:
            if form == "Zarr":
                time.sleep(_SETTLING_SECONDS)  # Unfinished writes could recreate the draft.
            raise


def _as_stored(field: xr.DataArray) -> xr.DataArray:
    # CDO measures and remaps projected cells only by their latitudes and longitudes.
    field = map_projections.with_degrees(unflattened(field))
    field = georeferencing.with_rotation_spelled_out(field)
    return map_projections.with_polar_rows_placed(map_projections.with_current_attributes(field))


@contextmanager
def _zarr_streams(dataset: xr.Dataset, draft: Path) -> Iterator[list[_Stream]]:
    lazy = chunks.create_zarr(dataset, draft)
    if sidecar := georeferencing.zarr_sidecar(dataset, _field_names(dataset)):
        (draft / georeferencing.ZARR_SIDECAR).write_text(sidecar, encoding="utf-8")
    writers = {name: chunks.ZarrWriter(draft / name) for name in lazy}
    yield [_Stream(name, lazy[name], one.written(lazy[name]), one) for name, one in writers.items()]
    for leftover in draft.rglob("*.partial"):
        leftover.unlink()  # A killed process left this, and another has rewritten its block.


@contextmanager
def _geotiff_streams(dataset: xr.Dataset, draft: Path) -> Iterator[list[_Stream]]:
    (name,) = _field_names(dataset)
    values = arrays.in_blocks(dataset[name].data, dataset[name].chunks)
    with geotiff.created(dataset, name, draft) as writer:
        yield [_Stream(name, values, chunks.compressed(values, writer.chunk), writer)]


def _field_names(dataset: xr.Dataset) -> list[str]:
    return [str(name) for name in dataset if name != "time_bnds"]


class _LaterWrites:
    """A writer for xarray that writes the coordinates at once, and collects the fields."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.names = {name for name, one in dataset.items() if "chunksizes" in one.encoding}
        self.fields: dict[str, dask.array.Array] = {}

    def add(self, source: Any, target: Any) -> None:
        if target.variable_name in self.names:
            self.fields[target.variable_name] = arrays.in_blocks(
                source, getattr(source, "chunks", None)
            )
        else:
            target[...] = np.asarray(source)


@contextmanager
def _netcdf_streams(dataset: xr.Dataset, draft: Path) -> Iterator[list[_Stream]]:
    """Write from this process only, since a worker killed while writing would damage the file."""
    later, streams = _LaterWrites(dataset), []
    with closing(xr.backends.NetCDF4DataStore.open(draft, mode="w")) as store:
        dataset.dump_to_store(store, writer=later)
    # No other process knows the draft, and some cluster file systems have no locks.
    with h5py.File(draft, "r+", locking=False) as file:
        for name, values in later.fields.items():
            variable = file[unicodedata.normalize("NFC", name)]  # As NetCDF stores it.
            source = chunks.compressed(values, variable.chunks)
            streams.append(_Stream(name, values, source, chunks.NetcdfWriter(variable)))
        yield streams


def format_of(path: containers.Place) -> str:
    """The format that an output's ending asks for. One that names no format gets NetCDF."""
    if (ending := Path(path).suffix.lower()) in _OTHER_ENDINGS:
        raise InputError(
            f"{path}: {ending} files are not written. End the name in .nc for NetCDF, .zarr "
            "for Zarr or .tif for GeoTIFF."
        )
    return _FORMATS.get(ending, "NetCDF")


def check_output_path(path: containers.Place) -> None:
    """Refuse a format that is not written, and a place that holds what must not be replaced."""
    if isinstance(path, remote.Url):
        if path.is_http or format_of(path) != "Zarr" or path.count("/") < 3:
            raise InputError(
                f"{path}: only Zarr is written to a URL, and only to a bucket. Name a store such "
                "as s3://bucket/fine.zarr, or write a local file and upload it."
            )
        return
    require_file(path, is_zarr=format_of(path) == "Zarr")


def require_file(path: Path, *, is_zarr: bool) -> None:
    """Refuse to replace a folder, unless both it and the output are Zarr stores, or a device."""
    real = destination(path)
    try:
        mode = real.stat().st_mode
    except FileNotFoundError:
        return
    except OSError as error:
        raise cannot_write(path, error) from None
    if stat.S_ISDIR(mode):
        if not (is_zarr and containers.is_zarr(real)):
            raise InputError(
                f"{path} is a folder. Name the file to write, such as {path / 'out.nc'}."
            )
    elif not stat.S_ISREG(mode):
        raise InputError(f"{path} is a device or a pipe. Name a file to write.")


def _as_cf_dataset(fields: xr.Dataset, bounds: dict[str, xr.Variable], is_zarr: bool) -> xr.Dataset:
    # Packing differs by file, so no encoding of the input is reused.
    dataset = fields.astype(np.float32, keep_attrs=True).drop_encoding().copy()
    field = stacks.first(fields)
    origin = {
        name: field.attrs[name] for name in ("model", "seed", "credit") if name in field.attrs
    }
    dataset.attrs = {"Conventions": "CF-1.8", "source": f"rainscalegan {VERSION}", **origin}
    dataset.attrs["history"] = field.attrs.get(history.HISTORY, "written by rainscalegan")
    for name, variable in dataset.items():
        _describe(variable, str(name))
        chunks = _chunk_shape(fields[name])
        variable.encoding.update({"chunks": chunks} if is_zarr else _ZLIB | {"chunksizes": chunks})
    for name, edges in bounds.items():
        dataset.coords[f"{name}_bnds"] = edges.copy(deep=False)
        dataset[name].attrs["bounds"] = f"{name}_bnds"
    for name, coordinate in dataset.coords.items():
        coordinate.encoding["_FillValue"] = None
        if coordinate.ndim > 1 and coordinate.dtype.kind == "f" and not is_zarr:
            coordinate.encoding.update(_ZLIB)
        if grids.is_mapping(coordinate):
            for variable in dataset.values():
                variable.encoding["grid_mapping"] = name
    titles = (one.attrs.get("long_name", name) for name, one in dataset.items())
    dataset.attrs["title"] = ", ".join(map(str, titles))
    _mark_axes(dataset, field)
    is_series = "valid_time" not in dataset.coords and times.has_dates(dataset.time.values)
    dataset = with_time_bounds(dataset) if is_series else dataset
    for stored in dataset.variables.values():
        stored.encoding.update(type_for_cf(stored))
    return dataset


def _describe(variable: xr.DataArray, name: str) -> None:
    if "standard_name" not in variable.attrs:
        variable.attrs.setdefault("long_name", name)


def type_for_cf(variable: xr.Variable) -> dict[str, str]:
    """The encoding that avoids 64-bit integers, which CF 1.8 lacks."""
    if variable.dtype.kind in "MO" and variable.size and times.has_dates(variable.values.ravel()):
        return {"units": times.EPOCH, "dtype": "float64"}
    if variable.dtype.kind in "iu" and variable.dtype.itemsize == 8:
        largest = np.abs(variable.values).max(initial=0)
        if largest < 2**53:
            return {"dtype": "int32" if largest < 2**31 else "float64"}
    return {}


def _mark_axes(dataset: xr.Dataset, field: xr.DataArray) -> None:
    """Add the attributes by which CDO, GDAL and the CF conventions recognise the coordinates."""
    pair = grids.latitude_and_longitude(field) or ()
    for coordinate, marks in zip(
        pair, (map_projections.LATITUDE, map_projections.LONGITUDE), strict=False
    ):
        if not str(coordinate.attrs.get("units")).startswith(("degrees_", "degree_")):
            dataset[coordinate.name].attrs |= marks
        dataset[coordinate.name].attrs.setdefault("standard_name", marks["standard_name"])
    for dim, axis in zip(grids.spatial_dims(field), "YX", strict=True):
        if dim in dataset.coords and "standard_name" in dataset[dim].attrs:
            dataset[dim].attrs.setdefault("axis", axis)
    if "member" in dataset.coords and dataset.member.dtype.kind in "iuf":
        dataset.member.attrs = {"standard_name": "realization", "units": "1"} | dataset.member.attrs
    for name, coordinate in dataset.coords.items():
        if coordinate.ndim and not str(name).endswith("_bnds"):
            _describe(coordinate, str(name))


def with_time_bounds(dataset: xr.Dataset) -> xr.Dataset:
    attributes: dict[str, Any] = dict(dataset.time.attrs)
    step, start = attributes.pop(times.STEP, None), attributes.pop(times.START, None)
    attributes.pop(LAYOUT, None)
    stamps = dataset.time.values
    if start is not None:
        edges = times.to_seconds(stamps)[:, None] + np.array([start, start + step])
        dataset["time_bnds"] = ("time", "bnds"), times.from_seconds(edges, stamps)
        dataset["time_bnds"].encoding["_FillValue"] = None
        for variable in dataset.values():
            if stacks.is_rain(variable.attrs):
                variable.attrs["cell_methods"] = "time: mean"
        attributes["bounds"] = "time_bnds"
    dataset.time.attrs = attributes
    return dataset


def _chunk_shape(field: xr.DataArray) -> tuple[int, ...]:
    rows, columns = (min(length, _CHUNK_SIDE) for length in field.shape[-2:])
    steps = min(field.shape[-3], max(1, _CHUNK_CELLS // (rows * columns)))
    if field.chunks is not None:
        steps, rows, columns = map(_within, (steps, rows, columns), field.chunks[-3:])
    return (*[1] * (field.ndim - 3), steps, rows, columns)


def _within(most: int, blocks: tuple[int, ...]) -> int:
    """A chunk's length. One that divides the blocks saves moving values between them."""
    most = min(most, blocks[0])
    dividing = (n for n in range(most, (most - 1) // 2, -1) if not blocks[0] % n)
    return next(dividing, most) if len(blocks) > 1 else most
