"""Programs and files of earlier releases still work."""

import dataclasses
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rainscalegan as rsg
from tests.support import rain

SAVED = Path(__file__).parent / "format1_keras"


def test_the_released_imports():
    import rainscalegan.gan.replicas
    from rainscalegan.backend import start_tensorflow
    from rainscalegan.training.recipes import PaperRecipe
    from rainscalegan.training.wgan import WassersteinGan

    from rainscalegan.gan import recomputing
    from rainscalegan.plots import maps, style

    assert (WassersteinGan, start_tensorflow) == (rsg.WassersteinGan, rsg.start_tensorflow)
    assert type(rsg.choose_recipe("paper")) is PaperRecipe
    named = rainscalegan.gan.replicas.batch_mean, recomputing.recomputable
    assert all(map(callable, (*named, maps.rain_rows, style.save)))
    released = "coarsen downscale evaluate load_model open_field open_fields train"
    assert set(released.split()) < set(rsg.__all__)
    assert all(hasattr(rsg, name) for name in rsg.__all__)


@pytest.mark.parametrize("micro_batch_size", [None, 2])
def test_a_step_that_loops_over_micro_batches_and_descends_by_itself(micro_batch_size):
    rsg.start_tensorflow()
    import keras
    import tensorflow as tf
    from rainscalegan.gan.descent import descend, scaled

    sizes = []

    class ByHand(rsg.Learner):
        def train_step(self, batch):
            for condition, real in self.micro_batches(batch):
                sizes.append(len(real))
                with tf.GradientTape() as tape:
                    loss = tf.reduce_mean(tf.square(self.generator(condition) - real))
                    scaled_loss = scaled(self.generator_optimizer, loss)
                descend(self.generator_optimizer, self.generator, tape, scaled_loss)
                means = self.track(generator_loss=loss)
            return means

    line = keras.layers.Dense(1, use_bias=False, kernel_initializer="zeros")
    learner = ByHand(keras.Sequential([line]))
    learner.compile(keras.optimizers.SGD(0.1))
    learner.micro_batch_size = micro_batch_size
    x, y = np.random.default_rng(0).normal(size=(2, 5, 1, 1, 1)).astype("float32")
    means = learner.train_step((tf.constant(x), tf.constant(y)))
    assert sizes == ([2, 2, 1] if micro_batch_size else [5])
    assert float(means["generator_loss"]) == pytest.approx(np.mean(y**2), rel=1e-5)
    assert line.kernel.numpy().item() == pytest.approx(0.2 * np.mean(x * y), rel=1e-5)


def test_a_method_need_not_derive_from_anything():
    @dataclasses.dataclass(frozen=True)
    class Doubled:
        name: str = "doubled"
        factor: int = 2
        halo: int = 1
        gain: float = 0
        cells: int = 4  # Its own, and not the attribute of that name that a Downscaler has.

        def adapted_to(self, coarse):
            return dataclasses.replace(self, gain=2)

        def sample(self, coarse, noise):
            return self.gain * coarse.repeat(2, -1).repeat(2, -2)[None]

    fine = rsg.downscale(rain(), Doubled())
    np.testing.assert_allclose(fine[0, :, ::2, ::2], 2 * rain())
    assert fine.model == "doubled"


def test_a_wrappers_own_sample_is_used():
    class Capped:
        def __init__(self, inner):
            self.inner = inner

        def __getattr__(self, name):
            return getattr(vars(self).get("inner"), name)

        def adapted_to(self, coarse):
            return Capped(self.inner.adapted_to(coarse))

        def sample(self, coarse, noise):
            return np.minimum(self.inner.sample(coarse, noise), 1)

    assert rsg.downscale(rain(), Capped(rsg.load_model("bicubic"))).max() == 1 < rain().max()


def test_a_subclass_of_copula_gets_no_analogues_unasked():
    @dataclasses.dataclass(frozen=True)
    class Own(type(rsg.choose_recipe("copula"))):
        name: str = "own"

    assert Own.at_size("small", {}).analogue_share == 0 < rsg.choose_recipe("copula").analogue_share


@pytest.mark.slow
def test_a_keras_file_of_the_last_release_predicts_and_trains_on():
    program = """
import sys, numpy as np, rainscalegan, keras
assert not [one for one in sys.meta_path if "rainscalegan" in type(one).__module__]
gan, stored = keras.saving.load_model("gan.keras"), np.load("outputs.npz")
coarse, fine = stored["coarse"], stored["fine"]
generated = gan.generator(coarse, [stored["noise"]])
np.testing.assert_allclose(generated, stored["generated"], 1e-4, 1e-9)
np.testing.assert_allclose(gan.critic(coarse, fine), stored["scores"], 1e-4, 1e-9)
gan.fit(coarse, fine, batch_size=8, verbose=0)
print(*(int(one.iterations.numpy()) for one in gan.optimizers))
"""
    fresh = subprocess.run(
        [sys.executable, "-c", program], cwd=SAVED, capture_output=True, text=True
    )
    assert fresh.stdout.split() == ["3", "6"], fresh.stderr
