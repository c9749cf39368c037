"""A model from plain `fit` goes to `downscale` with its scaling."""

import keras
import numpy as np
import pytest

import rainscalegan as rsg
from tests.gan.test_as_keras import OwnGenerator, small_gan
from tests.support import rain

ROOT = rsg.RootScaling.plain()


def without_noise(**options):
    keras.utils.set_random_seed(0)
    generator = rsg.Generator((3, 5), 3, width=16, noise_scale=0, **options)
    gan = small_gan(generator)
    # The first weights are so small that the output would hardly depend on the input.
    for weight in generator.trainable_weights:
        weight.assign(weight * (8 if weight.ndim > 1 else 1))
    return gan


@pytest.mark.parametrize("seed", range(4))
def test_it_gives_what_predict_does_however_the_axes_run(seed, recwarn):
    random = np.random.default_rng(seed)
    fine = random.uniform(0.01, 100) * rain((7, 9, 15), seed=seed, cell=24 if seed == 3 else 0.5)
    fine = fine.assign_coords(lat=fine.lat.copy(data=np.arange(9.0)), lon=fine.lon - 180)
    fine = fine[:, :: -1 if seed % 2 else 1, :: -1 if seed == 2 else 1]
    coarse, relief = rsg.coarsen(fine, factor=3), random.normal(size=(9, 15))
    pair = [rsg.RootScaling.min_max(one.values, per_point=True) for one in (coarse, fine)]
    gan = without_noise(static_fields=1)
    x = {"coarse": pair[0].scale(coarse.values), "static": np.broadcast_to(relief, fine.shape)}
    scaled = gan({key: part[..., None] for key, part in x.items()}).numpy()[..., 0]

    # A labelled map counts by its coordinates, however they run.
    maps = fine[0].copy(data=relief).sortby(["lat", "lon"]) if seed < 3 else relief
    ours = rsg.downscale(coarse, gan, scaling=pair, static=maps)
    assert any("descends" in str(one.message) for one in recwarn) == (seed > 0)
    np.testing.assert_allclose(ours[0], pair[1].unscale(scaled), rtol=1e-3, atol=1e-5)
    np.testing.assert_allclose(ours.lat, fine.lat, atol=1e-9)
    assert ours.units == "mm day-1" and "Keras" in ours.model


@pytest.mark.slow
def test_a_runs_generator_with_its_scaling_is_the_run(paper_run):
    model, coarse = rsg.load_model(paper_run), rsg.coarsen(rain((2, 16, 24)), factor=4)[:, ::-1]
    ours = rsg.downscale(coarse, model.generator, scaling=model.scaling)
    np.testing.assert_allclose(ours, rsg.downscale(coarse, model), rtol=1e-4, atol=1e-5)


def test_a_seed_fixes_the_members_and_missing_cells_stay_missing():
    coarse, gan = rain((2, 3, 5)), without_noise()
    coarse[0, 0, 0], gan.generator.noise_scale = np.nan, 1
    model = rsg.load_model(gan.generator, scaling=rsg.Encoding(ROOT, ROOT, None, None), static=None)
    two, three = (rsg.downscale(coarse, model, members=count, seed=5) for count in (2, 3))
    np.testing.assert_allclose(two, three[:2], atol=1e-6)
    assert (two[0, 1] != two[1, 1]).any() and int(two.isnull().sum()) == 2 * 9


def test_a_convolutional_generator_with_noise_of_its_own_takes_any_grid():
    gan = small_gan(OwnGenerator())
    gan(np.ones((1, 3, 5, 1)))
    with pytest.warns(rsg.InputWarning, match="seed does not fix"):
        fine = rsg.downscale(rain((2, 4, 7)), gan, scaling=ROOT, members=2)
    assert fine.shape == (2, 2, 12, 21) and (fine[0] != fine[1]).any()


def test_a_scaling_in_other_units_is_warned_of():
    metres = (rain((2, 3, 5)) / 1000).assign_attrs(units="m day-1")
    scaling = rsg.RootScaling.min_max(metres.values, per_point=False)
    with pytest.warns(rsg.InputWarning, match="far heavier"):
        rsg.downscale(metres, small_gan(), scaling=scaling)


def dense():
    layers = keras.layers.Flatten(), keras.layers.Dense(16), keras.layers.Reshape((4, 4, 1))
    return keras.Sequential([keras.Input((2, 2, 1)), *layers])


PER_POINT = rsg.RootScaling.min_max(rain((5, 9, 15)).values, per_point=True)


@pytest.mark.filterwarnings("ignore::rainscalegan.InputWarning")
@pytest.mark.parametrize(
    ("make", "options", "cause"),
    [
        (small_gan, {}, "scaling must be"),
        (small_gan, {"scaling": PER_POINT}, "coarse_scaling, fine_scaling"),
        (small_gan, {"scaling": ROOT, "factor": 4}, "factor of 3"),
        (small_gan, {"scaling": ROOT, "static": np.ones((9, 15))}, "without static"),
        (lambda: without_noise(static_fields=1), {"scaling": ROOT}, r"\(9, 15, 1\)"),
        (lambda: without_noise(coarse_channels=2), {"scaling": ROOT}, "more than rain"),
        (lambda: rsg.Generator((2, 2), 2, width=16), {"scaling": ROOT}, "not on the coarse grid"),
        (dense, {"scaling": ROOT}, "cannot take the grid"),
        (OwnGenerator, {"scaling": ROOT}, "Fit it first"),
        (lambda: "bicubic", {"scaling": ROOT}, "only for a Keras model"),
    ],
)
def test_refusals(make, options, cause):
    with pytest.raises(rsg.InputError, match=cause):
        rsg.downscale(rain((2, 3, 5)), make(), **options)


def test_a_keras_file_is_not_opened_by_its_name(tmp_path):
    (tmp_path / "gan.keras").touch()
    with pytest.raises(rsg.InputError, match=r"keras\.saving\.load_model"):
        rsg.load_model(tmp_path / "gan.keras", scaling=ROOT)
