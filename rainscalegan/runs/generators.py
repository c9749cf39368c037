"""A trained generator as a function of arrays, which can be pickled without TensorFlow."""

import dataclasses
import functools
import threading
from typing import Any, Self

import numpy as np

from rainscalegan.backend import prefer_onednn, start_tensorflow, uses_onednn
from rainscalegan.devices import explaining_failures
from rainscalegan.errors import InputError
from rainscalegan.runs.folder import RunFolder
from rainscalegan.runs.own_process import GeneratorInOwnProcess
from rainscalegan.runs.weights import load_weights, read_weights

# A Dask worker's threads all start at once, and only one of them should build the generator.
# It is re-entrant, since a recipe may load another run while it builds its own.
_BUILDING = threading.RLock()


@dataclasses.dataclass(frozen=True)
class StoredGenerator:
    """A run's best generator. It is pickled as its weights, and built once in each process."""

    run: RunFolder = dataclasses.field(compare=False)
    description: str
    weights: bytes = dataclasses.field(repr=False)
    onednn: bool
    """The kernels of the process that loaded it. Others would round differently."""

    @classmethod
    def load(cls, run: RunFolder) -> Self:
        """Raises `InputError` if the weights are damaged or are not this run's."""
        description = repr((run.recipe, run.encoding.to_json()))
        generator = cls(run, description, read_weights(run.weights), uses_onednn())
        generator._traced  # noqa: B018
        return generator

    def __reduce__(self) -> tuple[type, tuple]:
        return type(self), (self.run, self.description, self.weights, self.onednn)

    @functools.cached_property
    def _traced(self) -> Any:
        with _BUILDING:
            return _built(self)

    @functools.cached_property
    def model(self) -> Any:
        """A new copy of the Keras model, since the traced one is shared within the process."""
        return _keras_model(self)

    @property
    def halo(self) -> int | None:
        return self._traced.halo

    def noise_shapes(self, coarse_shape: tuple[int, int]) -> list[tuple[int, int, int]]:
        return self._traced.noise_shapes(coarse_shape)

    def __call__(self, *inputs: Any) -> np.ndarray:
        return self._traced(*inputs)


@functools.lru_cache(maxsize=4)
def _built(stored: StoredGenerator) -> Any:
    prefer_onednn(stored.onednn, overrule=True)
    start_tensorflow()
    if uses_onednn() != stored.onednn:
        return GeneratorInOwnProcess(stored)
    from rainscalegan.gan.tracing import TracedGenerator

    run = stored.run
    with explaining_failures():
        return TracedGenerator(_keras_model(stored), run.recipe, run.encoding, is_final=True)


def _keras_model(stored: StoredGenerator) -> Any:
    """Build the generator in float32, whatever precision it was trained in."""
    from rainscalegan.gan.building import build_generator
    from rainscalegan.gan.precision import computing_in

    run = stored.run
    try:
        with computing_in("float32"):
            model = build_generator(run.recipe, run.encoding)
        load_weights(model, stored.weights)
    except (OSError, ValueError, KeyError, TypeError, AssertionError) as error:
        reason = str(error).strip().partition("\n")[0] or type(error).__name__
        raise InputError(
            f"{run.path} is damaged: its weights, recipe and scaling do not belong together "
            f"({reason}). Restore it."
        ) from None
    return model
