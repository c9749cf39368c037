"""Figure 2: a case study, from the coarse input to each method's ten-minute rain.

The case is chosen from the radar alone: of the wettest 24 test hours, the one with the largest area
of 1 mm/h or more. That favours widespread rain, whereas the paper shows convective cells. The first
row is the input, in that hour and the three on either side. The other rows end with the mean of the
hour, and show a method's first member. The cut-outs pass through the radar's wettest cell, and show
all of spateGAN's members. The distribution is of the 13 hourly means around the case.
"""

import numpy as np

from paper_repro.charts import Curve, Lines, histogram
from paper_repro.glawion2025.experiment import (
    GAN,
    METHODS,
    RAINFARM,
    STEPS,
    Experiment,
)
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.plots.maps import Panels, Row


def make(experiment: Experiment) -> Drawing:
    steps = experiment.case_steps(0)
    series = {"Truth": experiment.truth[steps]}
    series |= {method: experiment.ensemble(method)[0, steps] for method in METHODS}
    rows = [Row(inputs(experiment), "Input, hourly\nmm/h", like=[series["Truth"]])]
    for name, fields in series.items():
        panels = {
            experiment.label(steps.start + index)[-5:]: one for index, one in enumerate(fields)
        }
        panels["Hour"] = fields.mean("time")
        rows.append(Row(panels, f"{name}\nmm/h", like=[series["Truth"]]))
    step, y, x = np.unravel_index(np.nanargmax(series["Truth"].values), series["Truth"].shape)
    around = experiment.case_steps(2)
    minutes = np.arange(around.start - steps.start, around.stop - steps.start) * 60 // STEPS
    columns = np.arange(experiment.truth.shape[-1])
    charts = [
        cut_out(
            experiment,
            "One cell",
            f"Minutes from {experiment.label(steps.start)}",
            minutes,
            (around, y, x),
        ),
        cut_out(experiment, "One row", "x (cells)", columns, (steps.start + step, y)),
        histogram(
            "Hourly rain", "Rain (mm/h)", {name: hourly(experiment, name) for name in series}
        ),
    ]
    return drawing_of(rows, charts, inches=1.35)


def inputs(experiment: Experiment) -> Panels:
    shown, panels = experiment.case_steps(3), {}
    for step in range(shown.start, shown.stop, STEPS):
        first, last = (experiment.label(one)[-5:] for one in (step, step + STEPS - 1))
        panels[f"{first}–{last}"] = experiment.coarse[step // STEPS]
    return panels


def cut_out(experiment: Experiment, title: str, label: str, x: np.ndarray, where: tuple) -> Lines:
    curves = {
        f"{GAN} {number}" if number else GAN: Curve(
            x, member[where], colour_of=GAN, is_named=not number
        )
        for number, member in enumerate(experiment.fields(GAN))
    }
    curves |= {name: Curve(x, experiment.fields(name)[0][where]) for name in (RAINFARM, "Truth")}
    return Lines(title, label, "Rain (mm/h)", curves)


def hourly(experiment: Experiment, name: str) -> np.ndarray:
    fields = experiment.fields(name)[0]
    return fields.reshape(-1, STEPS, *fields.shape[1:]).mean(axis=1)


if __name__ == "__main__":
    run_alone(__file__)
