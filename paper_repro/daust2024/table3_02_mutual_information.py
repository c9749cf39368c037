"""Table 3.2: normalised mutual information between pairs of variables."""

import numpy as np

from paper_repro.daust2024.evidence import JOINT, SEPARATE, dependence
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import NAMES
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.utils.tables import Cell


def make(experiment: Experiment) -> Table:
    rows: list[list[Cell]] = [["Variable 1", "Variable 2", JOINT, SEPARATE, "Truth"]]
    for pair in (("t2m", "pr"), ("q2m", "pr"), ("q2m", "t2m")):
        wet_first = pair[::-1] if "pr" in pair else pair
        joint, truth = dependence(experiment, wet_first, JOINT)
        separate = dependence(experiment, wet_first, SEPARATE)[0]
        means = [float(np.nanmean(series)) for series in (joint, separate, truth)]
        rows.append([*(NAMES[name] for name in pair), *means])
    return Table(
        rows,
        "Each is computed within a field, and averaged over members and fields that are not dry.",
    )


if __name__ == "__main__":
    run_alone(__file__)
