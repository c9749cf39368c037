"""The positions of overlapping patches along one axis, and their weights, which sum to one."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np


@dataclasses.dataclass(frozen=True)
class Piece:
    """One patch along one axis. Indices of the domain may lie past its edges."""

    cells: np.ndarray
    """The index of each of the patch's input cells on the lattice, which keys its noise."""
    sources: np.ndarray
    """The domain's coarse cell that each of them is taken from."""
    targets: np.ndarray
    """The domain's fine cells that the patch contributes to."""
    picks: np.ndarray
    """The patch's fine cell nearest to each of them."""
    weights: np.ndarray


@dataclasses.dataclass(frozen=True)
class Lattice:
    """Patches of `side` input cells, of which the middle half is downscaled by `factor`.

    `edge` cells are cropped at each end of that, and neighbours overlap by one cell, across
    which a patch's weight falls linearly to zero.
    """

    side: int
    factor: int
    edge: int
    domain: range
    """The coarse cells that exist."""
    stretch: float = 1.0
    """The width of a patch's cell, in the domain's cells."""
    wraps: bool = False

    @property
    def stride(self) -> int:
        return self.side // 2 - 2 * self.edge - 1

    @property
    def reach(self) -> int:
        """How many of the domain's cells away an input can affect an output."""
        return math.ceil((self.side - self.side // 4 - self.edge) * self._stretch) + 1

    @property
    def _stretch(self) -> float:
        if not self.wraps:
            return self.stretch
        # Shrunk a little, so that a whole number of patches closes the circle.
        return len(self.domain) / (self._patches_around * self.stride)

    @property
    def _patches_around(self) -> int:
        return math.ceil(len(self.domain) / (self.stride * self.stretch))

    def pieces(self, wanted: range) -> Iterator[Piece]:
        """The patches that contribute to these coarse cells."""
        stretch, kept, margin = self._stretch, self.stride + 1, self.side // 4 + self.edge
        first = math.floor((wanted.start / stretch - kept) / self.stride)
        for number in range(first, math.ceil(wanted.stop / stretch / self.stride) + 1):
            start = number * self.stride
            ends = [math.ceil(end * stretch * self.factor - 0.5) for end in (start, start + kept)]
            if not self.wraps:
                ends = [
                    max(ends[0], self.domain.start * self.factor),
                    min(ends[1], self.domain.stop * self.factor),
                ]
            if max(ends[0], wanted.start * self.factor) >= min(ends[1], wanted.stop * self.factor):
                continue
            targets = np.arange(*ends)
            position = (targets + 0.5) / (self.factor * stretch) - start
            cells = start - margin + np.arange(self.side)
            yield Piece(
                cells % (self._patches_around * self.stride) if self.wraps else cells,
                self._mirrored(np.floor((cells + 0.5) * stretch).astype(int)),
                targets,
                ((position + self.edge) * self.factor)
                .astype(int)
                .clip(0, self.side // 2 * self.factor - 1),
                np.minimum(position, kept - position).clip(0, 1).astype(np.float32),
            )

    def _mirrored(self, cells: np.ndarray) -> np.ndarray:
        if self.wraps:
            return cells
        length = len(self.domain)
        folded = (cells - self.domain.start) % (2 * length)
        return self.domain.start + np.minimum(folded, 2 * length - 1 - folded)
