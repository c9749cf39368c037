"""The pictures of `downscale --plot` and `evaluate --plots`."""

from pathlib import Path

import numpy as np
import xarray as xr

from rainscalegan.data import grids, times
from rainscalegan.data.units import pretty
from rainscalegan.errors import InputError
from rainscalegan.plots import distributions, maps, spectra, style
from rainscalegan.verification import structure
from rainscalegan.verification.evaluation import pair

_SHOWN_MEMBERS = 3


def draw_quick_look(
    inputs: dict[str, xr.DataArray], outputs: dict[str, xr.DataArray], source: str, path: Path
) -> None:
    """A row for each output variable, at the step where the first input is highest."""
    inputs = {
        name: field.isel(member=0) if "member" in field.dims else field
        for name, field in inputs.items()
    }
    first = next(iter(inputs.values()))
    step = _wettest(first)
    rows = []
    for name, fine in outputs.items():
        shown_step = step * fine.attrs.get("time_factor", 1)
        members = fine[:_SHOWN_MEMBERS, shown_step].compute(scheduler="synchronous")
        coarse = {"Coarse": inputs[name][step].compute()} if name in inputs else {}
        shown = coarse | {f"Member {index}": member for index, member in enumerate(members)}
        label = times.label(first.time.values[step]) + f"\n{name}" * (len(outputs) > 1)
        rows.append(maps.Row(shown, f"{label}\n{pretty(fine.units)}", maps.scale_for(fine)))
    style.save(maps.map_rows(rows), path, f"Data: {source}. Model: {fine.model}. Seed {fine.seed}.")


def draw_evaluation(
    outputs: dict[str, xr.DataArray],
    truth: xr.DataArray,
    results: dict[str, xr.Dataset],
    folder: Path,
) -> None:
    names = _short_names(list(outputs))
    pairs = {names[path]: pair(field, truth) for path, field in outputs.items()}
    scored = {names[path]: result for path, result in results.items()}
    first, target = next(iter(scored.values())), next(iter(pairs.values()))[1]
    if not all(other.equals(target) for _, other in pairs.values()):
        raise InputError(
            "--plots needs outputs that cover the same cells and times. Plot them one by one."
        )
    units, step = pretty(target.units), _wettest(target)
    shares = structure.tail_shares(int(target.count()))
    true_mean = first.maps_truth.sel(statistic="mean")
    means = {name: result.maps.sel(statistic="mean") for name, result in scored.items()}
    shown = {"Truth": target[step]} | {name: fine[0, step] for name, (fine, _) in pairs.items()}
    label = f"{times.label(target.time.values[step])}\n{units}"
    figures = {
        "fields": maps.map_rows([maps.Row(shown, label, maps.scale_for(target))]),
        "mean": maps.maps_and_errors(
            true_mean,
            means,
            [("Error", mean - true_mean) for mean in means.values()],
            "Mean",
            units,
        ),
        "spectra": spectra.radial_spectra(
            first.spectrum_truth.values,
            {name: result.spectrum.values for name, result in scored.items()},
            {name: float(result.lsd) for name, result in scored.items()},
            units=units,
            factor=next(iter(outputs.values())).attrs.get("factor"),
        ),
        "quantiles": distributions.quantile_quantile(
            shares,
            structure.quantiles(target.values, shares),
            {name: structure.quantiles(fine.values, shares) for name, (fine, _) in pairs.items()},
            units,
        ),
        "ranks": distributions.ranks_and_crps(
            {name: result.rank_histogram.values for name, result in scored.items()},
            {name: float(result.crps) for name, result in scored.items()},
            units,
        ),
    }
    models = " ".join(
        f"{names[path]}: {field.attrs.get('model', 'unknown model')}."
        for path, field in outputs.items()
    )
    for name, figure in figures.items():
        style.save(
            figure, folder / f"{name}.png", f"Truth: {Path(grids.name_of(truth)).name}. {models}"
        )


def _wettest(field: xr.DataArray) -> int:
    return int(np.argmax(field.sum(grids.spatial_dims(field)).values))


def _short_names(paths: list[str]) -> dict[str, str]:
    """File names without their folders, where that tells them apart."""
    short = [Path(path).name for path in paths]
    return dict(zip(paths, short if len(set(short)) == len(paths) else paths, strict=True))
