"""The record of what was done to a field. Files repeat it as CF's global `history`."""

import xarray as xr

HISTORY = "processing"
"""The field's own attribute. A provider's `history` is about its files, and is not carried on."""
REGRIDDED = "regridded"
"""The attribute of a field that was put on another grid, which says how."""


def with_step(field: xr.DataArray, step: str) -> xr.DataArray:
    steps = filter(None, [field.attrs.get(HISTORY), step])
    return field.assign_attrs({HISTORY: "\n".join(steps)})
