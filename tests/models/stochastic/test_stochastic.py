import shutil
import typing

import numpy as np
import pytest
import tensorflow as tf
import xarray as xr

import rainscalegan
from rainscalegan import InputError
from rainscalegan.datasets.dataset import load_dataset
from rainscalegan.models.stochastic.model import PairedBatches, StochasticLoss
from rainscalegan.models.stochastic.networks import Blocks, StochasticGenerator, TwoStreamCritic
from rainscalegan.models.stochastic.settings import StochasticModel
from rainscalegan.recipes.building import build_learner
from rainscalegan.recipes.registry import choose_recipe
from tests.support import TINY_STOCHASTIC, command, saved, weather


@pytest.mark.parametrize(
    ("noise", "coarse", "fine"),
    [("full", 252, 54), ("medium", 126, 0), ("low", 36, 0), ("none", 0, 0)],
)
def test_full_size_injects_as_many_fields_as_the_thesis(noise, coarse, fine):
    shapes = StochasticGenerator(noise=noise).noise_shapes((16, 16))
    assert shapes[0] == (16, 16, 1 + coarse)
    assert sum(fields for rows, _, fields in shapes if rows == 128) == fine


@pytest.mark.slow
def test_full_size_takes_a_training_step():
    given = weather((12, 16, 16))
    dataset = load_dataset(given[["u10", "t2m"]]).with_static(given)
    settings = {"batch_size": 1, "critic_updates": 2, "precision": "float32"}
    recipe = choose_recipe("stochastic", "full", settings)
    encoding = recipe.fit_encoding(dataset)
    gan = build_learner(recipe, encoding, (16, 16))
    watched = (
        gan.generator.coarse_stream.rrdbs[0].blocks[0].strength.kernel,
        gan.critic.joint.kernel,
    )
    before = [weight.numpy() for weight in watched]
    batch = tf.nest.map_structure(tf.constant, PairedBatches(dataset, recipe, encoding)(0))
    assert np.isfinite(list(gan.train_step(batch).values())).all()
    assert gan.critic_optimizer.iterations.numpy() == 2
    assert all((weight.numpy() != old).any() for weight, old in zip(watched, before, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("resolution", ["fine", "coarse"])
@pytest.mark.parametrize("noise", ["none", "covariate", "low", "full"])
def test_every_field_of_noise_that_a_level_takes_reaches_the_output(noise, resolution):
    sizes = {"width": 4, "fine_width": 4, "depth": 2, "static_depth": 1, "blocks": Blocks(2, 2)}
    generator = StochasticGenerator(2, noise=noise, static_resolution=resolution, **sizes)
    condition = {"coarse": tf.ones((1, 3, 3, 2)), "static": tf.ones((1, 6, 6, 1))}
    draws = [tf.random.normal((1, *shape)) for shape in generator.noise_shapes((3, 3))]
    with tf.GradientTape() as tape:
        tape.watch(draws)
        fine = generator(condition, draws)
    gradients = tape.gradient(fine, draws, unconnected_gradients="zero")
    covariate, *injected = np.concatenate([np.any(one, axis=(0, 1, 2)) for one in gradients])
    assert covariate == (noise == "covariate")
    assert all(injected)
    assert len(injected) == {"low": 6, "full": 24}.get(noise, 0)


@pytest.mark.parametrize("sees_coarse", [True, False])
def test_the_coarse_fields_can_be_hidden_from_the_critic(sees_coarse):
    critic, fine = (
        TwoStreamCritic(4, width=8, sees_coarse=sees_coarse, sources=(0,)),
        tf.ones((1, 8, 8, 1)),
    )
    scores = [critic({"coarse": tf.fill((1, 2, 2, 1), x), "valid": fine}, fine) for x in (0.0, 1.0)]
    assert bool(scores[0] != scores[1]) == sees_coarse


def test_the_content_losses_are_the_thesiss():
    random = np.random.default_rng(0)
    real, members = random.normal(size=(2, 8, 8, 1)), random.normal(size=(6, 2, 8, 8, 1))

    def loss(count, **kind):
        fake = tf.constant(members[:count].reshape(-1, 8, 8, 1), tf.float32)
        return float(
            StochasticLoss(20, count, is_fair=False, **kind)(tf.constant(real, tf.float32), fake)
        )

    # Equation 2.13, integrated.
    levels = np.linspace(-6, 6, 4001)
    cdf = (members[..., None] <= levels).mean(axis=0)
    crps = np.trapezoid((cdf - (real[..., None] <= levels)) ** 2, levels).mean()
    low_pass = (members[0] - real).reshape(2, 2, 4, 2, 4).mean(axis=(2, 4))
    assert loss(6, is_crps=True, separation_cells=1) == pytest.approx(20 * crps, rel=1e-3)
    assert loss(6, is_crps=False, separation_cells=1) == pytest.approx(
        20 * np.abs(members.mean(0) - real).mean()
    )
    assert loss(1, is_crps=False, separation_cells=4) == pytest.approx(20 * np.abs(low_pass).mean())


@pytest.mark.parametrize("model", typing.get_args(StochasticModel))
def test_each_model_is_one_setting_that_a_user_can_still_adjust(model):
    recipe = choose_recipe("stochastic", "small", {"model": model, "critic_updates": 4})
    assert recipe.critic_updates == 4
    assert ("-".join(recipe.parts).replace("covariate", "NC") == model) != (
        model == "deterministic"
    )


@pytest.mark.parametrize("has_covariates", [True, False])
def test_a_batch_keeps_coarse_fine_and_static_crops_aligned(has_covariates):
    given = weather((20, 32, 40))
    fine = (0 * given.t2m + given.orog).assign_attrs(units="m").to_dataset(name="height")
    dataset = load_dataset(fine).with_static(given)
    if has_covariates:
        dataset = dataset.with_covariates(rainscalegan.coarsen(fine, factor=4), 4)
    recipe = choose_recipe("stochastic", "small", {"factor": 4, "square_roots": False})
    condition, real = PairedBatches(dataset, recipe, recipe.fit_encoding(dataset))(3)
    np.testing.assert_allclose(condition["static"], real, atol=1e-3)
    np.testing.assert_allclose(
        condition["coarse"], real.reshape(4, 4, 4, 4, 4, 1).mean((2, 4)), atol=1e-5
    )


@pytest.mark.slow
def test_downscale_finds_the_models_covariates_and_writes_its_targets(stochastic_run, tmp_path):
    coarse = rainscalegan.open_fields(stochastic_run.parent / "coarse.nc")
    turned = coarse[["pr", "u10", "t2m"]].rename(pr="rr").isel(lat=slice(None, None, -1))
    turned.u10.attrs["units"] = "m/s"
    out = tmp_path / "out.nc"
    options = "--model", stochastic_run, "--members", 3, "-o", out, "--plot"
    assert command("downscale", saved(turned, tmp_path / "in.nc"), *options) == 0
    written = rainscalegan.open_fields(out).sortby("lat")
    xr.testing.assert_allclose(written, rainscalegan.downscale(coarse, stochastic_run, members=3))
    assert [field.units for field in written.values()] == ["m s-1", "mm h-1"]
    assert written.u10.min() < 0 == written.pr.min()
    assert written.u10.std("member").min() > 0
    truth = stochastic_run.parent / "fine.nc"
    assert command("evaluate", out, "--truth", truth, "--plots", tmp_path / "plots") == 0
    assert (tmp_path / "plots/u10/ranks.png").exists()
    scores = rainscalegan.evaluate(written, weather())
    assert scores.mae.sel(variable="u10") == pytest.approx(abs(written.u10 - weather().u10).mean())


@pytest.mark.slow
def test_blocks_do_not_change_the_result(stochastic_run, monkeypatch):
    coarse = rainscalegan.open_fields(stochastic_run.parent / "coarse.nc").isel(time=[0, 1])
    model = rainscalegan.load_model(stochastic_run)
    whole = rainscalegan.downscale(coarse, model, members=2)
    monkeypatch.setattr("rainscalegan.downscaling.blocks.BLOCK_SIDE", 4)
    xr.testing.assert_allclose(rainscalegan.downscale(coarse, model, members=2), whole, atol=1e-4)


@pytest.mark.parametrize("resolution", ["fine", "coarse"])
def test_no_input_reaches_past_the_halo(resolution):
    sizes = {"width": 4, "fine_width": 4, "depth": 1, "static_depth": 2, "blocks": Blocks(1, 2)}
    generator = StochasticGenerator(4, static_resolution=resolution, sources=(0,), **sizes)
    condition = {
        "coarse": tf.random.normal((1, 1, 16, 1)),
        "static": tf.random.normal((1, 4, 64, 1)),
    }
    draws = [tf.random.normal((1, *shape)) for shape in generator.noise_shapes((1, 16))]
    with tf.GradientTape() as tape:
        tape.watch(draws)
        first_cell = generator(condition, draws)[:, :, :4]
    for gradient in tape.gradient(first_cell, draws):
        reached = np.flatnonzero(np.any(gradient, axis=(0, 1, 3))).max()
        assert reached * 16 // gradient.shape[2] <= generator.halo < 15


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.drop_vars("t2m"), "lacks t2m"),
        (lambda c: c.pr, "lacks t2m, u10"),
        (lambda c: c.assign(t2m=c.t2m.assign_attrs(units="degC")), "t2m of .* is in degC"),
        (lambda c: c.isel(lon=slice(4)), "is not on the coarse grid"),
    ],
)
def test_wrong_covariates_are_refused_at_inference(stochastic_run, change, message):
    coarse = rainscalegan.open_fields(stochastic_run.parent / "coarse.nc")
    with pytest.raises(InputError, match=message):
        rainscalegan.downscale(change(coarse), stochastic_run)


