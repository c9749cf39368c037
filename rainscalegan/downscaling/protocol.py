"""What every downscaling method provides, network or not."""

from typing import Protocol, runtime_checkable

import numpy as np
import xarray as xr

from rainscalegan.data.stacks import Variables
from rainscalegan.noise import Noise


@runtime_checkable
class Downscaler(Protocol):
    """Coarse rain and noise → a fine ensemble. Both axes ascend in all that it is given."""

    @property
    def name(self) -> str:
        """What outputs record as their model."""

    @property
    def factor(self) -> int:
        """Fine cells along each side of a coarse cell."""

    @property
    def halo(self) -> int | None:
        """How many coarse cells away an input can affect an output; none if from anywhere."""

    def adapted_to(self, coarse: xr.DataArray) -> "Downscaler":
        """The method, ready for this series. Raises `InputError` if it cannot take it."""

    def sample(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        """(time, y, x) → (member, time, factor·y, factor·x), float32, in the same units."""


@runtime_checkable
class JointDownscaler(Downscaler, Protocol):
    """A method whose `adapted_to` and `sample` take and give stacks, with variables first."""

    @property
    def inputs(self) -> Variables: ...

    @property
    def outputs(self) -> Variables: ...
