"""Table E4: the trial of depths, on the validation year.

The paper reports it in words: VDSR's CRPS fell from 8 layers to 18, and changed little beyond. At
size small every depth has 16 filters, and the schedule that was chosen for 4 layers.
"""

from paper_repro.jin2023.experiment import DEEP, Experiment
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.runs.folder import best_epoch
from rainscalegan.utils.tables import Cell


def make(experiment: Experiment) -> Table:
    scores = {}
    for layers, name in DEEP.items():
        run = experiment.run(name, experiment.last_year)
        assert run
        scores[layers] = best_epoch(run.read_history())["val_score"]
    rows: list[list[Cell]] = [["Layers", "CRPS (mm/day)", "Change from 8 layers (%)"]]
    rows += [[layers, own, 100 * (own / scores[8] - 1)] for layers, own in scores.items()]
    return Table(rows, f"VDSR, with one seed. Forecasts started in {experiment.validation_year}.")


if __name__ == "__main__":
    run_alone(__file__)
