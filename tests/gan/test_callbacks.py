"""Keras's tools work on the GAN: callbacks in `fit` and in `train`, `summary` and `plot_model`."""

import shutil

import keras
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import rainscalegan as rsg
from tests.gan.test_as_keras import small_gan
from tests.gan.test_mistakes import X, Y, critic, sequential
from tests.support import TINY, rain
from tests.trainings import assert_same_run

SETTINGS = TINY | {"depth": 0, "critic_updates": 0, "decay_share": 0}


def train(folder, *callbacks, **options):
    options = {"factor": 4, "epochs": 3, "settings": SETTINGS} | options
    return rsg.train(rain((20, 16, 16)), folder, callbacks=list(callbacks), **options)


def logged(folder):
    return set(EventAccumulator(str(folder)).Reload().Tags()["tensors"])


def test_a_diverging_gan_is_stopped():
    gan = rsg.WassersteinGan(sequential(), critic(), critic_updates=1)
    gan.compile(optimizer=keras.optimizers.SGD(1e30))
    history = gan.fit(X, Y, 4, 9, 0, [keras.callbacks.TerminateOnNaN()]).history
    assert len(history["loss"]) < 9 and not np.isfinite(history["loss"][-1])
    np.testing.assert_array_equal(history["loss"], history["generator_loss"])


def test_the_summaries_show_every_shape(capsys):
    generator = rsg.Generator((3, 5), 3, width=16)
    generator.count_params()  # This builds it, and the GAN must still build the critic.
    gan = small_gan(generator)
    shapes = {
        gan: "(None, 9, 15, 1)",
        gan.generator: "(None, 16, 16, 1)",
        gan.critic: "(None, 5, 8, 1)",
    }
    for model, shape in shapes.items():
        model.summary(line_length=120)
        printed = capsys.readouterr().out
        assert shape in printed and "?" not in printed


def test_a_network_as_a_functional_model_computes_the_same_and_can_be_drawn(tmp_path):
    gan = small_gan(rsg.Generator((3, 5), 3, width=16, static_fields=1))
    random = np.random.default_rng(0)
    fine, noise = random.normal(size=(2, 9, 15, 1)), [random.normal(size=(2, 1, 1, 113))]
    x = {"coarse": random.normal(size=(2, 3, 5, 1)), "static": -fine}
    for network, second in ((gan.generator, noise), (gan.critic, fine)):
        functional = network.as_functional()
        np.testing.assert_allclose(functional([x, second]), network(x, second), rtol=1e-5)
        labels = keras.utils.model_to_dot(functional).to_string()
        assert labels.count("Convolution") == 4
    if not shutil.which("dot"):
        pytest.skip("Graphviz is not installed")
    keras.utils.plot_model(functional, tmp_path / "critic.png", show_shapes=True, dpi=30)
    assert Image.open(tmp_path / "critic.png").height > 300


@pytest.mark.slow
def test_tensorboard_and_samples_in_fit(tmp_path):
    truth = rain((4, 9, 15))
    scaling = rsg.RootScaling.min_max(truth.values, per_point=False)
    x, y = (scaling.scale(one.values)[..., None] for one in (rsg.coarsen(truth, factor=3), truth))
    gan = small_gan(rsg.Generator((3, 5), 3, width=16, static_fields=1))
    gan.compile()
    x = {"coarse": x, "static": y}
    plotter = rsg.SamplePlotter(
        truth[:1], tmp_path, scaling=scaling, static=y[0], members=2, every=2
    )
    callbacks = [keras.callbacks.TensorBoard(tmp_path / "logs", histogram_freq=1), plotter]
    gan.fit(x, y, epochs=3, validation_data=(x, y), callbacks=callbacks, verbose=0)
    assert {"epoch_loss", "epoch_penalty"} <= logged(tmp_path / "logs/train")
    assert "epoch_loss" in logged(tmp_path / "logs/validation")
    assert [path.name for path in tmp_path.glob("*.png")] == ["epoch_0002.png"]


@pytest.mark.slow
def test_callbacks_watch_and_stop_a_run_without_changing_it(tmp_path):
    run, batches = tmp_path / "run", []
    history = train(
        run,
        keras.callbacks.EarlyStopping(min_delta=1e9),
        keras.callbacks.CSVLogger(tmp_path / "log.csv"),
        keras.callbacks.TensorBoard(tmp_path / "logs"),
        keras.callbacks.ModelCheckpoint(tmp_path / "best.weights.h5", save_weights_only=True),
        keras.callbacks.LambdaCallback(on_train_batch_end=lambda n, logs: batches.append(n)),
        rsg.SamplePlotter(rain((2, 16, 16)), tmp_path / "samples"),
    )
    log = pd.read_csv(tmp_path / "log.csv")
    assert log.epoch.tolist() == [0, 1] and batches == [0, 1, 2] * 2
    np.testing.assert_allclose(log.val_loss, history.val_score)
    np.testing.assert_allclose(log.loss, history.generator_loss)
    assert "loss" not in history and "epoch_crps" in logged(tmp_path / "logs/validation")
    pictures = [np.asarray(Image.open(path)) for path in sorted(tmp_path.glob("samples/*"))]
    assert len(pictures) == 2 and (pictures[0] != pictures[1]).any()

    train(run, resume=True)
    train(tmp_path / "plain")
    assert_same_run(run, tmp_path / "plain")


@pytest.mark.slow
def test_a_callback_stops_a_run_within_an_epoch(tmp_path):
    class Stopping(keras.callbacks.Callback):
        def on_train_batch_end(self, batch, logs=None):
            self.model.stop_training = batch == 1

    assert train(tmp_path / "run", Stopping()).steps.values.tolist() == [2]
    assert rsg.load_model(tmp_path / "run").factor == 4


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: keras.callbacks.ReduceLROnPlateau(), "decay_share"),
        (lambda: keras.callbacks.EarlyStopping, "a Keras callback"),
        (lambda: rsg.SamplePlotter(rain((9, 16, 16)), "unused"), "at most 8"),
        (lambda: rsg.SamplePlotter(Y, "unused"), "DataArray"),
    ],
)
def test_callbacks_that_cannot_work(make, cause, tmp_path):
    with pytest.raises(rsg.InputError, match=cause):
        train(tmp_path / "run", make())
    assert not (tmp_path / "run/run.json").exists()
