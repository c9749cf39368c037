"""Compressing and writing the chunks of NetCDF and Zarr where their blocks are computed.

The NetCDF library would run zlib on one thread of the writing process. ISA-L makes the same format
several times as fast, so any reader opens the file.
"""

import dataclasses
import itertools
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from isal import isal_zlib

from rainscalegan.io.output.drafts import Contents
from rainscalegan.utils.errors import InputError, import_extra

_LEVEL = 1


@dataclasses.dataclass(frozen=True)
class NetcdfWriter:
    """A target for `computing.store`, of the blocks that `compressed` makes."""

    variable: Any
    """An h5py data set with the shuffle and deflate filters."""

    def __setitem__(self, _: object, block: np.ndarray) -> None:
        self.restore(block.item())

    def restore(self, contents: Contents) -> bool:
        for corner, content in contents.items():
            self.variable.id.write_direct_chunk(corner, content)
        return True


def compressed(values: dask.array.Array, chunk: tuple[int, ...]) -> dask.array.Array:
    """An array with one item for each block: its compressed chunks, by their first cell."""
    return _by_block(values, chunk, _compress_chunks)


def _compress_chunks(block: np.ndarray, first: list[int], chunk: tuple[int, ...]) -> Contents:
    contents = {}
    for corner in itertools.product(*map(range, [0] * block.ndim, block.shape, chunk)):
        part = block[tuple(map(slice, corner, np.add(corner, chunk)))]
        contents[tuple(np.add(first, corner).tolist())] = _deflated(part, chunk)
    return contents


def _deflated(part: np.ndarray, chunk: tuple[int, ...]) -> bytes:
    if part.shape != chunk:
        # HDF5 stores a whole chunk at the edges too.
        part = np.pad(part, [(0, gap) for gap in np.subtract(chunk, part.shape)])
    # The shuffle filter: the first byte of every value, then the second, and so on.
    shuffled = part.ravel().view(np.uint8).reshape(-1, part.itemsize).T.copy()
    return isal_zlib.compress(shuffled.data, _LEVEL)


def inflated(content: bytes, chunk: tuple[int, ...]) -> np.ndarray:
    """The float32 values of a compressed chunk."""
    shuffled = np.frombuffer(isal_zlib.decompress(content), np.uint8).reshape(4, -1)
    return shuffled.T.copy().view(np.float32).reshape(chunk)


def create_zarr(dataset: xr.Dataset, store: Path) -> dict[str, dask.array.Array]:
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
class ZarrWriter:
    """A target for `computing.store`. The blocks that reach it hold only their checksums."""

    folder: Path
    """The folder of one variable in the store."""

    def written(self, values: dask.array.Array) -> dask.array.Array:
        """An array with one item for each block, whose computing writes that block."""
        return _by_block(values, self.array().chunks, self._write)

    def __setitem__(self, _: object, block: np.ndarray) -> None:
        pass

    def restore(self, contents: Contents) -> bool:
        """Whether a recorded block still has its checksum. A power cut can lose written chunks."""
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


def _by_block(
    values: dask.array.Array, chunk: tuple[int, ...], function: Callable[..., Contents]
) -> dask.array.Array:
    """An array of `function(block, first cell, chunk)`, for blocks that share no chunk."""
    values = values.rechunk(tuple(map(_in_whole_chunks, values.chunks, chunk)))
    starts = [np.cumsum((0, *lengths[:-1])).tolist() for lengths in values.chunks]
    meta = np.empty((0,) * values.ndim, object)
    return values.map_blocks(
        _apply_to_block, function, starts, chunk, chunks=(1,) * values.ndim, meta=meta
    )


def _in_whole_chunks(lengths: tuple[int, ...], step: int) -> tuple[int, ...]:
    """Move the borders between blocks to borders between chunks."""
    borders = {0, sum(lengths), *(np.cumsum(lengths[:-1], dtype=int) // step * step).tolist()}
    return tuple(np.diff(sorted(borders)).tolist())


def _apply_to_block(
    block: np.ndarray,
    function: Callable[..., Contents],
    starts: list[list[int]],
    chunk: tuple[int, ...],
    block_id: Any = None,
) -> np.ndarray:
    first = [own[index] for own, index in zip(starts, block_id, strict=True)]
    return np.full((1,) * block.ndim, function(block, first, chunk))
