"""The series that a file of gauges holds, before their units and steps are interpreted."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

from rainscalegan.fields import times
from rainscalegan.utils.errors import InputError


@dataclasses.dataclass(frozen=True)
class Records:
    rain: xr.Dataset
    """The rain as one row of cells, (time, y, x), with any bounds of its steps."""
    variables: list[str]
    """The variables of `rain` whose sum is the rain."""
    places: xr.Dataset
    label: str
    """What the file calls the rain."""
    reasons: dict[str, str]


def side_by_side(
    stamps: np.ndarray, stations: np.ndarray, values: np.ndarray, names: np.ndarray
) -> xr.DataArray:
    """Arrange values that each have a stamp and a station's number as (time, y, x)."""
    steps, distinct = pd.factorize(stamps, sort=True)
    table = np.full((len(distinct), len(names)), np.nan)
    known = np.flatnonzero(~np.isnan(values))
    table[steps[known], stations[known]] = values[known]
    if (clashes := known[table[steps[known], stations[known]] != values[known]]).size:
        raise InputError(
            f"{names[stations[clashes[0]]]} has different values at "
            f"{times.label(stamps[clashes[0]])} ({clashes.size} such case(s)). Keep one of each. "
            "If the clocks went back then, give the times in UTC."
        )
    return xr.DataArray(table[:, None], {"time": distinct}, ("time", "y", "x"))
