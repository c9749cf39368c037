"""Figure 5: the generator (above) and the discriminator (below), at size `full`.

Shapes are time×y×x. Res3D is a residual block of two 3×3×3 convolutions.
"""

import itertools

import numpy as np

from paper_repro.diagrams import Arrow, Box, flow
from paper_repro.glawion2025.experiment import (
    Experiment,
)
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone
from rainscalegan.models.spategan.settings import SpateRecipe
from rainscalegan.nn.backend import start_tensorflow


def make(experiment: Experiment) -> Drawing:
    start_tensorflow()
    from rainscalegan.models.spategan.networks import UPSAMPLINGS

    recipe = SpateRecipe()
    shape = np.array([recipe.window_steps, recipe.patch_cells, recipe.patch_cells])
    shapes = [shape, *(shape // 2 * np.cumprod([(1, 1, 1), *UPSAMPLINGS], axis=0))]
    sizes = ["×".join(map(str, one)) for one in shapes]
    generator = [
        (f"Convective and\nlarge-scale rain\n{sizes[0]}", "data"),
        ("Res3D, dropout,\nRes3D", "network"),
        (f"Stride-2 convolution\n+ centre crop\n{sizes[1]}", "network"),
        ("Res3D, dropout", "network"),
        (f"Upsampling, Res3D\n{sizes[2]}", "network"),
        (f"Upsampling, Res3D,\ndropout\n{sizes[3]}", "network"),
        (f"Upsampling, Res3D\n{sizes[4]}", "network"),
        (f"Upsampling,\n{recipe.fine_blocks} × Res3D\n{sizes[5]}", "network"),
        ("Convolution,\nsoftplus", "network"),
        ("At inference: crop,\nmean-field\ncorrection", "data"),
    ]
    places = [(2.2 * n, 4.2) for n in range(5)] + [(2.2 * n, 3.0) for n in range(4, -1, -1)]
    boxes = {f"g{n}": Box(*generator[n], *place) for n, place in enumerate(places)}
    boxes |= {
        "fine": Box(f"True or generated\nrain + noise\n{sizes[5]}", "data", 0, 1.3),
        "fine path": Box(f"4 × strided Res3D\n{sizes[1]}", "network", 2.2, 1.3),
        "coarse": Box(f"Coarse rain + noise\n{sizes[0]}", "data", 0, 0.1),
        "coarse path": Box(f"2 × Res3D\n{sizes[1]}", "network", 2.2, 0.1),
        "joint": Box("Res3D,\nconvolution", "network", 4.4, 0.7),
        "loss": Box("Cross-entropy", "loss", 6.6, 0.7),
    }
    paths = [
        list(boxes)[:10],
        ["fine", "fine path", "joint", "loss"],
        ["coarse", "coarse path", "joint"],
    ]
    arrows = [Arrow(*pair) for path in paths for pair in itertools.pairwise(path)]
    return Drawing(flow(boxes, arrows), {"shapes": shapes}, uses_data=False)


if __name__ == "__main__":
    run_alone(__file__)
