"""Checking the arguments of the public scores, and turning them into plain arrays."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rainscalegan.data.reading.reader import as_field
from rainscalegan.errors import InputError
from rainscalegan.verification.climate import STATISTICS
from rainscalegan.verification.masks import without
from rainscalegan.verification.pairing import pair

_SHAPES = "(time, y, x) or (member, time, y, x)"


def as_ensemble(fields: ArrayLike, name: str = "fields") -> np.ndarray:
    """Return the values as (member, time, y, x). A single series becomes one member."""
    if isinstance(fields, xr.DataArray) and fields.dims[:-2] not in (("time",), ("member", "time")):
        raise InputError(
            f"{name} must have the dimensions {_SHAPES}, not {fields.dims}. Transpose them, or "
            "select with a list, as in isel(time=[0]), to keep a dimension."
        )
    values = as_numbers(fields, name)
    if values.ndim not in (3, 4) or not values.size:
        raise InputError(
            f"{name} must be {_SHAPES} with no empty axis, not of shape {values.shape}."
        )
    if values.ndim == 4 and values.shape[-1] == 1 and not isinstance(fields, xr.DataArray):
        raise InputError(
            f"{name} must be {_SHAPES}, not {values.shape}. Drop a channel axis with [..., 0]."
        )
    if np.isnan(values).all():
        raise InputError(f"{name} has no valid cell.")
    return values if values.ndim == 4 else values[None]


def as_pair(predictions: ArrayLike, targets: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return (member, time, y, x) and (time, y, x) arrays, without the cells that either lacks."""
    if isinstance(predictions, xr.DataArray) and isinstance(targets, xr.DataArray):
        if "units" not in predictions.attrs or "units" not in targets.attrs:
            raise InputError(
                "predictions and targets each need a `units` attribute to be paired as fields. "
                "Set it, or pass their `.values` to pair them by position."
            )
        paired = pair(as_field(predictions), as_field(targets))
        members, truth = paired.predictions.values, paired.truth.values
    else:
        members, truths = as_ensemble(predictions, "predictions"), as_ensemble(targets, "targets")
        # A fourth axis is refused even with one member: it is how Keras's channel axis arrives.
        if np.ndim(targets) != 3 or members.shape[1:] != truths.shape[1:]:
            raise InputError(
                "targets must be (time, y, x), and predictions the same with or without a "
                f"leading member axis. Their shapes are {np.shape(targets)} and "
                f"{np.shape(predictions)}. Drop a channel axis with [..., 0]."
            )
        is_missing = np.isnan(truths[0]) | np.isnan(members).all(axis=0)
        members, truth = (without(one, is_missing) for one in (members, truths[0]))
    if np.isnan(truth).all():
        raise InputError("predictions and targets have no valid cell in common.")
    return members, truth


def as_numbers(given: ArrayLike, name: str) -> np.ndarray:
    """Return floating-point values, with NaN in place of masked ones."""
    if isinstance(given, xr.Dataset):
        raise InputError(f"{name} is a Dataset. Select one of its variables.")
    try:
        values = np.asanyarray(given)
    except ValueError:
        raise InputError(f"{name} must be an array, but its rows differ in length.") from None
    if values.dtype.kind not in "fiub":
        raise InputError(f"{name} must hold real numbers, not values of type {values.dtype}.")
    # Differences of unsigned integers would wrap around, and squares of float16 would overflow.
    numbers = np.ma.filled(values.astype(np.result_type(values, np.float32), copy=False), np.nan)
    if np.isinf(numbers).any():
        raise InputError(f"{name} has infinite values. Mark missing values with NaN.")
    return numbers


def statistic_index(statistic: str) -> int:
    if statistic not in STATISTICS:
        raise InputError(f"statistic must be one of {', '.join(STATISTICS)}, not {statistic!r}.")
    return STATISTICS.index(statistic)
