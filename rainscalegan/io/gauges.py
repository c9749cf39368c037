"""Reading rain gauges from tables, NetCDF files or arrays as a float32 rate, (time, station)."""

import dataclasses
import functools
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, points, times
from rainscalegan.fields.points import STATION
from rainscalegan.io import arguments, containers, remote
from rainscalegan.io.options import Missing, Options, Stamp
from rainscalegan.io.reader import Reading, about, name_for, read_dataset
from rainscalegan.io.stations import gauge_tables, places, time_series, written_dates
from rainscalegan.io.stations.records import Records
from rainscalegan.utils.errors import InputError, notify, wrong_type
from rainscalegan.utils.files import PathLike, with_home

Gauges = PathLike | Sequence[PathLike] | xr.DataArray

# With fewer values, a pattern in a station's series may be chance.
_TELLING_VALUES = 20


def open_gauges(
    source: Gauges,
    *,
    stations: PathLike | None = None,
    date_order: str | None = None,
    units: str | None = None,
    missing: Missing = None,
    stamp: Stamp | None = None,
    var: str | None = None,
    accumulation: str | None = None,
) -> xr.DataArray:
    """Read the series of rain gauges from CSV or from CF `timeSeries` NetCDF.

    A table is long, with a row for each station and time, or wide, with a column for each station.
    docs/gauges.md lists the spellings that are understood.

    Args:
        source: one path, or several that hold other stations or years. A DataArray with a
            `station` dimension gets the same checks as a file.
        stations: a table of the stations' names, latitudes and longitudes, if `source` lacks them.
        date_order: `"dmy"` or `"mdy"`, if no date shows whether the day or the month comes first.
        units: the units of the rain, in place of those that the file states. A table that states
            none is taken to hold millimetres in each step, with a warning.
        missing: a value, or several, that marks missing data. In a table, blanks and flags such as
            −9999 always do.
        stamp: where in its step a time stamp lies: `"start"`, `"middle"` or `"end"`.
        var: the column or variable of rain, if the file leaves doubt.
        accumulation: as for `open_field`, if the values are running totals.

    Returns:
        Rain as `pr`, (time, station), in mm day-1 for steps of a day or more and in mm h-1 for
        shorter ones. `station` holds the names, and `lat` and `lon` the places if they are known.
        An ensemble at stations, as `downscale` writes to NetCDF, has `member` first.

    Raises:
        InputError: if a cell cannot be read, the steps are uneven, or the file can be read in two
            ways. The message names the line or the option that settles it.

    Example:
        >>> import pathlib, tempfile
        >>> import rainscalegan as rsg
        >>> rows = ["Date;Station;Rain (mm)", "30/01/2020;Porto;1,5", "31/01/2020;Porto;T"]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "gauges.csv")
        ...     _ = path.write_text("\\n".join(rows))
        ...     rain = rsg.open_gauges(path)
        >>> rain.sel(station="Porto").values.tolist(), rain.units
        ([1.5, 0.0], 'mm day-1')
    """
    options = Options(var, units, accumulation, stamp, missing)
    return read_gauges(source, options, stations=stations, date_order=date_order).usable_field()


def is_gauges(source: object) -> bool:
    """Whether a path, the first of several, or an array holds series at stations."""
    if isinstance(source, xr.DataArray):
        return STATION in source.dims
    if not isinstance(source, xr.Dataset | dict):
        # Whatever is wrong with a file is for its reader to say.
        with suppress(InputError, OSError, ValueError):
            return _holds_gauges(source)
    return False


def _holds_gauges(source: object) -> bool:
    first = arguments.as_paths("source", source)[:1]
    if first and isinstance(first[0], remote.Url):
        return _is_table(first[0])
    path = containers.expand(first)[0]
    if containers.format_of_file(Path(path)) not in ("NetCDF 3", "HDF5"):
        return _is_table(path)
    with xr.open_dataset(
        path, engine="netcdf4", decode_cf=False, create_default_indexes=False
    ) as dataset:
        return points.holds_stations(dataset)


