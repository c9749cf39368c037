"""Static fields, more coarse channels and inputs of one's own, in `fit` and in `train`."""

import json
import types

import keras
import numpy as np
import pytest
import scipy.ndimage
import tensorflow as tf
import xarray as xr

import rainscalegan as rsg
from rainscalegan.nn.layers import RepeatCells
from rainscalegan.training import checkpoint
from tests.support import TINY, command, rain, saved

RANDOM = np.random.default_rng(0)
FINE, RELIEF = RANDOM.uniform(-1, 1, (2, 6, 9, 15, 1)).astype("float32")
COARSE = FINE.reshape(6, 3, 3, 5, 3, 1).mean(axis=(2, 4))
NOISE = [tf.zeros((6, 1, 1, 113))]


def generator(kind=rsg.Generator, **options):
    return kind(coarse_shape=(3, 5), factor=3, width=16, **options)


@keras.saving.register_keras_serializable("tests")
class Seasonal(rsg.Generator):
    def __init__(self, **options):
        super().__init__(**options)
        self.shift = keras.layers.Dense(1)

    def call(self, condition, noise=None, training=False):
        shift = self.shift(condition["season"])[:, None, None]
        return super().call(condition, noise, training) + shift


CASES = {
    "static": (lambda: generator(static_fields=1), {"coarse": COARSE, "static": RELIEF}),
    "coarse": (lambda: generator(coarse_channels=2), {"coarse": COARSE.repeat(2, axis=-1)}),
    "season": (lambda: generator(Seasonal), {"coarse": COARSE, "season": COARSE[:, 0, :2, 0]}),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("key", CASES)
def test_both_networks_see_an_input_and_keep_it_when_saved(key, tmp_path, capsys):
    make, x = CASES[key]
    gan = rsg.WassersteinGan(make(), rsg.Critic(width=8), critic_updates=1)
    gan.compile()
    gan.fit(x, FINE, batch_size=6, verbose=0)
    gan.save(tmp_path / "gan.keras")
    loaded = keras.saving.load_model(tmp_path / "gan.keras")
    assert loaded.predict(x, verbose=0).shape == FINE.shape
    assert int(loaded.critic_optimizer.iterations) == 1

    other = x | {key: x[key].copy()}
    other[key][..., -1] += 1
    for network, second in (("generator", NOISE), ("critic", FINE)):
        own = getattr(gan, network)(x, second).numpy()
        np.testing.assert_array_equal(getattr(loaded, network)(x, second), own)
        assert (getattr(loaded, network)(other, second).numpy() != own).any()
    loaded.summary(expand_nested=True, line_length=120)
    assert "?" not in capsys.readouterr().out


def test_an_input_can_be_hidden_from_the_critic():
    critic = rsg.Critic(width=8, condition_keys=[])
    scores = [critic({"coarse": COARSE, "static": sign * RELIEF}, FINE) for sign in (1, -1)]
    np.testing.assert_array_equal(*scores)


def test_a_critic_keeps_to_the_inputs_that_it_was_built_on():
    """A recipe builds it on a made-up condition, and may then add keys for its generator."""
    critic = rsg.Critic(width=8)
    first = critic({"coarse": COARSE, "valid": FINE}, FINE)
    np.testing.assert_array_equal(critic({"coarse": COARSE, "own": RELIEF}, FINE), first)


def test_every_channel_is_repeated_on_the_fine_grid():
    field = RANDOM.normal(size=(2, 3, 5, 4)).astype("float32")
    np.testing.assert_array_equal(RepeatCells(3)(field), field.repeat(3, 1).repeat(3, 2))


def test_a_local_start_ties_every_channel_to_its_cell():
    one, two = (rsg.Generator((8, 8), 8, width=16, coarse_channels=count) for count in (1, 2))
    tapers = []
    for network in (one, two):
        network.count_params()
        kernel = network.stack[0].kernel
        kernel.assign(np.ones(kernel.shape))
        network.start_local()
        tapers.append(kernel.numpy()[113:])
    np.testing.assert_array_equal(tapers[1].reshape(64, 2, -1), np.stack([tapers[0]] * 2, 1))


@pytest.mark.parametrize(
    ("options", "x", "cause"),
    [
        ({"static_fields": 1}, COARSE, r"static fields of the shape \(sample, 9, 15, 1\)"),
        ({"static_fields": 2}, {"coarse": COARSE, "static": RELIEF}, r"\(sample, 9, 15, 2\)"),
        ({"static_fields": 1}, {"coarse": COARSE, "static": RELIEF[0]}, "broadcast_to"),
        ({"static_fields": 1}, {"coarse": COARSE, "static": np.nan * RELIEF}, "NaN"),
        ({"static_fields": 1}, {"x": COARSE, "static": RELIEF}, "lack the coarse field"),
        ({"static_fields": 1}, [COARSE, RELIEF], "as a dictionary"),
        ({}, COARSE.repeat(2, axis=-1), "coarse_channels"),
    ],
)
def test_inputs_that_do_not_suit_the_generator(options, x, cause):
    gan = rsg.WassersteinGan(generator(**options), rsg.Critic(width=8), critic_updates=1)
    gan.compile()
    with pytest.raises(rsg.InputError, match=cause):
        gan.fit(x, FINE, verbose=0)


def test_orography_in_metres_is_warned_of():
    gan = rsg.WassersteinGan(generator(static_fields=1), rsg.Critic(width=8))
    gan.compile()
    with pytest.warns(rsg.InputWarning, match="Scale them"):
        gan.fit({"coarse": COARSE, "static": 900 * RELIEF}, FINE, epochs=0, verbose=0)


def test_an_input_that_nothing_reads_is_named():
    with pytest.warns(rsg.InputWarning, match="does not read 'static'"):
        generator()({"coarse": COARSE, "static": RELIEF})


@pytest.mark.slow
def test_relief_lowers_the_error_of_rain_that_follows_it():
    random = np.random.default_rng(1)
    relief = scipy.ndimage.gaussian_filter(random.normal(size=(320, 12, 20, 1)), (0, 1, 1, 0))
    relief = (relief / relief.std()).astype("float32")
    y = np.tanh(random.uniform(-0.5, 0.5, (320, 1, 1, 1)) + 0.4 * relief)
    x = y.reshape(-1, 3, 4, 5, 4, 1).mean(axis=(2, 4))
    errors = []
    for maps in (0, 1):
        keras.utils.set_random_seed(0)
        network = rsg.Generator((3, 5), 4, width=32, dropout=0, static_fields=maps)
        mae = keras.losses.MeanAbsoluteError()
        gan = rsg.WassersteinGan(network, rsg.Critic(width=8), critic_updates=0, content_loss=mae)
        gan.compile(keras.optimizers.Adam(5e-3))
        network.freeze_statistics()
        inputs = {"coarse": x} | ({"static": relief} if maps else {})
        seen, unseen = (
            {key: one[part] for key, one in inputs.items()} for part in np.s_[:256, 256:]
        )
        gan.fit(seen, y[:256], batch_size=16, epochs=8, verbose=0)
        errors.append(np.abs(gan.predict(unseen, verbose=0) - y[256:]).mean())
    assert errors[1] < 0.5 * errors[0]


@pytest.mark.slow
def test_the_papers_recipe_takes_static_fields(tmp_path):
    fine = rain((30, 16, 24))
    height = fine[0].drop_vars("time").copy(data=RANDOM.uniform(0, 2000, (16, 24)))
    maps = xr.Dataset({"orog": height.assign_attrs(units="m")})
    files = saved(fine, tmp_path / "fine.nc"), saved(maps.sortby(-maps.lat), tmp_path / "orog.nc")
    run, settings = tmp_path / "run", [f"--set={key}={value}" for key, value in TINY.items()]
    line = ["train", files[0], "-o", run, "--recipe=paper", "--factor=4", "--static", files[1]]
    assert command(*line, *settings, "--set=critic_updates=1", "--epochs=1") == 0

    stored = json.loads((run / "scaling.json").read_text())
    standard = ((height - height.mean()) / height.std()).values
    np.testing.assert_allclose(stored["static"][0], standard, atol=1e-4)
    model, coarse = rsg.load_model(run), rsg.coarsen(fine[:2], factor=4)
    before = rsg.downscale(coarse, model)
    north_first = rsg.downscale(coarse.sortby(-coarse.lat), model)
    np.testing.assert_array_equal(north_first.sortby("lat"), before)
    assert model.generator.static_fields == 1
    (run / "scaling.json").write_text(json.dumps(stored | {"static": [(-standard).tolist()]}))
    assert (rsg.downscale(coarse, run) != before).any()


def test_tiles_have_no_static_fields(tmp_path):
    radar = rsg.load_dataset("radar-sample").training
    maps = radar.mean("time").to_dataset(name="orog")
    with pytest.raises(rsg.InputError, match="one fixed domain"):
        rsg.train("radar-sample", tmp_path / "run", recipe="paper", static=maps)


def test_a_critic_passes_over_entries_that_are_neither_maps_nor_vectors():
    critic = rsg.Critic(width=8)
    extras = {"number": np.arange(6), "patch": RELIEF[:, :4, :4], "month": np.ones((6, 1), int)}
    critic({"coarse": COARSE} | extras, FINE)
    assert list(critic.condition_keys) == ["month"]


def test_a_stored_critic_of_format_1_still_sees_the_coarse_field_alone():
    config = rsg.Critic(width=8).get_config()
    del config["condition_keys"]
    critic = rsg.Critic.from_config(config)
    critic({"coarse": COARSE, "static": RELIEF}, FINE)
    assert critic.weights[0].shape[2] == 2


def test_a_checkpoint_of_format_1_resumes_with_the_same_critic(tmp_path):
    x, gans = {"coarse": COARSE, "static": RELIEF}, []
    for keys in ([], None):
        critic = rsg.Critic(width=8, condition_keys=keys)
        gans.append(rsg.WassersteinGan(generator(static_fields=1), critic))
        gans[-1].compile()
    old, new = gans
    run = types.SimpleNamespace(checkpoint=tmp_path / "checkpoint.npz")
    checkpoint.save(run, old, checkpoint.Progress(step=7))
    assert checkpoint.restore(run, new).step == 7
    assert list(new.critic.condition_keys) == ["static"]
    np.testing.assert_allclose(new.critic(x, FINE), old.critic(x, FINE), rtol=1e-4, atol=1e-10)
