"""The interface of a downscaling method, which networks and baselines both implement."""

from typing import Protocol, Self, runtime_checkable

import numpy as np
import xarray as xr

from rainscalegan.fields.stacks import Variables
from rainscalegan.utils.noise import Noise

Core = tuple[slice, ...]
"""The steps, rows and columns of a block that are wanted, without their halos."""


@runtime_checkable
class Method(Protocol):
    """A method that turns coarse fields and noise into a fine ensemble.

    The y and x coordinates of its input are always in ascending order.
    """

    @property
    def name(self) -> str:
        """The name that is written to the `model` attribute of the output."""

    @property
    def factor(self) -> int:
        """Fine cells along each side of a coarse cell."""

    @property
    def halo(self) -> int | None:
        """How many coarse cells away an input can affect an output, or None without a limit."""

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        """Return the method set up for this input, or raise `InputError` if it does not fit."""


@runtime_checkable
class Downscaler(Method, Protocol):
    """A method that downscales each time step independently."""

    def sample(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        """(time, y, x) → (member, time, factor·y, factor·x), float32, in the same units."""


@runtime_checkable
class SpaceTimeDownscaler(Method, Protocol):
    """A method that also downscales in time, and so needs the neighbouring steps."""

    @property
    def time_factor(self) -> int: ...

    @property
    def time_halo(self) -> int: ...

    def sample_core(self, coarse: np.ndarray, noise: Noise, core: Core) -> np.ndarray:
        """Downscale only the core of a block, since wide halos would be most of the work."""


@runtime_checkable
class Joint(Protocol):
    """A method for several variables, which are stacked on the first axis of its arrays."""

    @property
    def inputs(self) -> Variables: ...

    @property
    def outputs(self) -> Variables: ...


@runtime_checkable
class OntoGrid(Protocol):
    """A `Downscaler` whose output grid does not nest in the coarse grid. Its factor is 1."""

    @property
    def target(self) -> xr.DataArray:
        """A field whose coordinates define the output grid."""


@runtime_checkable
class FromGrid(Protocol):
    """A method that may need its input on one coarse grid, to which any other is regridded."""

    @property
    def cells(self) -> xr.DataArray | None:
        """One field on that grid. It is missing in the cells that an input need not cover."""

    @property
    def step(self) -> int | None:
        """The seconds over which shorter steps are averaged."""

    @property
    def step_start(self) -> int:
        """The seconds after midnight at which those steps start."""


@runtime_checkable
class OwnEnsemble(Protocol):
    """A `Downscaler` that takes a whole forecast ensemble and sets the output ensemble size."""

    @property
    def ensemble_size(self) -> int: ...


def on_fine_cells(cells: slice, factor: int) -> slice:
    return slice(cells.start * factor, cells.stop * factor)


def time_factor_of(method: Method) -> int:
    return method.time_factor if isinstance(method, SpaceTimeDownscaler) else 1
