"""A run's record: the past data that its downscaler draws on besides the weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rainscalegan.files import appearing_whole
from rainscalegan.protocol import Method
from rainscalegan.runs.folder import RunFolder, plain_arrays

_DATA = "data_fingerprint"


def save(run: RunFolder, record: Mapping[str, np.ndarray]) -> None:
    arrays: dict[str, Any] = {**record, _DATA: run.provenance[_DATA]}
    with appearing_whole(run.record) as draft:
        np.savez_compressed(draft, **arrays)


def joined_to(downscaler: Method, run: RunFolder) -> Method:
    """Return the run's downscaler with its record, if it has one."""
    if not run.has_record:
        return downscaler
    remedy = "Restore it, or repeat the `train` command with --resume, which writes an absent one."
    with plain_arrays(run.record, remedy) as stored:
        record = dict(stored)
        if str(record.pop(_DATA)) != run.provenance[_DATA]:
            raise ValueError("it is of other data than this run")
        return run.recipe.with_record(downscaler, record)
