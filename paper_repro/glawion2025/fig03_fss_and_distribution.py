"""Figure 3: the fractions skill score over one hour, and the distribution of ten-minute rain.

Solid lines are of whole ensembles. The dashed one is of a single member.
"""

import numpy as np

from paper_repro.glawion2025.experiment import (
    GAN,
    METHODS,
    Experiment,
)
from paper_repro.glawion2025.measures import parts_of
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.plots.charts import Curve, Lines, histogram
from rainscalegan.verification import fractions


def make(experiment: Experiment) -> Drawing:
    parts = {method: parts_of(experiment, method) for method in METHODS}
    windows, charts = np.array(fractions.WINDOWS), []
    for index, threshold in enumerate(fractions.THRESHOLDS):
        curves = {
            name: Curve(windows, fractions.fss_of(own["fss"])[index]) for name, own in parts.items()
        }
        alone = fractions.fss_of(parts[GAN]["member_fss"])[index]
        curves[f"{GAN}, one member"] = Curve(windows, alone, dashed=True, colour_of=GAN)
        charts.append(Lines(f"{threshold:g} mm/h", "Window (cells)", "FSS", curves, "x"))
    rain = {name: experiment.fields(name) for name in ("Truth", *METHODS)}
    charts.append(histogram("All cells and members", "Rain (mm/h)", rain))
    return drawing_of(charts=charts, columns=3)


if __name__ == "__main__":
    run_alone(__file__)
