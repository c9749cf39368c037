"""Which device TensorFlow computes on, and why it is not this machine's GPU."""

import contextlib
import functools
import os
import platform
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rainscalegan.nn.backend import start_tensorflow
from rainscalegan.utils.errors import notify

_PCI = Path("/sys/bus/pci/devices")
_NVIDIA, _DISPLAY_CLASS = "0x10de", "0x03"
# RainScaleGAN's own step, at its published width. A card can run cuDNN's convolutions and still
# lack its pooling, and the optimiser's operations are compiled with ptxas and libdevice.
_TRIAL = """
import numpy as np, tensorflow as tf
import rainscalegan as rsg
from rainscalegan.nn.precision import computing_in
fine = np.random.default_rng(0).uniform(-1, 1, (2, 64, 64, 1)).astype("float32")
for device in tf.config.list_logical_devices("{kind}"):
    with tf.device(device.name), computing_in("auto"):
        networks = rsg.Generator(width={width}), rsg.Critic(width={width})
        gan = rsg.WassersteinGan(*networks, critic_updates=1)
        gan.compile()
        losses = gan.train_on_batch(fine[:, ::8, ::8], fine, return_dict=True)
    if not np.isfinite(list(losses.values())).all():
        raise SystemExit(f"The step failed: its losses are {{losses}}.")
    print("stepped")
"""
_TRIAL_MINUTES, _COMPILING_MINUTES = 5, 90
# Compute capabilities: the newest cuDNN starts at Turing, and TensorFlow's kernels end at Hopper.
_TURING, _BLACKWELL = (7, 5), (10, 0)
_COMPLAINT = re.compile(r"could not|cannot|can't|failed|ignoring|mismatch|not found", re.IGNORECASE)
_OF_CUDA = re.compile(r"cuda|cudnn|cublas|DNN library|ptx|libdevice|JIT comp", re.IGNORECASE)
_SHOWN_COMPLAINTS = 5
_SHARE_LESS = (
    "Stop other programs or Dask workers that share it, or crop the domain. "
    "CUDA_VISIBLE_DEVICES=-1 chooses the CPU."
)


def gpus() -> list[str]:
    """The names of the GPUs that TensorFlow can use."""
    return [one.get("device_name", "unnamed") for one in _details()]


def _details() -> list[dict[str, Any]]:
    start_tensorflow()
    import tensorflow as tf

    return [*map(tf.config.experimental.get_device_details, tf.config.get_visible_devices("GPU"))]


def _capabilities() -> list[tuple[int, int]]:
    return [one["compute_capability"] for one in _details() if "compute_capability" in one]


def _has_new_card() -> bool:
    return any(capability >= _BLACKWELL for capability in _capabilities())


@functools.cache
def warn_of_compiling() -> None:
    """Repeat TensorFlow's warning about new cards, which is hidden with the rest of its log."""
    if _has_new_card():
        notify(
            "TensorFlow 2.22's wheel has no compiled kernels for a GPU as new as this one. The "
            "driver compiles them on first use, which can take 30 minutes or more without output."
        )


def device_name(count: int = 1) -> str:
    """What a network that uses `count` devices runs on."""
    names = gpus()
    return (f"{count} × " if count > 1 else "") + (f"GPU ({names[0]})" if names else processor())


def processor() -> str:
    models = re.findall(r"model name\s*: (.+)", _text_of(Path("/proc/cpuinfo")))
    return f"CPU ({models[0] if models else platform.machine()})"


def memory_bytes() -> int | None:
    """The machine's memory, or less where a container or a batch job sets a limit."""
    if not hasattr(os, "sysconf"):
        return None
    groups = re.findall(r"^0::/(.*)", _text_of(Path("/proc/self/cgroup")), re.MULTILINE)
    own = Path("/sys/fs/cgroup", *groups)
    limits = [_text_of(folder / "memory.max") for folder in (own, *own.parents)]
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([physical, *(int(limit) for limit in limits if limit.isdigit())])


@functools.cache
def nvidia_cards() -> list[str]:
    """The machine's cards, whether TensorFlow can use them or not."""
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        listing = subprocess.run(["nvidia-smi", "-L"], capture_output=True, timeout=20).stdout
        if names := re.findall(r"GPU \d+: (.+) \(UUID", listing.decode(errors="replace")):
            return names
    return [
        "an NVIDIA card that nvidia-smi does not list"
        for device in _PCI.glob("*")
        if _text_of(device / "vendor") == _NVIDIA
        and _text_of(device / "class").startswith(_DISPLAY_CLASS)
    ]


