"""Figure 2.1: the generator, the critic and a dense block, at size `full`.

An RRDB is three dense blocks. As in the thesis, green marks where noise enters. Each convolution of
a block gets a new field of Gaussian noise as one more channel, beside the block's input and all its
earlier features and noise. A sixth field is added, with a learned strength for each filter.
"""

import itertools

import numpy as np

from paper_repro.daust2024.experiment import Experiment
from paper_repro.diagrams import Arrow, Box, Flow, stacked_flows
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone
from rainscalegan.models.stochastic.settings import StochasticRecipe

SMALL = (1.05, 0.5)


def make(experiment: Experiment) -> Drawing:
    recipe = StochasticRecipe()
    depths = {"coarse": recipe.depth, "static": recipe.static_depth, "joint": 1}
    each = recipe.dense_blocks * (recipe.dense_layers + 1)
    noise = {stream: depth * each for stream, depth in depths.items()}
    streams = {
        stream: f"Convolution,\n{depth} RRDB\n+ {noise[stream]} noise fields"
        for stream, depth in depths.items()
    }
    flows = {
        "Generator": generator(streams),
        "Critic": critic(),
        "A dense block with noise": dense_block(recipe),
    }
    return Drawing(stacked_flows(flows), noise, uses_data=False)


def generator(streams: dict[str, str]) -> Flow:
    boxes = {
        "coarse": Box("Coarse covariates", "data", 0, 1),
        "coarse stream": Box(streams["coarse"], "network", 2.2, 1),
        "shuffle": Box("Three ×2\npixel shuffles", "network", 4.4, 1),
        "static": Box("Fine static fields", "data", 0, 0),
        "static stream": Box(streams["static"], "network", 2.2, 0),
        "joint": Box(streams["joint"], "network", 6.6, 0),
        "output": Box("Convolution:\nfine targets", "data", 8.8, 0),
    }
    arrows = chain("coarse", "coarse stream", "shuffle", "joint", "output")
    return boxes, arrows + chain("static", "static stream", "joint")


def critic() -> Flow:
    boxes = {
        "fine": Box("True or generated\ntargets, and\nstatic fields", "data", 0, 1),
        "down": Box("Three strided\nconvolutions", "network", 2.2, 1),
        "covariates": Box("Coarse covariates", "data", 0, 0),
        "seen": Box("Convolution", "network", 2.2, 0),
        "joint": Box("Convolution", "network", 6.6, 1),
        "score": Box("Critic's score", "loss", 8.8, 1),
    }
    return boxes, chain("fine", "down", "joint", "score") + chain("covariates", "seen", "joint")


def dense_block(recipe: StochasticRecipe) -> Flow:
    layers = [f"layer {number}" for number in range(recipe.dense_layers)]
    texts = {"input": "Input"} | dict.fromkeys(layers, "Convolution,\nleaky ReLU")
    texts |= {layers[-1]: "Convolution", "sum": "Sum"}
    texts["output"] = f"Input +\n{recipe.residual_scale:g} × sum"
    places = dict(zip(texts, np.linspace(-0.325, 9.125, len(texts)), strict=True))
    boxes = {
        name: Box(
            text, "data" if name in ("input", "output") else "network", places[name], 0, SMALL
        )
        for name, text in texts.items()
    }
    arrows = [*chain(*texts), Arrow("input", "output", bend=0.3)]
    for name in (*layers, "sum"):
        text = "Noise ×\nstrength" if name == "sum" else "Noise,\nconcatenated"
        boxes[f"noise of {name}"] = Box(text, "noise", places[name], 0.9, SMALL)
        arrows.append(Arrow(f"noise of {name}", name))
    skips = itertools.combinations(["input", *layers], 2)
    return boxes, arrows + [Arrow(*pair, bend=0.4) for pair in skips if Arrow(*pair) not in arrows]


def chain(*names: str) -> list[Arrow]:
    return [Arrow(*pair) for pair in itertools.pairwise(names)]


if __name__ == "__main__":
    run_alone(__file__)
