"""Starting TensorFlow, which takes seconds and so happens only when a network is needed."""

import functools
import logging
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rainscalegan.errors import InputError


@functools.cache
def start_tensorflow() -> None:
    with starting_tensorflow():
        pass


@contextmanager
def starting_tensorflow() -> Iterator[None]:
    """Start without the messages, unless the user asks for them. Devices can be set up inside."""
    if os.environ.setdefault("KERAS_BACKEND", "tensorflow") != "tensorflow":
        raise InputError("The networks run on TensorFlow. Unset KERAS_BACKEND.")
    if platform.machine() in ("x86_64", "AMD64"):
        # TensorFlow leaves oneDNN off without AVX-512, though it trains faster on AVX2 as well.
        os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "1")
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
        tf.config.list_logical_devices()
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)
        os.close(nowhere)
