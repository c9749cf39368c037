"""The command line's grammar."""

import argparse
import re
from pathlib import Path
from typing import NoReturn

from rainscalegan.io.remote import Url, is_url, url_or, without_secrets
from rainscalegan.recipes.recipe import SIZES
from rainscalegan.recipes.registry import (
    DEFAULT_MODEL,
    DEFAULT_RECIPE,
    DEFAULT_WITH_COVARIATES,
    recipe_names,
    shipped_names,
)
from rainscalegan.utils.files import with_home
from rainscalegan.utils.version import VERSION


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(without_secrets(message))


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="rainscalegan",
        description="Turn coarse rainfall into realistic fine rainfall.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_arguments in (
        ("data", "list, download or verify data sets", _data),
        ("inspect", "say how files are understood, and why", _inspect),
        ("prepare", "crop, convert and sum rain into one clean file", _prepare),
        ("coarsen", "average fine rain over blocks of cells", _coarsen),
        ("train", "train a model on fine rain, or other variables", _train),
        ("downscale", "turn coarse rain into an ensemble of fine rain", _downscale),
        ("evaluate", "score fine rain against the truth", _evaluate),
        ("summarise", "make catchment series, probabilities or return levels", _summarise),
        ("doctor", "report the versions, devices, extras, cache and CDS token", lambda _: None),
    ):
        description = f"{summary[0].upper()}{summary[1:]}."
        add_arguments(
            commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        )
    return parser


def _data(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("list", "fetch", "verify"))
    parser.add_argument(
        "name", nargs="?", type=url_or, metavar="NAME", help="a data set, or the path of a manifest"
    )


def _inspect(parser: argparse.ArgumentParser) -> None:
    _files(parser)
    _json(parser)


def _prepare(parser: argparse.ArgumentParser) -> None:
    _files(parser)
    _output(parser, "FINE.nc")
    parser.add_argument(
        "--bbox", nargs=4, type=float, metavar=("S", "N", "W", "E"), help="in degrees"
    )
    parser.add_argument("--start", metavar="DATE", help="YYYY, YYYY-MM or YYYY-MM-DD")
    parser.add_argument("--end", metavar="DATE", help="the last year, month or day to keep")
    parser.add_argument("--daily", action="store_true", help="sum to complete days")
    parser.add_argument(
        "--day-starts",
        metavar="HH:MM",
        help="when those days start, such as 09:00 (default: 00:00)",
    )
    parser.add_argument(
        "--multiple-of", type=int, metavar="N", help="trim the grid so that N divides it"
    )
    parser.add_argument(
        "--like",
        type=url_or,
        metavar="FILE",
        help="regrid to this file's grid: conservatively for rain, else bilinearly",
    )


def _coarsen(parser: argparse.ArgumentParser) -> None:
    _files(parser)
    _output(parser, "COARSE.nc")
    parser.add_argument(
        "--factor", type=int, default=8, help="cells along a block's side (default: 8)"
    )
    parser.add_argument(
        "--time-factor", type=int, default=1, metavar="N", help="steps to average too (default: 1)"
    )


def _train(parser: argparse.ArgumentParser) -> None:
    _files(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=_local,
        required=True,
        metavar="RUN",
        help="the run folder to write",
    )
    parser.add_argument(
        "--recipe",
        choices=recipe_names(),
        help=f"default: {DEFAULT_RECIPE}, or {DEFAULT_WITH_COVARIATES} with --covariates",
    )
    parser.add_argument(
        "--size", choices=SIZES, help="small trains on two CPU cores (default); full is for a GPU"
    )
    parser.add_argument(
        "--factor", type=int, help="default: the data set's or the covariates', else 8"
    )
    budget = parser.add_mutually_exclusive_group()
    budget.add_argument("--epochs", type=int, metavar="N", help="default: the recipe's")
    budget.add_argument("--minutes", type=float, metavar="M", help="train for this long instead")
    parser.add_argument("--seed", type=int, help="default: 0")
    parser.add_argument(
        "--static",
        type=_path_or_url,
        metavar="FILE",
        help="maps on the fine grid, such as orography",
    )
    parser.add_argument(
        "--covariates",
        nargs="+",
        type=url_or,
        metavar="COARSE.nc",
        help="coarse inputs of the same days, on any grid; all their variables are used",
    )
    add_settings(parser, "change a setting of the recipe, such as precision=float32")
    parser.add_argument(
        "--from",
        dest="parent",
        metavar="MODEL",
        help=f"fine-tune this run folder or shipped model, such as {DEFAULT_MODEL}",
    )
    parser.add_argument("--resume", action="store_true", help="continue the run in RUN")
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="take a few steps, estimate the run's memory and time, and write nothing",
    )
    add_devices(parser)


