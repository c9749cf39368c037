"""Applies a generator of space–time patches to any region and period."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Self

import numpy as np
import xarray as xr

from rainscalegan.data import grids, times
from rainscalegan.errors import InputError, notify
from rainscalegan.gan.encoding import Encoding
from rainscalegan.gan.method import Generate, OfStacks
from rainscalegan.models.spategan.blending import Canvas, Patch
from rainscalegan.models.spategan.patches import Lattice
from rainscalegan.models.spategan.recipe import SpateRecipe
from rainscalegan.noise import Noise
from rainscalegan.protocol import Core

# The input is resampled to the training cell size only if the two differ by at most this factor.
_SIMILAR_SIZE = 1.5
# Beyond this latitude, patches stop growing wider in longitude.
_HIGHEST_LATITUDE = 80
_BATCH_CELLS = 2**20


@dataclasses.dataclass(frozen=True, eq=False)
class Stitched(OfStacks):
    """Generates overlapping patches, corrects their means to the input's, and blends them."""

    name: str
    recipe: SpateRecipe
    encoding: Encoding
    generate: Generate
    """(patch, time, y, x, variable) and masks for each member and patch → (member · patch, …)."""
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
