"""Several variables on one grid, which users see as a Dataset and the package as a stack.

A stack is one array, (variable, [member,] time, y, x), so code that handles the axes of a field
handles a stack too.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import xarray as xr

from rainscalegan.fields import grids
from rainscalegan.utils.errors import InputError

Fields = TypeVar("Fields", xr.DataArray, xr.Dataset)
Variables = dict[str, dict[str, Any]]
"""Each variable's CF attributes, by its name."""

RAIN = "lwe_precipitation_rate"
RAIN_PARTS = ("lwe_convective_precipitation_rate", "lwe_stratiform_precipitation_rate")
DESCRIBING = ("standard_name", "long_name", "units")


def is_rain(attributes: dict[Any, Any]) -> bool:
    """Whether a variable that has been through the reader is rain, or a part of it."""
    return str(attributes.get("standard_name")) in (RAIN, *RAIN_PARTS)


def require_rain(field: xr.DataArray, method: str) -> None:
    if not is_rain(field.attrs):
        raise InputError(
            f"{grids.name_of(field)} is not rain, and {method} is for rain only. Use bicubic, or "
            "train a recipe that takes any variables."
        )


def stack(fields: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """A stack of fields that share their axes. A stack is returned as it is."""
    if isinstance(fields, xr.DataArray):
        if "variable" in fields.dims:
            return fields
        source, fields = fields.encoding, fields.to_dataset(name=fields.name or "pr")
    else:
        source = fields.encoding
    one = first(fields)
    stacked = fields.to_dataarray().transpose("variable", *one.dims)
    stacked.attrs = {key: value for key, value in one.attrs.items() if key not in DESCRIBING}
    stacked.encoding = dict(source)
    variables = {
        str(name): {key: field.attrs[key] for key in DESCRIBING if key in field.attrs}
        for name, field in fields.items()
    }
    return labelled(stacked, variables)


def labelled(stacked: xr.DataArray, variables: Variables) -> xr.DataArray:
    units = ", ".join(attributes["units"] for attributes in variables.values())
    return stacked.assign_coords(variable=list(variables)).assign_attrs(
        variables=variables, units=units
    )


def select(stacked: xr.DataArray, names: list[str]) -> xr.DataArray:
    held = stacked.attrs["variables"]
    if absent := [name for name in names if name not in held]:
        raise InputError(
            f"{grids.name_of(stacked)} lacks {', '.join(absent)}. It holds: {', '.join(held)}."
        )
    return labelled(stacked.sel(variable=names), {name: held[name] for name in names})


def unstack(stacked: xr.DataArray) -> xr.Dataset:
    shared = {key: value for key, value in stacked.attrs.items() if key != "variables"}
    fields = xr.Dataset(
        {
            name: stacked.sel(variable=name, drop=True)
            .drop_attrs(deep=False)
            .assign_attrs(shared | attributes)
            for name, attributes in stacked.attrs["variables"].items()
        }
    )
    fields.encoding = dict(stacked.encoding)
    return fields


def named(fields: xr.Dataset, name: str) -> xr.DataArray:
    """Select one variable, labelled so that messages give its name and its file."""
    field = fields[name].copy(deep=False)
    field.encoding = {"source": f"{name} of {fields.encoding.get('source', 'the data set')}"}
    return field


def by_name(fields: xr.DataArray | xr.Dataset | dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """Return each variable under its name. A single field is rain, `pr`."""
    if isinstance(fields, dict):
        return fields
    if isinstance(fields, xr.DataArray):
        return {"pr": fields}
    return {str(name): named(fields, str(name)) for name in fields}


def first(fields: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Return the first variable, whose grid and times are those of all the others."""
    return fields if isinstance(fields, xr.DataArray) else next(iter(fields.values()))


def for_each(fields: Fields, change: Callable[[xr.DataArray], xr.DataArray]) -> Fields:
    """Apply `change` to one field, or to each variable of a Dataset."""
    if isinstance(fields, xr.DataArray):
        return change(fields)
    changed = xr.Dataset({name: change(named(fields, str(name))) for name in fields})
    changed.encoding = dict(fields.encoding)
    return changed
