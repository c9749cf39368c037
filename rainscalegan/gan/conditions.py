"""The condition: what a generator is given besides noise."""

import numpy as np

from rainscalegan.gan.encoding import Encoding


def condition_for(
    coarse: np.ndarray, valid: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> dict[str, np.ndarray]:
    """Build a generator's condition from scaled coarse fields and the mask of valid fine cells.

    `rows` and `columns` give the index on the fine grid at which each coarse cell starts.
    """
    indices = np.broadcast_arrays(rows[:, :, None], columns[:, None, :], coarse)[:2]
    return {
        "coarse": np.nan_to_num(coarse).astype(np.float32)[..., None],
        "valid": valid.astype(np.float32)[..., None],
        "corners": np.stack(indices, axis=-1).astype(np.int32),
    }


def channels_last(stack: np.ndarray) -> np.ndarray:
    """Move the variables to the last axis, as float32, with zeros for missing values."""
    return np.ascontiguousarray(np.moveaxis(np.nan_to_num(stack.astype(np.float32)), 0, -1))


def blank_condition(
    encoding: Encoding, coarse_shape: tuple[int, int], factor: int
) -> dict[str, np.ndarray]:
    """A condition of one sample, with the entries and channels that a generator is given."""
    rows, columns = coarse_shape
    valid = np.ones((1, rows * factor, columns * factor))
    if not encoding.inputs:
        corners = np.zeros((1, rows)), np.zeros((1, columns))
        return condition_for(np.ones((1, rows, columns)), valid, *corners)
    channels = {"valid": 1, "static": len(encoding.static_fields)}
    condition = {"coarse": np.ones((1, rows, columns, len(encoding.inputs)), np.float32)}
    return condition | {
        name: np.ones((*valid.shape, count), np.float32)
        for name, count in channels.items()
        if count
    }
