"""Bringing the coarse input to the grid and the step that a method needs."""

from typing import Any

import xarray as xr

from rainscalegan.data import grids, paired_days, remapping, stacks, summing
from rainscalegan.data.reading.reader import as_field
from rainscalegan.data.reading.several import as_fields, together
from rainscalegan.data.sources import variables_from
from rainscalegan.errors import InputError
from rainscalegan.protocol import FromGrid, Joint, Method

Coarse = xr.DataArray | xr.Dataset | dict[str, xr.DataArray]


def for_method(coarse: Coarse, method: Method) -> xr.DataArray | xr.Dataset:
    """One field, or a Dataset on one grid. It holds a method's own inputs, if that names any."""
    names = list(method.inputs) if isinstance(method, Joint) else None
    cells = method.cells if isinstance(method, FromGrid) else None
    fields = {} if cells is None else variables_from(coarse, names)
    if cells is None or all(grids.are_the_same(field, cells) for field in fields.values()):
        given: Any = _as_given(coarse, names)
        return stacks.for_each(given, lambda one: _at_step_of(one, method))
    for field in fields.values():
        _require_regriddable(field, cells, method)
    fields = {name: _at_step_of(one, method) for name, one in fields.items()}
    first = max(fields.values(), key=lambda field: stacks.is_rain(field.attrs))
    regridded = stacks.unstack(paired_days.stacked_on(cells, fields, first))
    is_one = isinstance(coarse, xr.DataArray) and names is None
    return stacks.named(regridded, "pr") if is_one else regridded


def _at_step_of(field: xr.DataArray, method: Method) -> xr.DataArray:
    if not isinstance(method, FromGrid):
        return field
    return summing.at_step(field, method.step, method.step_start)


def _require_regriddable(field: xr.DataArray, cells: xr.DataArray, method: Method) -> None:
    refusal = f"The input is not on the coarse grid that {method.name} is made for"
    if method.factor > 1 and field.shape[-2:] == tuple(method.factor * n for n in cells.shape):
        raise InputError(f"{refusal}: {grids.name_of(field)} has its fine grid. Coarsen it first.")
    try:
        remapping.require_cover(field, cells, "Use a model that takes any grid, such as rainfarm.")
    except InputError as error:
        raise InputError(f"{refusal}, and cannot be regridded: {error}") from None


def _as_given(coarse: Coarse, names: list[str] | None) -> xr.DataArray | xr.Dataset:
    if isinstance(coarse, dict):
        return together(variables_from(coarse, names), grids.name_of(next(iter(coarse.values()))))
    given = coarse if isinstance(coarse, xr.Dataset) else as_field(coarse)
    return as_fields(given, names) if names or isinstance(given, xr.Dataset) else given
