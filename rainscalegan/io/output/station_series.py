"""Writing series at stations as CF `timeSeries` NetCDF or as a tidy CSV."""

from pathlib import Path

import xarray as xr

from rainscalegan.fields import history, times
from rainscalegan.fields.points import STATION
from rainscalegan.io import containers
from rainscalegan.io.output import writing
from rainscalegan.io.output.tidy_tables import write_csv
from rainscalegan.utils.errors import InputError, notify
from rainscalegan.utils.files import appearing_whole, destination
from rainscalegan.utils.version import VERSION


def check_series_path(path: containers.Place) -> None:
    if not isinstance(path, Path) or path.suffix.lower() not in (".nc", ".nc4", ".csv"):
        raise InputError(
            f"{path}: series at stations are written to a local .nc or .csv file. Name one."
        )
    writing.require_file(path, is_zarr=False)


def write_series(series: xr.DataArray, path: Path) -> None:
    """Write rain, ([member,] time, station), in the format that the ending of `path` names."""
    check_series_path(path)
    if path.suffix.lower() == ".csv":
        calendar = times.calendar_of(series.time.values)
        if "member" in series.dims or calendar not in ("standard", "proleptic_gregorian"):
            what = "members" if "member" in series.dims else f"the {calendar} calendar"
            notify(f"{path} has {what}, which gauges lack. For other commands, write .nc instead.")
        # A table has no bounds, so each step is stamped at its start.
        starts = times.from_seconds(times.starts(series), series.time.values)
        write_csv(series.assign_coords(time=starts).to_dataset(name="pr"), path)
        return
    with appearing_whole(destination(path)) as draft:
        _as_cf(series).to_netcdf(draft, engine="netcdf4")


def _as_cf(series: xr.DataArray) -> xr.Dataset:
    dataset = series.transpose(..., STATION, "time").to_dataset(name="pr").drop_encoding().copy()
    # CF wants a coordinate variable to be numeric, so the names get a variable of their own.
    names = series[STATION].values.astype(object)
    marks = {"cf_role": "timeseries_id", "long_name": "station name"}
    dataset = dataset.drop_vars(STATION).assign_coords(station_name=(STATION, names, marks))
    dataset = writing.with_time_bounds(dataset)
    dataset.attrs = {
        "Conventions": "CF-1.8",
        "featureType": "timeSeries",
        "title": "precipitation at stations",
        "source": f"rainscalegan {VERSION}",
        "history": series.attrs.get(history.HISTORY, "written by rainscalegan"),
    }
    for name, variable in dataset.variables.items():
        variable.encoding |= writing.type_for_cf(variable)
        variable.encoding |= {"zlib": True} if name == "pr" else {"_FillValue": None}
    # NetCDF's library can crash when a file with strings of variable length is open twice.
    dataset.station_name.encoding["dtype"] = "S1"
    return dataset
