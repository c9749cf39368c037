"""Table E2: the stochastic GAN beside the other methods, on the radar protocol.

docs/scores.md defines the columns.
"""

import rainscalegan
from paper_repro.daust2024 import setups
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import BEST
from paper_repro.iotti2025 import experiment as iotti
from paper_repro.options import Options
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.utils.tables import Cell

COLUMNS = {"crps": "CRPS (mm/h)", "lsd": "LSD (dB)", "spread_skill": "Spread/skill"}


def make(experiment: Experiment) -> Table:
    radar = iotti.Experiment(
        Options(seed=experiment.options.noise(), recompute=experiment.results.refresh)
    )
    model = experiment.model(setups.RADAR)
    fine = rainscalegan.downscale(
        radar.coarse, model, members=iotti.MEMBERS, seed=radar.options.seed
    )
    own = rainscalegan.evaluate(fine, radar.truth)
    rows: list[list[Cell]] = [["Method", *COLUMNS.values()]]
    rows.append([f"Stochastic GAN, {BEST}", *(float(own[name]) for name in COLUMNS)])
    for method in (iotti.CONSERVING, iotti.GAN, iotti.CALIBRATED, iotti.RAINFARM, iotti.BICUBIC):
        rows.append([method, *(radar.scores(method)[name] for name in COLUMNS)])
    fields = f"{radar.truth.sizes['time']} test tiles, {iotti.MEMBERS} members."
    return Table(rows, f"{fields} The other networks are the shipped ones, of size small.")


if __name__ == "__main__":
    run_alone(__file__)
