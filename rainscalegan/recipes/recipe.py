"""The Recipe base: the settings of one training, and what a model must answer for.

A recipe is data, which is read without TensorFlow. Its methods hand over to the model's code,
which is loaded when the first of them is called.
"""

import dataclasses
import functools
import itertools
import pkgutil
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from rainscalegan.nn.backend import start_tensorflow
from rainscalegan.utils.errors import MAX_SEED, InputError, notify
from rainscalegan.utils.settings import with_changes

if TYPE_CHECKING:
    import keras
    import numpy as np

    from rainscalegan.baselines.downscaler import Downscaler
    from rainscalegan.datasets.dataset import Dataset
    from rainscalegan.nn.learner import Learner
    from rainscalegan.recipes.encoding import BatchSource, Encoding
    from rainscalegan.recipes.trained_model import Generate

SIZES = ("small", "full")
MEMORY_SETTINGS = ("micro_batch_size", "recompute")
COMPUTING_SETTINGS = ("precision", *MEMORY_SETTINGS)
"""They change how a model is trained, but not which. A resumed run may change them."""
CRITIC_SETTINGS = ("critic_learning_rate", "critic_updates", "penalty_weight", "critic_width")
FIXED = {"settable": False}
Limits = dict[str, tuple[float, float]]

_NOT_NEGATIVE = (0, float("inf"))


