"""A generator's weights file: Keras's HDF5 with a checksum, and nothing but numbers in it."""

import hashlib
import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from rainscalegan.errors import InputError
from rainscalegan.files import appearing_whole

if TYPE_CHECKING:
    import keras

_CHECKSUM = "rainscalegan_sha256"
_COULD_RUN = {b"\x80": "a pickle", b"PK": "an archive, such as a whole Keras or PyTorch model"}


class _CouldCarryCode(Exception):
    pass


def save_weights(model: "keras.Model", path: Path) -> None:
    # HDF5 crashes the process if the disk fills, so it writes a temporary file that is then copied.
    with _scratch_file() as scratch, appearing_whole(path) as draft:
        model.save_weights(scratch)
        with h5py.File(scratch, "r+") as file:
            file.attrs[_CHECKSUM] = _checksum(_arrays(file))
        shutil.copyfile(scratch, draft)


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
