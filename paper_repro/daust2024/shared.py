"""The charts and rows of maps that the thesis repeats for several variables, models or regions."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.ndimage
import xarray as xr

from paper_repro.charts import Curve, Lines, histogram
from paper_repro.daust2024 import distributions, setups
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import FACTOR, NAMES, Setup
from paper_repro.outputs import Drawing, drawing_of
from rainscalegan.fields import times
from rainscalegan.fields.units import pretty
from rainscalegan.plots.maps import Row, scale_for
from rainscalegan.verification import pointwise

Cases = Mapping[str, tuple[Setup, str]]
"""{label: (setup, variable)}"""


def wind_models(variable: str = "v10") -> Cases:
    return {model: (setups.wind(model), variable) for model in setups.FOUR_MODELS}


def unimodal_models() -> Cases:
    return {model: (setups.synthetic("unimodal", model), "r") for model in setups.FOUR_MODELS}


def rank_cdfs(experiment: Experiment, title: str, cases: Cases, extreme: float = 0) -> Lines:
    """Of every cell; or, given a share, of each field's quantile at it."""
    curves = {}
    for label, case in cases.items():
        members, truth = (fields.values for fields in experiment.ensemble(*case))
        if extreme:
            shares = distributions.extreme_ranks(members, truth, extreme)
        else:
            shares = pointwise.rank_histogram(members, truth)
        cdf = distributions.rank_cdf(shares)
        curves[label] = Curve(np.linspace(0, 1, cdf.size), cdf)
    return Lines(title, "Normalised rank of the truth", "CDF", curves, ideal="diagonal")


def spectrum_ratios(experiment: Experiment, title: str, cases: Cases) -> Lines:
    """The median and quartiles, over the test fields, of each field's power over the truth's."""
    curves = {}
    for label, case in cases.items():
        ratios = distributions.spectrum_ratios(*(one.values for one in experiment.series(*case)))
        median, *band = np.nanquantile(ratios, (0.5, 0.25, 0.75), axis=0)
        curves[label] = Curve(np.arange(1, median.size + 1), median, np.array(band))
    mark = median.size / FACTOR, "Limit of the coarse grid"
    label = "Wavenumber (cycles across the domain)"
    return Lines(title, label, "Power over the truth's", curves, "xy", 1, mark)


def density(values: np.ndarray, edges: np.ndarray, smoothing: float = 1.0, **style: Any) -> Curve:
    """A histogram, smoothed by a Gaussian of `smoothing` bins."""
    counts = np.histogram(values, edges)[0] / np.isfinite(values).sum() / np.diff(edges)
    smooth = scipy.ndimage.gaussian_filter1d(counts, smoothing)
    return Curve((edges[1:] + edges[:-1]) / 2, smooth, **style)


def rain_tail(title: str, series: Mapping[str, xr.DataArray]) -> Lines:
    """Densities of rain on a log scale. The first series is the truth."""
    truth = next(iter(series.values()))
    samples = {name: fields.values for name, fields in series.items()}
    chart = histogram(title, f"Rain ({pretty(truth.units)})", samples)
    return dataclasses.replace(chart, mark=(float(truth.quantile(0.999)), "True 0.999 quantile"))


def quantile_map(fields: xr.DataArray, share: float) -> xr.DataArray:
    """Each cell's quantile over all the other dimensions."""
    flat = fields.values.reshape(-1, *fields.shape[-2:])
    quantile = np.nanquantile if np.isnan(flat).any() else np.quantile
    return fields[(0,) * (fields.ndim - 2)].copy(data=quantile(flat, share, axis=0))


def example_rows(
    experiment: Experiment,
    case: tuple[Setup, str],
    steps: tuple[int, ...],
    shown: int,
    note: str = "",
) -> list[Row]:
    """For each step: the truth, the input, `shown` members, and the members' deviation."""
    setup, variable = case
    members, truth = experiment.members(*case, steps, experiment.counts.example_members)
    coarse, units = experiment.coarse(setup)[variable][list(steps)], pretty(truth.units)
    rows = []
    for index, stamp in enumerate(truth.time.values):
        panels = {"Truth": truth[index], "Input": coarse[index]}
        panels |= {f"Member {number + 1}": members[number, index] for number in range(shown)}
        deviation = Row({"Deviation": members[:, index].std("member")}, units, "linear")
        label = f"{variable}{note}, {units}\n{times.label(stamp)}"
        rows.append(Row(panels, label, scale_for(truth), deviation))
    return rows


