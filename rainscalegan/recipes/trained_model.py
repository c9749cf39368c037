"""A trained generator as a downscaling method."""

import dataclasses
import itertools
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, Self

import numpy as np
import xarray as xr

from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.fields import grids, stacks
from rainscalegan.fields.coarsening import repeat_cells
from rainscalegan.fields.units import SECONDS, pretty, require_same_units
from rainscalegan.recipes.encoding import Encoding, channels_last, condition_for, with_static
from rainscalegan.utils.errors import notify
from rainscalegan.utils.noise import Noise

# This many fine cells in one call keep the cores busy, and more are no faster.
BATCH_CELLS = 2**19


class Generate(Protocol):
    """A generator as a function of NumPy arrays."""

    @property
    def model(self) -> Any:
        """The Keras model behind it."""

    @property
    def halo(self) -> int | None: ...

    def noise_shapes(self, coarse_shape: tuple[int, int]) -> list[tuple[int, int, int]]: ...

    def __call__(self, *inputs: Any) -> np.ndarray: ...


@dataclasses.dataclass(frozen=True, eq=False)
class TrainedModel(Downscaler):
    """A method with a Keras generator. Its encoding says what it takes and gives."""

    name: str
    encoding: Encoding
    generate: Generate

    is_network = True

    def __post_init__(self) -> None:
        own = self.encoding
        taken = {"inputs": own.inputs, "units": own.units, "cells": own.cells}
        given = {"outputs": own.outputs, "target": own.target}
        vars(self).update(taken | given, step=own.step_seconds, step_start=own.step_start)

    @property
    def generator(self) -> Any:
        """A Keras model with the run's weights. Changing it does not change the run."""
        return self.generate.model

    @property
    def scaling(self) -> Encoding:
        """The encoding, whose `coarse` and `fine` scalings convert rain to the network's values."""
        return self.encoding


@dataclasses.dataclass(frozen=True, eq=False)
class Network(TrainedModel):
    """A generator of rain that treats each time step separately."""

    factor: int
    unit_ratio: float = 1.0
    """What takes the input's units to those of the training data."""

    @property
    def halo(self) -> int | None:
        return self.generate.halo

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        stacks.require_rain(coarse, self.name)
        self._require_grid(coarse)
        trained, given = self.encoding.units, coarse.attrs["units"]
        if trained in (None, given):
            return dataclasses.replace(self, unit_ratio=1.0)
        assert trained is not None
        notify(
            f"{self.name} learned rain in {pretty(trained)}, and {grids.name_of(coarse)} is in "
            f"{pretty(given)}. The rates are converted, but rain over another time looks different."
        )
        return dataclasses.replace(self, unit_ratio=SECONDS[trained] / SECONDS[given])

    def sample(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        members, (steps, rows, columns) = len(noise.members), coarse.shape[-3:]
        variables = [len(self.outputs)] if self.inputs else []
        shape = rows * self.factor, columns * self.factor
        fine = np.empty((*variables, members, steps, *shape), np.float32)
        fields = max(1, BATCH_CELLS // (shape[0] * shape[1]))

        def fill(batch: tuple[slice, slice]) -> None:
            some, part = batch
            own = dataclasses.replace(noise, members=noise.members[some], times=noise.times[part])
            fine[..., some, part, :, :] = self._sample_batch(coarse[..., part, :, :], own)

        batches = itertools.product(
            _slices(members, fields), _slices(steps, max(1, fields // members))
        )
        # A second batch uses the cores while the first draws its noise or runs a serial operation.
        with ThreadPoolExecutor(2 if shape[0] * shape[1] <= BATCH_CELLS else 1) as pool:
            list(pool.map(fill, batches))
        return fine

    def _require_grid(self, coarse: xr.DataArray) -> None:
        if self.encoding.grid is not None:
            grids.require_grid(coarse, self.encoding.grid, self.name)

    def _sample_batch(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        valid = self._valid(np.isnan(coarse), noise)
        scaled = self.encoding.coarse.scale(coarse * self.unit_ratio)
        condition = condition_for(
            scaled, valid, noise.rows[None] * self.factor, noise.columns[None] * self.factor
        )
        fine = self.encoding.fine.unscale(self._generated(condition, noise)[0]) / self.unit_ratio
        return fine if valid.all() else np.where(valid, fine, np.nan)

    def _valid(self, is_missing: np.ndarray, noise: Noise) -> np.ndarray:
        valid = repeat_cells(~is_missing, self.factor)
        known = self.encoding.valid
        return valid if known is None else valid & self._in_block(known, noise)

    def _in_block(self, maps: np.ndarray, noise: Noise) -> np.ndarray:
        """Cut out the current block from maps that cover the whole fine domain."""
        rows, columns = (
            (cells[:, None] * self.factor + np.arange(self.factor)).ravel()
            for cells in (noise.rows, noise.columns)
        )
        return maps[..., rows[:, None], columns]

    def _generated(self, condition: dict[str, np.ndarray], noise: Noise) -> np.ndarray:
        """Run the generator, and return scaled fields of shape (variable, member, time, y, x)."""
        if self.encoding.static is not None:
            condition = with_static(condition, self._in_block(self.encoding.static, noise))
        shapes = self.generate.noise_shapes(condition["coarse"].shape[1:3])
        draws = [
            noise.normal(stream, shape).reshape(-1, *shape) for stream, shape in enumerate(shapes)
        ]
        generated = np.moveaxis(self.generate(condition, draws), -1, 0)
        return generated.reshape(len(generated), -1, *condition["valid"].shape[:3])


class JointNetwork(Network):
    """A generator from a stack of coarse variables to a stack of fine ones."""

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        self._require_grid(coarse)
        require_same_units(coarse, self.inputs, self.name)
        return self

    def _sample_batch(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        valid = self._valid(np.isnan(coarse).any(axis=0), noise)
        condition = {
            "coarse": channels_last(self.encoding.coarse.scale(coarse)),
            "valid": channels_last(valid[None]),
        }
        fine = self.encoding.fine.unscale(self._generated(condition, noise))
        return fine if valid.all() else np.where(valid, fine, np.nan)


def _slices(length: int, size: int) -> list[slice]:
    return [slice(first, first + size) for first in range(0, length, size)]
