"""Decoding a variable's stored numbers, a block at a time, and checking that they are plausible."""

import dataclasses
import functools
import math
import uuid
import warnings
from collections.abc import Hashable, Sequence
from contextlib import nullcontext
from typing import Any

import dask.array
import netCDF4
import numpy as np
import xarray as xr

from rainscalegan.fields import grids, stacks
from rainscalegan.fields.units import PER_DAY, PER_HOUR
from rainscalegan.io import remote
from rainscalegan.io.conventions import axes, dates, providers
from rainscalegan.utils import computing
from rainscalegan.utils.errors import InputError, notify

# Packing and spectral models leave small negative values; anything as low as these is not rain.
LOWEST = {PER_DAY: -1.0, PER_HOUR: -0.1}
HIGHEST = 1e6

_MAX_MEAN = {PER_DAY: 2000, PER_HOUR: 300}
_FILL_VALUES = 1e19
_USUAL_HIGH_FLAGS = (255, 999.9, 9999, 9999.9, 29999, 32767, 65535, 99999, 999999)
_SAME_FLAG = 1e-6
_BLOCK_VALUES = 2**21
_MOST_REMOTE_BLOCKS = 2**17


def decode(group: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Apply CF's rules, and their common variants, to a group whose rain is in `names`."""
    group = group.copy()
    for name in names:
        _spell_as_cf(group.variables[name])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            decoded = xr.decode_cf(dates.counted_as_cf(group), decode_timedelta=False)
            # Time bounds are decoded now, or they would warn when they are first used.
            for variable in decoded.variables.values():
                if variable.ndim <= 2 and " since " in str(variable.encoding.get("units")):
                    variable.load()
        decoded = dates.with_text_read(decoded)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"its time axis cannot be decoded ({str(error).split('. ')[0]}). Give it CF units, "
            "such as 'days since 2000-01-01'."
        ) from None
    decoded.encoding = group.encoding
    return decoded.set_coords([name for name in ("XLAT", "XLONG") if name in decoded])


def _spell_as_cf(rain: xr.Variable) -> None:
    attributes = rain.attrs
    # IMERG has its own names for these two.
    if "Units" in attributes:
        attributes.setdefault("units", attributes["Units"])
    if "CodeMissingValue" in attributes:
        attributes.setdefault("_FillValue", rain.dtype.type(attributes["CodeMissingValue"]))
    # What NetCDF leaves in cells that were never written. In packed integers it may be a value.
    if rain.dtype.kind == "f":
        attributes.setdefault("_FillValue", rain.dtype.type(netCDF4.default_fillvals["f4"]))


def as_numbers(rain: xr.DataArray, source: str, flags: Sequence[float] = ()) -> xr.Variable:
    """Lazy floats, in which `flags`, and values below a declared minimum, are missing."""
    numbers = _in_blocks(rain, source)
    if numbers.dtype.kind != "f":
        # Differences of unsigned integers would wrap around.
        numbers = numbers.astype(np.result_type(numbers.dtype, np.float32))
    # The range is not applied as a whole: it is often stale, or in the packed values' units.
    declared = np.ravel(rain.attrs.get("valid_min", rain.attrs.get("valid_range", [])))
    if declared.size and declared.dtype.kind in "fiu" and declared[0] == 0:
        numbers = numbers.copy(data=numbers.where(numbers > -1).data)
    if rain.attrs.get(providers.NEGATIVES_ARE_FLAGS):
        numbers = numbers.copy(data=numbers.where(numbers >= 0).data)
    scale, offset = rain.encoding.get("scale_factor", 1), rain.encoding.get("add_offset", 0)
    # A user may know a packed file's flag as it is stored, or as it is shown.
    for flag in {*flags, *(float(stored * scale + offset) for stored in flags)}:
        is_flag = abs(numbers - flag) <= _SAME_FLAG * abs(flag)
        numbers = numbers.copy(data=numbers.where(~is_flag).data)
    return numbers


