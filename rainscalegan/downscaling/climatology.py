"""Downscaling with a known climatology: the weights that give a method's rain its mean pattern."""

import dataclasses
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.ndimage
import scipy.special
import xarray as xr

from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.baselines.interpolation import Bilinear
from rainscalegan.datasets.manifest import is_manifest
from rainscalegan.datasets.sources import Source, rain_from
from rainscalegan.downscaling.blocks import downscaled
from rainscalegan.downscaling.pattern_weights import Cells, PatternWeights, weighted
from rainscalegan.fields import grids, history, regridding, seasons, stacks, templates, times
from rainscalegan.fields.units import parse_units
from rainscalegan.io import containers, reader
from rainscalegan.io.conventions import axes, values, variables
from rainscalegan.io.conventions.values import decode
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.noise import Noise

# The mean of a shorter season shows its storms, and not the climate of the place.
MIN_SEASON_DAYS = 270

_LONG_PERIOD = re.compile(r"\b(mon|month|yr|year|season|a)s?\b", re.IGNORECASE)
_MONTH_DIMS = ("month", "months", "mon", "band", "season")
_SEASONS = ("DJF", "MAM", "JJA", "SON")

# The made-up storms of all maps have at most this many fine values.
_SAMPLE_VALUES = 2**24
# A method's random detail includes what the climatology now explains, so some is smoothed away:
# over this many cells once the weights' standard deviation reaches that value.
_SMOOTHING_CELLS, _STRONG_WEIGHTS = 0.5, 0.2

Downscale = Callable[[np.ndarray], np.ndarray]
"""Coarse rain, (step, y, x) → one member of fine rain, (step, factor·y, factor·x)."""

MIN_STORMS = 4

_MAX_STORMS = 4096
_FIRST_VALUES = 3 * 2**16
_STORM_CELLS = 2.0
# More storms are drawn if the pattern's error would pass this share of the mean rain.
_TOLERANCE = 0.04


@dataclasses.dataclass(frozen=True)
class MeanMaps:
    """Only the ratios within a map matter, so the maps have no particular units."""

    maps: xr.DataArray
    """(map, y, x)."""
    map_of_month: np.ndarray
    """Twelve indices into `maps`."""

    def map_of_steps(self, field: xr.DataArray) -> np.ndarray:
        if len(self.maps) == 1:
            return np.zeros(field.sizes["time"], int)
        return self.map_of_month[seasons.months_of(field) - 1]


def open_climatology(source: Source) -> MeanMaps:
    is_one_file = isinstance(source, str | Path) and not is_manifest(source)
    if is_one_file and len(paths := containers.expand(source)) == 1:  # type: ignore[arg-type]
        name, groups = str(paths[0]), containers.open_container(paths[0])[0]
    elif isinstance(source, xr.DataArray):
        name = str(source.encoding.get("source", "the climatology"))
        groups = [source.to_dataset(name=source.name or "pr")]
    elif isinstance(source, xr.Dataset):
        name, groups = str(source.encoding.get("source", "the climatology")), [source]
    else:
        return _of_series(rain_from(source))
    with reader.about(name):
        maps = _rain_maps(groups, name, is_decoded=not is_one_file)
    maps.encoding["source"] = name
    if len(maps) == 1:
        return MeanMaps(_checked(maps), np.zeros(12, int))
    has_dates = times.has_dates(maps.time.values)
    if has_dates and (times.spacing(times.to_seconds(maps.time.values)) or 0) < 28 * times.DAY:
        return _of_series(rain_from(source))
    labels, year = maps.time.values, np.arange(1, 13)
    if has_dates:
        return _by_group(maps, maps.time.dt.month.values, year, least=1)
    if set(labels) <= set(_SEASONS):
        of_maps = np.array([_SEASONS.index(label) for label in labels])
        return _by_group(maps, of_maps, seasons.of_months(year), least=1)
    if len(maps) == 12:
        return _by_group(maps, labels.argsort().argsort() + 1, year, least=1)
    if set(labels) <= set(year):
        return _by_group(maps, labels, year, least=1)
    raise InputError(
        f"{name} holds {len(maps)} maps without dates or months. Give one map, twelve monthly "
        "maps, or a series."
    )


