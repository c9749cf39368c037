"""Table E3: the choice among the predictors, on the validation year.

The paper tries sea level pressure, the day's highest and lowest temperature and the height at
850 hPa, and keeps the height. On the synthetic hindcast that answer is planted, so this shows only
whether the procedure finds it. All rows have VDSD's own schedule, since at size small the one that
it shares with VDSR is too short to learn from a predictor.
"""

from paper_repro.jin2023.experiment import DEFAULT_DATA, Experiment
from paper_repro.outputs import CannotServe, Table
from paper_repro.running import run_alone
from rainscalegan.datasets import hindcasts
from rainscalegan.datasets.dataset import load_dataset
from rainscalegan.runs.folder import best_epoch
from rainscalegan.utils.tables import Cell


def make(experiment: Experiment) -> Table:
    dataset = experiment.dataset
    if dataset.name == DEFAULT_DATA:
        dataset = load_dataset(f"{DEFAULT_DATA}-predictors")
    names = [name for name in hindcasts.forecasts_of(dataset).attrs["variables"] if name != "pr"]
    if not names:
        raise CannotServe(f"{dataset.name} forecasts rain alone")
    rows: list[list[Cell]] = [["Beside rain", "CRPS (mm/day)", "Change (%)"]]
    choices = ["none", *names]
    if len(names) > 1:
        choices.append("all")
    scores = {
        choice: best_epoch(experiment.with_predictors(dataset, choice).read_history())["val_score"]
        for choice in choices
    }
    rows += [[name, own, 100 * (own / scores["none"] - 1)] for name, own in scores.items()]
    return Table(rows, f"VDSD, with one seed. Forecasts started in {experiment.validation_year}.")


if __name__ == "__main__":
    run_alone(__file__)
