"""Figure 4: spectra in space and time, and the ellipse at which the autocorrelation is 0.5.

The spectra are of all members, and the ellipses of each in turn. The paper has the temporal spectra
and the last three panels in its supplement. A peak at the finest scales is the pattern of size
small's pixel shuffle, which the paper's network does not have.
"""

import numpy as np

from paper_repro.charts import Chart, Curve, Lines, Spread
from paper_repro.glawion2025.experiment import (
    FACTOR,
    STEPS,
    Experiment,
)
from paper_repro.glawion2025.measures import ellipses_of, parts_of
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    parts = {name: parts_of(experiment, name) for name in ("Truth", *experiment.methods)}

    def spectrum(title: str, key: str) -> Lines:
        curves, is_share = {}, key.startswith("normalised")
        for name, own in parts.items():
            power = own[key].mean(axis=0)
            curves[name] = Curve(
                np.arange(1, power.size + 1), power / (power.sum() if is_share else 1)
            )
        label, factor = (
            ("in four hours", STEPS) if "temporal" in key else ("across the domain", FACTOR)
        )
        units = "Share of the power" if is_share else "Power ((mm/h)²)"
        mark = power.size / factor, "Limit of the input"
        return Lines(title, f"Cycles {label}", units, curves, "xy", mark=mark)

    def shape(measure: str, units: str) -> Spread:
        samples = {name: ellipses_of(own, measure).ravel() for name, own in parts.items()}
        return Spread(measure.replace("_", " ").capitalize(), units, samples)

    charts: list[Chart] = [
        spectrum("Spatial spectrum", "spatial"),
        spectrum("Spatial, normalised", "normalised"),
        spectrum("Temporal spectrum", "temporal"),
        spectrum("Temporal, normalised", "normalised_temporal"),
        shape("linear_eccentricity", "Cells"),
        shape("eccentricity", "No unit; 0 is a circle"),
        shape("size", "Cells"),
        shape("orientation", "Degrees from x towards y"),
    ]
    return drawing_of(charts=charts, columns=4)


if __name__ == "__main__":
    run_alone(__file__)
