"""Checking the types of the files, fields and boxes that the public functions are given."""

import io
import numbers
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from rainscalegan.io.remote import url_or
from rainscalegan.utils.errors import wrong_type
from rainscalegan.utils.files import PathLike

Files = PathLike | Iterable[PathLike]

_FILES = "a path, or several"
_SOURCE = "an xarray object, a data set's name, a path or several paths"
_FIELD = "an xarray.DataArray or Dataset"
# These can be iterated, but not for what they seem to hold.
_NOT_LISTS = (str, bytes, Mapping, io.IOBase, xr.DataArray)


def as_paths(name: str, files: object) -> list[PathLike]:
    """One path or any iterable of them, as a list that can be gone through again."""
    if isinstance(files, xr.DataArray | xr.Dataset):
        raise wrong_type(name, files, _FILES, "The other functions take xarray objects.")
    if isinstance(files, str | os.PathLike):
        return [url_or(files)]
    return _listed(name, files, str | os.PathLike, _FILES)


def as_names(name: str, names: object) -> list[str] | None:
    if names is None:
        return None
    return [names] if isinstance(names, str) else _listed(name, names, str, "a name, or several")


def as_source(name: str, source: object, *, takes_dict: bool = True) -> Any:
    """An xarray object, a dictionary of fields, one name or path, or a list of paths."""
    if isinstance(source, str | xr.DataArray | xr.Dataset):
        return url_or(source)
    if isinstance(source, os.PathLike):
        return url_or(Path(source))
    if takes_dict and isinstance(source, dict):
        require_fields(name, source, takes_dict=True)
        return source
    paths = _listed(name, source, str | os.PathLike, _SOURCE)
    return paths[0] if len(paths) == 1 else paths


def as_optional_source(name: str, source: object, *, takes_dict: bool = True) -> Any:
    return None if source is None else as_source(name, source, takes_dict=takes_dict)


def require_fields(name: str, fields: object, *, takes_dict: bool = False) -> None:
    if takes_dict and isinstance(fields, dict) and fields:
        for key, field in fields.items():
            if not isinstance(field, xr.DataArray):
                raise wrong_type(f"{name}[{key!r}]", field, "an xarray.DataArray")
    elif not isinstance(fields, xr.DataArray | xr.Dataset):
        is_path = isinstance(fields, str | os.PathLike)
        raise wrong_type(name, fields, _FIELD, "Read a file with open_field." if is_path else "")


def as_box(bbox: object) -> list[float]:
    given = bbox.values if isinstance(bbox, xr.DataArray) else bbox
    wanted = "four numbers: south, north, west and east"
    if isinstance(given, set | frozenset):
        raise wrong_type("bbox", given, wanted)
    # `field.lat.min()` is a DataArray without dimensions.
    edges = _listed("bbox", given, object, wanted)
    edges = [one.item() if getattr(one, "shape", None) == () else one for one in edges]
    if not all(isinstance(edge, numbers.Real) for edge in edges):
        raise wrong_type("bbox", bbox, wanted)
    return edges


def _listed(name: str, given: Any, kind: Any, wanted: str) -> list:
    is_list = isinstance(given, Iterable) and not isinstance(given, _NOT_LISTS)
    if not is_list or getattr(given, "ndim", 1) != 1:
        raise wrong_type(name, given, wanted)
    items = list(map(url_or, given))
    if not all(isinstance(item, kind) for item in items):
        raise wrong_type(name, items, wanted)
    # A set's order changes from one process to the next.
    return sorted(items, key=str) if isinstance(given, set | frozenset) else items
