"""Figure 6: the random thresholds that a training window must pass, in the paper's numbers.

Training uses the same shape, scaled to `wet_quantile` and `wet_mean`.
"""

import dataclasses

import numpy as np

from paper_repro.charts import Curve, Lines
from paper_repro.glawion2025.experiment import (
    Experiment,
)
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.models.spategan.batches import threshold_shares


def make(experiment: Experiment) -> Drawing:
    shares = threshold_shares(np.random.default_rng(experiment.options.seed), 10**6)
    density, edges = np.histogram(shares, np.linspace(0, 1.1, 111))
    charts = []
    for name, what, top in (("ε₁", "66th percentile", 500), ("ε₂", "total", 4500)):
        curve = Curve(
            top * (edges[1:] + edges[:-1]) / 2, density / shares.size / (top * np.diff(edges))
        )
        charts.append(
            Lines(
                f"Threshold of the {what}",
                f"{name} (in the paper's units)",
                "Density",
                {name: curve},
            )
        )
    return dataclasses.replace(drawing_of(charts=charts), uses_data=False)


if __name__ == "__main__":
    run_alone(__file__)
