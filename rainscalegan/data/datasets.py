"""A data set, split by time into what training, validation and the final test may see."""

import dataclasses
import functools
import hashlib
import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from rainscalegan import arrays
from rainscalegan.arrays import Array
from rainscalegan.data import fetching, grids, stacks, times
from rainscalegan.data.coarsening import on_coarse_grid
from rainscalegan.data.manifest import Samples, Splits, builtin_names, is_manifest, load_manifest
from rainscalegan.data.reading.reader import open_field
from rainscalegan.data.reading.several import as_fields, as_read, open_fields
from rainscalegan.data.regridding import Regridder, template_of
from rainscalegan.data.static import load_static
from rainscalegan.errors import InputError
from rainscalegan.files import PathLike

MIN_STEPS = 10
HELD_OUT_SHARE = 0.1


@dataclasses.dataclass(frozen=True)
class Dataset:
    """Fine rain, or a stack of fine variables, with both axes ascending. Large parts are lazy."""

    name: str
    training: xr.DataArray
    validation: xr.DataArray
    test: xr.DataArray
    rules: Samples
    covariates: xr.DataArray | None = None
    """A stack of coarse inputs for every split. Without it, they are the fine fields' means."""
    static: xr.Dataset | None = None
    """Standardised maps on the fine grid."""

    @property
    def is_rain_alone(self) -> bool:
        return "variable" not in self.training.dims

    @property
    def is_tiled(self) -> bool:
        """Whether samples are tiles from anywhere, so that a position in them means nothing."""
        return self.rules.tile_size is not None

    @property
    def sample_shape(self) -> tuple[int, int]:
        size = self.rules.tile_size
        return (size, size) if size else (self.training.shape[-2], self.training.shape[-1])

    def samples(self, split: str) -> xr.DataArray:
        """The fields of a split that are scored: its tiles or whole steps that are wet enough.

        Tiles lie one after another along `time`, and all take the coordinates of the first.
        """
        field = getattr(self, split)
        if not self.is_rain_alone:
            return field
        if self.is_tiled:
            field = _tiles(field, self.sample_shape[0], self.rules.tile_offsets)
        wet = wet_steps(field.data, self.rules.min_mean)
        if not wet.any():
            raise InputError(
                f"{self.name}: the {split} split has no field with a mean above "
                f"{self.rules.min_mean:g} {field.units}. Use a wetter or longer period."
            )
        return field if wet.all() else field.isel(time=wet)

    def inputs_for(self, fine: xr.DataArray, factor: int, time_factor: int = 1) -> xr.DataArray:
        """The stack of coarse inputs that belongs to some of the fine fields."""
        if self.covariates is None:
            own = on_coarse_grid(fine, factor, time_factor)
            return stacks.stack(own)
        return times.at_times_of(self.covariates, _coarse_times(fine, time_factor))

    def with_covariates(
        self, source: PathLike | list[str] | xr.Dataset, factor: int | None, time_factor: int = 1
    ) -> "Dataset":
        """Raises `InputError` unless they have every time and every coarse cell of the splits.

        Forecasts need only overlap them, and without a `factor` nothing else is accepted.
        """
        if self.is_tiled:
            raise InputError(f"{self.name} is cut into tiles, which cannot have covariates.")
        is_array = isinstance(source, xr.Dataset | xr.DataArray)
        fields = as_fields(source) if is_array else open_fields(source)  # type: ignore[arg-type]
        coarse = stacks.stack(fields)
        coarse.encoding["source"] = f"{', '.join(map(str, fields))} of {grids.name_of(coarse)}"
        if times.is_forecast(coarse):
            return self._with_forecasts(coarse)
        if factor is None:
            raise InputError(
                f"{grids.name_of(coarse)} is not a forecast: it needs start dates, and leads of "
                "over two days."
            )
        _require_usable(coarse, Samples())
        cells = on_coarse_grid(self.training.isel(time=[0]), factor)
        cells.encoding["source"] = f"{self.name}, coarsened by {factor}"
        coarse = grids.on_grid_of(coarse, cells)
        parts = [
            times.at_times_of(coarse, _coarse_times(split, time_factor)) for split in self._splits
        ]
        joined = xr.concat(parts, "time", coords="minimal", compat="override")
        return dataclasses.replace(self, covariates=_loaded_unless_large(joined))

    def _with_forecasts(self, forecasts: xr.DataArray) -> "Dataset":
        name = grids.name_of(forecasts)
        if not self.is_rain_alone or {
            one.time.attrs.get(times.STEP) for one in (forecasts, self.test)
        } != {times.DAY}:
            raise InputError(f"{name} is a forecast. It and {self.name} must both be daily rain.")
        if "member" not in forecasts.dims:
            forecasts = forecasts.expand_dims("member", axis=1)
        forecasts = grids.from_greenwich(grids.ascending(forecasts))[0]
        Regridder.between(forecasts, template_of(self.training))
        days = np.concatenate([times.days(split) for split in self._splits])
        calendars = {times.calendar_of(one.time.values) for one in (forecasts, self.test)}
        if len(calendars) > 1 or not np.isin(times.days(forecasts), days).any():
            own = " to ".join(times.label(end(forecasts.time.values))[:10] for end in (min, max))
            raise InputError(
                f"{name} ({own}) and {self.name} have no date in common, in one calendar. Give "
                "observations of the days that the forecasts are for."
            )
        return dataclasses.replace(self, covariates=_loaded_unless_large(forecasts))

    def with_static(self, source: PathLike | xr.Dataset) -> "Dataset":
        return dataclasses.replace(self, static=load_static(source, self.training))

    def wettest_period(self, split: str, time_factor: int, max_cells: int) -> xr.DataArray:
        """Whole coarse steps in a row, with about `max_cells` cells at most."""
        periods = []
        for run in times.unbroken_runs(getattr(self, split), time_factor):
            of_steps = arrays.for_each_step(_totals, run.data)
            amounts = of_steps.reshape(-1, time_factor).sum(axis=1)
            count = min(len(amounts), max(2, max_cells * len(amounts) // run.size))
            totals = np.convolve(amounts, np.ones(count), "valid")
            first = totals.argmax() * time_factor
            periods.append((totals.max(), run[first : first + count * time_factor]))
        return max(periods, key=lambda period: period[0])[1].compute()

    def with_targets(self, names: list[str] | None) -> "Dataset":
        """The same data set with only these fine variables; with none named, with all."""
        if names is None or (self.is_rain_alone and names == ["pr"]):
            return self
        return self.with_each_split(lambda split: stacks.select(stacks.stack(split), names))

    def with_each_split(self, change: Callable[[xr.DataArray], xr.DataArray]) -> "Dataset":
        training, validation, test = map(change, self._splits)
        return dataclasses.replace(self, training=training, validation=validation, test=test)

    @property
    def _splits(self) -> tuple[xr.DataArray, ...]:
        return self.training, self.validation, self.test

    def on_day(self, day: str) -> xr.DataArray:
        """The first (y, x) field of a day, from whichever split has it."""
        for split in self._splits:
            if (found := times.select_period(split, day, day)).sizes["time"]:
                return found[0].compute()
        raise InputError(f"{self.name} has no data on {day}. Correct `examples` in its manifest.")

    def fingerprint(self) -> str:
        """Changes whenever the values, the splits or the rules do."""
        digest = hashlib.sha256(repr(self.rules).encode())
        covariates = [] if self.covariates is None else [self.covariates]
        for field in (*self._splits, *covariates):
            digest.update(repr((field.shape, field.units)).encode())
            for piece in arrays.in_order(field.data):
                digest.update(piece.data)
            digest.update(times.to_seconds(field.time.values).tobytes())
        # Rain alone is known by its values, whatever maps go with it: stored runs rely on that.
        if self.static is not None and not self.is_rain_alone:
            digest.update(self.static.to_dataarray().values.tobytes())
        return digest.hexdigest()

    def static_fingerprint(self) -> str:
        assert self.static is not None
        return hashlib.sha256(self.static.to_dataarray().values.tobytes()).hexdigest()


def _coarse_times(fine: xr.DataArray, time_factor: int) -> xr.DataArray:
    """One cell of `fine`, on the coarse time axis."""
    return fine if time_factor == 1 else on_coarse_grid(fine[..., :2, :2], 2, time_factor)


def is_wet(fields: np.ndarray, min_mean: float) -> np.ndarray:
    """Whether each (y, x) field has rain, and at least `min_mean` over its valid cells."""
    valid = ~np.isnan(fields)
    means = fields.sum(axis=(-2, -1), where=valid) / np.maximum(valid.sum(axis=(-2, -1)), 1)
    return (means > 0) & (means >= min_mean)


def wet_steps(series: Array, min_mean: float) -> np.ndarray:
    return arrays.for_each_step(functools.partial(is_wet, min_mean=min_mean), series)


def _totals(fields: np.ndarray) -> np.ndarray:
    return np.nansum(fields, axis=(-2, -1))


def load_dataset(source: PathLike | xr.DataArray | xr.Dataset | Dataset) -> Dataset:
    """Load a named data set, a manifest, a file of rain, a field or several.

    Without splits of its own, the last tenth of the steps is the test split and the tenth
    before it the validation split.
    """
    if isinstance(source, Dataset):
        return source
    splits, rules, covariates, static = Splits(), Samples(), None, None
    if not isinstance(source, str | Path):
        field = _one_array(as_read(source))  # type: ignore[type-var, arg-type]
        name = Path(grids.name_of(field)).name
    elif is_manifest(source):
        manifest = load_manifest(source)
        field, name = _one_array(fetching.open_data(manifest)), manifest.name
        covariates, static = fetching.open_covariates(manifest), fetching.static_source(manifest)
        splits, rules = manifest.splits, manifest.samples
    elif Path(source).suffix or Path(source).exists():
        field, name = open_field(source), Path(source).name
    else:
        raise InputError(f"{source}: no such file, nor one of {', '.join(builtin_names())}.")
    _require_usable(field, rules)
    field, _ = grids.from_greenwich(grids.ascending(field))
    training, validation, test = map(_loaded_unless_large, _split(field, splits))
    dataset = Dataset(name, training, validation, test, rules)
    if covariates is not None:
        dataset = dataset.with_covariates(covariates, rules.factor, rules.time_factor)
    return dataset if static is None else dataset.with_static(static)


def _one_array(fine: xr.DataArray | xr.Dataset) -> xr.DataArray:
    if isinstance(fine, xr.DataArray):
        return fine
    if list(fine) != ["pr"]:
        return stacks.stack(fine)
    rain = fine.pr
    rain.encoding = dict(fine.encoding)
    return rain


def _loaded_unless_large(field: xr.DataArray) -> xr.DataArray:
    if arrays.is_large(field.data):
        return field.copy(data=arrays.in_blocks(field.data))
    return field.copy(data=arrays.held(field.data)[0])


def _require_usable(field: xr.DataArray, rules: Samples) -> None:
    name = grids.name_of(field)
    if "member" in field.dims:
        raise InputError(f"{name} is an ensemble. Training takes one series: select a member.")
    if rules.tile_size and max(rules.tile_offsets) + rules.tile_size > min(field.shape[-2:]):
        raise InputError(
            f"{name}: its tiles reach past its {grids.describe_shape(field.shape)} grid."
        )


def _split(field: xr.DataArray, splits: Splits) -> list[xr.DataArray]:
    name, steps = grids.name_of(field), field.sizes["time"]
    if splits == Splits():
        if steps < MIN_STEPS:
            raise InputError(
                f"{name} has {steps} time step(s), too few to split into training, validation "
                f"and test. Give at least {MIN_STEPS}."
            )
        held = round(steps * HELD_OUT_SHARE)
        edges = [0, steps - 2 * held, steps - held, steps]
        return [field.isel(time=slice(*pair)) for pair in itertools.pairwise(edges)]
    parts = {split: times.select_period(field, *period) for split, period in vars(splits).items()}
    for split, part in parts.items():
        if not part.sizes["time"]:
            raise InputError(f"{name}: no data lie in the {split} split. Check its dates.")
    return list(parts.values())


def _tiles(field: xr.DataArray, size: int, offsets: tuple[int, ...]) -> xr.DataArray:
    values = field.data
    tiles = [values[:, y : y + size, x : x + size] for y in offsets for x in offsets]
    frame = field[:, :size, :size].isel(time=np.arange(len(values)).repeat(len(tiles)))
    return frame.copy(data=np.stack(tiles, axis=1).reshape(-1, size, size))


def evenly_spaced(fields: Array, max_cells: int) -> np.ndarray:
    """Every n-th field, with the smallest n that leaves about `max_cells` cells at most."""
    return np.asarray(fields[:: -(-fields.size // max_cells)])
