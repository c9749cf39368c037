"""Cutting a block of coarse rain into patches, and blending the generator's outputs."""

import numpy as np

from rainscalegan.models.spategan.patches import Piece
from rainscalegan.protocol import Core

Patch = tuple[Piece, Piece, Piece]
"""Along time, y and x."""


class Canvas:
    """Accumulates the fine output of one block. `corner` is the index of its first coarse cell."""

    def __init__(
        self,
        coarse: np.ndarray,
        corner: tuple[int, int, int],
        core: Core,
        factors: tuple[int, int, int],
        members: int,
    ) -> None:
        self.rain, self.is_valid = np.nan_to_num(coarse), ~np.isnan(coarse).any(axis=0)
        self.total = self.rain.sum(axis=0)
        self.corner, self.core, self.factors = corner, core, factors
        start = np.add(corner, [part.start for part in core])
        stop = np.add(corner, [part.stop for part in core])
        self.wanted = list(map(range, start, stop))
        self.first = start * factors
        self.fine = np.zeros((members, *((stop - start) * factors)), np.float32)

    def input_of(self, patch: Patch) -> np.ndarray:
        """Return the coarse input of a patch, as (time, y, x, variable)."""
        cells = (piece.sources - at for piece, at in zip(patch, self.corner, strict=True))
        return np.moveaxis(_take(self.rain, *cells), 0, -1)

    def rain_under(self, patch: Patch) -> np.ndarray:
        return self._under(patch, self.total)

    def add(self, patch: Patch, members: np.ndarray) -> None:
        """Blend in the part of a patch's output, (member, time, y, x), that lies in the core."""
        weights = np.einsum("t,y,x->tyx", *(piece.weights for piece in patch))
        share = mean_field_corrected(
            _take(members, *(piece.picks for piece in patch)),
            self.rain_under(patch),
            weights * self._under(patch, self.is_valid),
        )
        first = [piece.targets[0] for piece in patch] - self.first
        start, stop = np.maximum(first, 0), np.minimum(first + share.shape[1:], self.fine.shape[1:])
        inside = share[:, *map(slice, start - first, stop - first)]
        self.fine[:, *map(slice, start, stop)] += inside

    def finished(self) -> np.ndarray:
        if not self.is_valid.all():
            is_missing = ~self.is_valid[self.core]
            for axis, factor in enumerate(self.factors):
                is_missing = is_missing.repeat(factor, axis)
            self.fine[:, is_missing] = np.nan
        return self.fine

    def _under(self, patch: Patch, coarse: np.ndarray) -> np.ndarray:
        """A coarse field, repeated over the fine cells that a patch contributes to."""
        axes = zip(patch, self.factors, self.corner, strict=True)
        return _take(coarse, *(piece.targets // factor - at for piece, factor, at in axes))


def mean_field_corrected(members: np.ndarray, given: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Apply the blending weights, and rescale each member to the input's weighted total.

    The stitched field then has the input's total too. A dry patch stays dry, and a member without
    rain is replaced by the input.
    """
    wanted = (given * weights).sum(dtype=np.float64)
    members = members * weights
    totals = members.sum(axis=(1, 2, 3), dtype=np.float64)
    for member, total in zip(members, totals, strict=True):
        member[:] = member * (wanted / total) if total > 1e-6 * wanted else given * weights
    return members


def _take(values: np.ndarray, *indices: np.ndarray) -> np.ndarray:
    """An outer selection along the last three axes."""
    for axis, index in zip((-3, -2, -1), indices, strict=True):
        values = values.take(index, axis)
    return values
