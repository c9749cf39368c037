"""The method that a run's generator makes, both while it trains and once it is stored."""

from rainscalegan.downscaling.forecast_network import ForecastNetwork
from rainscalegan.downscaling.generators import Generator
from rainscalegan.downscaling.networks import JointNetwork, Network
from rainscalegan.downscaling.stitching import Stitched
from rainscalegan.protocol import Method
from rainscalegan.training.recipes import SpateRecipe, VeryDeepRecipe
from rainscalegan.training.run_folder import RunFolder


def method_of(run: RunFolder, generator: Generator) -> Method:
    recipe, encoding = run.recipe, run.encoding
    if isinstance(recipe, VeryDeepRecipe):
        return ForecastNetwork(run.name, recipe, encoding, generator)
    if isinstance(recipe, SpateRecipe):
        shapes = generator.noise_shapes((recipe.patch_cells, recipe.patch_cells))
        return Stitched(run.name, recipe, encoding, generator, shapes)
    kind = JointNetwork if encoding.inputs else Network
    return kind(run.name, recipe.factor, encoding, generator)
