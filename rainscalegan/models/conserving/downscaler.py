"""The conserving generator at another factor than its own, which its freedom of scale allows."""

import dataclasses
from typing import Self

import numpy as np
import xarray as xr

from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.fields.coarsening import block_mean
from rainscalegan.recipes.trained_model import Network
from rainscalegan.utils.noise import Noise


def factors_of(own: int) -> list[int]:
    """The divisors of its own factor, and twice that factor if it is even."""
    divisors = [n for n in range(2, own + 1) if not own % n]
    return divisors if own % 2 else [*divisors, 2 * own]


@dataclasses.dataclass(frozen=True, eq=False)
class AtFactor(Downscaler):
    """A smaller factor averages the network's cells. A doubled one applies the network twice."""

    network: Network
    factor: int

    is_network = True

    @property
    def name(self) -> str:
        return f"{self.network.name} at factor {self.factor}"

    @property
    def halo(self) -> int:
        own = self.network.halo or 0
        return own if self.factor < self.network.factor else own + -(-own // 2)

    @property
    def generator(self) -> object:
        return self.network.generator

    @property
    def scaling(self) -> object:
        return self.network.scaling

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        return dataclasses.replace(self, network=self.network.adapted_to(coarse))

    def sample(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        if self.factor < self.network.factor:
            return self._averaged(coarse, noise, self.factor)
        halves = self._averaged(coarse, noise, 2)
        rows, columns = (
            (2 * cells[:, None] + (0, 1)).ravel() for cells in (noise.rows, noise.columns)
        )
        # No user's seed is negative, so the second pass has noise of its own.
        second = dataclasses.replace(noise, seed=-1 - noise.seed, rows=rows, columns=columns)
        return np.concatenate(
            [
                self.network.sample(own, dataclasses.replace(second, members=number[None]))
                for own, number in zip(halves, noise.members, strict=True)
            ]
        )

    def _averaged(self, coarse: np.ndarray, noise: Noise, factor: int) -> np.ndarray:
        """A member at a time, since the network's own fields are many times the result."""
        each = (dataclasses.replace(noise, members=number[None]) for number in noise.members)
        cells = self.network.factor // factor
        return np.concatenate([block_mean(self.network.sample(coarse, one), cells) for one in each])
