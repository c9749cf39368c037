"""Writing a field as compressed CF NetCDF or Zarr, a block at a time."""

import time
from contextlib import closing
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from rainscalegan import computing
from rainscalegan.data import stacks, times
from rainscalegan.data.reading import containers
from rainscalegan.data.reading.forecasts import LAYOUT, unflattened
from rainscalegan.errors import InputError, import_extra
from rainscalegan.files import PathLike, appearing_whole
from rainscalegan.version import VERSION

_CHUNK_SIDE = 512
_CHUNK_CELLS = 2**18
_SETTLING_SECONDS = 0.3


def write_field(fields: xr.DataArray | xr.Dataset, path: PathLike) -> None:
    """Write a Dataset, or one field as `pr`: to Zarr if `path` ends in `.zarr`, else to NetCDF."""
    path = Path(path)
    check_output_path(path)
    fields = fields if isinstance(fields, xr.Dataset) else fields.to_dataset(name="pr")
    fields = stacks.for_each(fields, unflattened)
    dataset = _as_cf_dataset(fields)
    is_zarr = path.suffix == ".zarr"
    for name, field in fields.items():
        chunks = _chunk_shape(field)
        compressed = {"zlib": True, "complevel": 1, "chunksizes": chunks}
        dataset[name].encoding.update({"chunks": chunks} if is_zarr else compressed)
    with appearing_whole(path) as draft:
        (_write_zarr if is_zarr else _write_netcdf)(dataset, draft)


def _write_zarr(dataset: xr.Dataset, draft: Path) -> None:
    """Each block is written where it was computed, into chunks that it shares with no other."""
    import_extra("zarr", "zarr", "Writing Zarr")
    for variable in dataset.values():
        if variable.chunks is not None:
            blocks = variable.data
            variable.data = blocks.map_blocks(_within_reach, str(draft.parent), meta=blocks._meta)
    options: dict[str, Any] = {"zarr_format": 2, "consolidated": True, "align_chunks": True}
    try:
        computing.compute(dataset.to_zarr(draft, compute=False, **options), label=draft.name)
    except BaseException:
        time.sleep(_SETTLING_SECONDS)  # Writes under way would bring the scratch folder back.
        raise
    for leftover in draft.rglob("*.partial"):
        leftover.unlink()  # Of a worker that was killed, whose block another has written.


def _within_reach(block: np.ndarray, folder: str) -> np.ndarray:
    """A worker with a disk of its own would write its chunks there, and leave holes."""
    if not Path(folder).is_dir():
        raise InputError(
            f"A worker cannot see {Path(folder).parent}. Write Zarr to a shared file system, or "
            "write NetCDF."
        )
    return block


class _LazyWrites:
    """What xarray hands a variable's values to. It keeps the lazy ones for later."""

    def __init__(self) -> None:
        self.sources: list[dask.array.Array] = []
        self.targets: list[Any] = []

    def add(self, source: Any, target: Any) -> None:
        if isinstance(source, dask.array.Array):
            self.sources.append(source)
            self.targets.append(target)
        else:
            target[...] = source


def _write_netcdf(dataset: xr.Dataset, draft: Path) -> None:
    """Only this process opens the file, which a killed worker would leave damaged."""
    writes = _LazyWrites()
    with closing(xr.backends.NetCDF4DataStore.open(draft, mode="w")) as file:
        dataset.dump_to_store(file, writer=writes)
        if writes.sources:
            computing.store(writes.sources, writes.targets, label=draft.name)


def check_output_path(path: Path) -> None:
    if path.is_dir() and not (path.suffix == ".zarr" and containers.is_zarr(path)):
        raise InputError(f"{path} is a folder. Name the file to write, such as {path / 'out.nc'}.")


def _as_cf_dataset(fields: xr.Dataset) -> xr.Dataset:
    # Packing differs by file, so no encoding of the input is reused.
    dataset = fields.astype(np.float32, keep_attrs=True).drop_encoding().copy()
    field = stacks.first(fields)
    origin = {
        name: field.attrs[name] for name in ("model", "seed", "credit") if name in field.attrs
    }
    dataset.attrs = {"Conventions": "CF-1.8", "source": f"rainscalegan {VERSION}", **origin}
    for name, coordinate in dataset.coords.items():
        coordinate.encoding["_FillValue"] = None
        if "grid_mapping_name" in coordinate.attrs:
            for variable in dataset.values():
                variable.encoding["grid_mapping"] = name
    is_series = "valid_time" not in dataset.coords and times.has_dates(dataset.time.values)
    return _with_time_bounds(dataset) if is_series else dataset


def _with_time_bounds(dataset: xr.Dataset) -> xr.Dataset:
    attributes: dict[str, Any] = dict(dataset.time.attrs)
    step, start = attributes.pop(times.STEP, None), attributes.pop(times.START, None)
    attributes.pop(LAYOUT, None)
    stamps = dataset.time.values
    if start is not None:
        edges = times.to_seconds(stamps)[:, None] + np.array([start, start + step])
        dataset["time_bnds"] = ("time", "bnds"), times.from_seconds(edges, stamps)
        for variable in dataset.values():
            if stacks.is_rain(variable.attrs):
                variable.attrs["cell_methods"] = "time: mean"
        attributes["bounds"] = "time_bnds"
    dataset.time.attrs = attributes
    dataset.time.encoding.update(units=times.EPOCH, dtype="float64")
    return dataset


def _chunk_shape(field: xr.DataArray) -> tuple[int, ...]:
    rows, columns = (min(length, _CHUNK_SIDE) for length in field.shape[-2:])
    steps = min(field.shape[-3], max(1, _CHUNK_CELLS // (rows * columns)))
    if field.chunks is not None:
        # A chunk that spans two blocks would be compressed twice.
        steps, rows, columns = map(min, (steps, rows, columns), (n[0] for n in field.chunks[-3:]))
    return (*[1] * (field.ndim - 3), steps, rows, columns)
