"""What a network sees: the scalings and grid of `scaling.json`, its condition and its batches."""

import dataclasses
from typing import Any, Protocol

import numpy as np
import xarray as xr

from rainscalegan.fields.grids import Grid
from rainscalegan.fields.stacks import Variables
from rainscalegan.fields.templates import template_from_json, template_to_json
from rainscalegan.fields.units import SECONDS
from rainscalegan.recipes.scaling import Scaling, StandardScaling, scaling_from_json
from rainscalegan.utils.arrays import Array, extreme

Batch = tuple[dict[str, np.ndarray], np.ndarray]


@dataclasses.dataclass(frozen=True)
class Encoding:
    """The scalings and the grid that a generator was trained with.

    A recipe's `fit_encoding` returns one, and the run folder stores it as `scaling.json`.

    Args:
        coarse: the scaling of the coarse input, such as a `RootScaling`.
        fine: the scaling of the fine output.
        units: the units of rain that the scalings assume, or None if the model works in any units.
        grid: the coarse grid that the model is tied to, or None if it works on any grid.
        valid: a mask of the fine cells that ever held data, if some never did.
        static_fields: the names of the static fields, such as orography.
        inputs: the attributes of each coarse variable, by name. It is empty for a model of rain.
        outputs: the same for the fine variables.
        static: the static fields, (field, y, x), unless the generator holds them as weights.
        step_seconds: the coarse time step that a space–time model was trained on.
        cell_km: the coarse cell size that a space–time model was trained on.
        target: the mean training rain, if the fine grid does not nest in the coarse grid.
        cells: a field on the coarse grid of training, to which other input is regridded.
        months: the months that the observations had, if the model knows the time of year.
        step_start: the seconds after midnight at which the observed steps started.

    Example:
        >>> import numpy as np
        >>> import rainscalegan as rsg
        >>> root = rsg.RootScaling.plain()
        >>> encoding = rsg.Encoding(coarse=root, fine=root, units="mm h-1", grid=None)
        >>> encoding.fine.unscale(np.array([3.0])).tolist()
        [9.0]
    """

    coarse: Scaling
    fine: Scaling
    units: str | None
    grid: Grid | None
    valid: np.ndarray | None = None
    static_fields: tuple[str, ...] = ()
    inputs: Variables = dataclasses.field(default_factory=dict)
    outputs: Variables = dataclasses.field(default_factory=dict)
    static: np.ndarray | None = None
    step_seconds: int | None = None
    cell_km: float | None = None
    target: xr.DataArray | None = None
    cells: xr.DataArray | None = None
    months: tuple[int, ...] = ()
    step_start: int = 0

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
            (of_stacks if self.inputs else {"static": static} if static else {})
            | ({} if self.cells is None else {"cells": template_to_json(self.cells)})
            | ({"months": self.months} if self.months else {})
            | ({"step_start": self.step_start} if self.step_start else {})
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
            stored.get("target") and template_from_json(stored["target"], "the model's fine grid"),
            stored.get("cells") and template_from_json(stored["cells"], "the model's coarse grid"),
            tuple(map(int, stored.get("months", ()))),
            int(stored.get("step_start", 0)),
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


def static_entries(static: xr.Dataset | None, maps: np.ndarray | None = None) -> dict[str, Any]:
    """The arguments of an `Encoding` that holds static fields, or `maps` made from them."""
    if static is None:
        return {}
    maps = static.to_dataarray().values if maps is None else maps
    # They are rounded as `scaling.json` stores them, so that a resumed run sees the same.
    stored = maps.astype(float).round(4).astype(np.float32)
    return {"static_fields": tuple(map(str, static)), "static": stored}


def with_static(condition: dict[str, np.ndarray], maps: np.ndarray | None) -> dict[str, np.ndarray]:
    """Give each sample of a condition the same (field, y, x) maps, if there are any."""
    if maps is None:
        return condition
    return condition | {"static": channels_last(maps)[None].repeat(len(condition["coarse"]), 0)}


def condition_for(
    coarse: np.ndarray, valid: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> dict[str, np.ndarray]:
    """Build a generator's condition from scaled coarse fields and the mask of valid fine cells.

    `rows` and `columns` give the index on the fine grid at which each coarse cell starts.
    """
    indices = np.broadcast_arrays(rows[:, :, None], columns[:, None, :], coarse)[:2]
    return {
        "coarse": np.nan_to_num(coarse).astype(np.float32)[..., None],
        "valid": valid.astype(np.float32)[..., None],
        "corners": np.stack(indices, axis=-1).astype(np.int32),
    }


def channels_last(stack: np.ndarray) -> np.ndarray:
    """Move the variables to the last axis, as float32, with zeros for missing values."""
    return np.ascontiguousarray(np.moveaxis(np.nan_to_num(stack.astype(np.float32)), 0, -1))


def blank_condition(
    encoding: Encoding, coarse_shape: tuple[int, int], factor: int
) -> dict[str, np.ndarray]:
    """A condition of one sample, with the entries and channels that a generator is given."""
    rows, columns = coarse_shape
    valid = np.ones((1, rows * factor, columns * factor))
    if not encoding.inputs:
        corners = np.zeros((1, rows)), np.zeros((1, columns))
        condition = condition_for(np.ones((1, rows, columns)), valid, *corners)
        if encoding.static is None:
            return condition
        return with_static(condition, np.ones((len(encoding.static), *valid.shape[1:])))
    channels = {"valid": 1, "static": len(encoding.static_fields)}
    condition = {"coarse": np.ones((1, rows, columns, len(encoding.inputs)), np.float32)}
    return condition | {
        name: np.ones((*valid.shape, count), np.float32)
        for name, count in channels.items()
        if count
    }


class BatchSource(Protocol):
    shape: tuple[int, int]
    """The (y, x) shape of the fine fields."""
    steps_per_epoch: int

    def __call__(self, step: int) -> Batch: ...
