"""The copula model's recipe."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from rainscalegan.recipes.recipe import FIXED, Limits, Recipe
from rainscalegan.recipes.registry import register_recipe

if TYPE_CHECKING:
    import keras
    import numpy as np

    from rainscalegan.baselines.downscaler import Method
    from rainscalegan.datasets.dataset import Dataset
    from rainscalegan.nn.learner import Learner
    from rainscalegan.recipes.encoding import BatchSource, Encoding
    from rainscalegan.recipes.trained_model import Generate

_AVERAGING_EVERY = 10


@register_recipe
@dataclasses.dataclass(frozen=True)
class CopulaRecipe(Recipe):
    """A network from coarse predictors to each fine cell's distribution, trained on its CRPS."""

    name: str = dataclasses.field(default="copula", metadata=FIXED)
    epochs: int = 50
    steps_per_epoch: int | None = 1000
    batch_size: int = 32
    learning_rate: float = 1e-3
    beta_2: float = 0.99
    weight_decay: float = 0.5
    decay_share: float = 0.9
    width: int = 64
    precision: Literal["auto", "float32", "bfloat16", "float16"] = "float32"
    scored_cells: int | None = 2**20
    depth: int = 1
    """Residual convolutions on the coarse grid."""
    networks: int = 4
    """How many networks learn side by side. Their predictions are averaged."""
    dropout: float = 0.2
    input_noise: float = 0.4
    """The noise added to the predictors in training, in their standard deviations."""
    analogue_share: float = 0.0
    """The chance that a member is a corrected analogue. The run then holds the observations."""

    when_new: ClassVar[dict[str, Any]] = {"analogue_share": 0.5}
    when_small: ClassVar[dict[str, Any]] = {"epochs": 4, "width": 16, "networks": 3}
    limits: ClassVar[Limits] = Recipe.limits | {
        "depth": (0, 16),
        "networks": (1, 32),
        "dropout": (0, 0.9),
        "analogue_share": (0, 1),
    }

    def paired(self, dataset: "Dataset", covariates: Any) -> "Dataset":
        from rainscalegan.datasets.paired_days import with_paired_days
        from rainscalegan.recipes.batches import require_no_forecasts

        require_no_forecasts(dataset)
        return with_paired_days(dataset, covariates, self.factor)

    def fit_encoding(self, dataset: "Dataset") -> "Encoding":
        from rainscalegan.models.copula.model import fit_encoding

        return fit_encoding(self, dataset)

    def batches(self, dataset: "Dataset", encoding: "Encoding") -> "BatchSource":
        from rainscalegan.models.copula.model import DayBatches

        return DayBatches(dataset, self, encoding)

    def build_generator(self, encoding: "Encoding") -> "keras.Model":
        from rainscalegan.models.copula.model import build_generator

        return build_generator(self, encoding)

    def build_learner(self, encoding: "Encoding", fine_shape: tuple[int, int]) -> "Learner":
        from rainscalegan.models.copula.model import build_learner

        return build_learner(self, encoding)

    def before_step(self, learner: "Learner", step: int) -> bool:
        """The average spans the last third of the steps so far, and at most 1,000."""
        if step < _AVERAGING_EVERY or not step % _AVERAGING_EVERY:
            learner.generator.average(min(1.0, _AVERAGING_EVERY / min(1 + step / 3, 1000)))
        return False

    def inference(self, generator: "keras.Model", encoding: "Encoding") -> tuple[Callable, tuple]:
        from rainscalegan.models.copula.model import inference

        return inference(generator, encoding)

    def downscaler(self, name: str, encoding: "Encoding", generate: "Generate") -> "Method":
        from rainscalegan.models.copula.downscaler import CopulaNetwork

        return CopulaNetwork(name, encoding, generate)

    def fit_record(self, dataset: "Dataset") -> "dict[str, np.ndarray]":
        from rainscalegan.models.copula.downscaler import fit_record

        return fit_record(dataset) if self.analogue_share else {}

    def with_record(self, downscaler: Any, record: "Mapping[str, np.ndarray]") -> "Method":
        from rainscalegan.models.copula.downscaler import Mixture

        return Mixture.of(downscaler, record, self.analogue_share)

    def epoch_scores(self, dataset: "Dataset", downscaler: Any) -> Callable[[], dict[str, float]]:
        from rainscalegan.models.copula.model import DayScores

        return DayScores(dataset, self, downscaler)
