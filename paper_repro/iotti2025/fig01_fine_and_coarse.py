"""Figure 1: two fields of fine rain, and their coarsened versions.

They are the days that the data set's manifest names, as `era5-alps` names the paper's two.
Otherwise they are the wettest test field from each half of the test period.
"""

import xarray as xr

import rainscalegan
from paper_repro.iotti2025.experiment import (
    Experiment,
)
from paper_repro.iotti2025.shared import (
    fields_figure,
)
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone
from rainscalegan.datasets.dataset import Dataset
from rainscalegan.fields import times
from rainscalegan.utils.errors import InputError


def make(experiment: Experiment) -> Drawing:
    dataset = experiment.dataset
    chosen = experiment.wettest(2)
    fields, labels = (
        [experiment.truth[index] for index in chosen],
        list(map(experiment.label, chosen)),
    )
    if dataset.rules.examples:
        fields, labels = (
            [_on_day(dataset, day) for day in dataset.rules.examples],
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


def _on_day(dataset: Dataset, day: str) -> xr.DataArray:
    """The first (y, x) field of a day, from whichever split has it."""
    for split in (dataset.training, dataset.validation, dataset.test):
        if (found := times.select_period(split, day, day)).sizes["time"]:
            return found[0].compute()
    raise InputError(f"{dataset.name} has no data on {day}. Correct `examples` in its manifest.")


if __name__ == "__main__":
    run_alone(__file__)