def _rain_maps(groups: list[xr.Dataset], name: str, *, is_decoded: bool) -> xr.DataArray:
    """Means may be per month or per year, and may have no time, which `open_field` refuses."""
    found = None
    with suppress(variables.NoRain):
        found = variables.find_by_units([_per_day(group) for group in groups], None)
    with suppress(variables.NoRain):
        found = variables.find_rain([_per_day(group) for group in groups], None)
    if found is None:
        held = ", ".join(str(one) for group in groups for one in group.data_vars)
        raise InputError(f"a climatology must be rain, and this holds {held or 'nothing'}.")
    group, names, _ = found
    group = group if is_decoded else decode(group, names)
    rain = group[names[0]]
    if (units := str(rain.attrs.get("units", "")).strip()) or not _is_named_as_rain(rain):
        try:
            parse_units(units)
        except InputError:
            raise InputError(
                f"a climatology must be rain, and {rain.name} has the units {units!r}."
            ) from None
    if doubt := variables.doubt_about(rain) if units == "m" else None:
        raise InputError(f"a climatology must be rain. {doubt.partition(' --var')[0]} Name it pr.")
    rain = rain.copy(data=values.as_numbers(rain, name).data)
    for dim in {*rain.dims} & {*_MONTH_DIMS} if "time" not in rain.dims else ():
        rain = rain.drop_vars("time", errors="ignore").rename({dim: "time"})
    return axes.order_axes(rain, group, name)[0]


def _is_named_as_rain(rain: xr.DataArray) -> bool:
    return variables.rain_kind(str(rain.name), rain.attrs) is not None


def _per_day(group: xr.Dataset) -> xr.Dataset:
    group = group.copy()
    for variable in group.data_vars.values():
        if (
            "units" in variable.attrs
            and variable.ndim >= 2
            and " since " not in str(variable.units)
        ):
            variable.attrs["units"] = _LONG_PERIOD.sub("day", str(variable.units))
    return group


def _of_series(series: xr.DataArray) -> MeanMaps:
    name = grids.name_of(series)
    series = series.mean("member") if "member" in series.dims else series
    series.encoding["source"] = name
    if not times.has_dates(series.time.values):
        return _by_group(series, np.zeros(len(series), int), np.zeros(12, int), least=1)
    least = MIN_SEASON_DAYS * times.DAY // series.time.attrs.get(times.STEP, times.DAY)
    of_steps, of_months = map(seasons.of_months, (seasons.months_of(series), np.arange(1, 13)))
    return _by_group(series, of_steps, of_months, least)


def _by_group(
    series: xr.DataArray, of_steps: np.ndarray, of_months: np.ndarray, least: int
) -> MeanMaps:
    """A mean for each group with `least` steps. The other groups get the mean of all steps."""
    groups = [group for group in np.unique(of_months) if (of_steps == group).sum() >= least]
    parts = [series[of_steps == group] for group in groups]
    parts += [series] if len(groups) < len(np.unique(of_months)) else []
    if len(parts[0]) == len(series):
        parts, groups = parts[:1], []
    maps = xr.concat(
        list(map(templates.template_of, parts)), "time", coords="minimal", compat="override"
    )
    maps.encoding["source"] = grids.name_of(series)
    indices = [groups.index(group) if group in groups else len(groups) for group in of_months]
    return MeanMaps(_checked(maps), np.array(indices))


def _checked(maps: xr.DataArray) -> xr.DataArray:
    name, maps = grids.name_of(maps), maps.astype(np.float32).compute()
    highest = np.nanmax(np.nan_to_num(maps.values))
    if not 0 < highest < np.inf or np.nanmin(maps.values) < -0.01 * highest:
        raise InputError(
            f"{name} is no climatology of rain: it is empty, or has negative values. Declare any "
            "flag as its _FillValue."
        )
    checked = maps.clip(min=0).drop_attrs(deep=False).assign_attrs(standard_name=stacks.RAIN)
    checked.encoding["source"] = name
    return checked


