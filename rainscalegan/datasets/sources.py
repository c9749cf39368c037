"""Opening a second input, which may be an array, some files or the name of a data set."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from rainscalegan.datasets import fetching
from rainscalegan.datasets.manifest import is_manifest, load_manifest
from rainscalegan.fields import grids, stacks
from rainscalegan.io import multivariate
from rainscalegan.io.arguments import Files
from rainscalegan.io.gauges import is_gauges, open_gauges
from rainscalegan.io.reader import as_field, open_field
from rainscalegan.utils.errors import InputError

Source = Files | xr.DataArray | xr.Dataset | dict[str, xr.DataArray]


def rain_from(source: Source) -> xr.DataArray:
    """Open the rain of any kind of source."""
    if isinstance(source, dict):
        return variables_from(source, ["pr"])["pr"]
    given = _fields_unless_files(source)
    if isinstance(given, xr.Dataset):
        return variables_from(given, ["pr"])["pr"]
    return open_field(source) if given is None else as_field(given)  # type: ignore[arg-type]


def rain_or_gauges_from(source: Any) -> xr.DataArray:
    return open_gauges(source) if is_gauges(source) else rain_from(source)


def one_source(source: Any) -> Any:
    """Open several files as rain, but leave one name as it is, so that a data set keeps splits."""
    if not isinstance(source, list | tuple | dict):
        return source
    return source[0] if not isinstance(source, dict) and len(source) == 1 else rain_from(source)


def variables_from(source: Source, names: Sequence[str] | None = None) -> dict[str, xr.DataArray]:
    """Each variable by its name, on the grid and times that it has in its file."""
    if isinstance(source, dict):
        if absent := [name for name in names or () if name not in source]:
            raise InputError(f"The input lacks {', '.join(absent)}. It holds: {', '.join(source)}.")
        return {name: _as_read(source[name], name) for name in names or source}
    if (given := _fields_unless_files(source)) is None:
        return multivariate.open_each(source, names)  # type: ignore[arg-type]
    return stacks.by_name(multivariate.as_fields(given, names))


def opened_if_data_set(source: Any) -> Any:
    """A data set's fine fields. Files and xarray objects are returned as they are."""
    opened = _fields_unless_files(source)
    return source if opened is None else opened


def _as_read(field: xr.DataArray, name: str) -> xr.DataArray:
    read = stacks.first(multivariate.as_fields(field.to_dataset(name=name)))
    read.encoding["source"] = grids.name_of(field)
    return read


def _fields_unless_files(source: Any) -> xr.DataArray | xr.Dataset | None:
    if isinstance(source, xr.DataArray | xr.Dataset):
        return source
    names = [source] if isinstance(source, str | Path) else list(source)
    if len(names) == 1 and is_manifest(names[0]):
        return fetching.open_data(load_manifest(names[0]))
    return None