def _is_table(path: containers.Place) -> bool:
    is_grid = isinstance(path, Path) and containers.format_of_file(path)
    return path.name.lower().endswith(containers.TABLE_SUFFIXES) and not is_grid


def read_stations(path: PathLike) -> xr.Dataset:
    """Read a table of names and places, as the coordinates `station`, `lat` and `lon`."""
    stations = _known_places(path)[0]
    if (unplaced := _unplaced(stations)).size:
        raise InputError(f"{path}: it gives no place for {points.listed(unplaced)}. Fill that in.")
    return stations


def _known_places(path: PathLike) -> list[xr.Dataset]:
    if not isinstance(path, str | os.PathLike):
        raise wrong_type("stations", path, "the path of a table")
    with about(str(path)):
        return places.read_places(with_home(path))


def _unplaced(stations: xr.Dataset | xr.DataArray) -> np.ndarray:
    return stations[STATION].values[np.isnan(stations.lat.values + stations.lon.values)]


def read_gauges(
    source: Gauges,
    options: Options,
    *,
    stations: PathLike | None = None,
    date_order: str | None = None,
) -> Reading:
    """`open_gauges`, with the reasons for what was decided."""
    if date_order not in (None, *written_dates.ORDERS):
        raise InputError(f"date_order must be dmy or mdy, not {date_order!r}.")
    known = [] if stations is None else _known_places(stations)
    names = {places.loosely(name) for one in known for name in one[STATION].values}
    if isinstance(source, xr.DataArray):
        name = str(source.encoding.get("source", "the gauge record"))
        with about(name):
            parts = [_interpreted(_of_array(source), options, name)]
    else:
        files = containers.expand(source)
        name, parts = (
            name_for(files),
            [_of_file(path, options, date_order, names) for path in files],
        )
    if date_order and not any("period" in part.reasons for part in parts):
        notify(f"{name}: its dates can be read in only one way, so --date-order is not used.")
    with about(name):
        gauges = _joined([part.field for part in parts])
    if known:
        listed = places.looked_up(gauges[STATION].values, known).reset_coords()
        if "lat" in gauges.coords:  # One table may serve two files, of which this needs none.
            listed = listed.fillna(xr.Dataset(points.places_in(gauges)))
        gauges = gauges.assign_coords(listed.variables)
    gauges.encoding = {"source": name}
    return dataclasses.replace(parts[0], field=_with_places(gauges, stations))


def _of_array(rain: xr.DataArray) -> Records:
    if STATION not in rain.dims:
        raise InputError(f"its dimensions are {rain.dims}. Gauges have `time` and `station`.")
    variable = str(rain.name or "pr")
    return time_series.from_decoded(rain.to_dataset(name=variable), [variable], "given")


def _of_file(
    path: containers.Place, options: Options, date_order: str | None, known: set[str]
) -> Reading:
    local = remote.downloaded(path) if isinstance(path, remote.Url) else path
    with about(str(path)):
        if local.is_file() and containers.format_of_file(local) is None:
            records = gauge_tables.read(local, str(path), options, date_order, known)
        else:
            with containers.open_container(local)[0][0] as stored:
                if not points.holds_stations(stored):
                    raise InputError("it holds no stations. Read a grid with open_field.")
                records = time_series.read(stored, options)
        return _interpreted(records, options, str(path))


