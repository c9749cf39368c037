"""Reading several variables, from files or a Dataset, on one grid and time axis.

Units and running totals are converted for rain alone.
"""

import dataclasses
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, stacks, times
from rainscalegan.io import arguments, containers, members, reader
from rainscalegan.io.conventions import axes, forecasts, providers, series, spans, values, variables
from rainscalegan.io.conventions.dates import with_dates_found
from rainscalegan.io.conventions.values import decode
from rainscalegan.io.options import Missing, Options, Stamp
from rainscalegan.utils.errors import InputError, notify
from rainscalegan.utils.files import PathLike


def open_fields(
    paths: PathLike | Sequence[PathLike],
    *,
    variables: Sequence[str] | None = None,
    units: str | None = None,
    accumulation: str | None = None,
    stamp: Stamp | None = None,
    missing: Missing = None,
    dates: str | None = None,
) -> xr.Dataset:
    """Read any variables, such as wind and temperature, from the files that `open_field` takes.

    Args:
        paths: one path or several, split by time, by variable or by both.
        variables: their names; by default all that vary in space and time. `"pr"` is the total
            rain, whatever the files call it.
        units: the units of the rain, in place of those that the file states.
        accumulation: the period that a depth of rain covers, as for `open_field`.
        stamp: where in its step a time stamp of the rain lies, as for `open_field`.
        missing: a value, or several, that marks missing cells in every variable.
        dates: the first date and the step of a file that has no dates, as for `open_field`.

    Returns:
        Float32 fields, ([member,] time, y, x). Rain is converted as by `open_field`, and its
        total is named `pr`. Other variables keep their names, units and signs.

    Raises:
        InputError: if a variable is absent, or is not on the grid and times of the others.

    Example:
        >>> import tempfile
        >>> import numpy as np, xarray as xr
        >>> import rainscalegan as rsg
        >>> days = xr.date_range("2020-05-01", periods=3)
        >>> ones = xr.DataArray(
        ...     np.ones((3, 2, 2)), coords={"time": days, "lat": [45.0, 46.0], "lon": [7.0, 8.0]}
        ... )
        >>> rain, wind = ones.assign_attrs(units="mm/day"), ones.assign_attrs(units="m s-1")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     xr.Dataset({"precip": rain, "u10": wind}).to_netcdf(f"{folder}/weather.nc")
        ...     fields = rsg.open_fields(f"{folder}/weather.nc", variables=["pr", "u10"])
        >>> fields.pr.units, fields.u10.units
        ('mm day-1', 'm s-1')
    """
    paths = arguments.as_paths("paths", paths)
    variables = arguments.as_names("variables", variables)
    fields = open_each(paths, variables, Options(None, units, accumulation, stamp, missing, dates))
    return together(fields, reader.name_for(containers.expand(paths)))


def open_each(
    paths: PathLike | Sequence[PathLike],
    names: Sequence[str] | None,
    options: Options = Options(),  # noqa: B008
) -> dict[str, xr.DataArray]:
    """The variables of `open_fields`, each on the grid and times that it has in its file."""
    files = containers.expand(paths)
    source = reader.name_for(files)
    groups = [
        (path, group)
        for path in files
        for member in containers.open_container(path, bands_as_steps=options.dates is not None)
        for group in member
    ]
    fields = {}
    for name in _chosen_names(names, [group for _, group in groups], source):
        holders = [(path, group) for path, group in groups if _own_name(group, name)]
        own = [_own_name(group, name) for _, group in holders]
        if name == "pr" or _rain_kind(holders[0][1][name]):
            var = own[0] if len(set(own)) == 1 else None
            in_files = list(dict.fromkeys(path for path, _ in holders))
            rain = reader.read(in_files, dataclasses.replace(options, var=var)).usable_field()
            kind = stacks.RAIN if name == "pr" else _rain_kind(holders[0][1][name])
            fields[name] = rain.assign_attrs(standard_name=kind)
        else:
            with reader.about(source):
                parts = [(decode(group, [name]), str(path)) for path, group in holders]
            fields[name] = reader.loaded_if_small(
                _read_other_variable(parts, name, source, options)
            )
        fields[name].encoding = {
            "source": f"{name} of {reader.name_for([path for path, _ in holders])}"
        }
    return _with_total_as_pr(fields)


