"""Figure 4: spectra in space and time, and the ellipse at which the autocorrelation is 0.5.

All are of each method's first member. The lower row adds the temporal spectrum and the ellipse's
size and orientation, which the paper has in its supplement.
"""

import numpy as np

from paper_repro.glawion2025.experiment import (
    FACTOR,
    METHODS,
    STEPS,
    Experiment,
)
from paper_repro.glawion2025.measures import PART_STEPS, ellipses_of, parts_of
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.plots.charts import Chart, Curve, Lines, Spread


def make(experiment: Experiment) -> Drawing:
    parts = {name: parts_of(experiment, name) for name in ("Truth", *METHODS)}

    def spectrum(title: str, key: str) -> Lines:
        curves = {}
        for name, own in parts.items():
            power = own[key].mean(axis=0)
            power = power / power.sum() if key == "normalised" else power
            curves[name] = Curve(np.arange(1, power.size + 1), power)
        if key == "temporal":
            mark = PART_STEPS / STEPS / 2, "Limit of the coarse steps"
            return Lines(title, "Cycles in four hours", "Power ((mm/h)²)", curves, "xy", mark=mark)
        units = "Share of the power" if key == "normalised" else "Power ((mm/h)²)"
        mark = power.size / FACTOR, "Limit of the coarse grid"
        return Lines(title, "Cycles across the domain", units, curves, "xy", mark=mark)

    def shape(measure: str, units: str) -> Spread:
        samples = {name: ellipses_of(own, measure).ravel() for name, own in parts.items()}
        return Spread(measure.replace("_", " ").capitalize(), units, samples)

    charts: list[Chart] = [
        spectrum("Spatial spectrum", "spatial"),
        spectrum("Normalised", "normalised"),
        shape("linear_eccentricity", "Cells"),
        spectrum("Temporal spectrum", "temporal"),
        shape("size", "Cells"),
        shape("orientation", "Degrees from x towards y"),
    ]
    return drawing_of(charts=charts, columns=3)


if __name__ == "__main__":
    run_alone(__file__)
