"""Boxes and arrows: the flow of training, and the layers of a network."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Patch, Rectangle

from rainscalegan.plots.style import house_style, new_figure, title_panels

_FILLS = {"data": "#DCEBF5", "network": "#F8DCC6", "loss": "#EBEBEB", "noise": "#BFE6C8"}
_LAYER_FILLS = {"dense": "#E69F00", "upsampling + convolution": "#56B4E9", "convolution": "#009E73"}


@dataclasses.dataclass(frozen=True)
class Box:
    text: str
    kind: str
    x: float
    y: float
    size: tuple[float, float] = (1.7, 0.8)


@dataclasses.dataclass(frozen=True)
class Arrow:
    start: str
    end: str
    label: str = ""
    """A labelled arrow is an update of weights, and is dashed."""
    bend: float = 0.0


Flow = tuple[Mapping[str, Box], Sequence[Arrow]]


@house_style
def flow(boxes: Mapping[str, Box], arrows: Sequence[Arrow]) -> Figure:
    figure, ((panel,),) = new_figure(1, 1, (10, 4.6))
    _draw_flow(panel, boxes, arrows)
    xs, ys = [box.x for box in boxes.values()], [box.y for box in boxes.values()]
    panel.set(xlim=(min(xs) - 1, max(xs) + 1), ylim=(min(ys) - 0.6, max(ys) + 0.9))
    return figure


@house_style
def stacked_flows(flows: Mapping[str, Flow]) -> Figure:
    """Draw flows below one another, at one scale, each under its title."""
    figure, axes = new_figure(len(flows), 1, (10, 10))
    for panel, (boxes, arrows) in zip(axes[:, 0], flows.values(), strict=True):
        _draw_flow(panel, boxes, arrows)
        panel.margins(0.01, 0.04)
    heights = [panel.dataLim.height for panel in axes[:, 0]]
    axes[0, 0].get_gridspec().set_height_ratios(heights)
    figure.set_figheight(10 * sum(heights) / axes[0, 0].dataLim.width + 0.5 * len(flows))
    title_panels(axes, flows)
    return figure


def _draw_flow(panel: Axes, boxes: Mapping[str, Box], arrows: Sequence[Arrow]) -> None:
    patches = {}
    for name, box in boxes.items():
        corner = (box.x - box.size[0] / 2, box.y - box.size[1] / 2)
        patches[name] = FancyBboxPatch(
            corner, *box.size, boxstyle="round,pad=0.04", fc=_FILLS[box.kind], ec="0.3"
        )
        panel.add_patch(patches[name])
        panel.text(box.x, box.y, box.text, ha="center", va="center")
    for arrow in arrows:
        start, end = (np.array([boxes[name].x, boxes[name].y]) for name in (arrow.start, arrow.end))
        colour = "#D55E00" if arrow.label else "0.2"
        # As a plain artist, an arrow does not widen the limits with its control point.
        panel.add_artist(
            FancyArrowPatch(
                tuple(start),
                tuple(end),
                patchA=patches[arrow.start],
                patchB=patches[arrow.end],
                connectionstyle=f"arc3,rad={arrow.bend}",
                arrowstyle="-|>",
                mutation_scale=13,
                linestyle="--" if arrow.label else "-",
                color=colour,
            )
        )
        across = np.array([end[1] - start[1], start[0] - end[0]])
        middle = (start + end) / 2 + arrow.bend / 2 * across
        # On the outer side of the arc.
        outward = np.sign(arrow.bend) * across / np.hypot(*across)
        alignment = "right" if outward[0] < -0.2 else "center"
        x, y = middle + 0.15 * outward
        panel.text(x, y, arrow.label, color=colour, ha=alignment, va="center")
        panel.update_datalim([middle])
    panel.set_aspect("equal")
    panel.axis("off")


@house_style
def layer_stacks(networks: Mapping[str, Sequence[Mapping]]) -> Figure:
    """A row for each network. A layer has a `kind`, an output `shape` and `followed_by`."""
    figure, axes = new_figure(len(networks), 1, (10, 1.95 * len(networks) + 0.6))
    for panel, layers in zip(axes[:, 0], networks.values(), strict=True):
        for place, layer in enumerate(layers):
            rows, _, channels = layer["shape"]
            height, width = 0.12 + 0.14 * np.log2(rows), 0.04 + 0.05 * np.log2(channels)
            panel.add_patch(
                Rectangle(
                    (place - width / 2, -height / 2),
                    width,
                    height,
                    fc=_LAYER_FILLS[layer["kind"]],
                    ec="0.2",
                )
            )
            caption = "×".join(map(str, layer["shape"])) + "\n" + ", ".join(layer["followed_by"])
            panel.text(place, -0.56, caption, ha="center", va="top", fontsize=7.5)
            if place:
                panel.annotate(
                    "", (place - 0.3, 0), (place - 0.7, 0), arrowprops={"arrowstyle": "->"}
                )
        panel.set(xlim=(-0.6, len(layers) - 0.4), ylim=(-1.05, 0.55))
        panel.axis("off")
    handles = [Patch(fc=colour, ec="0.2", label=kind) for kind, colour in _LAYER_FILLS.items()]
    figure.legend(
        handles=handles,
        loc="outside upper right",
        ncols=3,
        title="Output of each layer: rows×columns×channels",
    )
    title_panels(axes, networks)
    return figure
