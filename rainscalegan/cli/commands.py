"""One function for each command: call the library, and print what came of it."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any
from urllib.parse import quote

import xarray as xr

import rainscalegan
from rainscalegan.cli import files, reports
from rainscalegan.cli.doctor import doctor
from rainscalegan.cli.files import job_of, require_not_an_input
from rainscalegan.cli.summarising import summarise
from rainscalegan.datasets import fetching
from rainscalegan.datasets.dataset import load_dataset
from rainscalegan.datasets.manifest import builtin_names, load_manifest
from rainscalegan.datasets.sources import one_source, rain_from
from rainscalegan.downscaling.bias_checks import MONTHLY_MEANS
from rainscalegan.fields import grids, stacks
from rainscalegan.io import members
from rainscalegan.io.gauges import is_gauges, open_gauges
from rainscalegan.io.multivariate import ensembles_among, open_fields, variables_besides_rain
from rainscalegan.io.options import Options
from rainscalegan.io.output.drafts import Job
from rainscalegan.io.output.station_series import check_series_path, write_series
from rainscalegan.io.output.writing import write_field
from rainscalegan.io.reader import Reading, open_field, read
from rainscalegan.io.remote import Url
from rainscalegan.training.placement import Placement
from rainscalegan.utils import computing
from rainscalegan.utils.errors import InputError, notify
from rainscalegan.utils.files import destination
from rainscalegan.verification.evaluation import compare
from rainscalegan.verification.pairing import Pair


def run(arguments: argparse.Namespace) -> int | None:
    commands = data, inspect, prepare, coarsen, train, downscale, evaluate, summarise, doctor
    files.warn_of_unused_gauge_options(arguments)
    with computing.connected_to(getattr(arguments, "scheduler", None)):
        return {command.__name__: command for command in commands}[arguments.command](arguments)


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
            reports.data_sets([(manifest, fetching.is_present(manifest)) for manifest in manifests])
        )
        return
    for manifest in manifests:
        if arguments.action == "fetch" and fetching.is_remote(manifest):
            print(f"{manifest.name}: its files are read from their URLs, so nothing is fetched.")
        elif arguments.action == "fetch":
            files = fetching.fetch(manifest)
            print(
                f"{manifest.name}: {len(files)} file(s) in {files[0].parent}. Credit: "
                f"{manifest.about.credit}"
            )
        elif arguments.name or fetching.is_present(manifest):
            dataset = load_dataset(manifest.path)
            print(reports.verified(manifest, dataset))
        else:
            print(f"{manifest.name}: not downloaded")


def inspect(arguments: argparse.Namespace) -> None:
    if is_gauges(arguments.files):
        readings = [files.read_gauges(arguments.files, arguments)]
    elif files.names_data_set(arguments.files, arguments) or arguments.variables:
        fields = stacks.by_name(files.open_input(arguments.files, arguments))
        readings = [Reading(field, name, field.units, {}, None) for name, field in fields.items()]
    else:
        readings = [read(arguments.files, Options(**files.reading_options(arguments)))]
    descriptions = [reports.describe(reading) for reading in readings]
    if arguments.json:
        is_list = arguments.variables or len(descriptions) > 1
        print(json.dumps(descriptions if is_list else descriptions[0], indent=2))
    else:
        print("\n\n".join(map(reports.inspection, descriptions)))


def prepare(arguments: argparse.Namespace) -> None:
    names = "bbox", "start", "end", "daily", "day_starts", "multiple_of", "like"
    options = {name: getattr(arguments, name) for name in names}
    if is_gauges(arguments.files):
        require_not_an_input(arguments, check_series_path)
        gauges = files.read_gauges(arguments.files, arguments).usable_field()
        _write_series(rainscalegan.prepare(gauges, **options), arguments.output)
        return
    _write(rainscalegan.prepare(files.open_for_output(arguments), **options), arguments.output)


def coarsen(arguments: argparse.Namespace) -> None:
    factors = {"factor": arguments.factor, "time_factor": arguments.time_factor}
    _write(rainscalegan.coarsen(files.open_for_output(arguments), **factors), arguments.output)


def train(arguments: argparse.Namespace) -> None:
    if files.names_data_set(arguments.files, arguments):
        fine = load_dataset(arguments.files[0]).with_targets(arguments.variables)
    else:
        fine = files.open_input(arguments.files, arguments)
    result = rainscalegan.train(
        fine,
        arguments.output,
        recipe=arguments.recipe,
        size=arguments.size,
        factor=arguments.factor,
        epochs=arguments.epochs,
        minutes=arguments.minutes,
        seed=arguments.seed,
        static=arguments.static,
        covariates=arguments.covariates,
        settings=dict(arguments.settings),
        resume=arguments.resume,
        devices=arguments.devices,
        dry_run=arguments.dry_run,
        parent=arguments.parent,
    )
    if Placement.from_environment(arguments.devices).is_chief:
        is_dry = arguments.dry_run
        print(reports.estimate(result) if is_dry else reports.trained(arguments.output, result))


def downscale(arguments: argparse.Namespace) -> None:
    if is_gauges(arguments.observed):
        _adjust_at_gauges(arguments)
        return
    require_not_an_input(arguments)
    coarse = files.open_coarse(arguments.files, arguments)
    picture = arguments.plot
    if picture is True:
        beside = Path(output.name) if isinstance(output := arguments.output, Url) else output
        picture = members.without_number(beside).with_suffix(".png")
    if picture and picture.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{picture}: --plot writes .png, .pdf or .svg.")
    names = "factor", "time_factor", "members", "seed", "observed", "persistence", "calibrate"
    fine = rainscalegan.downscale(
        _lazy(coarse),
        arguments.model,
        **{name: getattr(arguments, name) for name in names},
        historical=arguments.historical and files.open_coarse(arguments.historical, arguments),
        climatology=arguments.climatology and one_source(arguments.climatology),
        settings=dict(arguments.settings),
        timing=files.opened_if_gauges(arguments.timing, arguments),
        time_method=arguments.time_method,
    )
    print(
        "Downscaling on {device}, in {precision}.".format_map(stacks.first(fine).attrs),
        file=sys.stderr,
    )
    if table := stacks.first(fine).attrs.get(MONTHLY_MEANS):
        print(table, file=sys.stderr)
    _write(fine, arguments.output, job_of(arguments))
    if picture:
        from rainscalegan.cli.pictures import draw_quick_look

        source = Path(arguments.files[0]).name
        if len(arguments.files) > 1:
            source += " and more"
        draw_quick_look(stacks.by_name(coarse), stacks.by_name(fine), source, destination(picture))
        print(picture)


def _adjust_at_gauges(arguments: argparse.Namespace) -> None:
    require_not_an_input(arguments, check_series_path)
    for flag in ("plot", "resume"):
        if getattr(arguments, flag):
            notify(f"--{flag} is for grids, and is not used for series at stations.")
    names = "factor", "time_factor", "members", "seed", "persistence", "calibrate", "climatology"
    series = rainscalegan.downscale(
        files.open_input(arguments.files, arguments),
        arguments.model,
        **{name: getattr(arguments, name) for name in names},
        historical=arguments.historical and files.open_input(arguments.historical, arguments),
        observed=files.opened_if_gauges(arguments.observed, arguments),
        timing=files.opened_if_gauges(arguments.timing, arguments),
        time_method=arguments.time_method,
        settings=dict(arguments.settings),
    )
    print(series.attrs[MONTHLY_MEANS], file=sys.stderr)
    _write_series(series, arguments.output)


def _write_series(series: xr.DataArray, path: Path) -> None:
    write_series(series, path)
    *members, steps, stations = series.shape
    drawn = "".join(f"{count} member(s), " for count in members)
    print(f"{path}: {drawn}{steps} step(s), {stations} station(s), {series.units}")


def _evaluate_at_gauges(arguments: argparse.Namespace) -> None:
    gauges = files.read_gauges(arguments.truth, arguments).usable_field()
    outputs = {name: open_gauges(name) for name in arguments.outputs if is_gauges(name)}
    if gridded := [name for name in arguments.outputs if name not in outputs]:
        ensembles = members.across_folders(ensembles_among(gridded))
        outputs = {label: open_field(paths) for label, paths in ensembles.items()} | outputs
    scored = compare(outputs, gauges, arguments.factor, climate=arguments.climate)
    if arguments.plots:
        from rainscalegan.cli.pictures import draw_stations

        draw_stations(outputs, Path(grids.name_of(gauges)).name, scored, arguments.plots)
    print(reports.scores_as_json(scored) if arguments.json else reports.scores_at_gauges(scored))


def evaluate(arguments: argparse.Namespace) -> None:
    if is_gauges(arguments.truth):
        _evaluate_at_gauges(arguments)
        return
    outputs, truths, has_variables = _open_for_scoring(arguments)
    results: dict[str, xr.Dataset] = {}
    for variable in next(iter(outputs.values())):
        if variable not in truths:
            raise InputError(f"{arguments.truth[0]} lacks {variable}. Give the outputs' own truth.")
        fields = {label: output[variable] for label, output in outputs.items()}
        truth = truths[variable]
        pairs: dict[str, Pair] = {}
        kept = pairs if arguments.plots else None
        scored = compare(fields, truth, arguments.factor, climate=arguments.climate, pairs=kept)
        if folder := arguments.plots:
            from rainscalegan.cli import pictures

            folder = folder / quote(variable, safe="") if has_variables else folder
            truth_name = Path(grids.name_of(truth)).name
            if arguments.climate:
                pictures.draw_climates(fields, truth_name, scored, folder)
            else:
                pictures.draw_evaluation(pairs, truth_name, scored, folder)
        for label, result in scored.items():
            results[f"{label}:{variable}" if has_variables else label] = result
        if not arguments.json:
            table = reports.scores(scored)
            print(f"{variable}\n{table}\n" if has_variables else table)
    if arguments.json:
        print(reports.scores_as_json(results))


def _open_for_scoring(arguments: argparse.Namespace) -> tuple[dict[str, dict], dict, bool]:
    """Open the variables of each output and of the truth, and say if they go by their names."""
    ensembles = members.across_folders(ensembles_among(arguments.outputs))
    if arguments.climate:
        names, truth = None, rain_from(files.open_input(arguments.truth, arguments))
    else:
        names = arguments.variables or variables_besides_rain(next(iter(ensembles.values()))[0])
        truth = files.open_input(arguments.truth, arguments, names)
    outputs = {
        label: stacks.by_name(open_fields(paths, variables=names) if names else open_field(paths))
        for label, paths in ensembles.items()
    }
    return outputs, stacks.by_name(truth), bool(names)


def _lazy(fields: Any) -> Any:
    if isinstance(fields, dict):
        return {name: _lazy(field) for name, field in fields.items()}
    return fields if fields.chunks else fields.chunk()


def _write(fields: xr.DataArray | xr.Dataset, path: Path, job: Job | None = None) -> None:
    write_field(fields, path, job)
    field = stacks.first(fields)
    count = f"{field.sizes['member']} member(s), " if "member" in field.dims else ""
    held = field.units if fields is field else ", ".join(stacks.by_name(fields))
    shape = grids.describe_shape(field.shape)
    print(f"{path}: {count}{field.sizes['time']} step(s), {shape}, {held}")
    files.note_what_cdo_skips(field, path)
