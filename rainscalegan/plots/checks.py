"""Checks of what the public plots are given, so that a mistake is named before Matplotlib fails."""

from collections.abc import Container, Iterable, Mapping

import numpy as np
import xarray as xr

from rainscalegan.errors import InputError


def require_maps(fields: Iterable[tuple[str, xr.DataArray]]) -> None:
    for title, field in fields:
        if not isinstance(field, xr.DataArray) or field.ndim != 2:
            raise InputError(
                f"The map {title!r} must be an xarray.DataArray of (y, x), and its type and shape "
                f"are {type(field).__name__} {np.shape(field)}. Select one member and one time."
            )


def require_length(curves: Mapping[str, np.ndarray], length: int, each: str) -> None:
    for name, values in curves.items():
        if np.shape(values) != (length,):
            raise InputError(
                f"{name!r} must have one value for each {each}, {length} in all, and not the "
                f"shape {np.shape(values)}."
            )


def require_names(names: Iterable[str], given: Container[str], argument: str) -> None:
    for name in names:
        if name not in given:
            raise InputError(f"{argument} has no entry for {name!r}.")
