"""The state that a run resumes from: its networks, their optimisers and the random state."""

import zipfile
from pathlib import Path

import keras
import numpy as np

from rainscalegan.errors import InputError
from rainscalegan.files import appearing_whole


def _state(model: keras.Model) -> list[keras.Variable]:
    return [*model.variables, *(v for optimizer in model.optimizers for v in optimizer.variables)]


def save_checkpoint(model: keras.Model, epoch: int, path: Path) -> None:
    with appearing_whole(path) as draft:
        np.savez(draft, *(variable.numpy() for variable in _state(model)), epoch=epoch)


def restore_checkpoint(model: keras.Model, path: Path) -> int:
    """Restore the state, and return the number of finished epochs."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            values = [stored[f"arr_{index}"] for index in range(len(stored.files) - 1)]
            for variable, value in zip(_state(model), values, strict=True):
                variable.assign(value)
            return int(stored["epoch"])
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} cannot be resumed from ({error}). Train into a new folder."
        ) from None
