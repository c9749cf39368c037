"""Figure 2: the flow of information during training.

The sizes and weights in the boxes are those of the run. Dashed arrows are updates of weights.
"""

from paper_repro.diagrams import Arrow, Box, flow
from paper_repro.iotti2025.experiment import (
    Experiment,
)
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone
from rainscalegan.fields.grids import describe_shape
from rainscalegan.models.paper.settings import PaperRecipe


def make(experiment: Experiment) -> Drawing:
    recipe = experiment.run.recipe
    assert isinstance(recipe, PaperRecipe)
    fine, coarse = describe_shape(experiment.truth.shape), describe_shape(experiment.coarse.shape)
    boxes = {
        "real": Box(f"True fine rain\n{fine}", "data", 0, 0),
        "coarse": Box(f"Coarsened by {recipe.factor}\n{coarse}", "data", 0, 1.4),
        "noise": Box(f"Noise\n{recipe.noise_size} normal draws", "data", 0, 2.8),
        "generator": Box("Generator", "network", 2.5, 2.8),
        "fake": Box(f"Generated rain\n{fine}", "data", 5, 2.8),
        "critic": Box("Critic", "network", 5, 1.4),
        "generator loss": Box("Generator loss\n−score(generated)", "loss", 8.2, 2.8),
        "critic loss": Box(
            f"Critic loss\nscore(generated)\n− score(true)\n+ {recipe.penalty_weight:g} × "
            "gradient penalty",
            "loss",
            8.2,
            0,
        ),
    }
    arrows = [
        Arrow("real", "coarse"),
        Arrow("coarse", "generator"),
        Arrow("noise", "generator"),
        Arrow("generator", "fake"),
        Arrow("fake", "critic"),
        Arrow("coarse", "critic"),
        Arrow("real", "critic"),
        Arrow("critic", "generator loss"),
        Arrow("critic", "critic loss"),
        Arrow("generator loss", "generator", "1 update a step", 0.3),
        Arrow("critic loss", "critic", f"{recipe.critic_updates} updates a step", -0.45),
    ]
    numbers = {
        name: getattr(recipe, name)
        for name in ("factor", "noise_size", "critic_updates", "penalty_weight")
    }
    return Drawing(flow(boxes, arrows), numbers | {"fine_shape": experiment.truth.shape[1:]})


if __name__ == "__main__":
    run_alone(__file__)
