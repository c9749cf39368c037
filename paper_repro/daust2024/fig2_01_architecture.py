"""Figure 2.1: the generator and the critic, at size `full`.

RRDBs that take noise say how many fields of it. Each is three dense blocks of five convolutions.
"""

import itertools

from paper_repro.daust2024.experiment import Experiment
from paper_repro.diagrams import Arrow, Box, flow
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone
from rainscalegan.models.stochastic.settings import StochasticRecipe


def make(experiment: Experiment) -> Drawing:
    recipe = StochasticRecipe()
    each = recipe.dense_blocks * (recipe.dense_layers + 1)
    depths = {"coarse": recipe.depth, "static": recipe.static_depth, "joint": 1}

    def rrdbs(stream: str) -> str:
        return f"Convolution,\n{depths[stream]} RRDB\n+ {depths[stream] * each} noise fields"

    boxes = {
        "coarse": Box("Coarse covariates", "data", 0, 4.2),
        "coarse stream": Box(rrdbs("coarse"), "network", 2.2, 4.2),
        "shuffle": Box("Three ×2\npixel shuffles", "network", 4.4, 4.2),
        "static": Box("Fine static fields", "data", 0, 3),
        "static stream": Box(rrdbs("static"), "network", 2.2, 3),
        "joint": Box(rrdbs("joint"), "network", 6.6, 3),
        "output": Box("Convolution:\nfine targets", "data", 8.8, 3),
        "fine": Box("True or generated\ntargets, and\nstatic fields", "data", 0, 1.4),
        "down": Box("Three strided\nconvolutions", "network", 2.2, 1.4),
        "covariates": Box("Coarse covariates", "data", 0, 0.2),
        "seen": Box("Convolution", "network", 2.2, 0.2),
        "critic": Box("Convolution", "network", 6.6, 1.4),
        "score": Box("Critic's score", "loss", 8.8, 1.4),
    }
    paths = [
        ("coarse", "coarse stream", "shuffle", "joint", "output"),
        ("static", "static stream", "joint"),
        ("fine", "down", "critic", "score"),
        ("covariates", "seen", "critic"),
    ]
    arrows = [Arrow(*pair) for path in paths for pair in itertools.pairwise(path)]
    return Drawing(flow(boxes, arrows), {name: depth * each for name, depth in depths.items()})


if __name__ == "__main__":
    run_alone(__file__)
