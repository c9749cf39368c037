import numpy as np
import pytest
import scipy.ndimage
import tensorflow as tf
import xarray as xr

import rainscalegan
from rainscalegan import InputError
from rainscalegan.datasets.dataset import load_dataset
from rainscalegan.models.spategan import networks as spategan
from rainscalegan.models.spategan.batches import WindowBatches
from rainscalegan.models.spategan.model import SpaceTimeLoss
from rainscalegan.recipes.building import build_learner
from rainscalegan.recipes.registry import choose_recipe
from tests.support import TINY, command, minutes, saved


def test_full_size_has_the_published_layers_and_shape():
    generator = spategan.SpateGenerator()
    generator(
        {"coarse": tf.ones((1, 4, 4, 4, 2))},
        [tf.ones((1, *s)) for s in generator.noise_shapes((4, 4))],
    )
    # Nine blocks of two convolutions, the first from two channels and with a skip; then two more.
    wide, first, skip, last = 27 * 96 * 96 + 96, 27 * 2 * 96 + 96, 2 * 96 + 96, 27 * 96 + 1
    assert generator.count_params() == first + skip + (17 + 1) * wide + last
    blocks = [*generator.entry, generator.middle, *generator.rising, *generator.fine]
    assert [block.normalises for block in blocks] == [False] * 2 + [True] * 6 + [False]
    masks = [tf.TensorSpec((1, *shape)) for shape in generator.noise_shapes((28, 28))]
    traced = tf.function(generator).get_concrete_function(
        {"coarse": tf.TensorSpec((1, 16, 28, 28, 2))}, masks
    )
    assert traced.output_shapes == (1, 48, 168, 168, 1)


