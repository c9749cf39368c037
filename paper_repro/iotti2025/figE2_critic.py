"""Figure E2: the critic over the course of training.

Its loss is the weighted gradient penalty, less its estimate of the Wasserstein distance between
true and generated training fields. That estimate rises while the critic learns faster than the
generator, and falls as the two sets of fields come closer. Both are in the networks' scaled units.
"""

from paper_repro.charts import Curve, Lines
from paper_repro.iotti2025.experiment import GAN, Experiment
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    history = experiment.history
    penalty = experiment.run.recipe.penalty_weight * history["penalty"]
    series = {
        "Critic's loss": history["critic_loss"],
        "Estimated distance": penalty - history["critic_loss"],
        "Weighted penalty": penalty,
    }
    charts = [
        Lines(
            title, "Epoch", "Mean over the epoch", {GAN: Curve(history["epoch"], values)}, ideal=0
        )
        for title, values in series.items()
    ]
    return drawing_of(charts=charts)


if __name__ == "__main__":
    run_alone(__file__)
