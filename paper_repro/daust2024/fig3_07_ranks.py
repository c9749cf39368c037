"""Figure 3.7: the rank of the truth among the univariate models' members.

The maps are of fields at three quantiles of the domain mean; for rain, higher ones, since the
lowest are all but dry. Ties take their middle rank.
"""

from paper_repro.daust2024 import setups, shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import NAMES
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.plots.maps import Row


def make(experiment: Experiment) -> Drawing:
    cases = {NAMES[name]: (setups.univariate(name), name) for name in ("t2m", "q2m", "pr")}
    rows = []
    for label, case in cases.items():
        shares = [0.5, 0.75, 0.99] if case[1] == "pr" else [0.01, 0.5, 0.99]
        steps = experiment.at_quantiles(*case, shares)
        members, truth = experiment.members(*case, steps, experiment.counts.example_members)
        below, tied = (members.values < truth.values), (members.values == truth.values)
        ranks = truth.copy(data=below.mean(axis=0) + tied.mean(axis=0) / 2).where(truth.notnull())
        panels = {f"Quantile {share:g}": field for share, field in zip(shares, ranks, strict=True)}
        rows.append(Row(panels, f"{label}\nNormalised rank", "share"))
    return drawing_of(rows, [shared.rank_cdfs(experiment, "All cells", cases)], inches=1.6)


if __name__ == "__main__":
    run_alone(__file__)
