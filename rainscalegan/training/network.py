"""A generator as a downscaling method."""

import dataclasses
from typing import Self

import keras
import numpy as np
import tensorflow as tf
import xarray as xr

from rainscalegan.data import grids
from rainscalegan.data.coarsening import repeat_cells
from rainscalegan.data.units import SECONDS, pretty
from rainscalegan.errors import notify
from rainscalegan.noise import Noise
from rainscalegan.training.batches import condition_for
from rainscalegan.training.run_folder import Encoding

# Fine cells in one call of the network: enough to fill the cores, few enough to stay in cache.
_BATCH_CELLS = 2**18


@dataclasses.dataclass(frozen=True, eq=False)
class Network:
    name: str
    factor: int
    generator: keras.Model
    encoding: Encoding
    generate: tf.types.experimental.PolymorphicFunction
    unit_ratio: float = 1.0
    """What takes the input's units to those of the training data."""

    @classmethod
    def of(cls, name: str, factor: int, generator: keras.Model, encoding: Encoding) -> Self:
        rows, columns = (None, None) if generator.halo is not None else encoding.grid.shape  # type: ignore[union-attr]
        condition = {
            "coarse": tf.TensorSpec((None, rows, columns, 1)),
            "valid": tf.TensorSpec((None, None, None, 1)),
            "corners": tf.TensorSpec((None, rows, columns, 2), tf.int32),
        }
        noise = [
            tf.TensorSpec((None, None, None, shape[2])) for shape in generator.noise_shapes((1, 1))
        ]
        # One trace serves blocks of every shape.
        generate = tf.function(
            lambda *inputs: generator(*inputs), (condition, noise), autograph=False
        )
        return cls(name, factor, generator, encoding, generate)

    @property
    def halo(self) -> int | None:
        return self.generator.halo

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        if self.encoding.grid is not None:
            grids.require_grid(coarse, self.encoding.grid, self.name)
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
        members, (steps, rows, columns) = len(noise.members), coarse.shape
        fine = np.empty((members, steps, rows * self.factor, columns * self.factor), np.float32)
        batch = max(1, _BATCH_CELLS // fine[:, 0].size)
        for first in range(0, steps, batch):
            part = slice(first, first + batch)
            fine[:, part] = self._sample_batch(
                coarse[part], dataclasses.replace(noise, times=noise.times[part])
            )
        return fine

    def _sample_batch(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        valid = repeat_cells(~np.isnan(coarse), self.factor)
        if self.encoding.valid is not None:
            rows, columns = (
                (cells[:, None] * self.factor + np.arange(self.factor)).ravel()
                for cells in (noise.rows, noise.columns)
            )
            valid &= self.encoding.valid[np.ix_(rows, columns)]
        scaled = self.encoding.coarse.scale(coarse * self.unit_ratio)
        condition = condition_for(
            scaled, valid, noise.rows[None] * self.factor, noise.columns[None] * self.factor
        )
        shapes = self.generator.noise_shapes(coarse.shape[1:])
        draws = [
            noise.normal(stream, shape).reshape(-1, *shape) for stream, shape in enumerate(shapes)
        ]
        generated = self.generate(condition, draws).numpy().reshape(-1, *valid.shape)
        fine = self.encoding.fine.unscale(generated) / self.unit_ratio
        return fine if valid.all() else np.where(valid, fine, np.nan)
