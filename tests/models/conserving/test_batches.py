import numpy as np
import pytest

from rainscalegan.datasets.dataset import load_dataset
from rainscalegan.recipes.registry import choose_recipe
from tests.support import rain


def batches_of(values, recipe="conserving", size="small", **settings):
    field = rain((20, 16, 16))
    field[:] = values
    dataset, chosen = load_dataset(field), choose_recipe(recipe, size, settings)
    return chosen.batches(dataset, chosen.fit_encoding(dataset))


def step_numbers():
    return np.arange(1, 21)[:, None, None]


def test_whole_fields_are_drawn_in_passes_over_the_training_steps():
    batches = batches_of(step_numbers(), "paper", "full", batch_size=4, factor=4)
    drawn = [
        batches.encoding.fine.unscale(batches(step)[1][..., 0])[:, 0, 0]
        for step in range(batches.steps_per_epoch)
    ]
    assert sorted(np.rint(drawn).ravel()) == list(range(1, 17))


def test_longer_and_coarser_series_come_from_training_steps_only():
    batches = batches_of(
        step_numbers(), factor=2, patch_cells=2, accumulations="1,4", poolings="1,2"
    )
    assert [(part.shape, part.max()) for part in batches.series] == [
        ((16, 16, 16), 16),
        ((16, 8, 8), 16),
        ((13, 16, 16), 14.5),
        ((13, 8, 8), 14.5),
    ]


@pytest.mark.parametrize("blended_share", [0, 1])
def test_a_shifted_crop_knows_its_place_and_is_missing_past_the_edge(blended_share):
    places = np.arange(1.0, 257).reshape(16, 16)
    padded = np.pad(places, 4)
    settings = {"position_maps": "on", "shifted_share": 1, "blended_share": blended_share}
    batches = batches_of(places, factor=4, patch_cells=3, **settings)
    condition, real = batches(0)
    corners = condition["corners"][:, 0, 0]
    assert (corners % 4).any() and not condition["valid"].all()
    for (row, column), root, valid in zip(corners + 4, real, condition["valid"], strict=True):
        expected = padded[row : row + 12, column : column + 12, None]
        np.testing.assert_allclose((root / root.max()) ** 2, expected / expected.max(), rtol=1e-5)
        np.testing.assert_array_equal(valid, expected > 0)


def test_a_blended_crop_holds_two_rain_systems_of_which_one_is_weaker():
    one_cell = np.zeros((16, 16))
    one_cell[2, 5] = 7

    def wet_values(share):
        crops = batches_of(one_cell, factor=4, blended_share=share)(0)[1]
        return [np.sort(crop[crop > 0] ** 2) for crop in crops]

    assert {len(values) for values in wet_values(0)} == {1}
    ratios = [values[0] / values[1] for values in wet_values(1) if len(values) == 2]
    assert len(ratios) > 8 and 0.2 <= min(ratios) < max(ratios) < 1
