"""`downscale` with a known climatology: the weights that give a method's rain its pattern."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from rainscalegan.baselines.interpolation import Bilinear
from rainscalegan.data import grids, history, positions, remapping, stacks, templates, times
from rainscalegan.data.climatologies import Climatology
from rainscalegan.downscaling import own_pattern
from rainscalegan.downscaling.series import downscaled
from rainscalegan.downscaling.shaping import Cells, Shaping, shaped
from rainscalegan.errors import InputError
from rainscalegan.noise import Noise
from rainscalegan.protocol import Downscaler, Joint, Method, OntoGrid

# The made-up storms of all maps have at most this many fine values.
_SAMPLE_VALUES = 2**24
# A method's random detail includes what the climatology now explains, so some is smoothed away:
# over this many cells once the weights' standard deviation reaches that value.
_SMOOTHING_CELLS, _STRONG_WEIGHTS = 0.5, 0.2


def with_climatology(
    fine: Any, coarse: xr.DataArray, method: Method, climatology: Climatology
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
        even = Shaping(cells, np.ones(cells.labels.shape, np.float32))
        shaping = even.with_mean(maps[choice], sample, None)
        width = _SMOOTHING_CELLS * min(1.0, float(shaping.weights.std()) / _STRONG_WEIGHTS)
        shaping = dataclasses.replace(shaping, smoothing=(width, width))
        shapings[choice] = shaping.with_mean(maps[choice], sample, None)
    result = fine.copy(data=shaped(fine.data, shapings, choices)).isel(flips)
    step = f"weighted within each coarse cell by the climatology {grids.name_of(climatology.maps)}"
    return history.with_step(result, step)


def _on_fine_grid(maps: xr.DataArray, fine: xr.DataArray) -> np.ndarray:
    name = grids.name_of(maps)
    fine.encoding["source"] = "the fine grid"
    remapping.require_cover(
        maps, fine, "Give a climatology of the whole domain, or crop the input."
    )
    values = remapping.regrid(maps, fine).values
    if not (values > 0).any():
        raise InputError(f"{name} has no rain in the domain. Give a climatology of this region.")
    return values


def _cells_of(fine: xr.DataArray, coarse: xr.DataArray, method: Method) -> Cells:
    if not isinstance(method, OntoGrid):
        return Cells.nested(fine.shape[-2:], method.factor)
    places = np.rint(positions.positions_on(coarse, templates.frame_of(fine))).astype(int)
    return Cells(np.ravel_multi_index(tuple(places), coarse.shape, "clip"), coarse.size)


def _own_mean(
    mean: np.ndarray, coarse: xr.DataArray, method: Method, cells: Cells, most: int
) -> np.ndarray:
    """Return the mean field, (…, y, x), that the method makes by itself in this climate."""
    if isinstance(method, OntoGrid):
        learned = np.nan_to_num(method.target.values)
        return (learned if learned.any() else np.ones_like(learned))[None]
    means = cells.means(mean).reshape(coarse.shape)
    means = means / np.nanmean(means)
    if (
        most < own_pattern.MIN_STORMS
        or isinstance(method, Joint)
        or not isinstance(method, Downscaler)
    ):
        # Too large to sample, or in need of real weather: it is taken to interpolate smoothly.
        noise = Noise.for_array((1, *means.shape), 1, 0)
        return Bilinear(method.factor).sample(means[None], noise)

    def downscale(storms: np.ndarray) -> np.ndarray:
        hours = xr.date_range("2000-01-01", periods=len(storms), freq="h")
        series = coarse.expand_dims(time=hours).copy(data=storms)
        series = series.assign_attrs(_rain_attributes(method))
        series.time.attrs[times.STEP] = times.HOUR
        fine = downscaled(series, method, members=1, seed=0)
        return fine.data.compute(scheduler="synchronous")[0]

    return own_pattern.mean_field(downscale, means, method.factor, most)[None]


def _rain_attributes(method: Method) -> dict[str, str]:
    """In the units that the method learned, if any, so that it has nothing to convert."""
    units = getattr(getattr(method, "encoding", None), "units", None)
    return {"standard_name": stacks.RAIN, "units": units or "mm h-1"}
