"""How a command's output relates to the files that it reads."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rainscalegan.datasets import fetching
from rainscalegan.io import containers, members, remote
from rainscalegan.io.output.drafts import Job
from rainscalegan.io.output.writing import check_output_path
from rainscalegan.io.remote import Url
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import destination, with_home
from rainscalegan.utils.version import VERSION

_NAMING_INPUTS = ("files", "calibrate", "like", "historical", "observed", "climatology")
_HEADERS = (".hdr", ".prj", ".rdc", ".sgrd", ".stx", ".tfw")
_WITHOUT_EFFECT = ("command", "output", "resume", "scheduler", "plot")
_OF_A_MODEL = ("run.json", "scaling.json", "generator.weights.h5", "record.npz")


def require_not_an_input(arguments: argparse.Namespace) -> None:
    output = arguments.output
    check_output_path(output)
    inputs: list[Any] = [path for option in _NAMING_INPUTS for path in _files_of(arguments, option)]
    if isinstance(output, Url):
        stores = members.existing(output).values() if members.is_pattern(output) else [output]
        for url in stores:
            if any(f"{path}/".startswith(f"{url}/") for path in inputs):
                raise InputError(f"{url} is also an input, and would be lost. Choose another.")
        return
    inputs, real = [path for path in inputs if isinstance(path, Path)], destination(output)
    for one in members.existing(real).values() if members.is_pattern(real) else [real]:
        if one.exists() and any(path.samefile(one) for path in inputs):
            raise InputError(f"{one} is also an input, and would be lost. Choose another output.")
        for path in map(destination, inputs) if one.exists() else ():
            is_header = one.suffix.lower() in _HEADERS and one.stem in (path.stem, path.name)
            if path.is_relative_to(one) or (is_header and one.parent == path.parent):
                raise InputError(
                    f"{one} holds or describes the input {path}, which would be lost. Choose "
                    "another output."
                )


def job_of(arguments: argparse.Namespace) -> Job:
    """Describe a downscaling by its options and the state of the files that they name."""
    parts = {key: value for key, value in vars(arguments).items() if key not in _WITHOUT_EFFECT}
    parts["settings"] = dict(arguments.settings)
    for option in parts.keys() & _NAMING_INPUTS:
        names = _names_in(arguments, option)
        parts[option] = [_state(fetching.files_behind(name)) or name for name in names]
    of_model = [with_home(arguments.model) / name for name in _OF_A_MODEL]
    parts["model"] = _state([path for path in of_model if path.is_file()]) or arguments.model
    labels = {"files": "the input", "settings": "--set"}
    named = {labels.get(key, f"--{key.replace('_', '-')}"): part for key, part in parts.items()}
    return Job(named | {"the version of rainscalegan": VERSION}, arguments.resume)


def _names_in(arguments: argparse.Namespace, option: str) -> list[str]:
    given = getattr(arguments, option, None) or []
    return [given] if isinstance(given, str) else given


def _files_of(arguments: argparse.Namespace, option: str) -> list[containers.Place]:
    return [path for name in _names_in(arguments, option) for path in fetching.files_behind(name)]


def _state(paths: Sequence[containers.Place]) -> list[Any]:
    """Each file's place, size and time of change. A checksum would read a whole archive."""
    files = [
        file
        for path in (destination(path) for path in paths if isinstance(path, Path))
        for file in (sorted(path.rglob("*")) if path.is_dir() else [path])
    ]
    return [
        *((str(one), one.stat().st_size, one.stat().st_mtime_ns) for one in files if one.is_file()),
        *((str(url), _remote_state(url)) for url in paths if isinstance(url, Url)),
    ]


def _remote_state(url: Url) -> Any:
    """A store may have millions of chunks, so its metadata stand for it."""
    is_zarr = containers.data_files(url)[0] == (url, "Zarr")
    return containers.remote_zarr(url).metadata(url) if is_zarr else remote.state(url)
