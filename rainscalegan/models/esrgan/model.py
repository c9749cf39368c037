"""How ESRGAN is built, and its step with a relativistic average discriminator."""

from typing import Any

import keras
import tensorflow as tf

from rainscalegan.models.esrgan.networks import DenseBlockNetwork, build_discriminator
from rainscalegan.models.esrgan.settings import EsrganRecipe
from rainscalegan.nn.dense_blocks import Blocks
from rainscalegan.nn.learner import Adversarial, Learner
from rainscalegan.nn.replicas import batch_mean
from rainscalegan.recipes.encoding import Encoding
from rainscalegan.recipes.forecasts.model import ForecastModel, build_optimizer, with_weights


class EsrganModel(ForecastModel[EsrganRecipe]):
    def build_generator(self, encoding: Encoding) -> keras.Model:
        recipe = self.recipe
        network = DenseBlockNetwork(
            width=recipe.width,
            depth=recipe.depth,
            blocks=Blocks(recipe.dense_blocks, recipe.dense_layers),
            from_interpolation=recipe.from_interpolation,
        )
        return with_weights(network, recipe, encoding)

    def build_learner(self, encoding: Encoding, fine_shape: tuple[int, int]) -> Learner:
        recipe = self.recipe
        generator = self.build_generator(encoding)
        critic = build_discriminator(recipe.critic_width)
        critic(tf.zeros((1, 16, 16, 1)))
        gan = RelativisticGan(generator, critic, adversarial_weight=recipe.adversarial_weight)
        rates = recipe.learning_rate, recipe.critic_learning_rate
        gan.compile(*(build_optimizer(recipe, rate) for rate in rates))
        return gan


class RelativisticGan(Adversarial):
    """The discriminator says whether a field looks more real than the other side's average."""

    def __init__(
        self, generator: keras.Model, critic: keras.Model, *, adversarial_weight: float, **kw: Any
    ) -> None:
        losses = "critic_loss", "adversarial_loss", "content_loss"
        super().__init__(generator, critic, losses, **kw)
        self.adversarial_weight = adversarial_weight

    def train_step(self, batch: tuple) -> dict[str, tf.Tensor]:
        return self.update([self.generator, self.critic], self._losses_of, batch)

    def _losses_of(self, condition: Any, real: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the generator's loss and the critic's, from one pass through both."""
        land = condition["valid"]
        real, land_share = real * land, tf.maximum(batch_mean(land), 1e-6)

        fake = self.generator(condition["inputs"][:, 0], training=True) * land
        logits = self.critic(tf.concat([real, fake], 0), training=True)
        real_logit, fake_logit = tf.split(logits, 2)
        critic_loss = _relativistic_loss(higher=real_logit, lower=fake_logit)
        adversarial_loss = _relativistic_loss(higher=fake_logit, lower=real_logit)
        content_loss = tf.reduce_mean(tf.abs(fake - real)) / land_share
        generator_loss = content_loss + self.adversarial_weight * adversarial_loss
        self.track(adversarial_loss=adversarial_loss, content_loss=content_loss)
        return generator_loss, critic_loss


def _relativistic_loss(*, higher: tf.Tensor, lower: tf.Tensor) -> tf.Tensor:
    """−log σ(higher − mean lower) − log(1 − σ(lower − mean higher))."""
    above, below = higher - batch_mean(lower), lower - batch_mean(higher)
    return tf.reduce_mean(tf.nn.softplus(-above) + tf.nn.softplus(below))
