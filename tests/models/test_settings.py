"""Settings of the recipes, and keywords of the public networks, do what they say."""

import json

import numpy as np
import pytest
import xarray as xr

import rainscalegan as rsg
from rainscalegan.fields.coarsening import block_mean
from rainscalegan.models.spategan.batches import WindowBatches
from rainscalegan.recipes.building import build_learner
from tests.support import minutes, rain, rain_values
from tests.trainings import tiny_training


def prepared(name, **changes):
    """A tiny recipe with these settings, its data set and its encoding."""
    given = tiny_training(name)
    settings = given["settings"] | {key: given[key] for key in given.keys() & {"factor"}}
    recipe = rsg.choose_recipe(name, settings=settings | changes)
    dataset = recipe.paired(rsg.load_dataset(given["data"]), given.get("covariates"))
    return recipe, dataset, recipe.fit_encoding(dataset)


def learner(name, **changes):
    recipe, dataset, encoding = prepared(name, **changes)
    return build_learner(recipe, encoding, dataset.sample_shape)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", "conserving", "stochastic", "spategan", "esrgan"])
def test_the_optimisers_get_their_settings(name):
    changes = {"critic_learning_rate": 0.03, "beta_1": 0.4, "beta_2": 0.6, "weight_decay": 0.07}
    changes |= {"critic_beta_2": 0.8} if name == "spategan" else {}
    own, critics = learner(name, learning_rate=0.02, **changes).optimizers
    assert (own.beta_1, own.beta_2, own.weight_decay) == (0.4, 0.6, 0.07)
    assert (critics.beta_1, critics.beta_2) == (0.4, changes.get("critic_beta_2", 0.6))
    np.testing.assert_allclose([own.learning_rate, critics.learning_rate], [0.02, 0.03], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "term", ["root_weight", "texture_weight", "roughness_weight", "spectrum_weight", "peak_weight"]
)
def test_each_weight_of_the_conserving_loss_adds_its_own_term(term):
    """Members that are all twice the true √rain have a CRPS that is their absolute error."""
    root = 1 + rain_values((2, 8, 8))
    jumps = [np.abs(np.diff(root, axis=axis)).mean() for axis in (1, 2)]
    rough = [np.abs(np.diff(root**2, axis=axis)).mean() for axis in (1, 2)]
    expected = {
        "root_weight": root.mean(),
        "texture_weight": sum(jumps),
        "roughness_weight": 3 * np.mean(rough),
        "spectrum_weight": np.log(16),
        "peak_weight": 3 * (root**2).max(axis=(1, 2)).mean(),
    }
    loss = learner("conserving", **dict.fromkeys(expected, 0) | {term: 7}).content_loss
    value = loss(root[..., None], np.tile(2 * root[..., None], (loss.members, 1, 1, 1)))
    assert float(value) == pytest.approx(3 * (root**2).mean() + 7 * expected[term], rel=1e-3)


def test_the_stochastic_loss_is_weighted_and_fair_if_asked():
    truth = np.zeros((1, 4, 4, 2), "f4")
    members = np.concatenate([truth - 1, truth + 1])
    plain, fair = (
        learner("stochastic", content_weight=6, fair_crps=is_fair, texture_weight=0).content_loss
        for is_fair in (False, True)
    )
    assert float(plain(truth, members)) == pytest.approx(6 * 0.5)
    assert float(fair(truth, members)) < 0.2


@pytest.mark.parametrize("sees", [True, False])
def test_whether_the_critic_sees_the_coarse_fields(sees):
    recipe, dataset, encoding = prepared("stochastic", critic_sees_coarse=sees)
    condition, fine = recipe.batches(dataset, encoding)(0)
    critic = build_learner(recipe, encoding, dataset.sample_shape).critic
    other = condition | {"coarse": condition["coarse"] + 1}
    assert np.allclose(critic(condition, fine), critic(other, fine)) != sees


def test_dense_blocks_and_their_scale():
    generator = learner("stochastic", dense_blocks=2, residual_scale=0.3).generator
    nested = [one for one in generator._flatten_layers() if type(one).__name__ == "Rrdb"]
    assert nested and {(len(one.blocks), one.scale) for one in nested} == {(2, 0.3)}


