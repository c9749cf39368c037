"""Starting TensorFlow, which takes seconds and so happens only when a network is needed."""

import functools
import logging
import os
import platform
import sys

from rainscalegan.errors import InputError


@functools.cache
def start_tensorflow() -> None:
    """Import Keras on TensorFlow without the start-up messages, unless the user asks for them."""
    if os.environ.setdefault("KERAS_BACKEND", "tensorflow") != "tensorflow":
        raise InputError("The networks run on TensorFlow. Unset KERAS_BACKEND.")
    if platform.machine() in ("x86_64", "AMD64"):
        # TensorFlow leaves oneDNN off without AVX-512, though it trains faster on AVX2 as well.
        os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "1")
    if os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3") != "3":
        return
    # Some messages are written before TensorFlow reads its log level, straight to descriptor 2.
    sys.stderr.flush()
    stderr, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, 2)
        import tensorflow as tf

        tf.config.list_logical_devices()
        tf.get_logger().setLevel(logging.ERROR)
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)
        os.close(nowhere)
