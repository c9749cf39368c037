"""A model that was trained with plain `fit`, as a downscaling method. Imports TensorFlow."""

import dataclasses
from typing import Any, Self

import keras
import numpy as np
import tensorflow as tf
import xarray as xr

from rainscalegan.fields import grids
from rainscalegan.nn import calling
from rainscalegan.nn.learner import Learner
from rainscalegan.recipes.encoding import Encoding
from rainscalegan.recipes.scaling import RootScaling
from rainscalegan.recipes.trained_model import Network
from rainscalegan.utils.errors import InputError, notify, wrong_type
from rainscalegan.utils.noise import Noise

_FAR_OUTSIDE = 3


def as_network(model: keras.Model, scaling: Any, static: Any) -> Network:
    """`scaling` and `static` are the arguments of `load_model`."""
    generator = model.generator if isinstance(model, Learner) else model
    shape = _input_shape(model, generator)
    cells, channels = tuple(calling.coarse_of(shape)[1:3]), calling.coarse_of(shape)[3]
    if channels != 1 or set(calling.further_keys(shape)) - {"static"}:
        raise InputError(
            f"{model.name} takes more than rain and static fields, which is all that `downscale` "
            "can give it. Use its `predict`, or write a recipe: see docs/keras.md."
        )
    generate = _Generator(generator, is_keyed=isinstance(shape, dict))
    fine_shape = generate.fine_shape(calling.zeros(shape))
    factor = fine_shape[0] // cells[0]
    if factor < 2 or fine_shape != (factor * cells[0], factor * cells[1], 1):
        raise InputError(
            f"{model.name} turns {cells} cells into the shape {fine_shape}. It must divide each "
            "cell by a whole factor, and give one channel."
        )
    coarse, fine = _scalings(scaling, cells, fine_shape[:2])
    maps = _maps(static, shape, model.name)
    is_tied = hasattr(generator, "coarse_shape") or maps is not None or np.ndim(fine.centre)
    grid = grids.Grid(cells) if is_tied or np.ndim(coarse.centre) else None
    if not hasattr(generator, "noise_shapes"):
        notify(f"{generator.name} has no noise_shapes, so the seed does not fix its members.")
    own = scaling if isinstance(scaling, Encoding) else Encoding(coarse, fine, None, None)
    encoding = Encoding(coarse, fine, own.units, own.grid or grid, own.valid, static=maps)
    name, flips = f"{model.name} (a Keras model)", _flips_of(static)
    # A run's encoding has its grid, and a run learns with both axes ascending.
    return _InMemory(name, encoding, generate, factor, keeps_order=not own.grid, flips=flips)


