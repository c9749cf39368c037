"""Mixed precision, chosen for the device."""

from collections.abc import Iterator
from contextlib import contextmanager

import keras
import tensorflow as tf

from rainscalegan.nn.backend import is_avx512_withheld, onednn_instructions
from rainscalegan.utils.errors import InputError

_POLICIES = {"float32": "float32", "float16": "mixed_float16", "bfloat16": "mixed_bfloat16"}


def resolve(precision: str) -> str:
    """Resolve `auto` to float16 on a GPU, bfloat16 on a CPU that supports it, or else float32."""
    has_gpu = tf.config.list_physical_devices("GPU")
    if precision == "bfloat16" and not has_gpu and is_avx512_withheld():
        raise InputError(
            "TensorFlow crashes in bfloat16 when ONEDNN_MAX_CPU_ISA withholds the processor's "
            "AVX-512. Unset it, or start a run with --set precision=float32."
        )
    if precision != "auto":
        return precision
    if has_gpu:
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


def with_loss_scaling(optimizer: keras.Optimizer, network: keras.Model) -> keras.Optimizer:
    """Add loss scaling if the network computes in float16, where small gradients underflow."""
    is_scaled = isinstance(optimizer, keras.optimizers.LossScaleOptimizer)
    if network.compute_dtype == "float16" and not is_scaled:
        return keras.optimizers.LossScaleOptimizer(optimizer)
    return optimizer
