"""Finer steps as a step around any method: which way divides them, and before or after it."""

import calendar
import dataclasses
from typing import Any, Self

import numpy as np
import xarray as xr

from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.baselines.timing import Dividing, StochasticTiming, Storms, places_of_stations
from rainscalegan.baselines.timing_record import Fragments, Record, fit_storms
from rainscalegan.datasets.sources import rain_or_gauges_from
from rainscalegan.downscaling.blocks import downscaled
from rainscalegan.fields import grids, history, points, seasons, stacks, times, units
from rainscalegan.runs.loading import Factory
from rainscalegan.utils.errors import InputError, notify, require_text

TIME_METHODS = STOCHASTIC, FRAGMENTS, INTERPOLATION = "stochastic", "fragments", "interpolation"


@dataclasses.dataclass(frozen=True)
class Division:
    """A request to divide each step into `factor`, keeping every cell's total."""

    factor: int
    method: str
    record: xr.DataArray | None

    @classmethod
    def asked_for(
        cls, factory: Factory | None, factor: int | None, method: str | None, record: Any
    ) -> Self | None:
        """None if the steps stay as they are, or if the model itself is to divide them.

        Series at stations have no model, and so no `factory`.
        """
        require_text(time_method=method)
        if method not in (None, *TIME_METHODS):
            raise InputError(
                f"There is no time method {method!r}. Choose from: {', '.join(TIME_METHODS)}."
            )
        is_chosen = method is not None or record is not None
        if is_chosen and factor in (None, 1):
            raise InputError("--timing and --time-method need --time-factor, such as 24 for a day.")
        if factor is None or factor == 1:
            return None
        if factory and factory.interpolates and (method == INTERPOLATION or not is_chosen):
            if record is not None:
                raise InputError(
                    "Interpolation learns nothing from --timing. Leave one of them out."
                )
            if method is None and factory.name != "trilinear":
                notify(
                    f"{factory.name} interpolates in time, which moves rain from each step to its "
                    "neighbours. To keep every step's total, add --time-method stochastic."
                )
            return None
        if method == INTERPOLATION:
            fault = (
                f"{factory.name} cannot interpolate" if factory else "Gauges are not interpolated"
            )
            raise InputError(f"{fault} in time. Leave out --time-method.")
        if method == FRAGMENTS and record is None:
            raise InputError("The method of fragments needs --timing, a record of finer steps.")
        record = None if record is None else rain_or_gauges_from(record)
        return cls(factor, method or STOCHASTIC, record)

    def left_by(self, method: Downscaler) -> Self | None:
        """What remains to be divided, for a method that gives shorter steps by itself."""
        factor, remainder = divmod(self.factor, method.time_factor)
        if remainder:
            raise InputError(
                f"{method.name} has a time factor of {method.time_factor}, not {self.factor}. "
                "Leave it out, or give a multiple of that."
            )
        if factor == 1 and self.record is not None:
            notify(f"{method.name} divides the steps by itself, so --timing is not used.")
        return dataclasses.replace(self, factor=factor) if factor > 1 else None

    def comes_first(self, method: Downscaler) -> bool:
        """A method that knows only long steps, or only its own place, must get them whole."""
        is_tied = method.target is not None or method.cells is not None or bool(method.inputs)
        return method.time_factor > 1 or not (is_tied or method.units == units.PER_DAY)

    def applied(self, fields: Any, members: int, seed: int) -> Any:
        """Lazy rain in shorter steps, with `members` for each member that it has."""
        if isinstance(fields, dict | xr.Dataset) and len(fields) > 1:
            names = ", ".join(map(str, fields))
            raise InputError(f"--time-factor divides rain alone, and not {names}. Leave it out.")
        return stacks.for_each(fields, lambda field: self._divided(field, members, seed))

    def at_stations(self, series: xr.DataArray, members: int, seed: int) -> xr.DataArray:
        """Shorter steps as (time, station), with `member` first if there are several."""
        series = _with_step(series, self.factor)
        method = dataclasses.replace(self._method_for(series), stations=places_of_stations(series))
        row = _divided_by(method, points.as_row(series), members, seed)
        row = row if members > 1 else row.isel(member=0, drop=True)
        return points.from_row(row.load(scheduler="synchronous"), series)

    def _divided(self, field: xr.DataArray, members: int, seed: int) -> xr.DataArray:
        field = _with_step(field, self.factor)
        return _divided_by(self._method_for(field), field, members, seed)

    def _method_for(self, field: xr.DataArray) -> Dividing:
        needed = np.unique(seasons.months_of(field)).tolist()
        if self.record is None:
            notify(
                "Without --timing, the rain is timed like that of western Europe. Timing from "
                "German spring showers made the hourly peaks of a French autumn 1.4 times too "
                "high, so give it a local record of finer steps."
            )
            storms = dict.fromkeys(needed, Storms())
            return StochasticTiming("the default stochastic timing", self.factor, storms)
        record = Record.of(self.record, field, self.factor)
        if unseen := [month for month in needed if record.months_from(month).min() > 1]:
            listed = ", ".join(calendar.month_name[month] for month in unseen)
            notify(f"{record.name} has no rain around {listed}, so other months give the timing.")
        if self.method == FRAGMENTS:
            if record.rates.shape[1] != self.factor:
                raise InputError(
                    f"The steps of {record.name} are too long to be fragments of these."
                )
            return Fragments(f"fragments of {record.name}", self.factor, record)
        pools = {month: tuple(record.steps_for(month)) for month in needed}
        fitted = {pool: fit_storms(record.select(np.array(pool))) for pool in set(pools.values())}
        storms = {month: fitted[pool] for month, pool in pools.items()}
        return StochasticTiming(f"stochastic timing fitted on {record.name}", self.factor, storms)


def _divided_by(method: Dividing, field: xr.DataArray, members: int, seed: int) -> xr.DataArray:
    fine = downscaled(field, method, members, seed)
    # The grid is as it was, and so is what describes it.
    for name in ("factor", "model"):
        fine.attrs.pop(name)
    fine.attrs |= {name: field.attrs[name] for name in ("factor", "model") if name in field.attrs}
    return history.with_step(fine, f"divided in time by {method.name}, with seed {seed}")


def _with_step(field: xr.DataArray, factor: int) -> xr.DataArray:
    """A lone field in mm/day is taken for a day, which its units say as well as anything can."""
    name, step = grids.name_of(field), field.time.attrs.get(times.STEP)
    if times.has_dates(field.time.values) and not step and field.sizes["time"] == 1:
        step = units.SECONDS.get(field.units)
        notify(f"{name} has one step, which is taken to last {times.describe_duration(step or 1)}.")
    if not (step and times.has_dates(field.time.values)) or step >= times.SHORTEST_MONTH:
        raise InputError(f"{name} needs dates and even steps, shorter than a month, to be divided.")
    if step % factor:
        raise InputError(f"{name}: {factor} does not divide its {step}-second steps.")
    return field.assign_coords(time=field.time.assign_attrs({times.STEP: step}).variable)