def add_devices(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--devices",
        type=int,
        default=1,
        metavar="N",
        help="GPUs that share each batch (default: 1); TF_CONFIG adds other machines",
    )


def _downscale(parser: argparse.ArgumentParser) -> None:
    _files(parser)
    _output(parser, "OUT.nc")
    parser.add_argument(
        "--model",
        type=url_or,
        default=DEFAULT_MODEL,
        help=f"a run folder, {', '.join(shipped_names())}, rainfarm, bicubic, nearest, trilinear, "
        f"analogues, quantile-mapping or climatology (default: {DEFAULT_MODEL})",
    )
    parser.add_argument(
        "--factor",
        type=int,
        help="for a baseline, or 2, 4, 8 or 16 for the default model (default: 8)",
    )
    parser.add_argument(
        "--time-factor",
        type=int,
        metavar="N",
        help="divide each step into N, such as 24 for hours from days (default: 1; trilinear: 6)",
    )
    parser.add_argument(
        "--timing",
        nargs="+",
        type=url_or,
        metavar="RECORD",
        help="rain in finer steps, as a grid or gauges, from which to learn when it falls",
    )
    parser.add_argument(
        "--time-method",
        choices=("stochastic", "fragments", "interpolation"),
        help="the first two keep each step's total (default: stochastic; for rainfarm, bicubic, "
        "nearest and trilinear without --timing, interpolation)",
    )
    parser.add_argument(
        "--members", type=int, default=1, metavar="N", help="for each of the input's (default: 1)"
    )
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument(
        "--calibrate",
        type=url_or,
        metavar="NAME|FINE.nc",
        help="choose RainFARM's settings on this fine rain; for forecasts, name a hindcast",
    )
    add_settings(parser, "change a setting of rainfarm or analogues, such as slope=2")
    parser.add_argument(
        "--historical",
        nargs="+",
        type=url_or,
        metavar="PAST.nc",
        help="the same climate model's past run, whose bias against --observed is removed",
    )
    parser.add_argument(
        "--observed",
        nargs="+",
        type=url_or,
        metavar="FINE.nc",
        help="fine rain of that past; the output gets its grid, climate and texture. "
        "Gauges give a series at each station",
    )
    parser.add_argument(
        "--climatology",
        nargs="+",
        type=url_or,
        metavar="MEAN.nc",
        help="a map of mean rain, 12 monthly maps or a fine series, for the pattern in each cell",
    )
    parser.add_argument(
        "--persistence",
        type=float,
        default=0.0,
        metavar="R",
        help="the noise's correlation from one step to the next, up to 0.9 (default: 0)",
    )
    _plot(parser, "draw the wettest step")
    parser.add_argument(
        "--resume", action="store_true", help="continue where the same command was stopped"
    )


def _evaluate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "outputs",
        nargs="+",
        type=url_or,
        metavar="OUT.nc",
        help="one for each method to compare; 'fine_{member}.nc' names an ensemble's files",
    )
    parser.add_argument(
        "--truth",
        nargs="+",
        type=url_or,
        required=True,
        metavar="FINE.nc",
        help="files of a grid or of gauges, or a data set's name",
    )
    parser.add_argument(
        "--factor", type=int, help="the coarse cells' size, if the outputs do not record it"
    )
    parser.add_argument(
        "--climate", action="store_true", help="compare climate indices; needs no common days"
    )
    _json(parser)
    parser.add_argument(
        "--plots", type=_local, metavar="DIR", help="draw the comparison into this folder"
    )
    _scheduler(parser)
    _reading(parser, "reading the truth")


