"""Starting TensorFlow, which takes seconds and so happens only when a network is needed."""

import functools
import logging
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rainscalegan.utils.errors import InputError

# TensorFlow reads it once, while it is being imported.
_ONEDNN_SWITCH = "TF_ENABLE_ONEDNN_OPTS"
# What oneDNN may still use under each value of ONEDNN_MAX_CPU_ISA that takes something away.
_UNDER_CAP: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(["SSE41", "AVX"], ()),
    **dict.fromkeys(["AVX2", "AVX2_VNNI", "AVX2_VNNI_2"], ("avx2",)),
    **dict.fromkeys(["AVX512_CORE", "AVX512_CORE_VNNI"], ("avx2", "avx512bw")),
}


@functools.cache
def start_tensorflow() -> None:
    """Import TensorFlow without its start-up messages, and with the fastest kernels for this CPU.

    The package does this itself. Call it only to get the same before your own `import keras`.

    Raises:
        InputError: if `KERAS_BACKEND` names another backend.

    Example:
        >>> import rainscalegan as rsg
        >>> rsg.start_tensorflow()
        >>> import keras
        >>> keras.backend.backend()
        'tensorflow'
    """
    # The devices are left unconfigured, so that a program can still train on several.
    with starting_tensorflow(fixes_devices=False):
        pass


@contextmanager
def starting_tensorflow(*, fixes_devices: bool = True) -> Iterator[None]:
    """Start without the messages, unless the user asks for them. Devices can be set up inside."""
    if os.environ.setdefault("KERAS_BACKEND", "tensorflow") != "tensorflow":
        raise InputError("The networks run on TensorFlow. Unset KERAS_BACKEND.")
    # Otherwise the first process takes all of a card's memory, and Dask workers cannot share it.
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
    if _is_x86():
        # TensorFlow leaves oneDNN off without AVX-512, though it is faster on AVX2 as well.
        prefer_onednn("avx2" in _usable_instructions(), overrule=False)
    if os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3") != "3":
        yield
        return
    # Some messages are written before TensorFlow reads its log level, straight to descriptor 2.
    sys.stderr.flush()
    stderr, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, 2)
        import tensorflow as tf

        tf.get_logger().setLevel(logging.ERROR)
        yield
        if fixes_devices:
            tf.config.list_logical_devices()
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)
        os.close(nowhere)


def prefer_onednn(wanted: bool, *, overrule: bool) -> None:
    """Choose the CPU's kernels, unless TensorFlow has been imported and so has chosen already."""
    if "tensorflow" not in sys.modules and (overrule or _ONEDNN_SWITCH not in os.environ):
        os.environ[_ONEDNN_SWITCH] = str(int(wanted))


def uses_onednn() -> bool:
    """Ask TensorFlow whether it uses oneDNN. The environment may have changed since its import."""
    if "tensorflow" not in sys.modules:
        start_tensorflow()
    from tensorflow.python.util import _pywrap_util_port

    return _pywrap_util_port.IsMklEnabled()


def onednn_instructions() -> set[str]:
    """The x86 instruction sets that oneDNN computes with, by Linux's names; none if it is off."""
    return _usable_instructions() if _is_x86() and uses_onednn() else set()


def is_avx512_withheld() -> bool:
    """Whether the processor has AVX-512, but `ONEDNN_MAX_CPU_ISA` stops oneDNN from using it."""
    return "avx512bw" in _cpu_flags() - _usable_instructions() and uses_onednn()


def _is_x86() -> bool:
    return platform.machine() in ("x86_64", "AMD64")


def _usable_instructions() -> set[str]:
    cap = os.environ.get("ONEDNN_MAX_CPU_ISA") or os.environ.get("DNNL_MAX_CPU_ISA", "")
    return _cpu_flags().intersection(_UNDER_CAP.get(cap.upper(), _cpu_flags()))


@functools.cache
def _cpu_flags() -> set[str]:
    try:
        return set(Path("/proc/cpuinfo").read_text().split())
    except OSError:
        # Only Linux tells. What suits AVX2 is fast on the later processors too.
        return {"avx2"}
