"""What several of this paper's scripts draw in the same way."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from paper_repro.iotti2025.evidence import interior
from paper_repro.iotti2025.experiment import CALIBRATED, ENSEMBLES, MEMBERS, RAINFARM, Experiment
from paper_repro.outputs import Drawing, Table
from paper_repro.trials import BICUBIC
from rainscalegan.plots import curves, maps
from rainscalegan.plots.spectra import decibels, ratio_axis, wavenumber_axis
from rainscalegan.plots.style import (
    colours,
    house_style,
    new_figure,
    plain,
    title_panels,
)
from rainscalegan.runs.folder import best_epoch
from rainscalegan.utils.tables import Cell
from rainscalegan.verification.pointwise import rmse
from rainscalegan.verification.summary import statistic_maps


def history_figure(
    experiment: Experiment, panels: Mapping[str, tuple[str, Mapping[str, str]]]
) -> Drawing:
    history, kept = experiment.history, int(best_epoch(experiment.run.read_history())["epoch"])
    names = [
        f"{split}_{metric}"
        for _, metrics in panels.values()
        for metric in metrics
        for split in ("train", "val")
    ]
    numbers = {name: history[name] for name in ["epoch", *names]}
    return Drawing(curves.training_curves(numbers, panels, kept), numbers | {"kept_epoch": kept})


def fields_figure(
    experiment: Experiment, rows: Sequence[Mapping[str, xr.DataArray]], labels: Sequence[str]
) -> Drawing:
    numbers = {"rows": [{"label": label, **row} for label, row in zip(labels, rows, strict=True)]}
    return Drawing(maps.rain_rows(rows, labels, experiment.units), numbers)


def examples_figure(experiment: Experiment, methods: Sequence[str]) -> Drawing:
    """The first member of each method beside the truth, for three wet test fields."""
    chosen = experiment.wettest(3)
    series = {"Coarse": experiment.coarse, "Truth": experiment.truth}
    series |= {method: experiment.ensemble(method)[0] for method in methods}
    rows = [{name: fields[index] for name, fields in series.items()} for index in chosen]
    return fields_figure(experiment, rows, [experiment.label(index) for index in chosen])


def statistic_figure(experiment: Experiment, statistic: str, name: str) -> Drawing:
    """One statistic of each grid point over the test fields, for each method's first member.

    The errors are those of all members, over the whole map and without its outermost coarse cells.
    """

    def map_of(fields: xr.DataArray) -> xr.DataArray:
        return fields[0].copy(data=statistic_maps(fields.values)[statistic])

    truth = map_of(experiment.truth)
    predicted, scores, inner = {}, {}, interior(experiment.factor)
    for method in (*ENSEMBLES, BICUBIC):
        members = list(map(map_of, experiment.ensemble(method)))
        values, predicted[method] = np.array(members), members[0]
        scores[method] = rmse(values, truth.values), rmse(values[inner], truth.values[inner])
    errors = [
        ("RMSE {:.3g}, inside {:.3g}".format(*scores[method]), field - truth)
        for method, field in predicted.items()
    ]
    figure = maps.maps_and_errors(truth, predicted, errors, name, experiment.units)
    return Drawing(
        figure,
        {"Truth": truth, **predicted}
        | {
            key: {method: both[index] for method, both in scores.items()}
            for index, key in enumerate(("rmse", "interior_rmse"))
        },
    )


def scores_table(
    experiment: Experiment, methods: Sequence[str], columns: Mapping[str, str], note: str
) -> Table:
    """A row for each method, with `columns` as {score: heading}."""
    rows: list[list[Cell]] = [["Method", *columns.values()]]
    rows += [
        [method, *(experiment.scores(method)[score] for score in columns)] for method in methods
    ]
    settings = [
        f"{method}: {experiment.ensemble(method).model.partition('(')[2].rstrip(')')}."
        for method in (RAINFARM, CALIBRATED)
        if method in methods
    ]
    fields = (
        f"{experiment.truth.sizes['time']} test fields, factor {experiment.factor}, {MEMBERS} "
        "members."
    )
    return Table(rows, " ".join([note, fields, *settings]))


@house_style
def member_variation(
    scores: Mapping[str, Mapping[str, np.ndarray]],
    truth: np.ndarray,
    spectra: Mapping[str, np.ndarray],
    *,
    units: str,
    factor: int,
) -> Figure:
    """Draw each member's scores and spectrum. `scores` is {title: {method: values}}."""
    figure, axes = new_figure(2, 3, (10.5, 6))
    *dot_panels, ratio = axes.flat
    palette = colours(spectra)
    for panel, (title, methods) in zip(dot_panels, scores.items(), strict=True):
        for place, (name, values) in enumerate(methods.items()):
            panel.plot(
                place + np.linspace(-0.2, 0.2, len(values)),
                values,
                "o",
                markersize=3.5,
                color=palette[name],
            )
        panel.set_xticks(range(len(methods)), [plain(name).replace(" ", "\n") for name in methods])
        panel.set(
            ylabel="dB" if title == "LSD" else units,
            ylim=(0, 1.1 * np.nanmax([*methods.values()])),
            xlim=(-0.5, len(methods) - 0.5),
        )
    for name, members in spectra.items():
        ratio.plot(
            np.arange(1, len(truth) + 1),
            decibels(members, truth).T,
            color=palette[name],
            linewidth=0.5,
        )
    ratio_axis(ratio)
    wavenumber_axis(ratio, len(truth), factor)
    title_panels(axes, [*scores, "Spectrum of each member"])
    return figure