def _summarise(parser: argparse.ArgumentParser) -> None:
    _files(parser, only_rain=True)
    parser.add_argument(
        "-o",
        "--output",
        type=_local,
        metavar="OUT",
        help="for areas and points .csv or .nc (default: print CSV); for maps .nc, .zarr or .tif",
    )
    parser.add_argument(
        "--areas",
        type=_local,
        metavar="FILE",
        help="average over these polygons: GeoJSON, a shapefile or a GeoPackage, in any CRS",
    )
    parser.add_argument(
        "--points", type=_local, metavar="STATIONS.csv", help="take the cells at these places"
    )
    parser.add_argument(
        "--duration", nargs="+", metavar="D", help="running sums in mm, over 30min, 6h or 2d"
    )
    parser.add_argument(
        "--exceed",
        type=float,
        metavar="RAIN",
        help="the probability of more than this: mm with --duration, else mm/day or mm/h",
    )
    parser.add_argument("--quantile", type=float, metavar="Q", help="this quantile, from 0 to 1")
    parser.add_argument(
        "--maximum",
        action="store_true",
        help="the maximum; with --exceed or --quantile, those are of each member's peak in time",
    )
    parser.add_argument(
        "--over",
        choices=("member", "time"),
        default="member",
        help="what those three reduce (default: member)",
    )
    parser.add_argument(
        "--return-period",
        nargs="+",
        type=float,
        metavar="YEARS",
        help="return levels of the annual maxima, with 95%% intervals",
    )
    parser.add_argument(
        "--against",
        nargs="+",
        type=url_or,
        metavar="PAST.nc",
        help="also give the change of the return levels from this period's",
    )
    parser.add_argument("--seed", type=int, default=0, help="for those intervals (default: 0)")
    _plot(parser, "draw the result")
    _scheduler(parser)


def _plot(parser: argparse.ArgumentParser, summary: str) -> None:
    parser.add_argument(
        "--plot",
        nargs="?",
        const=True,
        type=_local,
        metavar="PNG",
        help=f"{summary} (default: beside the output)",
    )


def _files(parser: argparse.ArgumentParser, *, only_rain: bool = False) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=url_or,
        metavar="FILE",
        help="NetCDF, HDF5, ODIM, Zarr, GRIB, GeoTIFF or ZIP, by path or URL; or a "
        "data set's name or manifest",
    )
    _reading(parser, "reading", only_rain=only_rain)


def _reading(parser: argparse.ArgumentParser, title: str, *, only_rain: bool = False) -> None:
    group = parser.add_argument_group(f"{title} (only needed where a file leaves doubt)")
    which = group.add_mutually_exclusive_group()
    which.add_argument("--var", help="the rain variable; A+B adds two")
    if not only_rain:
        which.add_argument(
            "--variables",
            type=_names,
            metavar="A,B",
            help="any variables in place of rain alone, such as u10,v10; pr is the total rain",
        )
    group.add_argument("--units", help="its units, such as mm, m, mm/h, mm/day or 'kg m-2 s-1'")
    group.add_argument(
        "--accumulation",
        metavar="step|daily|running|PERIOD",
        help="whether a depth covers its own step, runs from midnight, runs from the start, or "
        "restarts after a period such as 6h or 24h@09:00",
    )
    group.add_argument(
        "--missing",
        type=float,
        action="append",
        metavar="VALUE",
        help="a value that marks missing cells, such as -9999; may be repeated",
    )
    group.add_argument(
        "--dates",
        metavar="FIRST/STEP",
        help="the dates of one file whose bands or steps have none, such as 1983-01-01/1D",
    )
    # Before Python 3.14, argparse takes -1e30 for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    group.add_argument(
        "--stamp", choices=("start", "middle", "end"), help="where in its step a time stamp lies"
    )
    if only_rain:
        parser.set_defaults(variables=None)
    group.add_argument(
        "--stations",
        type=_local,
        metavar="TABLE.csv",
        help="the stations' names and places, for a CSV of gauges that lacks them",
    )
    group.add_argument(
        "--date-order",
        choices=("dmy", "mdy"),
        help="whether the day or the month comes first in a CSV's dates",
    )


def _output(parser: argparse.ArgumentParser, metavar: str) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=_path_or_url,
        required=True,
        metavar=metavar,
        help="NetCDF, or by its ending .zarr or .tif; with {member} in it, a file for each member",
    )
    _scheduler(parser)


def _scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheduler",
        metavar="ADDRESS|FILE",
        help="compute on this dask.distributed cluster, such as tcp://HOST:8786 (default: here)",
    )


def _json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def add_settings(parser: argparse.ArgumentParser, summary: str) -> None:
    parser.add_argument(
        "--set",
        type=_key_value,
        action="append",
        default=[],
        dest="settings",
        metavar="KEY=VALUE",
        help=summary,
    )


def _path_or_url(text: str) -> Path | Url:
    return Url(text) if is_url(text) else with_home(text)


def _local(text: str) -> Path:
    if is_url(text):
        raise argparse.ArgumentTypeError(f"{Url(text)} is a URL, and a local path is needed")
    return with_home(text)


def _names(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    if not all(names):
        raise argparse.ArgumentTypeError(f"{text!r} is not a comma-separated list of names")
    return names


def _key_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    return key.strip(), value
