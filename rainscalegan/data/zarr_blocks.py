"""Writing a Zarr store a block at a time, each from the worker that computed it."""

import dataclasses
import shutil
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from isal import isal_zlib

from rainscalegan.data import netcdf_chunks
from rainscalegan.data.journal import Contents
from rainscalegan.errors import InputError, import_extra


def create(dataset: xr.Dataset, store: Path) -> dict[str, dask.array.Array]:
    """Write all but the lazy maps, and return those. Chunks that are there already stay."""
    import_extra("zarr", "zarr", "Writing Zarr")
    for variable in dataset.variables.values():
        if variable.ndim < 2 or variable.dtype.kind != "f":
            variable.load()  # Xarray encodes these, as it does dates.
    frame = store.with_name(f"new-{store.name}") if store.exists() else store
    options: dict[str, Any] = {"zarr_format": 2, "consolidated": True, "align_chunks": True}
    dataset.to_zarr(frame, mode="w", compute=False, **options)
    if frame != store:
        shutil.copytree(frame, store, dirs_exist_ok=True)
    return {str(name): one.data for name, one in dataset.variables.items() if one.chunks}


@dataclasses.dataclass(frozen=True)
class BlockWriter:
    """A target for `computing.store`. The blocks that reach it hold only their checksums."""

    folder: Path
    """That of one variable."""

    def written(self, values: dask.array.Array) -> dask.array.Array:
        """An array with one item for each block, whose computing writes that block."""
        return netcdf_chunks.by_block(values, self.array().chunks, self._write)

    def __setitem__(self, _: object, block: np.ndarray) -> None:
        pass

    def restore(self, contents: Contents) -> bool:
        """Check the values, since a power cut can lose chunks that had been written."""
        ((edges, checksum),) = contents.items()
        try:
            return _checksum(self.array()[tuple(map(slice, edges[::2], edges[1::2]))]) == checksum
        except (RuntimeError, ValueError):
            return False

    def array(self) -> Any:
        import zarr

        return zarr.open_array(self.folder, mode="r+", zarr_format=2)

    def _write(self, block: np.ndarray, first: list[int], _: tuple[int, ...]) -> Contents:
        if not self.folder.is_dir():
            raise InputError(
                f"A worker cannot see {self.folder.parents[3]}. Write Zarr to a shared file "
                "system, or write NetCDF."
            )
        edges = np.stack([first, np.add(first, block.shape)], 1).ravel().tolist()
        self.array()[tuple(map(slice, edges[::2], edges[1::2]))] = block
        return {tuple(edges): _checksum(block)}


def _checksum(values: np.ndarray) -> bytes:
    # A chunk that is all missing is not stored, and reads back with another NaN's bits.
    plain = np.ascontiguousarray(np.where(np.isnan(values), np.nan, values + 0))
    return isal_zlib.crc32(plain.data.cast("B")).to_bytes(4)
