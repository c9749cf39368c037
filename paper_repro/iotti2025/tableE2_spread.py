"""Table E2: where the ensemble's spread is lost, and what restores it.

A generator that has learnt its training fields by heart is right about them without any noise, so
its spread/skill is higher there than on validation fields. One that ignores its noise has too
little spread on both. The remedy is ours, and is shown on other data than the radar sample.
"""

import numpy as np

import rainscalegan
from paper_repro.iotti2025.experiment import GAN, MEMBERS, REMEDIES, Experiment
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.utils.files import cache_folder
from rainscalegan.utils.tables import Cell
from rainscalegan.verification import pointwise, summary

FIELDS = 200


def make(experiment: Experiment) -> Table:
    rows: list[list[Cell]] = [
        ["Model", "Fields", "Spread", "Error of the mean", "Spread/skill", "CRPS", "LSD (dB)"]
    ]
    has_own_model = experiment.run.path.is_relative_to(cache_folder())
    for method in (GAN, *(REMEDIES if has_own_model else ())):
        for split in ("training", "validation", "test"):
            rows.append([method, split, *measure(experiment, method, split)])
    note = (
        f"At most {FIELDS} fields of each split, with {MEMBERS} members. Spread, error and CRPS "
        f"are in {experiment.units}."
    )
    return Table(rows, note)


def measure(experiment: Experiment, method: str, split: str) -> list[float]:
    def compute() -> list[float]:
        fields = experiment.dataset.samples(split)
        fields = fields[:: -(-len(fields) // FIELDS)]
        coarse = rainscalegan.coarsen(fields, factor=experiment.factor)
        fine = rainscalegan.downscale(
            coarse, experiment.load(method, 0), members=MEMBERS, seed=experiment.options.noise()
        )
        pair = summary.with_common_gaps(fine.values, fields.values)
        spread, error = (
            float(np.sqrt(pointwise.mean_of(part)))
            for part in pointwise.cell_spread_and_error(*pair)
        )
        return [spread, error, spread / error, pointwise.crps(*pair), summary.lsd(*pair)]

    return experiment.remember(f"spread of {method} on {split}", compute, method)


if __name__ == "__main__":
    run_alone(__file__)
