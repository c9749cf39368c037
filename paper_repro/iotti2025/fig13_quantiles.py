"""Figure 13: quantiles of the downscaled rain against the truth's, into the far tail.

All test cells and members are pooled. The last point is exceeded by five true cells.
"""

from paper_repro.iotti2025.experiment import (
    BICUBIC,
    ENSEMBLES,
    Experiment,
)
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone
from rainscalegan.plots.distributions import quantile_quantile
from rainscalegan.verification.order_statistics import quantiles
from rainscalegan.verification.structure import tail_shares


def make(experiment: Experiment) -> Drawing:
    shares = tail_shares(int(experiment.truth.count()))
    truth = quantiles(experiment.truth.values, shares)
    predicted = {
        method: quantiles(experiment.ensemble(method).values, shares)
        for method in (*ENSEMBLES, BICUBIC)
    }
    figure = quantile_quantile(shares, truth, predicted, experiment.units)
    return Drawing(figure, {"exceeded_by": 1 - shares, "Truth": truth, **predicted})


if __name__ == "__main__":
    run_alone(__file__)
