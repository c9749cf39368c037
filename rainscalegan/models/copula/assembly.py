"""From the copula model's settings to its network and optimiser."""

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from rainscalegan.gan import building
from rainscalegan.gan.encoding import Encoding
from rainscalegan.models.copula.learner import CopulaLearner
from rainscalegan.models.copula.networks import CopulaGenerator
from rainscalegan.models.copula.recipe import CopulaRecipe


def build_generator(recipe: CopulaRecipe, encoding: Encoding) -> CopulaGenerator:
    assert encoding.cells is not None and encoding.target is not None
    typical_root = np.sqrt(np.nan_to_num(encoding.target.values)) / encoding.fine.width[0]
    generator = CopulaGenerator(
        encoding.cells.shape,
        typical_root.astype(np.float32),
        recipe.factor,
        width=recipe.width,
        depth=recipe.depth,
        networks=recipe.networks,
        dropout=recipe.dropout,
    )
    specs = inference(generator, encoding)[1]
    blank = tf.nest.map_structure(lambda spec: tf.zeros((1, *spec.shape[1:])), specs)
    generator.distributions(blank[0], training=True)
    generator(*blank)
    for network in generator.averaged:
        network.trainable = False
    return generator


def build_learner(recipe: CopulaRecipe, encoding: Encoding) -> CopulaLearner:
    learner = CopulaLearner(build_generator(recipe, encoding))
    optimizer = building.adam_optimizers(recipe)[0]
    optimizer.exclude_from_weight_decay(learner.generator.random_field.weights)
    learner.compile(optimizer)
    return learner


def inference(generator: CopulaGenerator, encoding: Encoding) -> tuple[Callable, tuple]:
    assert encoding.cells is not None
    condition = {
        "coarse": tf.TensorSpec((None, *encoding.cells.shape, 3 * len(encoding.inputs))),
        "season": tf.TensorSpec((None, 2)),
    }
    noise = [tf.TensorSpec((None, *shape)) for shape in generator.noise_shapes((1, 1))]
    return lambda *inputs: generator(*inputs), (condition, noise)