def as_fields(given: xr.Dataset | xr.DataArray, names: Sequence[str] | None = None) -> xr.Dataset:
    """Bring a user's Dataset, or one field of rain, to the form that `open_fields` returns."""
    if not isinstance(given, xr.Dataset):
        rain = reader.as_field(given)
        given = rain.to_dataset(name="pr")
        given.encoding = rain.encoding
    source = str(given.encoding.get("source", "the data set"))
    fields = {}
    for name in _chosen_names(names, [given], source):
        own = given[_own_name(given, name)]
        if kind := stacks.RAIN if name == "pr" else _rain_kind(own):
            fields[name] = reader.as_field(own).assign_attrs(standard_name=kind)
        else:
            field = _read_other_variable([(given, source)], name, source, Options())
            fields[name] = field if own.chunks is not None else field.load(scheduler="synchronous")
    return together(fields, source)


def as_read(given: stacks.Fields) -> stacks.Fields:
    """`as_fields` for a Dataset, and `as_field` for anything else."""
    return as_fields(given) if isinstance(given, xr.Dataset) else reader.as_field(given)


def variables_besides_rain(path: PathLike) -> list[str] | None:
    """The variables of a file that this package wrote, unless it holds rain alone."""
    group = containers.open_container(containers.expand(path)[0])[0][0]
    names = variables.in_time(group) if providers.facts_of(group)["is_ours"] else []
    return None if names in ([], ["pr"]) else names


def ensembles_among(outputs: Sequence[PathLike]) -> dict[str, list[containers.Place]]:
    """Each output's files by its name: one file, or those of an ensemble's members."""
    found: dict[str, list[containers.Place]] = {}
    for output in outputs:
        paths = containers.expand(output)
        if members.is_pattern(Path(output)):
            found[str(output)] = paths
            continue
        for path in paths:
            fields = containers.open_container(path)[0][0].data_vars.values()
            names = [one.attrs[members.ENSEMBLE] for one in fields if members.ENSEMBLE in one.attrs]
            found.setdefault(str(path.parent / names[0] if names else path), []).append(path)
    return found


def _rain_kind(variable: xr.DataArray) -> str | None:
    return variables.rain_kind(str(variable.name), variable.attrs)


def _own_name(group: xr.Dataset, name: str) -> str | None:
    """What `group` calls a variable, if it holds it."""
    if name in group.data_vars:
        return name
    if name != "pr":
        return None
    totals = [str(own) for own in group.data_vars if _rain_kind(group[own]) == stacks.RAIN]
    if not totals:
        with suppress(InputError):
            found = variables.find_by_units([group], None)[1]
            totals = [own for own in found if not variables.doubt_about(group[own])]
    return totals[0] if len(totals) == 1 else None


def _chosen_names(names: Sequence[str] | None, groups: list[xr.Dataset], source: str) -> list[str]:
    held = list(dict.fromkeys(name for group in groups for name in variables.in_time(group)))
    names = [names] if isinstance(names, str) else held if names is None else names
    absent = [name for name in names if not any(_own_name(group, name) for group in groups)]
    if absent or not names:
        raise InputError(
            f"{source} lacks {', '.join(absent) or 'variables in space and time'}. It holds: "
            f"{', '.join(held) or 'none'}. Add the files that have them, or rename the variables."
        )
    return list(dict.fromkeys(names))


