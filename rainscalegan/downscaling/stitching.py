"""A generator of space–time patches as a method for any region and period."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Self

import numpy as np
import xarray as xr

from rainscalegan.data import grids, stacks, times
from rainscalegan.downscaling.patches import Lattice, Piece
from rainscalegan.downscaling.protocol import Core
from rainscalegan.errors import InputError, notify
from rainscalegan.noise import Noise
from rainscalegan.training.recipes import SpateRecipe
from rainscalegan.training.run_folder import Encoding

Patch = tuple[Piece, Piece, Piece]

# Cells that differ from the training data's by more than this are not resampled to them.
_SIMILAR_SIZE = 1.5
# Nearer the poles, patches are no wider in longitude than they are here.
_HIGHEST_LATITUDE = 80
_BATCH_CELLS = 2**20


@dataclasses.dataclass(frozen=True, eq=False)
class Stitched:
    """Patches are drawn with each member's own dropout masks, corrected, and blended."""

    name: str
    recipe: SpateRecipe
    encoding: Encoding
    generate: Callable[[np.ndarray, list[np.ndarray]], np.ndarray]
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
    def inputs(self) -> stacks.Variables:
        return self.encoding.inputs

    @property
    def outputs(self) -> stacks.Variables:
        return self.encoding.outputs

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
        # The block's first cell along each axis. On a grid that wraps, it may lie before column 0.
        first_column = noise.columns[core[2].start] - core[2].start
        corner = int(noise.times[0]) // self.encoding.step_seconds, noise.rows[0], first_column
        wanted = [
            range(at + part.start, at + part.stop) for at, part in zip(corner, core, strict=True)
        ]
        factors = self.time_factor, self.factor, self.factor
        shape = [len(cells) * factor for cells, factor in zip(wanted, factors, strict=True)]
        fine = np.zeros((len(noise.members), *shape), np.float32)
        rain = np.nan_to_num(coarse)
        total = rain.sum(axis=0)
        is_valid = ~np.isnan(coarse).any(axis=0)

        def under(patch: Patch, field: np.ndarray) -> np.ndarray:
            cells = (p.targets // f - at for p, f, at in zip(patch, factors, corner, strict=True))
            return _take(field, *cells)

        wet = [patch for patch in self._patches(*wanted) if under(patch, total).any()]
        for patch, members in zip(wet, self._draw(rain, wet, corner, noise), strict=True):
            weights = np.einsum("t,y,x->tyx", *(piece.weights for piece in patch))
            share = mean_field_corrected(
                members, under(patch, total), weights * under(patch, is_valid)
            )
            _add(
                fine,
                share,
                [
                    p.targets[0] - w.start * f
                    for p, w, f in zip(patch, wanted, factors, strict=True)
                ],
            )
        if not is_valid.all():
            cells = (
                np.arange(part.start, part.stop).repeat(f)
                for part, f in zip(core, factors, strict=True)
            )
            fine[:, ~_take(is_valid, *cells)] = np.nan
        return fine[None]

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

    def _draw(
        self, rain: np.ndarray, patches: list[Patch], corner: tuple[int, ...], noise: Noise
    ) -> Iterator[np.ndarray]:
        """Each patch's members, on the domain's fine cells."""
        cells = (
            self.recipe.window_steps
            * self.time_factor
            * (self.recipe.patch_cells * self.factor) ** 2
            // 8
        )
        at_once = max(1, _BATCH_CELLS // cells)
        groups = np.array_split(noise.members, -(-len(noise.members) // at_once))
        size = max(1, at_once // len(groups[0]))
        for first in range(0, len(patches), size):
            batch = patches[first : first + size]
            inputs = np.stack(
                [
                    _take(rain, *(p.sources - at for p, at in zip(patch, corner, strict=True)))
                    for patch in batch
                ]
            )
            drawn = []
            for members in groups:
                masks = zip(
                    *(self._masks(patch, members, noise.seed) for patch in batch), strict=True
                )
                stacked = [np.concatenate(mask, axis=1) for mask in masks]
                flat = [mask.reshape(-1, *mask.shape[2:]) for mask in stacked]
                fine = self.generate(np.moveaxis(inputs, 1, -1), flat)
                drawn.append(fine.reshape(len(members), len(batch), *fine.shape[1:4]))
            for patch, fine in zip(batch, np.concatenate(drawn).swapaxes(0, 1), strict=True):
                yield _take(fine, *(piece.picks for piece in patch))

    def _masks(self, patch: Patch, members: np.ndarray, seed: int) -> list[np.ndarray]:
        """Keyed to member and place but not to time: the published fixed seed for each member."""
        _, rows, columns = (piece.cells for piece in patch)
        whole = Noise(seed, members, np.zeros(1, int), rows, columns)
        middle = slice(len(rows) // 4, -len(rows) // 4)
        inner = dataclasses.replace(whole, rows=rows[middle], columns=columns[middle])
        return [
            (inner if stream else whole).normal(stream, shape)
            for stream, shape in enumerate(self.noise_shapes)
        ]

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
        """On a latitude–longitude grid, patch cells are squares, of the trained size if near."""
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


def mean_field_corrected(members: np.ndarray, given: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each member times the weights, and times the one number that gives it the input's mean.

    With the blend's weights in the mean, the stitched field has the input's total too. A dry
    patch stays dry, and a member without rain gives way to the input.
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


def _add(fine: np.ndarray, share: np.ndarray, first: list[int]) -> None:
    """Add the part of `share`, which starts at `first`, that lies inside `fine`."""
    start, stop = np.maximum(first, 0), np.minimum(np.add(first, share.shape[1:]), fine.shape[1:])
    fine[:, *map(slice, start, stop)] += share[:, *map(slice, start - first, stop - first)]
