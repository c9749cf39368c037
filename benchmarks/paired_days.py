"""Cross-validation from NCEP to E-OBS, over the 16 winters before the test period.

It needs the data sets eobs-iberia and ncep-iberia, and trains four models.
"""

import tempfile
import warnings

import numpy as np
import xarray as xr

import rainscalegan as rsg
from paper_repro.iberia.experiment import (
    BASELINES,
    BEST_ANALOGUES,
    COPULA,
    MEMBERS,
    PLAIN_ANALOGUES,
    REANALYSIS,
    Experiment,
    east_west_roughness,
)
from paper_repro.options import Options
from rainscalegan import tables
from rainscalegan.data import seasons
from rainscalegan.data.sources import rain_from

WINTERS_IN_BLOCK = 4


def ensemble(method: str, observed: xr.DataArray, is_left_out: np.ndarray) -> xr.DataArray:
    reanalysis, record = rain_from(REANALYSIS)[: len(observed)], observed[~is_left_out]
    with tempfile.TemporaryDirectory() as run:
        if method == COPULA:
            rsg.train(record, run, covariates=reanalysis, factor=4)
            model = rsg.load_model(run)
        else:
            name, settings = BASELINES[method]
            model = rsg.load_model(name, historical=reanalysis, observed=record, settings=settings)
    return rsg.downscale(reanalysis[is_left_out], model, members=MEMBERS)


def main() -> None:
    experiment = Experiment(Options())
    warnings.simplefilter("ignore", rsg.InputWarning)
    observed = experiment.fitted(experiment.observed)
    winters = seasons.years_of(observed, first_month=12)
    blocks = (winters - winters[0]) // WINTERS_IN_BLOCK
    rows: list[list[tables.Cell]] = [["Method", "CRPS (mm/day)", "Spread/skill", "Roughness"]]
    for method in (COPULA, BEST_ANALOGUES, PLAIN_ANALOGUES):
        parts = [ensemble(method, observed, blocks == block) for block in np.unique(blocks)]
        fine = xr.concat(parts, "time")
        scores = rsg.scores.crps(fine, observed), rsg.scores.spread_skill(fine, observed)
        rows.append([method, *scores, east_west_roughness(fine, observed)])
    print(tables.as_markdown(rows))


if __name__ == "__main__":
    main()
