"""The `doctor` command: what this installation can do, found without using the network."""

import argparse
import importlib.metadata
import importlib.util
import os
import platform
import shutil
import sys
from pathlib import Path

from rainscalegan.datasets.cds.service import find_account
from rainscalegan.nn import devices
from rainscalegan.nn.backend import onednn_instructions
from rainscalegan.utils import tables
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import cache_folder
from rainscalegan.utils.version import VERSION

_LIBRARIES = ("tensorflow", "keras", "numpy", "xarray", "dask", "netCDF4", "h5py")
_EXTRAS = {
    "gpu": "nvidia.cudnn",
    "era5": "ecmwf.datastores",
    "grib": "cfgrib",
    "geotiff": "rioxarray",
    "outlines": "pyogrio",
    "radolan": "wradlib",
    "zarr": "zarr",
    "remote": "s3fs",
    "cluster": "distributed",
    "rdata": "rdata",
}

Rows = dict[str, str]


def doctor(_: argparse.Namespace) -> int:
    """Print the report. Return 1 if something is installed but does not work."""
    problems: list[str] = []
    rows = _versions() | _devices(problems) | _extras() | _cache(problems) | _token()
    print(tables.as_text([list(row) for row in rows.items()]), flush=True)
    for problem in problems:
        print(f"problem: {problem}", file=sys.stderr)
    return int(bool(problems))


def _versions() -> Rows:
    rows = {"rainscalegan": VERSION, "Python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            rows[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            rows[name] = "not installed under this name"
    return rows | {"system": platform.platform()}


def _devices(problems: list[str]) -> Rows:
    memory = devices.memory_bytes()
    rows = {
        "processor": f"{devices.processor()}, {os.cpu_count()} core(s)",
        "memory": f"{memory / 2**30:.1f} GiB" if memory else "unknown",
    }
    try:
        names = devices.gpus()
        from rainscalegan.nn.precision import resolve
    except (ImportError, InputError) as error:
        problems.append(f"TensorFlow does not start: {error}")
        return rows
    devices.warn_of_compiling()
    if cause := devices.unusable_gpu():
        problems.append(cause)
    elif names and (complaints := devices.gpu_complaints()):
        problems.append(f"A training step on the GPU fails:\n{complaints}")
    absent = "hidden by CUDA_VISIBLE_DEVICES" if devices.are_gpus_hidden() else "none usable"
    sets = onednn_instructions() & {"avx2", "avx512bw", "avx512_bf16", "amx_bf16"}
    return rows | {
        "oneDNN uses": ", ".join(sorted(sets)) or "no x86 vector instructions",
        "GPUs": ", ".join(names) or absent,
        "precision": f"{resolve('auto')} in training, float32 in downscaling",
    }


def _extras() -> Rows:
    installed = [extra for extra, module in _EXTRAS.items() if _is_installed(module)]
    return {
        "extras": ", ".join(installed) or "none",
        "extras not installed": ", ".join(one for one in _EXTRAS if one not in installed) or "none",
    }


def _is_installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ImportError:
        return False


def _cache(problems: list[str]) -> Rows:
    folder = cache_folder().absolute()
    nearest = next(one for one in (folder, *folder.parents) if os.access(one, os.F_OK))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        problems.append(f"The cache {folder} cannot be written. Set RAINSCALEGAN_CACHE.")
    used = sum(_size(path) for path in folder.rglob("*"))
    free = shutil.disk_usage(nearest).free
    return {"cache": f"{folder}: {used / 1e9:.2f} GB used, {free / 1e9:.0f} GB free"}


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


def _token() -> Rows:
    try:
        return {"CDS token": f"set in {find_account().source}; not tried"}
    except (InputError, OSError) as error:
        return {"CDS token": str(error)}