@dataclasses.dataclass(frozen=True, eq=False)
class _InMemory(Network):
    keeps_order: bool = True
    flips: tuple[bool, ...] | None = None
    """Whether the rows and the columns of the static fields descend, if they have coordinates."""

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        flips = _flips_of(coarse) or (False, False)
        if any(flips):
            notify(
                f"An axis of {grids.name_of(coarse)} descends, and {self.name} gets it that way. "
                "If it was fitted on `load_dataset`'s fields, which ascend, use `sortby` first."
            )
        if self.flips and self.encoding.static is not None and self.flips != flips:
            axes = tuple(1 + axis for axis in (0, 1) if self.flips[axis] != flips[axis])
            encoding = dataclasses.replace(
                self.encoding, static=np.flip(self.encoding.static, axes)
            )
            return dataclasses.replace(self, encoding=encoding, flips=flips).adapted_to(coarse)
        if self.encoding.grid is None:
            # Only trying tells whether the network is convolutional throughout.
            blank = {"coarse": np.zeros((1, *coarse.shape[-2:], 1), np.float32)}
            shapes = self.generate.noise_shapes(coarse.shape[-2:])  # type: ignore[arg-type]
            try:
                self.generate(blank, [np.zeros((1, *one), np.float32) for one in shapes])
            except (ValueError, tf.errors.InvalidArgumentError):
                raise InputError(
                    f"{self.name} cannot take the grid of {grids.name_of(coarse)}, "
                    f"{grids.describe_shape(coarse.shape)}. Give it the grid that it was fitted on."
                ) from None
        return super().adapted_to(coarse)

    def sample(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        scaled = self.encoding.coarse.scale(coarse * self.unit_ratio)
        if np.nan_to_num(scaled).mean() > _FAR_OUTSIDE:
            notify(
                f"The rain is far heavier than what the scaling of {self.name} was fitted on. Fit "
                "in the units that `open_field` gives, which `downscale` converts its input to."
            )
        return super().sample(coarse, noise)


@dataclasses.dataclass(frozen=True)
class _Generator:
    """Calls the generator with its current weights, on inputs like those that `fit` had."""

    model: keras.Model
    is_keyed: bool
    halo = None

    def noise_shapes(self, coarse_shape: tuple[int, int]) -> list[tuple[int, int, int]]:
        # One that draws its own noise is given none, but one draw each says how many members.
        return getattr(self.model, "noise_shapes", lambda _: [(1, 1, 1)])(coarse_shape)

    def fine_shape(self, condition: Any) -> tuple[int, ...]:
        shapes = self.noise_shapes(calling.coarse_of(condition).shape[1:3])
        keyed = condition if self.is_keyed else {"coarse": condition}
        return self(keyed, [np.zeros((1, *one), np.float32) for one in shapes]).shape[1:]

    def __call__(self, *inputs: Any) -> np.ndarray:
        keyed, noise = tf.nest.map_structure(tf.convert_to_tensor, inputs)
        condition = {key: keyed[key] for key in ("coarse", "static") if key in keyed}
        condition = condition if self.is_keyed else condition["coarse"]
        if hasattr(self.model, "noise_shapes"):
            fine = calling.generate(self.model, condition, noise)
        else:
            fine = self.model(calling.repeated(condition, noise[0]), training=False)
        return tf.cast(fine, tf.float32).numpy()


def _flips_of(field: Any) -> tuple[bool, ...] | None:
    if not isinstance(field, xr.DataArray):
        return None
    # Several static fields have their maps along a last axis without coordinates.
    field = field if field.ndim == 2 or "time" in field.dims else field[..., 0]
    dims = grids.spatial_dims(field)
    if not set(dims) <= set(field.coords):
        return None
    return tuple(dim in grids.descending_axes(field) for dim in dims)


def _input_shape(model: keras.Model, generator: keras.Model) -> calling.Shape:
    if shape := (model.get_build_config() or {}).get("input_shape"):
        return shape
    if hasattr(generator, "coarse_shape"):
        return calling.declared_shape(generator)
    if shape := getattr(generator, "input_shape", None):
        return shape
    raise InputError(f"{model.name} has no weights yet. Fit it first.")


def _scalings(scaling: Any, *shapes: tuple[int, ...]) -> tuple[RootScaling, RootScaling]:
    pair: Any = (scaling.coarse, scaling.fine) if isinstance(scaling, Encoding) else scaling
    pair = pair if isinstance(pair, tuple | list) else (pair, pair)
    if len(pair) != 2 or not all(isinstance(one, RootScaling) for one in pair):
        wanted = "the RootScaling that the model was fitted with, or the coarse and the fine one"
        raise wrong_type("scaling", scaling, wanted, "A Keras model does not hold it.")
    for one, shape, name in zip(pair, shapes, ("coarse", "fine"), strict=True):
        if np.shape(one.centre) not in ((), shape):
            raise InputError(
                f"The {name} grid has {shape} cells, and its scaling {np.shape(one.centre)}. Give "
                "scaling=(coarse_scaling, fine_scaling)."
            )
    return pair[0], pair[1]


def _maps(static: Any, shape: calling.Shape, name: str) -> np.ndarray | None:
    """Return the static fields as (field, y, x)."""
    if "static" not in calling.further_keys(shape):
        if static is not None:
            raise InputError(f"{name} was fitted without static fields. Leave out `static`.")
        return None
    wanted = tuple(shape["static"][1:])
    maps = np.atleast_3d(np.asarray(static)) if static is not None else np.empty(0)
    if maps.shape != wanted or maps.dtype.kind not in "fiub":
        shown = "" if static is None else f" This is a {type(static).__name__} of {maps.shape}."
        raise InputError(
            f"{name} needs `static`: an array of the shape {wanted}, scaled as for `fit`.{shown}"
        )
    if not np.isfinite(maps).all():
        raise InputError("`static` holds NaN or infinite values. Fill them as you did for `fit`.")
    calling.warn_if_unscaled(maps)
    return np.moveaxis(maps.astype(np.float32), -1, 0)
