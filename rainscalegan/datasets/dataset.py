"""A data set, split by time into training, validation and test periods."""

import dataclasses
import functools
import hashlib
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rainscalegan.datasets import covariates, fetching
from rainscalegan.datasets.manifest import (
    Samples,
    Splits,
    builtin_names,
    is_manifest,
    load_manifest,
)
from rainscalegan.fields import grids, stacks, times
from rainscalegan.fields.coarsening import on_coarse_grid
from rainscalegan.io.arguments import Files, as_source
from rainscalegan.io.multivariate import as_read
from rainscalegan.io.reader import open_field
from rainscalegan.io.remote import is_url
from rainscalegan.io.static import load_static
from rainscalegan.utils import arrays
from rainscalegan.utils.arrays import Array
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import PathLike

MIN_STEPS = 10
HELD_OUT_SHARE = 0.1


@dataclasses.dataclass(frozen=True)
class Dataset:
    """Fine rain, or a stack of fine variables, with both axes ascending. A large one is lazy."""

    name: str
    training: xr.DataArray
    validation: xr.DataArray
    test: xr.DataArray
    rules: Samples
    covariates: xr.DataArray | None = None
    """A stack of coarse inputs for every split. Without it, they are the fine fields' means."""
    static: xr.Dataset | None = None
    """Standardised maps on the fine grid."""
    has_own_splits: bool = True
    """False if the splits are only the default shares of the steps."""

    @property
    def is_rain_alone(self) -> bool:
        return "variable" not in self.training.dims

    @property
    def is_tiled(self) -> bool:
        """Whether samples are tiles from different places, so that their position is unknown."""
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
            field = as_tiles(field, self.sample_shape[0], self.rules.tile_offsets)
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
        return times.at_times_of(self.covariates, covariates.coarse_times(fine, time_factor))

    def with_covariates(
        self, source: PathLike | list[str] | xr.Dataset, factor: int | None, time_factor: int = 1
    ) -> "Dataset":
        """Return the data set with coarse inputs from `source`.

        They must cover every time and coarse cell of the splits, or `InputError` is raised.
        Forecasts need only overlap the splits, and are the only input accepted without a `factor`.
        """
        if self.is_tiled:
            raise InputError(f"{self.name} is cut into tiles, which cannot have covariates.")
        coarse = covariates.open_stack(source)
        if times.is_forecast(coarse):
            coarse = covariates.as_forecasts_of(coarse, self.name, self._splits)
        else:
            coarse = covariates.on_cells_of(coarse, self.name, self._splits, factor, time_factor)
        return self.with_inputs(coarse)

    def with_inputs(self, coarse: xr.DataArray) -> "Dataset":
        return dataclasses.replace(self, covariates=_loaded_unless_large(coarse)[0])

    def with_static(self, source: PathLike | xr.Dataset) -> "Dataset":
        return dataclasses.replace(self, static=load_static(source, self.training))

    def wettest_period(self, split: str, time_factor: int, max_cells: int) -> xr.DataArray:
        """Return the wettest run of whole coarse steps that has at most about `max_cells` cells."""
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
        """Keep only the named fine variables, or all of them if `names` is None."""
        if names is None or (self.is_rain_alone and names == ["pr"]):
            return self
        return self.with_each_split(lambda split: stacks.select(stacks.stack(split), names))

    def with_each_split(self, change: Callable[[xr.DataArray], xr.DataArray]) -> "Dataset":
        training, validation, test = map(change, self._splits)
        return dataclasses.replace(self, training=training, validation=validation, test=test)

    @property
    def _splits(self) -> tuple[xr.DataArray, ...]:
        return self.training, self.validation, self.test

    def fingerprint(self, *, stamps_later_by: int = 0) -> str:
        """Return a hash of the values, the splits and the sampling rules."""
        digest = hashlib.sha256(repr(self.rules).encode())
        inputs = [] if self.covariates is None else [self.covariates]
        for field in (*self._splits, *inputs):
            digest.update(repr((field.shape, field.units)).encode())
            for piece in arrays.in_order(field.data):
                digest.update(piece.data)
            digest.update((times.to_seconds(field.time.values) + stamps_later_by).tobytes())
        # Static fields are left out for rain alone, so that existing runs keep their fingerprints.
        if self.static is not None and not self.is_rain_alone:
            digest.update(self.static.to_dataarray().values.tobytes())
        return digest.hexdigest()

    def static_fingerprint(self) -> str:
        assert self.static is not None
        return hashlib.sha256(self.static.to_dataarray().values.tobytes()).hexdigest()


def _totals(fields: np.ndarray) -> np.ndarray:
    return np.nansum(fields, axis=(-2, -1))


def load_dataset(source: Files | xr.DataArray | xr.Dataset | Dataset) -> Dataset:
    """Load fine fields, and split them by time into training, validation and test periods.

    Unless a manifest gives the splits, the last tenth of the steps is the test split and the
    tenth before it is the validation split.

    Args:
        source: the name of a built-in data set, the path of a manifest, one or more files of rain,
            a field of rain, or an xarray Dataset of any variables.

    Returns:
        A data set whose `training`, `validation` and `test` attributes are the fields of each
        split. Its `samples(split)` method gives the tiles or steps that are wet enough to score.

    Raises:
        InputError: if the source cannot be found or read, or has too few steps to split.

    Example:
        >>> import rainscalegan as rsg
        >>> radar = rsg.load_dataset("radar-sample")
        >>> radar.training.units, radar.samples("test").shape[1:]
        ('mm h-1', (64, 64))
    """
    return source if isinstance(source, Dataset) else _load(as_data("source", source))