def _read_other_variable(
    parts: list[tuple[xr.Dataset, str]], name: str, source: str, options: Options
) -> xr.DataArray:
    reader.require_one_for_dates(len(parts), source, options)
    ordered, remarks = [], []
    for dataset, path in parts:
        with reader.about(path):
            if dataset[name].dtype.kind not in "fiu":
                raise InputError(f"{name} does not hold numbers. Choose other variables.")
            dataset, remark = with_dates_found(dataset, name, options)
            remarks += [remark] if remark else []
            lazy = dataset.assign({name: values.as_numbers(dataset[name], path, options.flags)})
            ordered.append(axes.order_axes(lazy[name], dataset, path)[0])
            ordered[-1].encoding["source"] = path
    stated = sorted({str(part.attrs.get("units", "unknown")).strip() for part in ordered})
    with reader.about(source):
        if len(stated) > 1:
            raise InputError(f"{name} is in {' and in '.join(stated)}. Convert the files to one.")
        field = series.join(ordered)
        field.attrs, field.encoding["source"] = (
            ordered[0].attrs | providers.facts_of(dataset),
            source,
        )
        field = times.labelled_by_span(spans.as_attributes(providers.with_whole_periods(field)))
    if remarks:
        notify(f"{source}: {remarks[0]}.")
    kept = (*stacks.DESCRIBING, *reader.KEPT_ATTRIBUTES)
    field.attrs = {key: ordered[0].attrs[key] for key in kept if key in ordered[0].attrs}
    field.attrs["units"] = stated[0]
    known = {
        key: value
        for key, value in field.time.attrs.items()
        if key in (*times.SPAN, forecasts.LAYOUT)
    }
    stamps = field.time.values
    if times.has_dates(stamps) and (step := times.spacing(times.to_seconds(stamps))):
        known.setdefault(times.STEP, step)
    field.time.attrs = {"standard_name": "time", **known}
    return values.checked(field, f"{name} of {source}")


def together(fields: dict[str, xr.DataArray], source: str) -> xr.Dataset:
    """Join the fields in one Dataset, with the rain's time axis and with its total as `pr`."""
    for name, field in fields.items():
        field.encoding = {"source": f"{name} of {source}"}
    first = max(fields.values(), key=lambda field: stacks.is_rain(field.attrs))
    joined = xr.Dataset(
        {
            name: _on_axes_of(field, first).variable
            for name, field in _with_total_as_pr(fields).items()
        },
        first.coords,
    )
    joined.encoding["source"] = source
    return joined


def _with_total_as_pr(fields: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    totals = [name for name, one in fields.items() if one.attrs.get("standard_name") == stacks.RAIN]
    return {"pr" if [name] == totals else name: field for name, field in fields.items()}


def _on_axes_of(field: xr.DataArray, first: xr.DataArray) -> xr.DataArray:
    if field.shape[-2:] != first.shape[-2:] or field.shape[:-3] != first.shape[:-3]:
        raise InputError(
            f"{grids.name_of(field)} has the shape {field.shape}, and {grids.name_of(first)} has "
            f"{first.shape}. Put both on one grid first, with the same members."
        )
    if times.is_forecast(first):
        return grids.on_grid_of(_same_forecasts(field, first), first)
    if stacks.is_rain(first.attrs) and times.START not in field.time.attrs:
        field = _at_ends_of(field, first)
    times.at_times_of(first, field)  # Refuse extra times as well as absent ones.
    return grids.on_grid_of(times.at_times_of(field, first), first)


def _at_ends_of(field: xr.DataArray, rain: xr.DataArray) -> xr.DataArray:
    """Pair snapshots that were written beside totals with the steps that end at their times."""
    stamps, ends = (times.to_seconds(one.time.values) for one in (field, rain))
    ends = ends + sum(rain.time.attrs.get(key, 0) for key in times.SPAN)
    # A running total has no value for its first step.
    if times.START in rain.time.attrs and np.array_equal(stamps[-ends.size :], ends):
        return field.isel(time=slice(-ends.size, None)).assign_coords(time=rain.time.variable)
    return field


def _same_forecasts(field: xr.DataArray, first: xr.DataArray) -> xr.DataArray:
    """Pair each day of rain with the other variables at its start or, failing that, at its end."""

    def steps(one: xr.DataArray) -> list[tuple[int, float]]:
        return list(zip(times.to_seconds(one[times.INIT].values), times.leads(one), strict=True))

    places = {
        step: place for place, step in enumerate(steps(field) if times.is_forecast(field) else [])
    }
    for shift in (0, 1):
        wanted = [(start, lead + shift) for start, lead in steps(first)]
        if places.keys() >= set(wanted):
            return field.isel(time=[places[step] for step in wanted])
    raise InputError(
        f"{grids.name_of(field)} lacks some starts or leads of {grids.name_of(first)}. Give both "
        "for the same forecasts."
    )
