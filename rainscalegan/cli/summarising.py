"""The `summarise` command."""

import argparse
import sys
from pathlib import Path
from typing import Any

import xarray as xr

import rainscalegan
from rainscalegan.cli import files
from rainscalegan.datasets import fetching
from rainscalegan.datasets.sources import rain_from
from rainscalegan.fields import grids, stacks
from rainscalegan.fields.points import STATION
from rainscalegan.fields.units import pretty
from rainscalegan.io import members
from rainscalegan.io.gauges import is_gauges
from rainscalegan.io.output.tidy_tables import write_table
from rainscalegan.products.writing import check_path, write_summary
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import destination

_AS_GIVEN = ("areas", "points", "exceed", "quantile", "maximum", "over", "seed")


def summarise(arguments: argparse.Namespace) -> None:
    picture = _picture(arguments)
    field = _opened(arguments.files, arguments)
    _check_output(arguments, has_stations=STATION in field.dims)
    summary = rainscalegan.summarise(
        field,
        **{name: getattr(arguments, name) for name in _AS_GIVEN},
        duration=_one_or_several(arguments.duration),
        return_period=_one_or_several(arguments.return_period),
        against=arguments.against and _opened(arguments.against, arguments),
    )
    is_series = not (arguments.maximum or arguments.return_period) and (
        arguments.exceed is None and arguments.quantile is None
    )
    if is_series and "area" in summary.dims and "member" not in summary.dims:
        summary = summary.expand_dims(member=[0], axis=-3)  # A table always has the same columns.
    if arguments.output:
        write_summary(summary, arguments.output, field)
        print(f"{arguments.output}: {_description(summary)}")
        if "area" not in summary.dims:
            files.note_what_cdo_skips(summary, arguments.output)
    else:
        write_table(summary, sys.stdout)
    if picture:
        from rainscalegan.plots import products, style

        model = f" Model: {field.model}." if "model" in field.attrs else ""
        stamp = f"Data: {Path(grids.name_of(field)).name}.{model}"
        style.save(products.draw(summary), destination(picture), stamp)
        print(picture, file=sys.stdout if arguments.output else sys.stderr)


def _opened(names: list[str], arguments: argparse.Namespace) -> xr.DataArray:
    if is_gauges(names):
        return files.read_gauges(names, arguments).usable_field()
    return rain_from(files.open_input(names, arguments))


def _one_or_several(given: list | None) -> Any:
    return given[0] if given and len(given) == 1 else given


def _check_output(arguments: argparse.Namespace, *, has_stations: bool) -> None:
    output, places = arguments.output, [*filter(None, (arguments.areas, arguments.points))]
    is_table = bool(places) or has_stations
    if output is None:
        if not is_table:
            raise InputError("Maps need a file. Add -o OUT.nc or -o OUT.tif, or give --areas.")
        return
    check_path(output, is_table=is_table)
    names = [*arguments.files, *(arguments.against or ())]
    if not is_table:
        files.require_not_an_input(argparse.Namespace(files=names, output=output))
        return
    inputs = [*places, arguments.stations]
    inputs += [path for name in names for path in fetching.files_behind(name)]
    if destination(output) in [destination(path) for path in inputs if isinstance(path, Path)]:
        raise InputError(f"{output} is also an input, and would be lost. Choose another output.")


def _picture(arguments: argparse.Namespace) -> Path | None:
    if arguments.plot is True:
        if arguments.output is None:
            raise InputError("--plot has no output to lie beside. Name it, as in --plot rain.png.")
        return members.without_number(arguments.output).with_suffix(".png")
    if arguments.plot and arguments.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{arguments.plot}: --plot writes .png, .pdf or .svg.")
    return arguments.plot


def _description(summary: xr.Dataset) -> str:
    first = stacks.first(summary)
    sizes = ", ".join(f"{dim} {size}" for dim, size in first.sizes.items())
    units = "0 to 1" if first.units == "1" else pretty(first.units)
    text = f"{first.long_name} ({units}); {sizes}"
    if "gev_shape" in summary:
        shapes = ", ".join(f"{shape:.2f}" for shape in summary.gev_shape.values.ravel())
        text += f"; {int(summary.years.max())} years, GEV shape {shapes}"
    return text
