"""Mixed precision, chosen for the device."""

from collections.abc import Iterator
from contextlib import contextmanager

import keras
import tensorflow as tf

from rainscalegan.backend import onednn_instructions

_POLICIES = {"float32": "float32", "float16": "mixed_float16", "bfloat16": "mixed_bfloat16"}


def resolve(precision: str) -> str:
    """`auto` is float16 on a GPU, bfloat16 where oneDNN has instructions for it, else float32."""
    if precision != "auto":
        return precision
    if tf.config.list_physical_devices("GPU"):
        return "float16"
    return "bfloat16" if {"avx512_bf16", "amx_bf16"} & onednn_instructions() else "float32"


@contextmanager
def computing_in(precision: str) -> Iterator[None]:
    """Layers made inside compute in `precision` and keep float32 weights."""
    before = keras.config.dtype_policy()
    keras.config.set_dtype_policy(_POLICIES[resolve(precision)])
    try:
        yield
    finally:
        keras.config.set_dtype_policy(before)
