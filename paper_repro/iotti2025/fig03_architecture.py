"""Figure 3: the generator and the critic, read from the built Keras models.

The first two rows are size `full`, built for this data's grid and factor. They are the published
networks only on 64×64 cells at factor 8. If the run is smaller, its own networks follow.
The inputs are not shown. BN is batch normalisation.
"""

from typing import Any

from paper_repro.diagrams import layer_stacks
from paper_repro.iotti2025.experiment import (
    Experiment,
)
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone
from rainscalegan.models.paper.settings import PaperRecipe
from rainscalegan.nn.backend import start_tensorflow
from rainscalegan.recipes.registry import choose_recipe


def make(experiment: Experiment) -> Drawing:
    networks = experiment.remember("layers", lambda: describe_networks(experiment))
    rows = {
        f"{name}: {network['parameters']:,} parameters": network["layers"]
        for name, network in networks.items()
    }
    return Drawing(layer_stacks(rows), networks)


def describe_networks(experiment: Experiment) -> dict[str, Any]:
    start_tensorflow()
    from paper_repro.iotti2025.layers import describe_layers
    from rainscalegan.models.paper.model import build_critic
    from rainscalegan.recipes.building import build_generator

    run, shape = experiment.run, experiment.dataset.sample_shape
    recipes = {"full": choose_recipe("paper", "full", {"factor": experiment.factor})}
    networks = {}
    for size, recipe in (recipes | {run.recipe.size: run.recipe}).items():
        assert isinstance(recipe, PaperRecipe)
        generator = build_generator(recipe, run.encoding)
        inputs = generator.stack[0].kernel.shape[0]
        networks[f"Generator, size {size}"] = describe_layers(generator, (inputs,))
        networks[f"Critic, size {size}"] = describe_layers(
            build_critic(recipe, run.encoding, shape), (*shape, 2)
        )
    return networks


if __name__ == "__main__":
    run_alone(__file__)