def as_data(name: str, source: object) -> Any:
    """Check an argument that goes to `load_dataset`."""
    return source if isinstance(source, Dataset) else as_source(name, source, takes_dict=False)


def _load(source: str | Path | list[PathLike] | xr.DataArray | xr.Dataset) -> Dataset:
    splits, rules, inputs, static = Splits(), Samples(), None, None
    if not isinstance(source, str | Path):
        field = open_field(source) if isinstance(source, list) else _rain_or_stack(as_read(source))  # type: ignore[type-var, arg-type]
        name = Path(grids.name_of(field)).name
    elif is_manifest(source):
        manifest = load_manifest(source)
        field, name = _rain_or_stack(fetching.open_data(manifest)), manifest.name
        inputs, static = fetching.open_covariates(manifest), fetching.static_source(manifest)
        splits, rules = manifest.splits, manifest.samples
    elif is_url(source) or Path(source).suffix or Path(source).exists():
        field, name = open_field(source), Path(source).name
    else:
        raise InputError(f"{source}: no such file, nor one of {', '.join(builtin_names())}.")
    _require_usable(field, rules)
    field, _ = grids.from_greenwich(grids.ascending(field))
    training, validation, test = _loaded_unless_large(*_split(field, splits))
    dataset = Dataset(name, training, validation, test, rules, has_own_splits=splits != Splits())
    if inputs is not None:
        dataset = dataset.with_covariates(inputs, rules.factor, rules.time_factor)
    return dataset if static is None else dataset.with_static(static)


def _rain_or_stack(fine: xr.DataArray | xr.Dataset) -> xr.DataArray:
    if isinstance(fine, xr.DataArray):
        return fine
    if list(fine) != ["pr"]:
        return stacks.stack(fine)
    rain = fine.pr
    rain.encoding = dict(fine.encoding)
    return rain


def _loaded_unless_large(*fields: xr.DataArray) -> list[xr.DataArray]:
    given = [field.data for field in fields]
    kept = map(arrays.in_blocks, given) if arrays.is_large(*given) else arrays.load_arrays(*given)
    return [field.copy(data=values) for field, values in zip(fields, kept, strict=True)]


def _require_usable(field: xr.DataArray, rules: Samples) -> None:
    name = grids.name_of(field)
    covariates.require_one_series(field)
    if rules.tile_size and max(rules.tile_offsets) + rules.tile_size > min(field.shape[-2:]):
        raise InputError(
            f"{name}: its tiles reach past its {grids.describe_shape(field.shape)} grid."
        )


def split_by_share(field: xr.DataArray) -> dict[str, Any]:
    name, steps = grids.name_of(field), field.sizes["time"]
    if steps < MIN_STEPS:
        raise InputError(
            f"{name} has {steps} time step(s), too few to split into training, validation "
            f"and test. Give at least {MIN_STEPS}."
        )
    held = round(steps * HELD_OUT_SHARE)
    edges = [0, steps - 2 * held, steps - held, steps]
    parts = (field.isel(time=slice(*pair)) for pair in itertools.pairwise(edges))
    return dict(zip(vars(Splits()), parts, strict=True))


def _split(field: xr.DataArray, splits: Splits) -> list[xr.DataArray]:
    name = grids.name_of(field)
    if splits == Splits():
        return list(split_by_share(field).values())
    parts = {split: times.select_period(field, *period) for split, period in vars(splits).items()}
    for split, part in parts.items():
        if not part.sizes["time"]:
            raise InputError(f"{name}: no data lie in the {split} split. Check its dates.")
    return list(parts.values())


def is_wet(fields: np.ndarray, min_mean: float) -> np.ndarray:
    """Whether each (y, x) field has rain, and at least `min_mean` over its valid cells."""
    valid = ~np.isnan(fields)
    means = fields.sum(axis=(-2, -1), where=valid) / np.maximum(valid.sum(axis=(-2, -1)), 1)
    return (means > 0) & (means >= min_mean)


def wet_steps(series: Array, min_mean: float) -> np.ndarray:
    return arrays.for_each_step(functools.partial(is_wet, min_mean=min_mean), series)


def as_tiles(field: xr.DataArray, size: int, offsets: tuple[int, ...]) -> xr.DataArray:
    values = field.data
    tiles = [values[:, y : y + size, x : x + size] for y in offsets for x in offsets]
    frame = field[:, :size, :size].isel(time=np.arange(len(values)).repeat(len(tiles)))
    frame = frame.assign_coords(time=frame.time.assign_attrs({times.TILES: len(tiles)}).variable)
    return frame.copy(data=np.stack(tiles, axis=1).reshape(-1, size, size))


def evenly_spaced(fields: Array, max_cells: int) -> np.ndarray:
    """Every n-th field, with the smallest n that leaves about `max_cells` cells at most."""
    return np.asarray(fields[:: -(-fields.size // max_cells)])
