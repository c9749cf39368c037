"""What an earlier release stored must keep opening. Never rewrite the files in `format1`."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from rainscalegan import coarsen, downscale, open_field, open_fields, train

STORED = Path(__file__).parents[1] / "format1"


def test_prepared_data_open_whole():
    field = open_field(STORED / "prepared.nc")
    assert (field.dims, field.shape) == (("time", "lat", "lon"), (12, 8, 12))
    assert (field.units, int(field.isnull().sum())) == ("mm day-1", 12 * 6)


@pytest.mark.parametrize("recipe", ["paper", "conserving"])
def test_a_run_gives_the_output_that_it_gave(recipe):
    coarse = coarsen(open_field(STORED / "prepared.nc")[:2], factor=4)
    fine = downscale(coarse, STORED / recipe, members=2, seed=1)
    np.testing.assert_allclose(fine, np.load(STORED / "outputs.npz")[recipe], rtol=1e-3, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["stochastic", "spategan", "vdsd"])
def test_a_run_with_named_inputs_gives_the_output_that_it_gave(recipe):
    folder = STORED / recipe
    fine = downscale(open_fields(folder / "input.nc"), folder, seed=1).to_dataarray().values
    np.testing.assert_allclose(
        fine.ravel()[::7], np.load(folder / "output.npy"), rtol=1e-3, atol=1e-3
    )


@pytest.mark.slow
def test_a_run_can_be_resumed(tmp_path):
    run = shutil.copytree(STORED / "conserving", tmp_path / "run")
    history = train(STORED / "prepared.nc", run, epochs=2, resume=True)
    assert history.steps.values.tolist() == [20, 40]


@pytest.mark.filterwarnings("ignore:.* was regridded")
def test_a_stored_copula_run_gives_the_same_rain():
    folder = Path(__file__).parents[1] / "format1_copula"
    fine = downscale(open_field(folder / "coarse.nc"), folder / "run")
    expected = open_field(folder / "fine.nc")
    np.testing.assert_allclose(fine, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.filterwarnings("ignore:.* was regridded")
def test_a_stored_run_with_analogues_gives_the_same_rain():
    folder = Path(__file__).parents[1] / "format1_mixture"
    fine = downscale(open_field(folder / "coarse.nc"), folder / "run", members=4)
    np.testing.assert_allclose(fine, open_field(folder / "fine.nc"), rtol=1e-3, atol=1e-3)