def _in_blocks(rain: xr.DataArray, source: str) -> xr.Variable:
    """Lazy blocks of a few million values, each holding whole grids.

    At a URL the blocks are the stored chunks, so that a box or a period costs only its own.
    """
    if rain.chunks is not None or 0 in rain.shape:
        return rain.variable
    spatial = [axes.find_axis(rain, axis)[0] for axis in "YX"]
    chunks = dict(rain.sizes)
    room = max(1, _BLOCK_VALUES // math.prod(rain.sizes.get(dim, 1) for dim in spatial))
    for dim in reversed([dim for dim in rain.dims if dim not in spatial]):
        chunks[dim] = min(rain.sizes[dim], room)
        room = max(1, room // chunks[dim])
    name: str | bool = False
    if remote.is_url(source):
        chunks, name = _stored_chunks(rain) or chunks, computing.REMOTE + uuid.uuid4().hex
    # HDF5 must not be entered by a second thread, as by the one that writes the output.
    is_zarr = "chunks" in rain.encoding
    stored = _StoredVariable(rain.variable, source, rain.shape, rain.dtype, rain.ndim, is_zarr)
    meta = np.empty((0,) * rain.ndim, rain.dtype)
    blocks = dask.array.from_array(
        stored, tuple(chunks.values()), name=name, fancy=False, meta=meta
    )
    return xr.Variable(rain.dims, blocks, rain.attrs)


def _stored_chunks(rain: xr.DataArray) -> dict[Hashable, int] | None:
    """The chunks of a variable, doubled along the axis with the most while they are too many."""
    stored = rain.encoding.get("preferred_chunks", {})
    if stored.keys() != set(rain.dims):
        return None
    chunks = {dim: stored[dim] for dim in rain.dims}
    while True:
        counts = {dim: math.ceil(rain.sizes[dim] / length) for dim, length in chunks.items()}
        if math.prod(counts.values()) <= _MOST_REMOTE_BLOCKS:
            return chunks
        chunks[max(counts, key=counts.__getitem__)] *= 2


@dataclasses.dataclass(frozen=True, eq=False)
class _StoredVariable:
    """A variable on disk. Damage inside a compressed file only shows when that part is read."""

    variable: xr.Variable
    source: str
    shape: tuple[int, ...]
    dtype: np.dtype
    ndim: int
    is_thread_safe: bool

    def __getitem__(self, key: Any) -> np.ndarray:
        try:
            with computing.waiting() if self.is_thread_safe else nullcontext():
                return self.variable[key].values
        except InputError:
            raise
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(
                f"{self.source}: its values are damaged ({error}). Download it again."
            ) from None


def without_flags(rain: xr.DataArray, sources: Sequence[str]) -> xr.DataArray:
    """Add a lazy check that refuses undeclared missing-value flags.

    It must run in the file's own units. After conversion, a flag could look like a small negative
    rate, or like no change in a running total. `sources` names one file, or one for each step.
    """
    check = functools.partial(_refuse_flags_by_file, sources=sources)
    return rain.copy(data=rain.data.map_blocks(check, meta=rain.data._meta))


def _refuse_flags_by_file(
    values: np.ndarray, sources: Sequence[str], block_info: Any = None
) -> np.ndarray:
    if len(sources) == 1:
        return _refuse_flags(values, sources[0])
    first = block_info[0]["array-location"][-3][0]
    for place, step in enumerate(np.moveaxis(values, -3, 0), first):
        _refuse_flags(step, sources[place])
    return values


def _refuse_flags(values: np.ndarray, source: str) -> np.ndarray:
    lowest, highest = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    flags = np.unique(values[values <= -1]).tolist() if lowest <= -1 else []
    is_usual = any(abs(float(highest) - flag) <= _SAME_FLAG * flag for flag in _USUAL_HIGH_FLAGS)
    if highest >= _FILL_VALUES or (is_usual and not (values[values < highest] > highest / 2).any()):
        flags.append(highest)
    # More than three distinct values are not flags. A later check refuses them as negative rain.
    if 0 < len(flags) <= 3:
        raise InputError(
            f"{source}: it holds {' and '.join(f'{flag:.7g}' for flag in flags)}, and rain "
            f"cannot be {'negative' if flags[0] < 0 else 'that high'}. If that is an undeclared "
            "missing value, use "
            f"{' '.join(f'--missing {flag:.7g}' for flag in flags)}, or set _FillValue."
        )
    return values


def checked(field: xr.DataArray, name: str) -> xr.DataArray:
    """The field in float32, with rain's small negatives at zero. Lazy ones are checked as read."""
    options = (name, field.attrs["units"])
    check = _check_rain if stacks.is_rain(field.attrs) else _check_any
    if field.chunks is None:
        result = field.copy(data=check(field.values, *options))
    else:
        blocks = field.data.map_blocks(check, *options, meta=np.empty((), np.float32))
        if check is _check_rain and computing.is_remote(field):
            # The first step may lie outside what is asked for, so each block's is looked at.
            blocks = blocks.map_blocks(_warn_if_too_wet, *options, meta=blocks._meta)
        result = field.copy(data=blocks)
    result.encoding = {"source": name}
    return result


def warn_of_implausible_mean(field: xr.DataArray) -> None:
    """Warn if the first step's mean is more than any rain, which suggests wrong units."""
    first = field.variable[..., :1, :, :].compute(scheduler="synchronous")
    _warn_if_too_wet(first.values, grids.name_of(field), field.units)


def _warn_if_too_wet(values: np.ndarray, name: str, units: str) -> np.ndarray:
    first = values[..., 0, :, :]
    if not np.isnan(first).all() and np.nanmean(first) > _MAX_MEAN[units]:
        notify(
            f"{name}: a step has a mean of over {_MAX_MEAN[units]} {units}, more than any rain. "
            "Check what it is in, and say so with --units."
        )
    return values


def _check_any(values: np.ndarray, name: str, units: str) -> np.ndarray:
    if (largest := np.fmax.reduce(np.abs(values), axis=None)) >= _FILL_VALUES:
        raise InputError(
            f"{name}: it holds {largest:.4g} {units}, which looks like a missing value. Declare "
            "it with --missing or _FillValue."
        )
    return values.astype(np.float32, copy=False)


def _check_rain(values: np.ndarray, name: str, units: str) -> np.ndarray:
    lowest, highest = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if lowest <= LOWEST[units]:
        raise InputError(
            f"{name}: it holds {lowest:.4g} {units}, and rain cannot be negative. This may be an "
            "undeclared missing value (use --missing), an anomaly, or a total that restarts "
            "(use --accumulation)."
        )
    if highest > HIGHEST:
        raise InputError(
            f"{name}: it holds {highest:.4g} {units}, which is not rain. Check the units, or "
            "declare the missing value with --missing or _FillValue."
        )
    values = values.astype(np.float32, copy=False)
    return np.maximum(values, 0) if lowest < 0 else values
