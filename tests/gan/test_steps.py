"""One step of the Wasserstein GAN against its formulas, and a problem that it must solve."""

import keras
import numpy as np
import pytest
import tensorflow as tf

import rainscalegan as rsg
from tests import by_hand
from tests.by_hand import COARSE, CRITIC, GENERATOR, RATE, REAL, Tiny


def critic_loss(weights, fake, share, penalty_weight):
    """Algorithm 1 of Gulrajani et al. (2017), and its penalty alone."""
    between = share * REAL + (1 - share) * fake
    slopes = by_hand.gradient(lambda fine: by_hand.critic(weights, COARSE, fine).sum(), between)
    penalty = np.mean((np.linalg.norm(slopes.reshape(len(slopes), -1), axis=1) - 1) ** 2)
    scores = [by_hand.critic(weights, COARSE, fine).mean() for fine in (fake, REAL)]
    return scores[0] - scores[1] + penalty_weight * penalty, penalty


def squared_error(real, fake):
    return tf.reduce_mean(tf.square(fake - tf.tile(real, (len(fake) // len(real), 1, 1, 1))))


EXTENDED = {"content_loss": squared_error, "members": 3, "adversarial_weight": 0.3}


@pytest.mark.parametrize(
    "options",
    [
        {},
        EXTENDED | {"critic_updates": 2, "penalty_weight": 4},
        EXTENDED | {"critic_updates": 1, "judged_members": 1},
        EXTENDED | {"critic_updates": 0},
    ],
    ids=["the paper's", "with a content loss", "one member judged", "no critic"],
)
def test_one_step_follows_the_formulas(options, monkeypatch):
    networks = Tiny(by_hand.generator, GENERATOR), Tiny(by_hand.critic, CRITIC)
    gan = rsg.WassersteinGan(*networks, **options)
    gan.compile(keras.optimizers.SGD(RATE), keras.optimizers.SGD(2 * RATE))
    draws = by_hand.recorded_draws(monkeypatch)
    reported = by_hand.one_step(gan)

    updates, members = options.get("critic_updates", 5), options.get("members", 1)
    *noises, last = draws["normal"]
    assert len({noise.tobytes() for noise in noises}) == len(draws["uniform"]) == updates
    weights, losses = CRITIC, []
    for noise, share in zip(noises, draws["uniform"], strict=True):
        assert share.shape == (3, 1, 1, 1)
        given = (
            by_hand.generator(GENERATOR, COARSE, noise),
            share,
            options.get("penalty_weight", 10),
        )
        losses.append(critic_loss(weights, *given))
        weights = by_hand.descended(
            lambda w, given=given: critic_loss(w, *given)[0], weights, 2 * RATE
        )

    def generator_loss(own):
        fakes = by_hand.generator(own, COARSE, last.reshape(members, *REAL.shape))
        judged = fakes[: options.get("judged_members", members)]
        score = np.mean([by_hand.critic(weights, COARSE, fake) for fake in judged]) * bool(updates)
        return np.mean((fakes - REAL) ** 2) - 0.3 * score if options else -score

    expected = [*(np.mean(losses, axis=0) if losses else (0, 0)), generator_loss(GENERATOR)]
    assert list(reported) == ["critic_loss", "penalty", "generator_loss"]
    assert list(reported.values()) == pytest.approx(expected, rel=1e-4)
    by_hand.assert_moved_to(gan.critic, CRITIC, weights)
    by_hand.assert_moved_to(gan.generator, GENERATOR, by_hand.descended(generator_loss, GENERATOR))


def test_validation_follows_the_formulas_and_changes_nothing(monkeypatch):
    gan = rsg.WassersteinGan(Tiny(by_hand.generator, GENERATOR), Tiny(by_hand.critic, CRITIC))
    gan.compile(run_eagerly=True)
    draws = by_hand.recorded_draws(monkeypatch)
    scores = gan.evaluate(COARSE, REAL, return_dict=True, verbose=0)
    fake, pair = (
        by_hand.generator(GENERATOR, COARSE, noise.reshape(-1, *REAL.shape))
        for noise in draws["normal"]
    )
    loss, penalty = critic_loss(CRITIC, fake[0], draws["uniform"][0], 10)
    expected = {"loss": by_hand.crps(pair, REAL, 1), "critic_loss": loss, "penalty": penalty}
    expected["generator_loss"] = -by_hand.critic(CRITIC, COARSE, fake[0]).mean()
    assert scores == pytest.approx(expected, rel=1e-4)
    by_hand.assert_moved_to(gan.critic, CRITIC, CRITIC)


def test_validation_weighs_each_batch_by_its_samples():
    silent = Tiny(lambda w, x, noise, _: 0 * w[0] * noise + x, GENERATOR)
    learner = rsg.Learner(silent)
    learner.compile(run_eagerly=True)
    loss = learner.evaluate(COARSE, REAL, batch_size=2, verbose=0)
    assert loss == pytest.approx(np.abs(COARSE - REAL).mean(), rel=1e-5)


@pytest.mark.slow
def test_the_adversarial_loss_alone_learns_a_conditional_distribution():
    """The fine cells are 0.8 times the coarse one, plus noise of deviation 0.3."""
    keras.utils.set_random_seed(0)
    random = np.random.default_rng(0)
    coarse = random.choice([-1.0, 1.0], (12_800, 1, 1, 1))
    fine = 0.8 * coarse + 0.3 * random.normal(size=(12_800, 2, 2, 1))
    linear = Tiny(lambda w, x, noise, _: w[0] * x + w[1] * noise, np.array([-0.5, 0.05]))
    inputs = [keras.Input((1, 1, 1)), keras.Input((2, 2, 1))]
    features = keras.layers.Concatenate()([keras.layers.Flatten()(one) for one in inputs])
    for _ in range(2):
        features = keras.layers.Dense(32, "leaky_relu")(features)
    gan = rsg.WassersteinGan(
        linear, keras.Model(inputs, keras.layers.Dense(1)(features)), penalty_weight=1
    )
    gan.compile(*(keras.optimizers.Adam(5e-3, 0.5, 0.9) for _ in range(2)))
    gan.fit(coarse, fine, batch_size=64, epochs=4, verbose=0)
    slope, deviation = linear.numbers.numpy()
    assert [slope, abs(deviation)] == pytest.approx([0.8, 0.3], abs=0.08)


def test_the_critic_is_the_papers_and_sees_the_coarse_field():
    coarse, fine = (tf.random.stateless_normal((2, side, side, 1), (0, side)) for side in (4, 32))
    layers = []
    for filters in (2, 4, 8, 16):
        layers += [keras.layers.Conv2D(filters, 4, 2, "same", use_bias=False)]
        layers += [keras.layers.LeakyReLU(0.2)]
    last = keras.layers.Conv2D(1, 4, padding="same"), keras.layers.Flatten(), keras.layers.Dense(1)
    literal, critic = keras.Sequential([*layers, *last]), rsg.Critic(width=16)
    both = tf.concat([fine, keras.layers.UpSampling2D(8)(coarse)], axis=-1)
    literal(both), critic(coarse, fine)
    critic.set_weights(literal.get_weights())
    np.testing.assert_allclose(critic(coarse, fine), literal(both), rtol=1e-4)
    assert not np.allclose(critic(-coarse, fine), literal(both), rtol=0.01)


def test_float16_leaves_the_penalty_as_it_is(monkeypatch):
    """A slope of 2e-8 is zero in float16, so only the inner scaling keeps it."""

    class Faint(keras.Model):
        def call(self, condition, fine):
            tiny = keras.ops.sum(keras.ops.cast(100 * fine, "float16") * 100, axis=(1, 2, 3))
            return 2e-8 * keras.ops.cast(tiny, "float32")[:, None]

    gan = rsg.WassersteinGan(Tiny(by_hand.generator, GENERATOR), Faint(dtype="mixed_float16"))
    real = tf.constant(REAL / 10, tf.float32)
    norm = 1 - np.sqrt(gan.gradient_penalty(tf.constant(COARSE), real, real))
    assert norm == pytest.approx(2e-8 * 100 * 100 * 2, rel=0.05)


def test_only_training_runs_the_generator_in_training_mode():
    modes = []

    class Watched(Tiny):
        def call(self, condition, other, training=False):
            modes.append(training)
            return super().call(condition, other)

    gan = rsg.WassersteinGan(Watched(by_hand.generator, GENERATOR), Tiny(by_hand.critic, CRITIC))
    gan.compile(run_eagerly=True)
    by_hand.one_step(gan)
    assert modes[-6:] == [True] * 6
    modes.clear()
    gan.test_on_batch(COARSE, REAL)
    assert modes == [False] * 2
