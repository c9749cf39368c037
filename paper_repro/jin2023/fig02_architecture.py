"""Figure 2: VDSD at size `full`. VDSR has no predictors."""

import itertools

from paper_repro.diagrams import Arrow, Box, flow
from paper_repro.jin2023.experiment import (
    Experiment,
)
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone
from rainscalegan.models.vdsd.settings import VeryDeepRecipe


def make(experiment: Experiment) -> Drawing:
    recipe = VeryDeepRecipe()
    boxes = {
        "rain": Box("Forecast rain,\nbicubic, in [0, 1]", "data", 0, 0),
        "height": Box("Predictors, such as\n850 hPa height", "data", 0, 1.4),
        "first": Box(f"3×3 convolution\nto {recipe.width} maps, ReLU", "network", 2.2, 1.4),
        "blocks": Box(f"{recipe.depth} × [3×3 convolution,\nReLU]", "network", 4.4, 1.4),
        "last": Box("3×3 convolution:\nthe residual", "network", 6.6, 1.4),
        "sum": Box("+", "loss", 6.6, 0),
        "fine": Box("Fine rain,\nnever negative", "data", 8.8, 0),
    }
    paths = [
        ("height", "first", "blocks", "last", "sum", "fine"),
        ("rain", "first"),
        ("rain", "sum"),
    ]
    arrows = [Arrow(*pair) for path in paths for pair in itertools.pairwise(path)]
    return Drawing(
        flow(boxes, arrows), {"depth": recipe.depth, "width": recipe.width}, uses_data=False
    )


if __name__ == "__main__":
    run_alone(__file__)
