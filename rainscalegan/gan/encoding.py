"""A run's scalings and grid, as `scaling.json` stores them."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from rainscalegan.arrays import Array, extreme
from rainscalegan.data.grids import Grid
from rainscalegan.data.regridding import template_from_json, template_to_json
from rainscalegan.data.scaling import Scaling, StandardScaling, scaling_from_json
from rainscalegan.data.stacks import Variables
from rainscalegan.data.units import SECONDS


@dataclasses.dataclass(frozen=True)
class Encoding:
    """What a generator needs to know about its data, besides its weights."""

    coarse: Scaling
    fine: Scaling
    units: str | None
    """The units that the scalings assume; none for a model that is free of units."""
    grid: Grid | None
    """The coarse grid that the model is tied to, if any."""
    valid: np.ndarray | None = None
    """The fine cells that ever held data, on a fixed domain where some never did."""
    static_fields: tuple[str, ...] = ()
    inputs: Variables = dataclasses.field(default_factory=dict)
    """The coarse variables of a model that takes a stack; none for a model of rain alone."""
    outputs: Variables = dataclasses.field(default_factory=dict)
    static: np.ndarray | None = None
    """(field, y, x), for a generator that does not hold its static fields among its weights."""
    step_seconds: int | None = None
    cell_km: float | None = None
    """The coarse step and cell that a model in space and time learned from."""
    target: xr.DataArray | None = None
    """The mean training rain, on a fine grid that does not nest in the coarse one."""

    def to_json(self) -> dict[str, Any]:
        static = None if self.static is None else self.static.astype(float).round(4).tolist()
        of_stacks: dict[str, Any] = {
            "inputs": self.inputs,
            "outputs": self.outputs,
            "static": static,
        }
        if self.target is not None:
            of_stacks["target"] = template_to_json(self.target)
        in_time = {"step_seconds": self.step_seconds, "cell_km": self.cell_km}
        return (
            (of_stacks if self.inputs else {})
            | (in_time if self.step_seconds else {})
            | {
                "coarse": self.coarse.to_json(),
                "fine": self.fine.to_json(),
                "units": self.units,
                "grid": self.grid and dataclasses.asdict(self.grid),
                "valid": None if self.valid is None else self.valid.astype(int).tolist(),
                "static_fields": self.static_fields,
            }
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Encoding":
        grid, valid = stored["grid"], stored["valid"]
        if stored["units"] not in (None, *SECONDS):
            raise ValueError(f"unknown units {stored['units']!r}")
        encoding = cls(
            scaling_from_json(stored["coarse"]),
            scaling_from_json(stored["fine"]),
            stored["units"],
            grid and Grid(**{key: value and tuple(value) for key, value in grid.items()}),
            None if valid is None else np.array(valid, bool),
            tuple(stored["static_fields"]),
            dict(stored.get("inputs", {})),
            dict(stored.get("outputs", {})),
            None if stored.get("static") is None else np.array(stored["static"], np.float32),
            stored.get("step_seconds") and int(stored["step_seconds"]),
            stored.get("cell_km") and float(stored["cell_km"]),
            stored.get("target") and template_from_json(stored["target"]),
        )
        encoding._require_sound()
        return encoding

    def _require_sound(self) -> None:
        for scaling, variables in ((self.coarse, self.inputs), (self.fine, self.outputs)):
            numbers = np.array([scaling.centre, scaling.width])
            if not np.isfinite(numbers).all():
                raise ValueError("a scaling is not finite")
            if isinstance(scaling, StandardScaling) and numbers.shape != (2, len(variables)):
                raise ValueError("the scalings are not those of the variables")
        if np.ndim(self.coarse.centre) == 2 and (
            not self.grid or np.shape(self.coarse.centre) != self.grid.shape
        ):
            raise ValueError("the scalings are not those of the grid")


def ever_valid(fine: Array) -> np.ndarray | None:
    """The cells that hold data at some time; none if that is all of them."""
    valid = ~np.isnan(extreme(np.fmax, fine, 0))
    return None if valid.all() else valid