def with_climatology(
    fine: Any, coarse: xr.DataArray, method: Downscaler, climatology: MeanMaps
) -> Any:
    """`fine` is what `method` made of `coarse`. Each coarse cell keeps the water that it has there.

    The weights depend on the method and the climatology alone, and not on the steps at hand.
    """
    if isinstance(fine, xr.Dataset) and "pr" in fine:
        return fine.assign(pr=with_climatology(fine.pr, coarse, method, climatology))
    if isinstance(fine, xr.Dataset) or not stacks.is_rain(fine.attrs):
        raise InputError(f"--climatology is for the total rain, which {method.name} does not give.")
    flips = grids.descending_axes(fine)
    fine, frame = fine.isel(flips), templates.frame_of(grids.ascending(coarse))
    maps = _on_fine_grid(climatology.maps, templates.frame_of(fine))
    cells = _cells_of(fine, frame, method)
    choices = climatology.map_of_steps(fine)
    most, shapings = _SAMPLE_VALUES // maps.size, {}
    for choice in np.unique(choices):
        sample = _own_mean(maps[choice], frame, method, cells, most)
        even = PatternWeights(cells, np.ones(cells.labels.shape, np.float32))
        shaping = even.with_mean(maps[choice], sample, None)
        width = _SMOOTHING_CELLS * min(1.0, float(shaping.weights.std()) / _STRONG_WEIGHTS)
        shaping = dataclasses.replace(shaping, smoothing=(width, width))
        shapings[choice] = shaping.with_mean(maps[choice], sample, None)
    result = fine.copy(data=weighted(fine.data, shapings, choices)).isel(flips)
    step = f"weighted within each coarse cell by the climatology {grids.name_of(climatology.maps)}"
    return history.with_step(result, step)


def _on_fine_grid(maps: xr.DataArray, fine: xr.DataArray) -> np.ndarray:
    name = grids.name_of(maps)
    fine.encoding["source"] = "the fine grid"
    regridding.require_cover(
        maps, fine, "Give a climatology of the whole domain, or crop the input."
    )
    values = regridding.regrid(maps, fine).values
    if not (values > 0).any():
        raise InputError(f"{name} has no rain in the domain. Give a climatology of this region.")
    return values


def _cells_of(fine: xr.DataArray, coarse: xr.DataArray, method: Downscaler) -> Cells:
    if method.target is None:
        return Cells.nested(fine.shape[-2:], method.factor)
    places = np.rint(regridding.positions_on(coarse, templates.frame_of(fine))).astype(int)
    return Cells(np.ravel_multi_index(tuple(places), coarse.shape, "clip"), coarse.size)


def _own_mean(
    mean: np.ndarray, coarse: xr.DataArray, method: Downscaler, cells: Cells, most: int
) -> np.ndarray:
    """Return the mean field, (…, y, x), that the method makes by itself in this climate."""
    if method.target is not None:
        learned = np.nan_to_num(method.target.values)
        return (learned if learned.any() else np.ones_like(learned))[None]
    means = cells.means(mean).reshape(coarse.shape)
    means = means / np.nanmean(means)
    if most < MIN_STORMS or method.inputs or method.time_halo:
        # Too large to sample, or in need of real weather: it is taken to interpolate smoothly.
        noise = Noise.for_array((1, *means.shape), 1, 0)
        return Bilinear(method.factor).sample(means[None], noise)

    def downscale(storms: np.ndarray) -> np.ndarray:
        hours = xr.date_range("2000-01-01", periods=len(storms), freq="h")
        series = coarse.expand_dims(time=hours).copy(data=storms)
        # In the units that the method learned, if any, it has nothing to convert.
        series = series.assign_attrs(standard_name=stacks.RAIN, units=method.units or "mm h-1")
        series.time.attrs[times.STEP] = times.HOUR
        fine = downscaled(series, method, members=1, seed=0)
        return fine.data.compute(scheduler="synchronous")[0]

    return mean_field(downscale, means, method.factor, most)[None]


