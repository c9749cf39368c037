"""Changing the GAN's loss: the hinge loss (Lim and Ye 2017), and a reward for keeping the water.

python examples/other_loss.py EPOCHS
"""

import sys

import keras
from keras import ops

import rainscalegan as rsg


class HingeGan(rsg.WassersteinGan):
    def critic_loss(self, condition: object, real: object, fake: object) -> object:
        """The critic gains nothing from scores beyond ±1."""
        real_score, fake_score = self.judge(condition, real), self.judge(condition, fake)
        return ops.mean(ops.relu(1 - real_score) + ops.relu(1 + fake_score))


def block_error(real: object, fake: object) -> object:
    """How far the generated field's means over the coarse cells are from the real one's."""
    return 10 * ops.mean(ops.abs(ops.average_pool(real, 8) - ops.average_pool(fake, 8)))


epochs = int(sys.argv[1]) if len(sys.argv) > 1 else 1
fine = rsg.load_dataset("radar-sample").samples("training")
scaling = rsg.RootScaling.min_max(fine.values, per_point=False)
x, y = (scaling.scale(field.values)[..., None] for field in (rsg.coarsen(fine, factor=8), fine))

keras.utils.set_random_seed(0)
gan = HingeGan(
    rsg.Generator(width=64), rsg.Critic(width=64), critic_updates=1, content_loss=block_error
)
gan.compile()
before = block_error(y, gan.predict(x, verbose=0))
gan.fit(x, y, batch_size=16, epochs=epochs)
after = block_error(y, gan.predict(x, verbose=0))
print(f"Radar sample, width 64: the content loss went from {before:.2f} to {after:.2f}")
