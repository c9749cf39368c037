import keras
import numpy as np
import pytest
import tensorflow as tf
import xarray as xr
from scores.probability import crps_for_ensemble

from rainscalegan import InputError
from rainscalegan.datasets.dataset import load_dataset
from rainscalegan.gan.wasserstein import WassersteinGan
from rainscalegan.nn import backend, precision
from rainscalegan.nn.losses import FAIRNESS, almost_fair_crps
from rainscalegan.recipes.building import build_learner
from rainscalegan.recipes.registry import choose_recipe
from tests.support import TINY, rain


def tiny_gan(policy, name="paper"):
    recipe = choose_recipe(name, "full", TINY | {"factor": 4, "precision": policy})
    dataset = load_dataset(rain((20, 16, 16)))
    encoding = recipe.fit_encoding(dataset)
    batch = tf.nest.map_structure(tf.constant, recipe.batches(dataset, encoding)(0))
    return build_learner(recipe, encoding, (16, 16)), batch


def trainable(network):
    return np.concatenate([variable.numpy().ravel() for variable in network.trainable_variables])


@pytest.mark.slow
def test_published_settings_and_five_critic_updates_to_one():
    gan, batch = tiny_gan("float32")
    gan.fit(tf.data.Dataset.from_tensors(batch).repeat(3), verbose=0, shuffle=False)
    assert (int(gan.critic_optimizer.iterations), int(gan.generator_optimizer.iterations)) == (
        15,
        3,
    )
    assert (gan.penalty_weight, gan.content_loss) == (10, None)
    for optimizer in (gan.critic_optimizer, gan.generator_optimizer):
        assert (
            float(optimizer.learning_rate),
            optimizer.beta_1,
            optimizer.beta_2,
        ) == pytest.approx((2e-4, 0.9, 0.999))


class KnownCritic(keras.Model):
    def __init__(self, score):
        super().__init__()
        self.score = score

    def call(self, condition, fine):
        return tf.reduce_sum(self.score(fine) + 7 * condition["coarse"], axis=(1, 2, 3))


@pytest.mark.parametrize(
    ("score", "expected"),
    [
        (lambda fine: 0.75 * fine, (0.75 * 4 - 1) ** 2),
        (lambda fine: 0 * fine, 1),
        # The gradient's norm is 4w. With one uniform w for each sample, E(4w − 1)² = 7/3.
        (lambda fine: fine**2 / 2, 7 / 3),
    ],
)
def test_penalty_on_a_known_gradient(score, expected):
    keras.utils.set_random_seed(0)
    real = tf.ones((20000, 4, 4, 1))
    penalty = WassersteinGan(keras.Model(), KnownCritic(score)).gradient_penalty(
        {"coarse": real}, real, 0 * real
    )
    assert float(penalty) == pytest.approx(expected, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", "conserving"])
@pytest.mark.parametrize("policy", ["float32", "bfloat16", "float16"])
def test_each_precision_trains_with_float32_outputs(policy, name):
    if policy == "bfloat16" and backend.is_avx512_withheld():
        pytest.skip("bfloat16 is refused under this ONEDNN_MAX_CPU_ISA")
    gan, batch = tiny_gan(policy, name)
    condition, real = batch
    assert gan.generator.compute_dtype == gan.critic.compute_dtype == policy
    assert keras.config.dtype_policy().name == "float32"
    fake = gan.generate(condition)
    assert {
        fake.dtype,
        gan.critic(condition, real).dtype,
        gan.gradient_penalty(condition, real, fake).dtype,
    } == {tf.float32}
    if policy == "float16":
        for optimizer in (gan.generator_optimizer, gan.critic_optimizer):
            optimizer.dynamic_scale.assign(64.0)
    before = trainable(gan.generator), trainable(gan.critic)
    assert np.isfinite(list(gan.train_step(batch).values())).all()
    for old, network in zip(before, (gan.generator, gan.critic), strict=True):
        assert np.isfinite(trainable(network)).all()
        assert (trainable(network) != old).any()


def test_an_overflow_skips_the_update_and_halves_the_scale():
    gan, batch = tiny_gan("float16")
    for optimizer in (gan.generator_optimizer, gan.critic_optimizer):
        optimizer.dynamic_scale.assign(2.0**60)
    before = trainable(gan)
    assert np.isfinite(list(gan.train_step(batch).values())).all()
    np.testing.assert_array_equal(trainable(gan), before)
    assert (
        float(gan.generator_optimizer.dynamic_scale),
        float(gan.critic_optimizer.dynamic_scale),
    ) == (2.0**59, 2.0**55)


@pytest.mark.parametrize(
    ("gpus", "flags", "expected"),
    [(["GPU"], set(), "float16"), ([], {"amx_bf16"}, "bfloat16"), ([], {"avx2"}, "float32")],
)
def test_precision_follows_the_device(monkeypatch, gpus, flags, expected):
    monkeypatch.setattr(tf.config, "list_physical_devices", lambda kind: gpus)
    monkeypatch.setattr(precision, "onednn_instructions", lambda: flags)
    assert (precision.resolve("auto"), precision.resolve("float32")) == (expected, "float32")


def test_bfloat16_is_refused_where_it_would_crash(monkeypatch):
    monkeypatch.setattr(tf.config, "list_physical_devices", lambda kind: [])
    monkeypatch.setattr(backend, "_cpu_flags", lambda: {"avx2", "avx512bw"})
    monkeypatch.setattr(backend, "uses_onednn", lambda: True)
    monkeypatch.setenv("ONEDNN_MAX_CPU_ISA", "AVX2")
    with pytest.raises(InputError, match="ONEDNN_MAX_CPU_ISA"):
        precision.resolve("bfloat16")


def test_almost_fair_crps_lies_between_the_scores_packages_two():
    draws = xr.DataArray(np.random.default_rng(0).normal(size=(4, 50)), dims=("member", "cell"))
    fair, plain = (
        float(crps_for_ensemble(draws[1:], draws[0], "member", method=name))
        for name in ("fair", "ecdf")
    )
    ours = almost_fair_crps(tf.constant(draws.values[1:]), tf.constant(draws.values[0]))
    assert float(ours) == pytest.approx(FAIRNESS * fair + (1 - FAIRNESS) * plain)
