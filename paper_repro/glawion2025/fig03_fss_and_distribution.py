"""Figure 3: the fractions skill score over one hour, and the distribution of ten-minute rain.

Solid lines are of whole ensembles. The dashed one is of single members.
"""

import numpy as np

from paper_repro.charts import Curve, Lines, densities
from paper_repro.glawion2025.experiment import (
    GAN,
    Experiment,
)
from paper_repro.glawion2025.measures import parts_of
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.verification import fractions


def make(experiment: Experiment) -> Drawing:
    parts = {method: parts_of(experiment, method) for method in experiment.methods}
    windows, charts = np.array(fractions.WINDOWS), []
    for index, threshold in enumerate(fractions.THRESHOLDS):
        curves = {
            name: Curve(windows, fractions.fss_of(own["fss"])[index]) for name, own in parts.items()
        }
        alone = fractions.fss_of(parts[GAN]["member_fss"])[index]
        curves[f"{GAN}, members alone"] = Curve(windows, alone, dashed=True, colour_of=GAN)
        charts.append(Lines(f"{threshold:g} mm/h", "Window (cells)", "FSS", curves, "x"))
    counts = {name: parts_of(experiment, name)["rates"].sum(axis=0) for name in ("Truth", *parts)}
    width = max(np.flatnonzero(own)[-1] for own in counts.values()) // 40 + 1
    counts = {
        name: np.bincount(np.arange(own.size) // width, own)[:40] for name, own in counts.items()
    }
    charts.append(densities("All cells and members", "Rain (mm/h)", width * np.arange(41), counts))
    return drawing_of(charts=charts, columns=3)


if __name__ == "__main__":
    run_alone(__file__)
