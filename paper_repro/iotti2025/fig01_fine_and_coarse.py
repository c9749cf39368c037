"""Figure 1: two fields of fine rain, and their coarsened versions.

They are the days that the data set's manifest names, as `era5-alps` names the paper's two.
Otherwise they are the wettest test field from each half of the test period.
"""

import rainscalegan
from paper_repro.iotti2025.experiment import (
    Experiment,
)
from paper_repro.iotti2025.shared import (
    fields_figure,
)
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    dataset = experiment.dataset
    chosen = experiment.wettest(2)
    fields, labels = (
        [experiment.truth[index] for index in chosen],
        list(map(experiment.label, chosen)),
    )
    if dataset.rules.examples:
        fields, labels = (
            list(map(dataset.on_day, dataset.rules.examples)),
            list(dataset.rules.examples),
        )
    rows = [
        {
            "Fine": field,
            "Coarse": rainscalegan.coarsen(field.expand_dims("time"), factor=experiment.factor)[0],
        }
        for field in fields
    ]
    return fields_figure(experiment, rows, labels)


if __name__ == "__main__":
    run_alone(__file__)