@dataclasses.dataclass(frozen=True)
class Recipe:
    """Every setting of one training, with the methods that build its model.

    A new model is a frozen dataclass that derives from this one. It has a `name`, adds its own
    settings as fields, and writes `build_generator` and `build_learner`. The other methods suit a
    convolutional model of rain as they are. The fields' defaults are the size `full`, and
    `when_small` holds what differs at size `small`. To swap one part of a Wasserstein GAN and keep
    every setting, derive from its recipe and set `gan_class`, `generator_class` or `critic_class`.

    Args:
        name: what `train` and run folders call the model.
        size: `"small"` or `"full"`.
        factor: the number of fine cells along each side of a coarse cell.
        seed: it fixes the first weights, the batches and the noise.
        epochs: how many epochs to train.
        minutes: a budget of time, in place of the epochs.
        steps_per_epoch: by default, one pass over the training samples.
        batch_size: the samples in one step.
        learning_rate: the generator's.
        critic_learning_rate: the critic's.
        beta_1: Adam's decay of the mean gradient.
        beta_2: Adam's decay of the mean squared gradient.
        weight_decay: the generator's, decoupled from the gradient as in AdamW.
        decay_share: the last share of training, over which the rates fall to zero. It also adds
            a short warm-up.
        critic_updates: the critic's steps for each of the generator's.
        penalty_weight: the weight of the gradient penalty.
        width: the generator's largest number of filters.
        critic_width: the critic's.
        precision: what the networks compute in while they train.
        scored_cells: the most cells of a split that an epoch's scores see; by default 2²⁷.
        micro_batch_size: the most samples that a device works on at once, to save memory. Their
            gradients are added up before an update.
        recompute: whether residual blocks compute their activations again for the gradients, to
            save memory.

    Raises:
        InputError: if a number lies outside its range in `limits`, or has none and is negative.

    Example:
        >>> import rainscalegan as rsg
        >>> recipe = rsg.choose_recipe("paper", "full")
        >>> isinstance(recipe, rsg.Recipe), recipe.batch_size, recipe.critic_updates
        (True, 64, 5)
    """

    name: str = dataclasses.field(default="", metadata=FIXED)
    size: str = dataclasses.field(default="full", metadata=FIXED)
    factor: int = 8
    seed: int = 0
    epochs: int = 400
    minutes: float | None = None
    steps_per_epoch: int | None = None
    batch_size: int = 64
    learning_rate: float = 2e-4
    critic_learning_rate: float = 2e-4
    beta_1: float = 0.9
    beta_2: float = 0.999
    weight_decay: float = 0.0
    decay_share: float = 0.0
    critic_updates: int = 5
    penalty_weight: float = 10.0
    width: int = 512
    critic_width: int = 512
    precision: Literal["auto", "float32", "bfloat16", "float16"] = "auto"
    scored_cells: int | None = None
    micro_batch_size: int | None = dataclasses.field(default=None, kw_only=True)
    recompute: bool = dataclasses.field(default=False, kw_only=True)

    when_small: ClassVar[dict[str, Any]] = {}
    """The settings that differ at size `small`."""
    when_new: ClassVar[dict[str, Any]] = {}
    """Values for new runs, where the field's default must stay as it is for older stored runs.
    Subclasses do not inherit them."""
    limits: ClassVar[Limits] = {
        "factor": (2, 16),
        "seed": (0, MAX_SEED),
        "epochs": (1, 10**6),
        "minutes": (0.01, 10**6),
        "steps_per_epoch": (1, 10**7),
        "batch_size": (1, 4096),
        "micro_batch_size": (1, 4096),
        "beta_1": (0, 0.9999),
        "beta_2": (0, 0.9999),
        "decay_share": (0, 1),
        "critic_updates": (0, 100),
        "width": (16, 2048),
        "critic_width": (8, 2048),
        "scored_cells": (1, 2**40),
    }
    """The lowest and highest value of each setting."""
    time_factor: ClassVar[int] = 1
    """The fine steps in one coarse step."""
    has_fixed_factor: ClassVar[bool] = False
    """Whether the model keeps its factor, whichever one a data set suggests. So does any recipe
    that declares a `factor` of its own."""
    regrids_inputs: ClassVar[bool] = False
    """Whether covariates are regridded to blocks of fine cells that are about as large."""
    gan_class: ClassVar[type | None] = None
    """A subclass of `WassersteinGan` to train with, such as one with another loss."""
    generator_class: ClassVar[type | None] = None
    """A Keras model's class, in place of the generator's. A subclass of that gets all its
    arguments, and any other class gets those that its constructor names."""
    critic_class: ClassVar[type | None] = None
    """The same for the critic."""
    _unused: ClassVar[tuple[str, ...]] = ()
    """Fields of this base class that the model never reads. Subclasses do not inherit the list."""
    _implementation: ClassVar[str] = "rainscalegan.recipes.model:Model"
    """The class that builds, feeds and applies the model."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            lowest, highest = self.limits.get(name, _NOT_NEGATIVE)
            for number in value if isinstance(value, tuple) else [value]:
                if isinstance(number, int | float) and not lowest <= number <= highest:
                    raise InputError(
                        f"{name} must lie between {lowest} and {highest}, not {number}."
                    )

    @classmethod
    def at_size(cls, size: str, changes: Mapping[str, Any]) -> Self:
        """The recipe at one size, with some settings changed."""
        small = _small_settings(cls) if size == "small" else {}
        return cls(size=size, **vars(cls).get("when_new", {}) | small).changed(changes)

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """A copy with other settings. A number of epochs replaces a budget of minutes."""
        if "name" in changes:
            raise InputError("There is no setting 'name'. Choose the model with --recipe.")
        if ignored := [name for name in changes if not self.has_setting(name)]:
            notify(f"The {self.name} recipe does not use {', '.join(ignored)}, which it ignores.")
        used = {name: value for name, value in changes.items() if self.has_setting(name)}
        without_budget = {"minutes": None} if "epochs" in changes else {}
        unused = [name for name in vars(self) if not self.has_setting(name)]
        return with_changes(self, without_budget | used, without=unused)

    @classmethod
    def declared_factor(cls, size: str) -> int | None:
        """The model's own factor, or None if it leaves the factor to the data."""
        small = _small_settings(cls) if size == "small" else {}
        subclasses = cls.__mro__[: cls.__mro__.index(Recipe)]
        is_own = cls.has_fixed_factor or any("factor" in vars(kind) for kind in subclasses)
        return small.get("factor", cls.factor if is_own else None)

    @classmethod
    def has_setting(cls, setting: str) -> bool:
        """Whether a setting has any effect on this model."""
        return setting not in vars(cls).get("_unused", ())

    def used_settings(self) -> dict[str, Any]:
        """The settings that the model has, as `run.json` records them."""
        return {name: value for name, value in vars(self).items() if self.has_setting(name)}

    def _when_fine_tuning(self, parent: "Encoding") -> dict[str, Any]:
        """The settings that a run changes if it starts from this one's weights."""
        return {}

    @property
    def _model(self) -> Any:
        return _load(self._implementation)(self)

    def paired(self, dataset: "Dataset", covariates: Any) -> "Dataset":
        """The data set with the coarse inputs and the splits that the model trains on."""
        return self._model.paired(dataset, covariates)

    def fit_encoding(self, dataset: "Dataset") -> "Encoding":
        """The scalings, fitted to the training split: by default √rain, over its deviation."""
        return self._model.fit_encoding(dataset)

    def batches(self, dataset: "Dataset", encoding: "Encoding") -> "BatchSource":
        """A function from a step's number to its batch: by default random crops of 8×8 cells.

        A batch is `(condition, fine)`. `condition["coarse"]` and `fine` are scaled rain,
        (sample, y, x, 1), and `condition["valid"]` is 0 in the missing fine cells.
        """
        return self._model.batches(dataset, encoding)

    def build_generator(self, encoding: "Encoding") -> "keras.Model":
        """A new generator, called as `generator(condition, noise)` to give scaled fine fields.

        Its `noise_shapes(coarse_shape)` lists the (y, x, channel) shape of each normal draw in
        `noise`. Its `halo` says how many coarse cells away an input can affect an output, so
        that a large domain can be cut into blocks; without one, domains stay whole.
        """
        return self._model.build_generator(encoding)

    def build_learner(self, encoding: "Encoding", fine_shape: tuple[int, int]) -> "Learner":
        """A compiled `Learner` or `WassersteinGan` around a new generator."""
        return self._model.build_learner(encoding, fine_shape)

    def start_training(self, learner: "Learner", dataset: "Dataset") -> None:
        """Called once, before a new run's first step."""
        self._model.start_training(learner, dataset)

    def before_step(self, learner: "Learner", step: int) -> bool:
        """Called before every step. Returns whether it changed what the `train_step` computes."""
        return self._model.before_step(learner, step)

    def inference(self, generator: "keras.Model", encoding: "Encoding") -> tuple[Callable, tuple]:
        """The function that downscaling traces, and the `tf.TensorSpec`s of its arguments."""
        return self._model.inference(generator, encoding)

    def downscaler(self, name: str, encoding: "Encoding", generate: "Generate") -> "Downscaler":
        """What `downscale` runs. `generate` is the traced function of `inference`."""
        return self._model.downscaler(name, encoding, generate)

    def fit_record(self, dataset: "Dataset") -> "dict[str, np.ndarray]":
        """Arrays of past data that the downscaler draws on, for the run's `record.npz`."""
        return self._model.fit_record(dataset)

    def with_record(self, downscaler: Any, record: "Mapping[str, np.ndarray]") -> "Downscaler":
        """What `downscale` runs if `fit_record` gave any arrays. Epochs are scored without them."""
        return self._model.with_record(downscaler, record)

    def at_factor(self, downscaler: Any, factor: int) -> "Downscaler | None":
        """The downscaler at another factor than it was trained for, if the model allows that."""
        return self._model.at_factor(downscaler, factor)

    def epoch_scores(self, dataset: "Dataset", downscaler: Any) -> Callable[[], dict[str, float]]:
        """A function that scores the current weights. The lowest `val_score` is kept."""
        return self._model.epoch_scores(dataset, downscaler)


@functools.cache
def _load(implementation: str) -> type:
    start_tensorflow()
    return pkgutil.resolve_name(implementation)


def _small_settings(recipe: type[Recipe]) -> dict[str, Any]:
    """Return `when_small`, less the settings to which a later subclass gives its own default."""
    later = list(itertools.takewhile(lambda kind: "when_small" not in vars(kind), recipe.__mro__))
    overridden = {name for kind in later for name in vars(kind)}
    return {name: value for name, value in recipe.when_small.items() if name not in overridden}
