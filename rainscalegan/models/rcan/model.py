"""How RCAN is built."""

import keras

from rainscalegan.models.rcan.networks import ChannelAttentionNetwork
from rainscalegan.models.rcan.settings import RcanRecipe
from rainscalegan.recipes.encoding import Encoding
from rainscalegan.recipes.forecasts.model import ForecastModel, with_weights


class RcanModel(ForecastModel[RcanRecipe]):
    def build_generator(self, encoding: Encoding) -> keras.Model:
        recipe = self.recipe
        network = ChannelAttentionNetwork(
            width=recipe.width,
            groups=recipe.groups,
            depth=recipe.depth,
            reduction=recipe.reduction,
            from_interpolation=recipe.from_interpolation,
        )
        return with_weights(network, recipe, encoding)
