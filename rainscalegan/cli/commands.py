"""One function for each command: call the library, and print what came of it."""

import argparse
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

import rainscalegan
from rainscalegan.cli import reports
from rainscalegan.data import fetching, grids, preparing, times
from rainscalegan.data.datasets import load_dataset
from rainscalegan.data.describing import describe
from rainscalegan.data.manifest import builtin_names, is_manifest, load_manifest
from rainscalegan.data.reading import containers
from rainscalegan.data.reading.reader import Reading, open_field, read
from rainscalegan.data.writing import check_output_path, write_field
from rainscalegan.errors import InputError

_READING_OPTIONS = ("var", "units", "accumulation", "stamp")


def data(arguments: argparse.Namespace) -> None:
    if arguments.action == "fetch" and not arguments.name:
        raise InputError(
            f"Name the data set to fetch: {', '.join(builtin_names())}, or a manifest."
        )
    manifests = [
        load_manifest(name) for name in ([arguments.name] if arguments.name else builtin_names())
    ]
    if arguments.action == "list":
        print(
            reports.data_sets(
                [(manifest, bool(fetching.local_files(manifest))) for manifest in manifests]
            )
        )
        return
    for manifest in manifests:
        if arguments.action == "fetch":
            files = fetching.fetch(manifest)
            print(
                f"{manifest.name}: {len(files)} file(s) in {files[0].parent}. Credit: "
                f"{manifest.about.credit}"
            )
        elif arguments.name or fetching.local_files(manifest):
            dataset = load_dataset(manifest.path)
            print(reports.verified(manifest, dataset))
        else:
            print(f"{manifest.name}: not downloaded")


def inspect(arguments: argparse.Namespace) -> None:
    if _names_data_set(arguments.files, arguments):
        field = _open(arguments.files, arguments)
        reading = Reading(field, "pr", field.units, {}, None)
    else:
        reading = read(arguments.files, **_reading_options(arguments))
    description = describe(reading)
    print(json.dumps(description, indent=2) if arguments.json else reports.inspection(description))


def prepare(arguments: argparse.Namespace) -> None:
    field = preparing.prepare(
        _open_for_output(arguments),
        bbox=arguments.bbox,
        start=arguments.start,
        end=arguments.end,
        step=times.DAY if arguments.daily else None,
        multiple_of=arguments.multiple_of,
    )
    _write(field, arguments.output)


def coarsen(arguments: argparse.Namespace) -> None:
    _write(
        rainscalegan.coarsen(_open_for_output(arguments), factor=arguments.factor), arguments.output
    )


def train(arguments: argparse.Namespace) -> None:
    is_named = _names_data_set(arguments.files, arguments)
    history = rainscalegan.train(
        arguments.files[0] if is_named else _open(arguments.files, arguments),
        arguments.output,
        recipe=arguments.recipe,
        size=arguments.size,
        factor=arguments.factor,
        epochs=arguments.epochs,
        minutes=arguments.minutes,
        seed=arguments.seed,
        static=arguments.static,
        settings=dict(arguments.settings),
        resume=arguments.resume,
    )
    print(reports.trained(arguments.output, history))


def downscale(arguments: argparse.Namespace) -> None:
    coarse = _open_for_output(arguments)
    picture = (
        arguments.output.with_suffix(".png")
        if arguments.plot is True
        else arguments.plot and Path(arguments.plot)
    )
    if picture and picture.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{picture}: --plot writes .png, .pdf or .svg.")
    method = rainscalegan.load_model(
        arguments.model,
        factor=arguments.factor,
        calibrate=arguments.calibrate,
        settings=dict(arguments.settings),
    )
    lazy = coarse if coarse.chunks is not None else coarse.chunk()
    fine = rainscalegan.downscale(lazy, method, members=arguments.members, seed=arguments.seed)
    _write(fine, arguments.output)
    if picture:
        from rainscalegan.cli.pictures import draw_quick_look

        draw_quick_look(coarse, fine, picture)
        print(picture)


def evaluate(arguments: argparse.Namespace) -> None:
    truth = _open(arguments.truth, arguments)
    outputs = {str(path): open_field(path) for path in containers.expand(arguments.outputs)}
    results = {
        name: rainscalegan.evaluate(field, truth, factor=arguments.factor)
        for name, field in outputs.items()
    }
    if arguments.plots:
        from rainscalegan.cli.pictures import draw_evaluation

        draw_evaluation(outputs, truth, results, arguments.plots)
    if arguments.json:
        print(json.dumps({name: _scalars(result) for name, result in results.items()}, indent=2))
    else:
        print(reports.scores(results))


def _scalars(result: xr.Dataset) -> dict[str, Any]:
    scores = {str(name): float(score) for name, score in result.items() if not score.ndim}
    return {"units": result.crps.units, **result.attrs} | {
        name: score if math.isfinite(score) else None for name, score in scores.items()
    }


def _reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in _READING_OPTIONS}


def _names_data_set(files: Sequence[str], arguments: argparse.Namespace) -> bool:
    if not any(map(is_manifest, files)):
        return False
    if len(files) > 1 or any(_reading_options(arguments).values()):
        raise InputError("A data set's manifest says which files to read and how. Name it alone.")
    return True


def _open(files: Sequence[str], arguments: argparse.Namespace) -> xr.DataArray:
    if _names_data_set(files, arguments):
        return fetching.open_data(load_manifest(files[0]))
    return open_field(files, **_reading_options(arguments))


def _open_for_output(arguments: argparse.Namespace) -> xr.DataArray:
    output = arguments.output
    check_output_path(output)
    inputs = (
        [] if _names_data_set(arguments.files, arguments) else containers.expand(arguments.files)
    )
    if output.exists() and any(path.samefile(output) for path in inputs):
        raise InputError(f"{output} is also an input, and would be lost. Choose another output.")
    return _open(arguments.files, arguments)


def _write(field: xr.DataArray, path: Path) -> None:
    write_field(field, path)
    members = f"{field.sizes['member']} member(s), " if "member" in field.dims else ""
    print(
        f"{path}: {members}{field.sizes['time']} step(s), {grids.describe_shape(field.shape)}, "
        f"{field.units}"
    )
