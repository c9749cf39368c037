"""Opening the files or the data set that a command names, with its reading options."""

import argparse
from collections.abc import Sequence
from typing import Any

from rainscalegan.cli.outputs import require_not_an_input
from rainscalegan.datasets import fetching
from rainscalegan.datasets.manifest import is_manifest, load_manifest
from rainscalegan.fields import grids
from rainscalegan.io import containers
from rainscalegan.io.multivariate import as_fields, open_each, open_fields, together
from rainscalegan.io.options import Options
from rainscalegan.io.reader import name_for, open_field
from rainscalegan.runs.loading import factory_for
from rainscalegan.utils.errors import InputError

_READING_OPTIONS = ("var", "units", "accumulation", "stamp", "missing", "dates")


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in _READING_OPTIONS}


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
