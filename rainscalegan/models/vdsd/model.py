"""How VDSR and VDSD are built."""

import keras

from rainscalegan.models.vdsd.networks import VeryDeepNetwork
from rainscalegan.models.vdsd.settings import VeryDeepRecipe
from rainscalegan.recipes.encoding import Encoding
from rainscalegan.recipes.forecasts.model import ForecastModel, with_weights


class VeryDeepModel(ForecastModel[VeryDeepRecipe]):
    def build_generator(self, encoding: Encoding) -> keras.Model:
        recipe = self.recipe
        network = VeryDeepNetwork(width=recipe.width, depth=recipe.depth)
        return with_weights(network, recipe, encoding)