def test_a_resume_needs_the_same_covariates(stochastic_run, tmp_path):
    run = shutil.copytree(stochastic_run, tmp_path / "run")
    coarse = rainscalegan.open_fields(stochastic_run.parent / "coarse.nc")
    given = {"static": weather(), "resume": True, "epochs": 3}
    with pytest.raises(InputError, match="a change to the data"):
        rainscalegan.train(weather()[["u10", "pr"]], run, covariates=coarse[["t2m"]], **given)


@pytest.mark.slow
def test_rain_alone_goes_in_and_comes_out_as_a_field(fine_file, tmp_path):
    settings = TINY_STOCHASTIC | {"model": "deterministic", "critic_updates": 1}
    rainscalegan.train(
        fine_file, tmp_path, recipe="stochastic", factor=4, epochs=1, settings=settings
    )
    coarse = rainscalegan.coarsen(rainscalegan.open_field(fine_file), factor=4)[:2, :3]
    coarse[:, 0, 0] = np.nan
    fine = rainscalegan.downscale(coarse, tmp_path, members=2)
    assert (fine.name, fine.units, fine.shape) == ("pr", "mm day-1", (2, 2, 12, 24))
    assert int(fine.isnull().sum()) == 2 * 2 * 16
    np.testing.assert_array_equal(fine[0], fine[1])
