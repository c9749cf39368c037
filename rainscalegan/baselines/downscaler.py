"""The base class of every downscaling method, whether a baseline or a trained network.

A new baseline is a subclass with a `name`, a `factor` and a `sample` method, and a function that
makes it in the table `BASELINES` of runs/loading.py. docs/architecture.md has the steps.
"""

from typing import Any, Self

import numpy as np
import xarray as xr

from rainscalegan.fields.stacks import Variables
from rainscalegan.utils.noise import Noise

Core = tuple[slice, ...]
"""The steps, rows and columns of a block that are wanted, without their halos."""

# A user's method has to have all the attributes of a group for any of them to count.
_TOGETHER: tuple[tuple[str, ...], ...] = (
    ("name", "factor", "halo"),
    ("sample",),
    ("inputs", "outputs"),
    ("cells", "step"),
    ("cells", "step", "step_start"),
    ("target",),
    ("ensemble_size",),
)


class Downscaler:
    """Turns coarse fields and noise into a fine ensemble. Its input's axes are ascending.

    The attributes say what it takes and gives. By default that is one variable, one step at a
    time, on any grid, whose cells it subdivides.
    """

    name: str
    """What the output's `model` attribute calls it."""
    factor: int = 1
    """The fine cells along each side of a coarse cell. It is 1 if there is a `target`."""
    halo: int | None = None
    """How many coarse cells away an input can affect an output. None keeps the domain whole."""
    time_factor: int = 1
    """The fine steps in one coarse step."""
    time_halo: int = 0
    """How many steps away an input can affect an output."""

    inputs: Variables = {}  # noqa: RUF012
    outputs: Variables = {}  # noqa: RUF012
    """The variables of a method that takes several. They are the first axis of its arrays."""
    units: str | None = None
    """The units of rain that it takes without converting them, if that matters."""
    cells: xr.DataArray | None = None
    """A field on the grid to which any input is regridded, missing where none is needed."""
    step: int | None = None
    step_start: int = 0
    """The seconds over which shorter steps are averaged, and when after midnight those start."""

    target: xr.DataArray | None = None
    """A field on the output's grid, if that does not nest in the input's."""
    ensemble_size: int | None = None
    """The members that it gives, if it takes a forecast's whole ensemble and sets that number."""
    keeps_order: bool = False
    """Whether it gets the cells in the input's own order, and not with both axes ascending."""
    is_network: bool = False
    """Whether it computes in TensorFlow, and so on a GPU if there is one."""

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        """Return the method set up for this input, or raise `InputError` if it does not fit."""
        return self

    def sample(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        """(time, y, x) → (member, time, factor·y, factor·x), float32, in the same units."""
        raise NotImplementedError(f"{type(self).__name__} must have a sample method.")

    def sample_core(self, coarse: np.ndarray, noise: Noise, core: Core) -> np.ndarray:
        """Downscale a block, and return its core. A method with a `time_halo` overrides this."""
        fine = self.sample(coarse, noise)
        if self.halo is None:
            return fine
        return fine[..., on_fine_cells(core[1], self.factor), on_fine_cells(core[2], self.factor)]


def on_fine_cells(cells: slice, factor: int) -> slice:
    return slice(cells.start * factor, cells.stop * factor)


def as_downscaler(method: Any) -> Downscaler:
    """Give the defaults to a user's method, which need not derive from `Downscaler`."""
    return method if isinstance(method, Downscaler) else _WithDefaults(method)


class _WithDefaults(Downscaler):
    def __init__(self, method: Any) -> None:
        self.method, self.is_network = method, hasattr(type(method), "generator")
        groups = list(_TOGETHER)
        # A wrapper may pass on the `sample_core` of what it wraps, which would skip its `sample`.
        if getattr(method, "time_halo", 0) or not hasattr(type(method), "sample"):
            groups.append(("time_factor", "time_halo", "sample_core"))
        for group in groups:
            if all(hasattr(method, name) for name in group):
                vars(self).update({name: getattr(method, name) for name in group})

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        return type(self)(self.method.adapted_to(coarse))
