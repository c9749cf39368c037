"""The Recipe base: the settings of one training, and what a model must answer for.

Reading a recipe must stay quick, so its methods import what they need when they are called.
"""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from rainscalegan.utils.errors import MAX_SEED, InputError
from rainscalegan.utils.settings import with_changes

if TYPE_CHECKING:
    import keras
    import numpy as np

    from rainscalegan.baselines.downscaler import Method
    from rainscalegan.datasets.dataset import Dataset
    from rainscalegan.nn.learner import Learner
    from rainscalegan.recipes.encoding import BatchSource, Encoding
    from rainscalegan.recipes.trained_model import Generate

SIZES = ("small", "full")
MEMORY_SETTINGS = ("micro_batch_size", "recompute")
COMPUTING_SETTINGS = ("precision", *MEMORY_SETTINGS)
"""They change how a model is trained, but not which. A resumed run may change them."""
FIXED = {"settable": False}
Limits = dict[str, tuple[float, float]]

_NOT_NEGATIVE = (0, float("inf"))


@dataclasses.dataclass(frozen=True)
class Recipe:
    """Every setting of one training, with the methods that build its model.

    A new model is a frozen dataclass that derives from this one. It has a `name`, adds its own
    settings as fields, and writes `build_generator` and `build_learner`. The other methods suit a
    convolutional model of rain as they are. The fields' defaults are the size `full`, and
    `when_small` holds what differs at size `small`.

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
    """What new runs take in place of a field's default, which a stored run without it keeps."""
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
    """Whether the model keeps its factor, whichever one a data set suggests."""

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
        small = _in_force(cls, "when_small") if size == "small" else {}
        return cls(size=size, **_in_force(cls, "when_new") | small).changed(changes)

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """A copy with other settings. A number of epochs replaces a budget of minutes."""
        if "name" in changes:
            raise InputError("There is no setting 'name'. Choose the model with --recipe.")
        return with_changes(self, ({"minutes": None} if "epochs" in changes else {}) | {**changes})

    def paired(self, dataset: "Dataset", covariates: Any) -> "Dataset":
        """The data set with the coarse inputs and the splits that the model trains on."""
        from rainscalegan.recipes.batches import on_nested_grids

        return on_nested_grids(self, dataset, covariates)

    def fit_encoding(self, dataset: "Dataset") -> "Encoding":
        """The scalings, fitted to the training split: by default √rain, over its deviation."""
        from rainscalegan.recipes.batches import fit_root_scaling

        return fit_root_scaling(self, dataset)

    def batches(self, dataset: "Dataset", encoding: "Encoding") -> "BatchSource":
        """A function from a step's number to its batch: by default random crops of 8×8 cells.

        A batch is `(condition, fine)`. `condition["coarse"]` and `fine` are scaled rain,
        (sample, y, x, 1), and `condition["valid"]` is 0 in the missing fine cells.
        """
        from rainscalegan.recipes.batches import RainBatches

        return RainBatches(dataset, self, encoding, patch_cells=8)

    def build_generator(self, encoding: "Encoding") -> "keras.Model":
        """A new generator, called as `generator(condition, noise)` to give scaled fine fields.

        Its `noise_shapes(coarse_shape)` lists the (y, x, channel) shape of each normal draw in
        `noise`. Its `halo` says how many coarse cells away an input can affect an output, so
        that a large domain can be cut into blocks; without one, domains stay whole.
        """
        raise NotImplementedError(f"{type(self).__name__} must have a build_generator method.")

    def build_learner(self, encoding: "Encoding", fine_shape: tuple[int, int]) -> "Learner":
        """A compiled `Learner` or `WassersteinGan` around a new generator."""
        raise NotImplementedError(f"{type(self).__name__} must have a build_learner method.")

    def start_training(self, learner: "Learner", dataset: "Dataset") -> None:
        """Called once, before a new run's first step."""

    def before_step(self, learner: "Learner", step: int) -> bool:
        """Called before every step. Returns whether it changed what the `train_step` computes."""
        return False

    def inference(self, generator: "keras.Model", encoding: "Encoding") -> tuple[Callable, tuple]:
        """The function that downscaling traces, and the `tf.TensorSpec`s of its arguments."""
        from rainscalegan.recipes.model import of_condition_and_noise

        return of_condition_and_noise(generator, encoding, self.factor)

    def downscaler(self, name: str, encoding: "Encoding", generate: "Generate") -> "Method":
        """What `downscale` runs. `generate` is the traced function of `inference`."""
        from rainscalegan.recipes.trained_model import JointNetwork, Network

        return (JointNetwork if encoding.inputs else Network)(name, self.factor, encoding, generate)

    def fit_record(self, dataset: "Dataset") -> "dict[str, np.ndarray]":
        """Arrays of past data that the downscaler draws on, for the run's `record.npz`."""
        return {}

    def with_record(self, downscaler: Any, record: "Mapping[str, np.ndarray]") -> "Method":
        """What `downscale` runs if `fit_record` gave any arrays. Epochs are scored without them."""
        return downscaler

    def at_factor(self, downscaler: Any, factor: int) -> "Method | None":
        """The downscaler at another factor than it was trained for, if the model allows that."""
        return None

    def epoch_scores(self, dataset: "Dataset", downscaler: Any) -> Callable[[], dict[str, float]]:
        """A function that scores the current weights. The lowest `val_score` is kept."""
        from rainscalegan.recipes.epoch_scores import EpochScores

        return EpochScores(dataset, self, downscaler)


def _in_force(recipe: type[Recipe], table: str) -> dict[str, Any]:
    """Return a recipe's table of settings, less those for which a subclass sets its own default."""
    heirs = list(itertools.takewhile(lambda kind: table not in vars(kind), recipe.__mro__))
    settings = getattr(recipe, table).items()
    return {name: value for name, value in settings if not any(name in vars(one) for one in heirs)}
