"""What a Keras user tries first either works, or gets a message that says why not."""

import dataclasses

import keras
import numpy as np
import pytest

import rainscalegan as rsg
from rainscalegan.recipes import registry
from tests.support import TINY, rain

X, Y = np.ones((4, 2, 2, 1), "float32"), np.ones((4, 4, 4, 1), "float32")


def sequential(**options):
    layers = [keras.Input((2, 2, 1)), keras.layers.Conv2DTranspose(1, 2, 2, **options)]
    return keras.Sequential(layers)


def critic(**options):
    inputs = [keras.Input((2, 2, 1)), keras.Input((4, 4, 1))]
    features = keras.layers.Concatenate()([keras.layers.Flatten()(one) for one in inputs])
    return keras.Model(inputs, keras.layers.Dense(1, **options)(features))


@pytest.mark.slow
def test_a_sequential_generator_is_saved_and_trains_on(tmp_path):
    gan = rsg.WassersteinGan(sequential(), critic(), critic_updates=1)
    gan.compile(optimizer="rmsprop")
    gan.fit(X, Y, verbose=0)
    gan.save(tmp_path / "gan.keras")
    loaded = keras.saving.load_model(tmp_path / "gan.keras")
    np.testing.assert_allclose(loaded.predict(X, verbose=0), gan.predict(X, verbose=0))
    loaded.fit(X, Y, verbose=0)
    assert [(type(one), int(one.iterations)) for one in loaded.optimizers] == [
        (keras.optimizers.RMSprop, 2)
    ] * 2


def test_regularisers_act_on_both_networks():
    heavy = {"kernel_regularizer": keras.regularizers.L2(1e6)}
    gan = rsg.WassersteinGan(sequential(**heavy), critic(**heavy), critic_updates=1)
    gan.compile(optimizer=keras.optimizers.SGD(1e-7))
    before = [network.weights[0].numpy() for network in gan.networks]
    gan.fit(X, Y, verbose=0)
    for network, old in zip(gan.networks, before, strict=True):
        np.testing.assert_allclose(network.weights[0], 0.8 * old, atol=1e-4)


@pytest.mark.parametrize(
    "mistake, cause",
    [
        (lambda gan: gan.compile(loss="mse"), "takes no loss"),
        (lambda gan: gan.compile(metrics=["mae"]), "takes no metrics"),
        (lambda gan: gan.fit(X, np.nan * Y), "NaN"),
        (lambda gan: rsg.WassersteinGan(*gan.networks, content_loss="mae"), "must be a function"),
        (lambda gan: rsg.WassersteinGan(*gan.networks, critic_updates=0), "is needed"),
        (lambda gan: rsg.downscale(rain(), gan), "the RootScaling"),
        (lambda gan: rsg.scores.radial_spectrum(Y), "channel axis"),
    ],
)
def test_refusals(mistake, cause):
    with pytest.raises(rsg.InputError, match=cause):
        mistake(rsg.WassersteinGan(sequential(), critic()))


def test_a_recipes_own_defaults_hold_or_are_refused():
    @dataclasses.dataclass(frozen=True)
    class Narrow(type(rsg.choose_recipe("paper"))):
        width: int = 32
        noise_size = 5

    small = Narrow.at_size("small", {})
    assert (small.width, small.batch_size) == (32, rsg.choose_recipe("paper").batch_size)
    with pytest.raises(rsg.InputError, match="noise_size: int"):
        rsg.register_recipe(Narrow)


@pytest.mark.parametrize(
    "make, cause", [(sequential, "noise_shapes"), (lambda: rsg.Generator(width=16), "one grid")]
)
def test_a_generator_that_does_not_suit_its_recipe(make, cause, tmp_path, monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class Own(rsg.Recipe):
        name: str = "own"

        def build_learner(self, encoding, fine_shape):
            return rsg.Learner(make())

    monkeypatch.setitem(registry._registered, "own", Own)
    with pytest.raises(rsg.InputError, match=cause):
        rsg.train(rain((20, 16, 16)), tmp_path / "run", recipe="own", settings=TINY)
