"""Opening the files that a command names, and keeping its output from replacing them."""

import argparse
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rainscalegan.datasets import fetching
from rainscalegan.datasets.manifest import is_manifest, load_manifest
from rainscalegan.fields import grids
from rainscalegan.io import containers, gauges, members, remote
from rainscalegan.io.multivariate import as_fields, open_each, open_fields, together
from rainscalegan.io.options import Options
from rainscalegan.io.output.drafts import Job
from rainscalegan.io.output.writing import check_output_path, format_of
from rainscalegan.io.reader import Reading, name_for, open_field
from rainscalegan.io.remote import Url
from rainscalegan.runs.loading import factory_for
from rainscalegan.utils.errors import InputError, notify
from rainscalegan.utils.files import destination, with_home
from rainscalegan.utils.version import VERSION

_READING_OPTIONS = ("var", "units", "accumulation", "stamp", "missing", "dates")

_NAMING_INPUTS = (
    "files",
    "calibrate",
    "like",
    "historical",
    "observed",
    "climatology",
    "stations",
    "timing",
)
_NAMING_GAUGES = ("files", "truth", "observed", "timing")
_HEADERS = (".hdr", ".prj", ".rdc", ".sgrd", ".stx", ".tfw")
_WITHOUT_EFFECT = ("command", "output", "resume", "scheduler", "plot")
_OF_A_MODEL = ("run.json", "scaling.json", "generator.weights.h5", "record.npz")


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in _READING_OPTIONS}


def read_gauges(files: Sequence[str], arguments: argparse.Namespace) -> Reading:
    """Read gauges that are the command's input or its truth, so that all options apply."""
    if arguments.variables:
        raise InputError(f"{files[0]} holds gauges, of which only rain is read. Use --var.")
    options = Options(**reading_options(arguments))
    return gauges.read_gauges(files, options, **_gauge_options(arguments))


def opened_if_gauges(files: Sequence[str] | None, arguments: argparse.Namespace) -> Any:
    """Open a second input if it holds gauges. --units and the like describe the first input."""
    if not gauges.is_gauges(files):
        return files
    if given := [f"--{name}" for name, value in reading_options(arguments).items() if value]:
        notify(
            f"{', '.join(given)} applies to the input, and not to the gauges. For those, give it "
            "to `rainscalegan prepare`, and use the file that this writes."
        )
    try:
        return gauges.open_gauges(files or (), **_gauge_options(arguments))
    except InputError as error:
        if not any(f"--{name}" in str(error).split() for name in _READING_OPTIONS):
            raise
        raise InputError(
            f"{error} Here that option describes the input, so give it to `rainscalegan prepare`, "
            "and use the file that this writes."
        ) from None


def _gauge_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name, None) for name in ("stations", "date_order")}


def warn_of_unused_gauge_options(arguments: argparse.Namespace) -> None:
    given = [name for name, value in _gauge_options(arguments).items() if value]
    if given and not any(gauges.is_gauges(_names_in(arguments, one)) for one in _NAMING_GAUGES):
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in given)
        notify(f"No input holds gauges, so there is no use for {flags}.")


def names_data_set(files: Sequence[str], arguments: argparse.Namespace) -> bool:
    if not any(map(is_manifest, files)):
        return False
    if len(files) > 1 or any(reading_options(arguments).values()):
        raise InputError("A data set's manifest says which files to read and how. Name it alone.")
    return True


def open_input(
    files: Sequence[str], arguments: argparse.Namespace, names: list[str] | None = None
) -> Any:
    """Open rain as a field, or several variables as a Dataset.

    The variables come from `names`, from --variables or from the targets of a manifest.
    """
    if names_data_set(files, arguments):
        opened = fetching.open_data(load_manifest(files[0]))
        return as_fields(opened, arguments.variables) if arguments.variables else opened
    options = reading_options(arguments)
    if not (names := names or arguments.variables):
        return open_field(files, **options)
    if options.pop("var"):
        raise InputError(f"--var chooses one variable of rain, and {', '.join(names)} are needed.")
    return open_fields(files, variables=names, **options)


def open_coarse(files: Sequence[str], arguments: argparse.Namespace) -> Any:
    """What `downscale` takes: the model's inputs, as a dictionary if their grids differ."""
    factory = factory_for(arguments.model)
    names = factory.inputs() or arguments.variables
    takes_all = factory.pairs_days and not arguments.var
    if (names or takes_all) and not (arguments.var or names_data_set(files, arguments)):
        fields = open_each(files, names, Options(**reading_options(arguments)))
        first = next(iter(fields.values()))
        if not all(grids.are_the_same(field, first) for field in fields.values()):
            return fields
        if names or list(fields) != ["pr"]:
            return together(fields, name_for(containers.expand(files)))
    return open_input(files, arguments, names)


def open_for_output(arguments: argparse.Namespace) -> Any:
    require_not_an_input(arguments)
    return open_input(arguments.files, arguments)


def require_not_an_input(
    arguments: argparse.Namespace, check: Callable[[Any], None] = check_output_path
) -> None:
    """`check` refuses the formats that the command does not write."""
    output = arguments.output
    check(output)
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


def note_what_cdo_skips(written: Any, path: Path) -> None:
    if "member" in written.dims and format_of(path) == "NetCDF" and not members.is_pattern(path):
        pattern = path.with_stem(f"{path.stem}_{{member}}")
        print(
            f"note: CDO skips a variable with a member dimension. For a file of each member, "
            f"which it reads, use -o {shlex.quote(str(pattern))}",
            file=sys.stderr,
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
    return [str(given)] if isinstance(given, Path) else [given] if isinstance(given, str) else given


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