def mean_field(downscale: Downscale, means: np.ndarray, factor: int, most: int) -> np.ndarray:
    """Estimate a method's mean fine field where the coarse rain has these means, (y, x).

    A few storms suffice for a method that treats every place alike. One that has learned each
    place's own pattern gets more, up to `most`.
    """
    most = min(most, _MAX_STORMS)
    count = int(np.clip(_FIRST_VALUES // (means.size * factor**2), MIN_STORMS, most))
    field, needed = _estimate(downscale, means, factor, count)
    if count < (needed := min(needed, most)):
        field, _ = _estimate(downscale, means, factor, needed)
    return field


def _estimate(
    downscale: Downscale, means: np.ndarray, factor: int, count: int
) -> tuple[np.ndarray, int]:
    """Return the mean field from `count` storms, and the count that would meet the tolerance.

    The rain at each place within a coarse cell is regressed on the cells around it, over all
    cells and storms at once. Each fine cell's mean residual is added as far as it is not chance.
    """
    (rows, columns), storms = means.shape, _storms(count, means.shape)
    fine = downscale(storms * means).reshape(count, rows, factor, columns, factor).swapaxes(2, 3)
    fine = fine.reshape(count, rows, columns, -1)
    result = fine.mean(axis=0)
    is_fitted = (means > 0) & np.isfinite(result).all(axis=-1)
    needed = 0
    if is_fitted.any():
        scale = means[is_fitted][:, None]
        given, rain = _predictors(storms, means, is_fitted), fine[:, is_fitted] / scale
        flat = given.reshape(-1, given.shape[-1]).astype(np.float64)
        products = flat.T @ flat, flat.T @ rain.reshape(len(flat), -1)
        slopes = np.linalg.lstsq(*products, rcond=1e-9)[0].astype(np.float32)
        residuals = rain - given @ slopes
        own, noise = residuals.mean(axis=0), residuals.var(axis=0, ddof=1).mean()
        signal = max(np.square(own).mean() - noise / count, 0)
        # The predictors are linear in the storms, whose expectation is 1.
        expected = _predictors(np.ones_like(storms[:1]), means, is_fitted)[0] @ slopes
        if signal:
            expected += own * signal / (signal + noise / count)
            # The variance of that estimate's error is 1/(1/signal + count/noise).
            needed = int(noise * (1 / _TOLERANCE**2 - 1 / signal))
        result[is_fitted] = scale * np.maximum(expected, 0)
    blocks = result.reshape(rows, columns, factor, factor).swapaxes(1, 2)
    return blocks.reshape(rows * factor, -1), needed


def _predictors(storms: np.ndarray, means: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Describe the 3×3 coarse cells around each of `cells`, (storm, cell, predictor)."""
    around, climate = _around(storms)[:, cells], _around(means[None])[0, cells]
    # A neighbour's climate beside the cell's own, from 0 to 2.
    wetness = np.nan_to_num(2 * climate / (climate + means[cells][:, None]), nan=1.0)
    own = storms[:, cells, None]
    return np.concatenate([around * wetness, own * wetness, own * wetness**2], axis=-1)


def _around(fields: np.ndarray) -> np.ndarray:
    padded = np.pad(fields, ((0, 0), (1, 1), (1, 1)), "edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), axis=(1, 2))
    return windows.reshape(*fields.shape, 9)


def _storms(count: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return smooth, skewed fields whose expectation is 1 in every cell."""
    white = np.random.default_rng(0).standard_normal((count, *shape), np.float32)
    smooth = scipy.ndimage.gaussian_filter(white, _STORM_CELLS, axes=(1, 2))
    # Reflection at the edges makes the spread larger there.
    along = (scipy.ndimage.gaussian_filter1d(np.eye(length), _STORM_CELLS) for length in shape)
    spread = np.outer(*(np.linalg.norm(one, axis=0) for one in along))
    # For a standard normal z, the mean of max(z + 1, 0)² is 2·Φ(1) + φ(1).
    mean = 2 * scipy.special.ndtr(1) + np.exp(-0.5) / np.sqrt(2 * np.pi)
    return (np.square(np.maximum(smooth / spread + 1, 0)) / mean).astype(np.float32)
