"""The GAN as a student of Keras expects it."""

import subprocess
import sys

import keras
import numpy as np
import pandas as pd
import pytest
import tensorflow as tf

import rainscalegan as rsg
from tests.support import rain

FINE = np.random.default_rng(0).uniform(-1, 1, (10, 9, 15, 1))
COARSE = FINE.reshape(10, 3, 3, 5, 3, 1).mean(axis=(2, 4))


def small_gan(generator=None, critic=None):
    generator = generator or rsg.Generator(coarse_shape=(3, 5), factor=3, width=16)
    return rsg.WassersteinGan(generator, critic or rsg.Critic(width=8), critic_updates=1)


@pytest.mark.slow
def test_the_defaults_are_the_papers(capsys):
    gan = rsg.WassersteinGan(rsg.Generator(coarse_shape=(8, 8), factor=8), rsg.Critic())
    gan.compile()
    gan.summary()
    assert "4,270,464" in (printed := capsys.readouterr().out) and "2,762,770" in printed
    assert (gan.critic_updates, gan.penalty_weight, gan.content_loss) == (5, 10, None)
    for one in (gan.generator_optimizer, gan.critic_optimizer):
        assert type(one) is keras.optimizers.Adam
        assert [float(one.learning_rate), one.beta_1, one.beta_2] == pytest.approx(
            [2e-4, 0.9, 0.999]
        )


@pytest.mark.slow
def test_callbacks_saving_and_training_on(tmp_path):
    gan, path = small_gan(), str(tmp_path / "gan.keras")
    gan.compile(critic_optimizer=keras.optimizers.Adam(6e-4))
    callbacks = [
        keras.callbacks.LearningRateScheduler(lambda epoch, rate: rate / 2),
        keras.callbacks.EarlyStopping(min_delta=10),
        keras.callbacks.ModelCheckpoint(tmp_path / "best.keras", save_best_only=True),
        keras.callbacks.CSVLogger(tmp_path / "log.csv"),
    ]
    options = {"batch_size": 5, "verbose": 0}
    gan.fit(COARSE, FINE, epochs=9, validation_data=(COARSE, FINE), callbacks=callbacks, **options)
    log = pd.read_csv(tmp_path / "log.csv")
    assert log.learning_rate.tolist() == pytest.approx([1e-4, 5e-5])
    assert float(gan.critic_optimizer.learning_rate) == pytest.approx(1.5e-4)
    assert log[["penalty", "generator_loss", "val_loss"]].notna().all(axis=None)
    assert (tmp_path / "best.keras").exists()

    first, second = (gan.predict(COARSE, verbose=0) for _ in range(2))
    assert first.shape == FINE.shape and np.abs(first).max() < 1 and (first != second).any()
    gan.save(path)
    loaded = keras.saving.load_model(path)
    assert loaded.critic_updates == 1
    for ours, theirs in zip(gan.optimizer.variables, loaded.optimizer.variables, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    for ours, theirs in zip(gan.get_weights(), loaded.get_weights(), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    loaded.fit(
        tf.data.Dataset.from_tensor_slices((COARSE, FINE)).batch(4), verbose=0, shuffle=False
    )
    assert int(loaded.generator_optimizer.iterations) == 4 + 3

    program = f"import rainscalegan, keras; print(keras.saving.load_model({path!r}).count_params())"
    fresh = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert fresh.stdout.split() == [str(gan.count_params())], fresh.stderr


@keras.saving.register_keras_serializable("tests")
class OwnGenerator(keras.Model):
    def __init__(self, **options):
        super().__init__(**options)
        self.noise, self.up = keras.layers.GaussianNoise(0.1), keras.layers.Conv2DTranspose(1, 3, 3)

    def call(self, coarse):
        return self.up(self.noise(coarse, training=True))


@keras.saving.register_keras_serializable("tests")
class OwnCritic(keras.Model):
    def __init__(self, **options):
        super().__init__(**options)
        self.down, self.score = keras.layers.Conv2D(2, 3, 3), keras.layers.Dense(1)

    def call(self, coarse, fine):
        return self.score(keras.ops.mean(self.down(fine) * coarse, axis=(1, 2)))


@keras.saving.register_keras_serializable("tests")
class Sharpened(rsg.Generator):
    def __init__(self, **options):
        super().__init__(**options)
        self.last = keras.layers.Conv2D(1, 3, padding="same")

    def call(self, condition, noise=None, training=False):
        return self.last(super().call(condition, noise, training))


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [OwnGenerator, lambda: Sharpened(coarse_shape=(3, 5), factor=3, width=16)]
)
def test_a_students_networks_drop_in(make, tmp_path):
    gan = small_gan(make(), OwnCritic())
    gan.compile()
    gan.fit(COARSE, FINE, batch_size=4, verbose=0)
    before = [weight.numpy() for weight in gan.generator.trainable_weights]
    gan.save(tmp_path / "gan.keras")
    loaded = keras.saving.load_model(tmp_path / "gan.keras")
    np.testing.assert_array_equal(loaded.critic(COARSE, FINE), gan.critic(COARSE, FINE))
    assert int(loaded.critic_optimizer.iterations) == 3
    gan.fit(COARSE, FINE, batch_size=4, verbose=0)
    for weight, old in zip(gan.generator.trainable_weights[-2:], before[-2:], strict=True):
        assert (weight.numpy() != old).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ((COARSE[..., 0], FINE[..., 0]), "Add the channel"),
        ((COARSE[:, :2], FINE), "coarse_shape"),
        ((COARSE, FINE[:, :6]), "fine fields"),
        ((COARSE,), r"fit\(x, y\)"),
    ],
)
def test_fields_of_another_shape(fields, cause):
    gan = small_gan()
    gan.compile()
    with pytest.raises(rsg.InputError, match=cause):
        gan.fit(*fields, verbose=0)


@pytest.mark.slow
def test_a_loaded_run_gives_its_generator_and_scaling(paper_run):
    model, coarse = rsg.load_model(paper_run), rsg.coarsen(rain((40, 16, 24)), factor=4)
    assert type(model.generator) is rsg.Generator
    model.generator.noise_scale = 0
    scaled = model.generator.predict(
        model.scaling.coarse.scale(coarse.values)[..., None], verbose=0
    )
    theirs = rsg.downscale(coarse, model, members=2)
    assert (theirs[0] != theirs[1]).any()
    np.testing.assert_allclose(model.scaling.fine.unscale(scaled[..., 0]), theirs[0], 0.2, 0.01)