def are_gpus_hidden() -> bool:
    return os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")


def unusable_gpu() -> str | None:
    """A message with the cause, if the machine has a GPU that TensorFlow does not find."""
    if are_gpus_hidden() or not nvidia_cards() or gpus():
        return None
    has = f"This machine has {nvidia_cards()[0]}, but TensorFlow cannot use it"
    if sys.platform == "win32":
        return f"{has}: on Windows it needs WSL2."
    return (
        f"{has}. It reports:\n{gpu_complaints() or '  nothing'}\nCheck that `nvidia-smi` works, "
        'and install the CUDA libraries: pip install "tensorflow[and-cuda]". '
        "CUDA_VISIBLE_DEVICES=-1 chooses the CPU and ends this warning."
    )


def warn_without_gpu(wanted_by: str | None = None) -> None:
    """Warn of a GPU that cannot be used, or of none if the option `wanted_by` expects one."""
    if cause := unusable_gpu():
        notify(f"This runs on the CPU. {cause}")
    elif wanted_by and not gpus():
        why = (
            "CUDA_VISIBLE_DEVICES hides them all" if are_gpus_hidden() else "TensorFlow finds none"
        )
        notify(
            f"{wanted_by} is meant for GPUs, and {why}. This runs on the CPU, which can take "
            "weeks at size full. `train --dry-run` estimates the time."
        )


@functools.cache
def gpu_complaints(kind: str = "GPU", width: int = 512) -> str:
    """What TensorFlow logs as it tries a training step on each GPU, or nothing if that works.

    It takes another process, since this one's log level was fixed when TensorFlow started.
    """
    command = [sys.executable, "-c", _TRIAL.format(kind=kind, width=width)]
    verbose = {"TF_CPP_MIN_LOG_LEVEL": "0", "TF_CPP_VMODULE": "dso_loader=1"}
    env = os.environ | verbose | {"PYTHONPATH": os.pathsep.join(sys.path)}
    minutes = _COMPILING_MINUTES if _has_new_card() else _TRIAL_MINUTES
    options = {"capture_output": True, "text": True, "errors": "replace", "timeout": 60 * minutes}
    try:
        trial = subprocess.run(command, env=env, **options)  # type: ignore[call-overload]
    except subprocess.TimeoutExpired:
        return f"  A training step did not finish in {minutes} minutes."
    if not trial.returncode and set(trial.stdout.split()) == {"stepped"}:
        return ""
    lines = [line.split("] ", 1)[-1] for line in trial.stderr.splitlines()]
    found = [line for line in lines if _COMPLAINT.search(line)] or lines[-1:]
    shown = list(dict.fromkeys(found))[:_SHOWN_COMPLAINTS]
    if any(capability < _TURING for capability in _capabilities()):
        shown.append(
            "The newest cuDNN lacks code for cards as old as the V100 and P100. Try: "
            'pip install "nvidia-cudnn-cu12==9.10.*"'
        )
    return "\n".join(f"  {line[:300]}" for line in shown)


@contextlib.contextmanager
def explaining_failures(remedy_for_memory: str = _SHARE_LESS) -> Iterator[None]:
    """Turn TensorFlow's pages about memory or a broken CUDA into one message."""
    import tensorflow as tf

    warn_of_compiling()
    try:
        yield
    except tf.errors.OpError as error:
        # cuDNN reports a lack of scratch space as the failure of all its algorithms.
        is_short = re.search(r"out of memory|RESOURCE_EXHAUSTED", error.message, re.IGNORECASE)
        if is_short or isinstance(error, tf.errors.ResourceExhaustedError):
            raise MemoryError(
                f"The {device_name()} ran out of memory. {remedy_for_memory}"
            ) from None
        if gpus() and _OF_CUDA.search(error.message):
            own = [line for line in error.message.splitlines() if _OF_CUDA.search(line)][-1]
            raise OSError(
                f"The GPU failed: {own.strip()}\n{gpu_complaints()}\n`rainscalegan doctor` checks "
                "the set-up, and CUDA_VISIBLE_DEVICES=-1 chooses the CPU."
            ) from None
        raise


def _text_of(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
