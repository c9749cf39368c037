"""Table 1: the paper's radar data sets, as their manifests have them, and the one used here."""

from paper_repro.glawion2025.experiment import (
    Experiment,
)
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.datasets.manifest import load_manifest
from rainscalegan.fields import times
from rainscalegan.utils.tables import Cell

# For the last two, the manifests' other splits serve only the baseline.
PAPERS = {"radklim-yw": ("yes", 3), "mrms": ("no", 1), "rainfields3": ("yes", 1)}


def make(experiment: Experiment) -> Table:
    rows: list[list[Cell]] = [
        ["Data set", "What", "Training", "Model selection", "Evaluation", "Gauge-adjusted"]
    ]
    for name, (is_adjusted, used) in PAPERS.items():
        manifest = load_manifest(name)
        periods = [" to ".join(period) for period in vars(manifest.splits).values()]
        rows.append(
            [name, manifest.about.title, *["–"] * (3 - used), *periods[-used:], is_adjusted]
        )
    dataset = experiment.dataset
    periods = [
        " to ".join(times.label(stamp)[:10] for stamp in split.time.values[[0, -1]])
        for split in (dataset.training, dataset.validation, dataset.test)
    ]
    rows.append([dataset.name, "Used for these figures", *periods, "–"])
    note = (
        "The paper selects and evaluates on the first week of each month, and adds tropical "
        "Australia in January to March 2021."
    )
    return Table(rows, note)


if __name__ == "__main__":
    run_alone(__file__)
