"""Table A.1: the settings of training, as published and as run."""

from paper_repro.daust2024 import setups
from paper_repro.daust2024.experiment import Experiment
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.models.stochastic.settings import StochasticRecipe
from rainscalegan.utils.tables import Cell

RUN = {
    "Known distributions": setups.synthetic("unimodal", setups.BEST),
    "Wind": setups.wind(),
    "Chapter 3": setups.MULTIVARIATE,
    "Its Figure 3.5, and RACMO": setups.with_and_without_noise()[setups.BEST],
    "Its second region": setups.northeast("t2m"),
}


def make(experiment: Experiment) -> Table:
    settings = {
        "Epochs": "epochs",
        "Steps in an epoch (none: one pass)": "steps_per_epoch",
        "Batch size": "batch_size",
        "Learning rate (Adam)": "learning_rate",
        "Gradient penalty weight": "penalty_weight",
        "Adversarial loss weight": "adversarial_weight",
        "Content loss weight": "content_weight",
        "Critic updates a step": "critic_updates",
        "Realisations": "realisations",
        "Weight of the loss on differences (ours)": "texture_weight",
    }
    recipes = [
        StochasticRecipe(),
        *map(experiment.recipe, RUN.values()),
    ]
    rows: list[list[Cell]] = [["Parameter", "Size full", *RUN]]
    rows += [
        [label, *(str(getattr(recipe, name)).lower() for recipe in recipes)]
        for label, name in settings.items()
    ]
    note = (
        "Size full has the thesis's values. The other columns are as run. Rain has no loss on "
        "differences."
    )
    return Table(rows, note)


if __name__ == "__main__":
    run_alone(__file__)