def _interpreted(records: Records, options: Options, name: str) -> Reading:
    """Apply the rules for grids, so that units, flags and stamps mean the same for gauges."""
    # A few short series cannot show a running total as the many cells of a grid do.
    per_step = dataclasses.replace(options, accumulation=options.accumulation or "step")
    reading = read_dataset(records.rain, records.variables, per_step, name)
    gauges = points.from_row(reading.field.load(scheduler="synchronous"), records.places)
    series = gauges.isel(member=0, missing_dims="ignore")
    _require_one_step(series)
    if options.accumulation is None:
        _require_no_totals(series)
    _warn_of_absent_dry_steps(series)
    is_stated = options.stamp or records.rain.time.attrs.keys() & {"bounds", times.START}
    if not is_stated and gauges.time.attrs.get(times.STEP) == times.DAY:
        _warn_of_reading_hour(gauges)
    reasons = {key: reading.reasons[key] for key in ("units", "step")} | records.reasons
    return dataclasses.replace(reading, field=gauges, variable=records.label, reasons=reasons)


def _require_one_step(gauges: xr.DataArray) -> None:
    """Refuse stations whose totals would be taken for those of shorter steps."""
    step, seconds = gauges.time.attrs.get(times.STEP), times.to_seconds(gauges.time.values)
    for name, is_known in zip(gauges[STATION].values, gauges.notnull().values.T, strict=True):
        own = times.spacing(seconds[is_known]) or 0
        if step and own > step and is_known.sum() >= _TELLING_VALUES:
            raise InputError(
                f"the values of {name} are at least {times.describe_duration(own)} apart, and the "
                f"file's steps are {times.describe_duration(step)} long. Give stations with other "
                "steps, or other hours of reading, in a file of their own."
            )


def _require_no_totals(gauges: xr.DataArray) -> None:
    changes = np.diff(gauges.values, axis=0)
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    if rises >= _TELLING_VALUES and rises > 10 * falls:
        raise InputError(
            f"its values rise {rises} times and fall {falls} times, as running totals do. Say what "
            "they are with --accumulation running, daily or step."
        )


def _warn_of_absent_dry_steps(gauges: xr.DataArray) -> None:
    has_holes = gauges.isnull().any() or times.gaps(gauges.time.values)
    if has_holes and gauges.count() >= _TELLING_VALUES and gauges.min() > 0:
        notify(
            f"{grids.name_of(gauges)} has no dry step. The steps that it lacks are taken as "
            "missing; if they were dry, write 0 for them."
        )


def _warn_of_reading_hour(gauges: xr.DataArray) -> None:
    if start := times.step_start(gauges):
        notify(
            f"{grids.name_of(gauges)}: each day is taken to start at its stamp, "
            f"{times.clock(start)}. If the gauges were emptied then, convert them with "
            "`rainscalegan prepare --stamp end`."
        )


def _joined(parts: list[xr.DataArray]) -> xr.DataArray:
    """Join files that hold other stations, or other times."""
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts[1:]:
        if part.time.attrs != first.time.attrs or times.step_start(part) != times.step_start(first):
            raise InputError(
                f"{grids.name_of(part)} and {grids.name_of(first)} have different steps or stamps. "
                "Give files of one kind."
            )
    try:
        each = [part.to_dataset().reset_coords() for part in parts]
        # Given all at once, xarray would compare each only with the first.
        merge = functools.partial(xr.Dataset.merge, join="outer", compat="no_conflicts")
        merged = functools.reduce(merge, each)
    except xr.MergeError:
        raise InputError(
            "the files give one station different values or places. Remove the version that you "
            "do not want."
        ) from None
    return merged.set_coords({"lat", "lon"} & set(merged))["pr"]


def _with_places(gauges: xr.DataArray, table: PathLike | None) -> xr.DataArray:
    """Leave out the stations without a place, if the others have one."""
    if "lat" not in gauges.coords or not (unplaced := _unplaced(gauges)).size:
        return gauges
    fault = f"{table or grids.name_of(gauges)} gives no place for {points.listed(unplaced)}"
    if unplaced.size == gauges.sizes[STATION]:
        raise InputError(f"{fault}. List the stations under these names, and use --stations.")
    notify(f"{fault}, which is left out.")
    return gauges.drop_sel({STATION: unplaced})