def wind_examples(experiment: Experiment, model: str) -> Drawing:
    setup = setups.wind(model)
    rows = [
        example_rows(
            experiment, (setup, name), experiment.at_quantiles(setup, name, [0.01, 0.5, 0.99]), 3
        )
        for name in reversed(setups.WIND)
    ]
    return drawing_of([row for pair in zip(*rows, strict=True) for row in pair], inches=1.35)


def evaluation(experiment: Experiment, variable: str) -> Drawing:
    """Two examples, quantile maps and their errors, and the distribution."""
    case = setups.univariate(variable), variable
    is_rain = variable == "pr"
    steps = experiment.at_quantiles(*case, [0.5, 0.9] if is_rain else [0.1, 0.9])
    rows = example_rows(experiment, case, steps, 2)
    fine, truth = experiment.series(*case)
    units, shares = pretty(truth.units), [0.01, 0.5, 0.9, 0.99]
    if is_rain:
        # A cell is dry most of the time, so the lower quantiles would be blank.
        dry = float(np.mean(truth.values == 0))
        shares = [round(dry + (1 - dry) * share, 3) for share in (0.25, 0.5, 0.9, 0.99)]
    generated = {f"Quantile {share:g}": quantile_map(fine, share) for share in shares}
    errors = {
        f"At {share:g}": quantile_map(truth, share) - field
        for share, field in zip(shares, generated.values(), strict=True)
    }
    rows.append(Row(generated, f"Generated\n{units}", scale_for(truth)))
    if is_rain:
        # In mm/h, the errors of the highest quantile would hide all the others.
        sizes = (float(quantile_map(truth, share).mean()) for share in shares)
        errors = {name: 100 * errors[name] / size for name, size in zip(errors, sizes, strict=True)}
        units = "% of the true mean"
    rows.append(Row(errors, f"Truth − generated\n{units}", "error"))
    series = {"Truth": truth, setups.BEST: fine}
    chart = rain_tail("All cells", series) if is_rain else _by_month(variable, series)
    return drawing_of(rows, [chart])


def _by_month(variable: str, series: Mapping[str, xr.DataArray]) -> Lines:
    truth = series["Truth"]
    lowest, highest = truth.quantile([0.0005, 0.9995]).values
    edges = np.linspace(lowest, highest, 61)
    months = np.array([times.label(stamp)[5:7] for stamp in truth.time.values])
    periods = {"January": months == "01", "July": months == "07"}
    periods = {name: steps for name, steps in periods.items() if steps.any()}
    curves = {
        f"{name}, {period}": density(
            fields.values[steps], edges, colour_of=name, dashed=period == "July"
        )
        for period, steps in (periods or {"all months": np.ones(months.shape, bool)}).items()
        for name, fields in series.items()
    }
    return Lines("All cells", f"{NAMES[variable]} ({pretty(truth.units)})", "Density", curves)


def rows_by_targets(
    experiment: Experiment, variables: Sequence[str], share: float = 0
) -> list[Row]:
    """The truth beside each model of section 3.3.2: a quantile map, or else one wet field."""
    steps = experiment.at_quantiles(setups.MULTIVARIATE, "pr", [0.9])
    rows = []
    for variable in variables:
        panels: dict[str, xr.DataArray] = {}
        for name, setup in setups.by_targets(variable).items():
            if share:
                pair = [quantile_map(one, share) for one in experiment.series(setup, variable)]
            else:
                pair = [one.squeeze() for one in experiment.members(setup, variable, steps, 1)]
            panels |= {"Truth": pair[1], name: pair[0]}
        label = f"{NAMES[variable]}\n{pretty(pair[1].units)}"
        rows.append(Row(panels, label, scale_for(pair[1])))
    return rows