@pytest.mark.parametrize("factors", spategan.UPSAMPLINGS)
def test_upsampling_is_linear_interpolation(factors):
    values = np.random.default_rng(0).normal(size=(2, 3, 4, 5, 2)).astype("float32")
    expected = scipy.ndimage.zoom(values, (1, *factors, 1), order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(spategan.upsample(tf.constant(values), factors), expected, atol=1e-5)


def test_dropout_drops_a_fifth_and_the_same_cells_at_every_time():
    dropped = spategan.dropout(
        tf.ones((2, 3, 50, 50, 8)), tf.random.normal((2, 50, 50, 8), seed=0)
    ).numpy()
    assert np.unique(dropped).tolist() == [0, 1.25]
    assert np.mean(dropped == 0) == pytest.approx(0.2, abs=0.01)
    assert not dropped.std(axis=1).any()


@pytest.mark.slow
def test_the_published_step_descends_equations_1_to_4():
    sizes = {
        "patch_cells": 8,
        "window_steps": 8,
        "fine_width": 2,
        "batch_size": 1,
        "fine_blocks": 1,
    }
    recipe, dataset = choose_recipe("spategan", "full", TINY | sizes), load_dataset(minutes())
    gan = build_learner(recipe, recipe.fit_encoding(dataset), (48, 48))
    optimizers = gan.generator_optimizer, gan.critic_optimizer
    settings = [(float(one.learning_rate), one.beta_1, one.beta_2) for one in optimizers]
    np.testing.assert_allclose(settings, [(1e-4, 0, 0.999), (2e-4, 0, 0.5)])
    # Outputs that do not depend on the noise make the losses known.
    for network, bias in ((gan.generator, 0.5), (gan.critic, 1.0)):
        network.exit.inner.kernel.assign(0 * network.exit.inner.kernel)
        network.exit.inner.bias.assign([bias])
    condition, real = WindowBatches(dataset, recipe)(0)
    losses = gan.train_step(({"coarse": tf.constant(condition["coarse"])}, tf.constant(real)))
    believed, drawn = 1 / (1 + np.exp(-1.0)), np.log1p(np.exp(0.5))
    assert {name: float(loss) for name, loss in losses.items()} == pytest.approx(
        {
            "critic_loss": -np.log(believed) - np.log(1 - believed),
            "adversarial_loss": -np.log(believed),
            "content_loss": np.abs(real - drawn).mean(),
        },
        rel=1e-4,
    )
    assert gan.critic.exit.inner.bias[0] < 1 - 1e-4
    assert np.sign(gan.generator.exit.inner.bias[0] - 0.5) == np.sign(np.median(real) - drawn)


def test_the_l1_loss_is_of_the_members_mean():
    real, fake = (
        tf.fill((1, 2, 2, 2, 1), 2.0),
        tf.reshape(tf.repeat([0.0, 1, 8], 8), (3, 2, 2, 2, 1)),
    )
    assert float(SpaceTimeLoss(3, False, 0)(real, fake)) == pytest.approx(1)


@pytest.mark.parametrize("has_covariates", [True, False])
def test_a_window_lies_in_the_middle_of_its_context_however_it_is_turned(has_covariates):
    fine = minutes(side=84).drop_isel(time=range(100, 107))
    dataset = load_dataset(fine)
    if has_covariates:
        with pytest.warns(rainscalegan.InputWarning, match="incomplete"):
            coarse = rainscalegan.coarsen(fine, factor=12, time_factor=6)
            dataset = dataset.with_covariates(coarse, 12, 6)
    condition, real = WindowBatches(dataset, choose_recipe("spategan", "small", {}))(1)
    means = real.reshape(-1, 4, 6, 4, 12, 4, 12, 1).mean(axis=(2, 4, 6))
    np.testing.assert_allclose(condition["coarse"][:, 2:6, 2:6, 2:6], means, rtol=1e-4)


def test_sampling_prefers_wet_windows():
    fine = minutes()
    fine[:300] *= 1e-3
    batches = WindowBatches(load_dataset(fine), choose_recipe("spategan", "small", {"wet_mean": 1}))
    assert np.median([batches(step)[1].mean() for step in range(5)]) > 1.5


@pytest.mark.slow
def test_training_from_two_parts_of_rain_keeps_the_epoch_with_the_best_fss(tmp_path, capsys):
    fine = minutes()
    total = rainscalegan.coarsen(fine, factor=12, time_factor=6)
    parts = xr.Dataset({"cp": total.copy(data=0.3 * total), "lsp": total.copy(data=0.7 * total)})
    parts = parts.drop_attrs().assign_coords(time=total.time.values + np.timedelta64(1, "h"))
    for part in parts.values():
        part.attrs["units"] = "mm/h"
    coarse, run, out = saved(parts, tmp_path / "era5.nc"), tmp_path / "run", tmp_path / "out.nc"
    settings = TINY | {"fine_width": 4, "batch_size": 1}
    history = rainscalegan.train(
        fine, run, recipe="spategan", epochs=2, covariates=coarse, settings=settings
    )
    assert ((history.val_score > 0) & (history.val_score < 1)).all()
    assert (
        command(
            "prepare", coarse, "--variables=cp,lsp", "--end=2000-01-01", "-o", tmp_path / "day.nc"
        )
        == 0
    )
    assert command("downscale", tmp_path / "day.nc", "--model", run, "-o", out) == 0
    written = rainscalegan.open_field(out)
    np.testing.assert_array_equal(written.time, fine.time[:144])
    assert float(written.mean()) == pytest.approx(float(fine[:144].mean()), rel=1e-4)
    assert command("downscale", saved(parts.cp, tmp_path / "cp.nc"), "--model", run, "-o", out) == 2
    assert "lacks lsp" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("radar-sample", {}, "such as radar-sample-10min"),
        (minutes(), {"factor": 4}, "a factor of 12"),
        (minutes(side=24), {}, "at least 48×48 cells"),
        (minutes(), {"settings": {"patch_cells": 10}}, "a multiple of 4"),
    ],
)
def test_what_cannot_be_trained_is_refused(tmp_path, data, options, message):
    with pytest.raises(InputError, match=message):
        rainscalegan.train(data, tmp_path / "run", recipe="spategan", **options)
