"""How RainScaleGAN's data are scaled. Its batches are the plain ones of gan/rain_batches.py."""

from rainscalegan.data.coarsening import coarse_means
from rainscalegan.data.datasets import Dataset
from rainscalegan.data.grids import Grid
from rainscalegan.data.scaling import RootScaling
from rainscalegan.errors import InputError
from rainscalegan.gan import requirements
from rainscalegan.gan.encoding import Encoding, ever_valid
from rainscalegan.gan.registry import RECIPE_FOR
from rainscalegan.models.paper.recipe import PaperRecipe

MAX_DENSE_WEIGHTS = 250_000_000


def fit_encoding(recipe: PaperRecipe, dataset: Dataset) -> Encoding:
    """Fit separate scalings to the coarse and the fine rain.

    Min–max scalings are fitted for each grid point, unless the samples are tiles.
    """
    requirements.require_rain_alone(recipe, dataset)
    requirements.require_no_static_fields(recipe, dataset)
    rows, columns = dataset.sample_shape
    inputs = rows * columns // recipe.factor**2 + recipe.noise_size
    if inputs * rows * columns * recipe.width // 256 > MAX_DENSE_WEIGHTS:
        raise InputError(
            f"{dataset.name}: on a {rows}×{columns} grid the paper's dense layer would pass the "
            f"limit of {MAX_DENSE_WEIGHTS:,} weights. Crop the domain, or use --recipe "
            f"{RECIPE_FOR['any grid']}."
        )
    samples = dataset.samples("training")
    fine, per_point = samples.data, not dataset.is_tiled
    coarse = coarse_means(fine, recipe.factor)
    grid = (Grid.of(samples) if per_point else Grid((rows, columns))).coarsened(recipe.factor)
    if recipe.coarse_scaling == "standard":
        coarse_scaling = RootScaling.standard(coarse)
    else:
        coarse_scaling = RootScaling.min_max(coarse, per_point=per_point)
    fine_scaling = RootScaling.min_max(fine, per_point=per_point, margin=recipe.dry_margin)
    return Encoding(
        coarse_scaling, fine_scaling, samples.units, grid, ever_valid(fine) if per_point else None
    )
