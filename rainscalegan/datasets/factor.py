"""Choosing the downscaling factor: the number of fine cells along each side of a coarse cell."""

import xarray as xr

from rainscalegan.fields import regridding

DEFAULT_FACTOR = 8
_CANDIDATES = (2, 4, 8, 16)


def choose_factor(
    given: int | None = None,
    *,
    own: int | None = None,
    grids: tuple[xr.DataArray, xr.DataArray] | None = None,
    data_set: int | None = None,
) -> int:
    """Return the first of these that is known, and otherwise 8.

    Training and the baselines all choose here. A trained run keeps the factor of its training.

    Args:
        given: the factor that the user asked for.
        own: the one that a recipe declares.
        grids: a coarse and a fine field, which need not nest. They get the smallest of 2, 4, 8 and
            16 whose blocks of fine cells are at least 0.8 times as wide as a coarse cell.
        data_set: the one in a data set's manifest.
    """
    if given is not None:
        return given
    if own is not None:
        return own
    if grids is None:
        return data_set or DEFAULT_FACTOR
    ratio = regridding.cell_ratio(*grids)
    return next((factor for factor in _CANDIDATES if factor >= 0.8 * ratio), _CANDIDATES[-1])
