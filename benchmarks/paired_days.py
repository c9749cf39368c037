"""Cross-validation from NCEP to E-OBS, over the 16 winters before the test period.

It needs the data sets eobs-iberia and ncep-iberia, and trains four models. Name a folder to keep
them for the next time.
"""

import collections
import dataclasses
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import rainscalegan as rsg
from paper_repro.iberia.experiment import (
    BASELINES,
    BEST_ANALOGUES,
    COPULA,
    CORRECTED,
    MEMBERS,
    MIXTURE,
    PAIRED_COLUMNS,
    PLAIN_ANALOGUES,
    REANALYSIS,
    SEEDS,
    Experiment,
    paired_scores,
)
from paper_repro.options import Options
from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.datasets.sources import rain_from
from rainscalegan.fields import seasons
from rainscalegan.models.copula.downscaler import Mixture
from rainscalegan.utils import tables

WINTERS_IN_BLOCK = 4
OWN_ANALOGUES = "The run's analogues"


def methods_for(record: xr.DataArray, reanalysis: xr.DataArray, run: Path) -> dict[str, Downscaler]:
    rsg.train(record, run, covariates=reanalysis, factor=4, resume=True)
    mixture = rsg.load_model(run)
    assert isinstance(mixture, Mixture)
    methods: dict[str, Downscaler] = {
        MIXTURE: dataclasses.replace(mixture, share=0.5),
        "The same, with a share of 0.3": dataclasses.replace(mixture, share=0.3),
        COPULA: mixture.network,
        OWN_ANALOGUES: dataclasses.replace(mixture, share=1),
    }
    for method in (CORRECTED, BEST_ANALOGUES, PLAIN_ANALOGUES):
        name, settings = BASELINES[method]
        methods[method] = rsg.load_model(
            name, historical=reanalysis, observed=record, settings=settings
        )
    return methods


def main(folder: Path) -> None:
    experiment = Experiment(Options())
    warnings.simplefilter("ignore", rsg.InputWarning)
    observed = experiment.fitted(experiment.observed)
    reanalysis = rain_from(REANALYSIS)[: len(observed)]
    winters = seasons.years_of(observed, first_month=12)
    blocks = (winters - winters[0]) // WINTERS_IN_BLOCK
    parts = collections.defaultdict(list)
    for block in np.unique(blocks):
        methods = methods_for(observed[blocks != block], reanalysis, folder / f"fold{block}")
        for name, model in methods.items():
            coarse = reanalysis[blocks == block]
            draws = [rsg.downscale(coarse, model, members=MEMBERS, seed=n) for n in range(SEEDS)]
            parts[name].append(draws)
    ensembles = {
        name: [xr.concat(seed, "time") for seed in zip(*own, strict=True)]
        for name, own in parts.items()
    }
    rows: list[list[tables.Cell]] = [["Method", *PAIRED_COLUMNS]]
    rows += [[name, *paired_scores(own, observed)] for name, own in ensembles.items()]
    print(tables.as_markdown(rows))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
