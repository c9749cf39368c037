"""Figure 12: the distribution of rain, on a logarithmic scale.

All test cells and members are pooled. The bins start at the threshold of a wet cell, and the
density is relative to all cells, dry ones included.
"""

import numpy as np

from paper_repro.iotti2025.experiment import (
    ENSEMBLES,
    Experiment,
)
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone
from rainscalegan.plots.distributions import densities
from rainscalegan.verification.block_sums import WET
from rainscalegan.verification.structure import density


def make(experiment: Experiment) -> Drawing:
    series = {"Truth": experiment.truth.values} | {
        method: experiment.ensemble(method).values for method in ENSEMBLES
    }
    # Just under the threshold, so that data stored in steps of it do not sit on an edge.
    lowest = 0.95 * WET[experiment.truth.units]
    highest = max(2 * lowest, *(float(np.nanmax(values)) for values in series.values()))
    edges = np.geomspace(lowest, 1.01 * highest, 29)
    numbers = {name: density(values, edges) for name, values in series.items()}
    return Drawing(densities(edges, numbers, experiment.units), {"edges": edges, **numbers})


if __name__ == "__main__":
    run_alone(__file__)
