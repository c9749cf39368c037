"""From a recipe to its networks. Imports TensorFlow."""

import keras

from rainscalegan.training.assembly import spategan, very_deep, wasserstein
from rainscalegan.training.encoding import Encoding
from rainscalegan.training.recipes import Recipe, SpateRecipe, VeryDeepRecipe


def build_generator(recipe: Recipe, encoding: Encoding) -> keras.Model:
    if isinstance(recipe, SpateRecipe):
        return spategan.build_generator(recipe, encoding)
    if isinstance(recipe, VeryDeepRecipe):
        return very_deep.build_generator(recipe, encoding)
    return wasserstein.build_generator(recipe, encoding)


def build_learner(recipe: Recipe, encoding: Encoding, fine_shape: tuple[int, int]) -> keras.Model:
    """The compiled model with the `train_step`. Its first weights depend on the seed alone."""
    keras.utils.set_random_seed(recipe.seed)
    if isinstance(recipe, SpateRecipe):
        return spategan.build_learner(recipe, encoding)
    if isinstance(recipe, VeryDeepRecipe):
        return very_deep.build_learner(recipe, encoding)
    return wasserstein.build_learner(recipe, encoding, fine_shape)