def test_the_papers_scalings():
    _, dataset, encoding = prepared("paper", dry_margin=0.25, coarse_scaling="min-max")
    fine = dataset.training.values
    scaled = encoding.fine.scale(fine)
    np.testing.assert_allclose([scaled.min(), scaled.max()], [-0.6, 1], rtol=1e-5)
    scaled = encoding.coarse.scale(block_mean(fine, 4))
    np.testing.assert_allclose([scaled.min(), scaled.max()], [-1, 1], rtol=1e-5)
    scaled = prepared("paper", coarse_scaling="standard")[2].coarse.scale(block_mean(fine, 4))
    np.testing.assert_allclose([scaled.mean(), scaled.std()], [0, 1], atol=1e-4)


def test_a_local_start_silences_distant_inputs():
    local, plain = (
        learner("paper", local_start=is_local, noise_size=3).generator.stack[0].kernel.numpy()
        for is_local in (True, False)
    )
    np.testing.assert_array_equal(local[:3], plain[:3])
    # The first output lies in the corner of the first coarse cell.
    taper = (local / plain)[3:, 0].reshape(4, 6)
    assert (np.diff(taper, axis=0) < 0).all() and (np.diff(taper, axis=1) < 0).all()


def test_the_generators_noise_and_dropout():
    coarse, noise = np.ones((4, 2, 2, 1), "f4"), np.arange(20, dtype="f4").reshape(4, 1, 1, 5)
    plain, scaled = (
        rsg.Generator((2, 2), 4, width=16, noise_size=5, noise_scale=scale, dropout=dropout)
        for scale, dropout in ((1, 0), (3, 0.5))
    )
    assert plain.noise_shapes((2, 2)) == [(1, 1, 5)]
    expected, _ = plain(coarse, [3 * noise]), scaled(coarse, [noise])
    scaled.set_weights(plain.get_weights())
    np.testing.assert_allclose(scaled(coarse, [noise]), expected)
    for generator in (plain, scaled):
        twice = [generator(coarse, [noise], training=True) for _ in range(2)]
        assert np.array_equal(*twice) == (generator is plain)


def test_a_learner_reports_the_losses_that_it_names():
    generator = rsg.Generator((2, 2), 4, width=16)
    names = {metric.name for metric in rsg.Learner(generator, losses=("a", "b")).metrics}
    assert {"a", "b"} <= names and "generator_loss" not in names


def test_spategan_turns_its_share_of_windows_and_prefers_widely_wet_ones():
    fine = minutes()
    fine[:] = np.arange(1, 49)

    def windows(**settings):
        recipe = rsg.choose_recipe("spategan", settings={"batch_size": 40} | settings)
        return WindowBatches(rsg.load_dataset(fine), recipe)(0)[1][:, 0, ..., 0]

    def upright(windows):
        return np.mean(windows[:, 0, 1] > windows[:, 0, 0])

    assert upright(windows(turned_share=0)) == 1 and upright(windows(turned_share=1)) < 0.5
    recipe = rsg.choose_recipe("spategan", settings={"wet_quantile": 2, "wet_mean": 0})
    batches = WindowBatches(rsg.load_dataset(fine), recipe)
    assert [batches._is_wet(np.full(9, level), 1, 1) for level in (1.9, 2.1)] == [False, True]


def test_an_encoding_is_stored_whole():
    root, grid = rsg.RootScaling.plain(), rain()[0].drop_vars("time").round(2)
    given = {
        "valid": np.eye(2, dtype=bool),
        "static_fields": ("orog",),
        "inputs": {"cp": {"units": "mm h-1"}},
        "outputs": {"pr": {"units": "mm h-1"}},
        "static": np.ones((1, 2, 2), "f4"),
        "target": grid,
        "cells": 2 * grid,
        "months": (12, 1),
        "step_start": 32400,
    }
    stored = json.dumps(rsg.Encoding(root, root, None, None, **given).to_json())
    loaded = rsg.Encoding.from_json(json.loads(stored))
    for name, value in given.items():
        same = (
            xr.testing.assert_allclose if name in ("target", "cells") else np.testing.assert_equal
        )
        same(getattr(loaded, name), value)
