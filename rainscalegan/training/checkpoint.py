"""The state that a run resumes from: both networks, their optimisers and the random state."""

import zipfile
from pathlib import Path

import keras
import numpy as np

from rainscalegan.errors import InputError
from rainscalegan.files import appearing_whole
from rainscalegan.training.adversarial import Adversarial


def _state(gan: Adversarial) -> list[keras.Variable]:
    return [*gan.variables, *gan.generator_optimizer.variables, *gan.critic_optimizer.variables]


def save_checkpoint(gan: Adversarial, epoch: int, path: Path) -> None:
    with appearing_whole(path) as draft:
        np.savez(draft, *(variable.numpy() for variable in _state(gan)), epoch=epoch)


def restore_checkpoint(gan: Adversarial, path: Path) -> int:
    """Restore the state, and return the number of finished epochs."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            values = [stored[f"arr_{index}"] for index in range(len(stored.files) - 1)]
            for variable, value in zip(_state(gan), values, strict=True):
                variable.assign(value)
            return int(stored["epoch"])
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} cannot be resumed from ({error}). Train into a new folder."
        ) from None
