"""Table 3.2: normalised mutual information between pairs of variables."""

import numpy as np

from paper_repro.daust2024.evidence import JOINT, PAIRS, SEPARATE, dependence
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import NAMES
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.utils.tables import Cell


def make(experiment: Experiment) -> Table:
    rows: list[list[Cell]] = [
        ["Variable 1", "Variable 2", JOINT, SEPARATE, "Truth", "Published, in that order"]
    ]
    for pair, published in PAIRS.items():
        joint, truth = dependence(experiment, pair, JOINT)
        separate = dependence(experiment, pair, SEPARATE)[0]
        means = [float(np.nanmean(series)) for series in (joint, separate, truth)]
        names = [NAMES[name] for name in (pair[::-1] if "pr" in pair else pair)]
        rows.append([*names, *means, ", ".join(f"{value:.3f}" for value in published)])
    return Table(
        rows,
        "Each is computed within a field, and averaged over members and fields that are not dry. "
        "The published values are of WRF over British Columbia.",
    )


if __name__ == "__main__":
    run_alone(__file__)
