"""A run's generator: its weights file, and the function of arrays that is built from it.

The file is Keras's HDF5 with a checksum, and holds nothing but numbers.
"""

import dataclasses
import functools
import hashlib
import io
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import h5py
import numpy as np

from rainscalegan.nn.backend import prefer_onednn, start_tensorflow, uses_onednn
from rainscalegan.nn.devices import explaining_failures
from rainscalegan.runs.folder import RunFolder
from rainscalegan.utils.errors import InputError, notify
from rainscalegan.utils.files import appearing_whole

if TYPE_CHECKING:
    import keras


# A Dask worker's threads all start at once, and only one of them should build the generator.
# It is re-entrant, since a recipe may load another run while it builds its own.
_BUILDING = threading.RLock()

_CHECKSUM = "rainscalegan_sha256"
_COULD_RUN = {b"\x80": "a pickle", b"PK": "an archive, such as a whole Keras or PyTorch model"}


@dataclasses.dataclass(frozen=True)
class StoredGenerator:
    """A run's best generator. It is pickled as its weights, and built once in each process."""

    run: RunFolder = dataclasses.field(compare=False)
    description: str
    weights: bytes = dataclasses.field(repr=False)
    onednn: bool
    """The kernels of the process that loaded it. A worker takes them too, if it still can."""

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
        notify(
            "This worker started TensorFlow with other CPU kernels than the client, so the last "
            "digits of its results may differ. Restart it, or set TF_ENABLE_ONEDNN_OPTS alike."
        )
    from rainscalegan.recipes.building import TracedGenerator

    run = stored.run
    with explaining_failures():
        return TracedGenerator(_keras_model(stored), run.recipe, run.encoding, is_final=True)


def _keras_model(stored: StoredGenerator) -> Any:
    """Build the generator in float32, whatever precision it was trained in."""
    from rainscalegan.nn.precision import computing_in
    from rainscalegan.recipes.building import build_generator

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


class _CouldCarryCode(Exception):
    pass


def save_weights(model: "keras.Model", path: Path) -> None:
    # HDF5 crashes the process if the disk fills, so it writes a temporary file that is then copied.
    with _scratch_file() as scratch, appearing_whole(path) as draft:
        model.save_weights(scratch)
        with h5py.File(scratch, "r+") as file:
            file.attrs[_CHECKSUM] = _checksum(_arrays(file))
        shutil.copyfile(scratch, draft)


def round_weights(path: Path, mantissa_bits: int) -> None:
    """Round a file's float32 weights in place to fewer bits, so that it compresses well."""
    dropped = np.finfo(np.float32).nmant - mantissa_bits
    with h5py.File(path, "r+") as file:
        for name, values in _arrays(file).items():
            if values.dtype == np.float32:
                bits = values.view(np.uint32) + np.uint32(1 << (dropped - 1))
                file[name][...] = (bits >> dropped << dropped).view(np.float32)
        file.attrs[_CHECKSUM] = _checksum(_arrays(file))


def load_weights(model: "keras.Model", content: bytes) -> None:
    with _scratch_file() as scratch:
        scratch.write_bytes(content)
        model.load_weights(scratch)


def read_weights(path: Path) -> bytes:
    """Return the file's bytes, after checking that it is intact and holds only plain arrays."""
    try:
        content = path.read_bytes()
        for start, kind in _COULD_RUN.items():
            if content.startswith(start):
                raise _CouldCarryCode(f"is {kind}")
        with h5py.File(io.BytesIO(content)) as file:
            arrays = _arrays(file)
            # Weights that Keras saved by itself have no checksum.
            if file.attrs.get(_CHECKSUM) not in (None, _checksum(arrays)):
                raise ValueError("its checksum does not match")
        if not all(np.isfinite(values).all() for values in arrays.values()):
            raise ValueError("some weights are not finite")
    except _CouldCarryCode as reason:
        raise InputError(
            f"{path} {reason}. That could carry code, so it was not loaded. Get the run as "
            "`train` wrote it."
        ) from None
    except (OSError, ValueError, KeyError, RuntimeError, OverflowError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it.") from None
    return content


@contextmanager
def _scratch_file() -> Iterator[Path]:
    """Provide a temporary path, since Keras needs a particular suffix and takes no open file."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder) / "generator.weights.h5"


def _arrays(group: h5py.Group) -> dict[str, np.ndarray]:
    if "model_config" in group.attrs:
        raise _CouldCarryCode("holds serialised layers")
    arrays: dict[str, np.ndarray] = {}
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise _CouldCarryCode("links to other data")
        item = group[name]
        if isinstance(item, h5py.Group):
            arrays |= _arrays(item)
        # Keras never writes chunked arrays, and reading one could make HDF5 load a filter plugin.
        elif item.dtype.kind not in "fiub" or item.chunks or item.external or item.is_virtual:
            raise _CouldCarryCode(f"holds more than plain numbers, in {item.name}")
        elif item.nbytes > item.id.get_storage_size():
            raise ValueError(f"{item.name} has no values")
        else:
            arrays[item.name] = item[()]
    return arrays


def _checksum(arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(name.encode() + arrays[name].tobytes())
    return digest.hexdigest()
