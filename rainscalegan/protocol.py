"""What every downscaling method provides, network or not."""

from typing import Protocol, Self, runtime_checkable

import numpy as np
import xarray as xr

from rainscalegan.data.stacks import Variables
from rainscalegan.noise import Noise

Core = tuple[slice, ...]
"""The steps, rows and columns of a block that are wanted, without their halos."""


@runtime_checkable
class Method(Protocol):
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

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        """The method, ready for this series. Raises `InputError` if it cannot take it."""


@runtime_checkable
class Downscaler(Method, Protocol):
    """A method that takes each step on its own."""

    def sample(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        """(time, y, x) → (member, time, factor·y, factor·x), float32, in the same units."""


@runtime_checkable
class SpaceTimeDownscaler(Method, Protocol):
    """A method that subdivides the steps too, and so looks at their neighbours."""

    @property
    def time_factor(self) -> int: ...

    @property
    def time_halo(self) -> int: ...

    def sample_core(self, coarse: np.ndarray, noise: Noise, core: Core) -> np.ndarray:
        """As `sample`, for the core alone: with wide halos, the rest would be most of the work."""


@runtime_checkable
class Joint(Protocol):
    """A method of either kind that takes and gives stacks, whose first axis is the variable."""

    @property
    def inputs(self) -> Variables: ...

    @property
    def outputs(self) -> Variables: ...


@runtime_checkable
class OntoGrid(Protocol):
    """A `Downscaler` whose fine grid is its own, and does not nest. Its factor is 1."""

    @property
    def target(self) -> xr.DataArray:
        """One field on that grid."""


@runtime_checkable
class OwnEnsemble(Protocol):
    """A `Downscaler` that is given all of a forecast's members at once, and has its own number."""

    @property
    def ensemble_size(self) -> int: ...


def on_fine_cells(cells: slice, factor: int) -> slice:
    return slice(cells.start * factor, cells.stop * factor)


def time_factor_of(method: Method) -> int:
    return method.time_factor if isinstance(method, SpaceTimeDownscaler) else 1
