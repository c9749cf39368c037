"""Applying a generator of space–time patches to any region and period, by blending patches."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Self

import numpy as np
import xarray as xr

from rainscalegan.baselines.downscaler import Core
from rainscalegan.fields import grids, times
from rainscalegan.models.spategan.settings import SpateRecipe
from rainscalegan.recipes.trained_model import TrainedModel
from rainscalegan.utils.errors import InputError, notify
from rainscalegan.utils.noise import Noise

# The input is resampled to the training cell size only if the two differ by at most this factor.
_SIMILAR_SIZE = 1.5
# Beyond this latitude, patches stop growing wider in longitude.
_HIGHEST_LATITUDE = 80
_BATCH_CELLS = 2**20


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


Patch = tuple[Piece, Piece, Piece]
"""Along time, y and x."""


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


@dataclasses.dataclass(frozen=True, eq=False)
class Stitched(TrainedModel):
    """Generates overlapping patches, corrects their means to the input's, and blends them.

    `generate` takes (patch, time, y, x, variable) and masks, and gives (member · patch, …).
    """

    recipe: SpateRecipe
    noise_shapes: list[tuple[int, int, int]]
    steps: range = range(0)
    """The series, in steps since 1970."""
    shape: tuple[int, int] = (0, 0)
    row_stretch: float = 1.0
    column_stretches: np.ndarray | None = None
    """For each row of a latitude–longitude grid."""
    wraps: bool = False

    @property
    def factor(self) -> int:
        return self.recipe.factor

    @property
    def time_factor(self) -> int:
        return self.recipe.time_factor

    @property
    def time_halo(self) -> int:
        return self._in_time.reach

    @property
    def halo(self) -> int:
        widest = 0 if self.column_stretches is None else int(self.column_stretches.argmax())
        return max(self._along_rows.reach, self._along_columns(widest).reach)

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        name, step = grids.name_of(coarse), self.encoding.step_seconds
        assert step
        if (count := coarse.sizes["time"]) < self.recipe.window_steps:
            raise InputError(
                f"{name} has {count} step(s), and {self.name} needs at least "
                f"{self.recipe.window_steps} in a row. Give a longer period."
            )
        if (given := times.require_unbroken(coarse)) != step:
            raise InputError(
                f"{name} has steps of {times.describe_duration(given)}, and {self.name} takes "
                f"steps of {times.describe_duration(step)}. Use data with those."
            )
        return self.placed_on(coarse)

    def placed_on(self, coarse: xr.DataArray) -> Self:
        assert self.encoding.step_seconds
        first = int(times.to_seconds(coarse.time.values)[0]) // self.encoding.step_seconds
        placed = dataclasses.replace(
            self,
            steps=range(first, first + coarse.sizes["time"]),
            shape=(coarse.shape[-2], coarse.shape[-1]),
            wraps=grids.wraps_around(coarse),
        )
        return placed._in_kilometres(coarse)

    def sample_core(self, coarse: np.ndarray, noise: Noise, core: Core) -> np.ndarray:
        assert self.encoding.step_seconds
        # On a grid that wraps, the block may start before column 0.
        first_column = noise.columns[core[2].start] - core[2].start
        corner = int(noise.times[0]) // self.encoding.step_seconds, noise.rows[0], first_column
        factors = self.time_factor, self.factor, self.factor
        canvas = Canvas(coarse, corner, core, factors, len(noise.members))
        wet = [patch for patch in self._patches(*canvas.wanted) if canvas.rain_under(patch).any()]
        for patch, members in zip(wet, self._draw(canvas, wet, noise), strict=True):
            canvas.add(patch, members)
        return canvas.finished()[None]

    def seams(self) -> dict[int, np.ndarray]:
        """By axis, whether a patch starts or ends between each fine cell and the next.

        On a latitude–longitude grid, the columns are those of the first row.
        """
        found = {}
        for axis, lattice in enumerate((self._in_time, self._along_rows, self._along_columns(0))):
            domain, factor = lattice.domain, lattice.factor
            ends = [piece.targets[[0, -1]] + (0, 1) for piece in lattice.pieces(domain)]
            between = np.arange(domain.start * factor + 1, domain.stop * factor)
            found[axis - 3] = np.isin(between, ends)
        return found

    def _draw(self, canvas: Canvas, patches: list[Patch], noise: Noise) -> Iterator[np.ndarray]:
        """Each patch's members, drawn in batches of patches or of members, whichever fit."""
        steps, side = self.recipe.window_steps // 2, self.recipe.patch_cells // 2
        at_once = max(1, _BATCH_CELLS // (steps * self.time_factor * (side * self.factor) ** 2))
        groups = np.array_split(noise.members, -(-len(noise.members) // at_once))
        size = max(1, at_once // len(groups[0]))
        for first in range(0, len(patches), size):
            batch = patches[first : first + size]
            inputs = np.stack([canvas.input_of(patch) for patch in batch])
            drawn = [self.generate(inputs, self._masks(batch, some, noise.seed)) for some in groups]
            fine = np.concatenate(drawn)[..., 0]
            yield from fine.reshape(-1, len(batch), *fine.shape[1:]).swapaxes(0, 1)

    def _masks(self, batch: list[Patch], members: np.ndarray, seed: int) -> list[np.ndarray]:
        """Draw the dropout noise, which depends on member and place but, as published, not time."""
        masks, quarter = [], self.recipe.patch_cells // 4
        for stream, shape in enumerate(self.noise_shapes):
            part = slice(quarter, -quarter) if stream else slice(None)
            keyed = [
                Noise(seed, members, np.zeros(1, int), rows.cells[part], columns.cells[part])
                for _, rows, columns in batch
            ]
            draws = np.concatenate([noise.normal(stream, shape) for noise in keyed], axis=1)
            masks.append(draws.reshape(-1, *shape))
        return masks

    def _patches(self, steps: range, rows: range, columns: range) -> Iterator[Patch]:
        for band in self._along_rows.pieces(rows):
            across = self._along_columns(band.sources[len(band.sources) // 2]).pieces(columns)
            yield from itertools.product(self._in_time.pieces(steps), [band], across)

    @property
    def _in_time(self) -> Lattice:
        return Lattice(self.recipe.window_steps, self.time_factor, self.recipe.edge, self.steps)

    @property
    def _along_rows(self) -> Lattice:
        recipe, rows = self.recipe, range(self.shape[0])
        return Lattice(recipe.patch_cells, self.factor, recipe.edge, rows, self.row_stretch)

    def _along_columns(self, row: int) -> Lattice:
        stretch = 1.0 if self.column_stretches is None else float(self.column_stretches[row])
        return dataclasses.replace(
            self._along_rows, domain=range(self.shape[1]), stretch=stretch, wraps=self.wraps
        )

    def _in_kilometres(self, coarse: xr.DataArray) -> Self:
        """Stretch patches on a latitude–longitude grid so that their cells are square.

        The cells get the size used in training, if the input's size is close to it.
        """
        sizes, trained = grids.cell_kilometres(coarse), self.encoding.cell_km
        if sizes is None:
            return self
        height, widths = sizes
        is_similar = trained and 1 / _SIMILAR_SIZE <= height / trained <= _SIMILAR_SIZE
        if trained and not is_similar:
            notify(
                f"{self.name} learned from cells of {trained:.3g} km, and those of "
                f"{grids.name_of(coarse)} are {height:.3g} km. Its showers are scaled with them."
            )
        if not grids.is_latitude(coarse[coarse.dims[-2]]):
            return self
        side = trained if trained and is_similar else height
        cosines = np.cos(np.deg2rad(coarse[coarse.dims[-2]].values.astype(np.float64)))
        at_equator = widths.max() / cosines.max()
        stretches = side / np.maximum(widths, at_equator * np.cos(np.deg2rad(_HIGHEST_LATITUDE)))
        return dataclasses.replace(self, row_stretch=side / height, column_stretches=stretches)
