"""A generator as a function of arrays, which can travel to a Dask worker without TensorFlow."""

import dataclasses
import functools
import threading
from typing import Any, Protocol, Self

import numpy as np

from rainscalegan.backend import prefer_onednn, start_tensorflow, uses_onednn
from rainscalegan.downscaling.own_process import GeneratorInOwnProcess
from rainscalegan.training.run_folder import RunFolder
from rainscalegan.training.weights import read_weights

# A worker's threads all meet their first block at once.
_BUILDING = threading.Lock()


class Generator(Protocol):
    @property
    def halo(self) -> int | None: ...

    def noise_shapes(self, coarse_shape: tuple[int, int]) -> list[tuple[int, int, int]]: ...

    def __call__(self, *inputs: Any) -> np.ndarray: ...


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
    def _traced(self) -> Generator:
        with _BUILDING:
            return _built(self)

    @property
    def halo(self) -> int | None:
        return self._traced.halo

    def noise_shapes(self, coarse_shape: tuple[int, int]) -> list[tuple[int, int, int]]:
        return self._traced.noise_shapes(coarse_shape)

    def __call__(self, *inputs: Any) -> np.ndarray:
        return self._traced(*inputs)


@functools.lru_cache(maxsize=4)
def _built(stored: StoredGenerator) -> Generator:
    prefer_onednn(stored.onednn, overrule=True)
    start_tensorflow()
    if uses_onednn() != stored.onednn:
        return GeneratorInOwnProcess(stored)
    from rainscalegan.downscaling.tracing import TracedGenerator

    return TracedGenerator.from_weights(stored.run, stored.weights)
