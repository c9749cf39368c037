"""Metrics over the course of training."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rainscalegan.plots.style import house_style, new_figure, title_panels

# Not a method's colours: these lines are all of one model.
_COLOURS = ("#332288", "#E69F00")


@house_style
def training_curves(
    history: Mapping[str, np.ndarray],
    panels: Mapping[str, tuple[str, Mapping[str, str]]],
    kept_epoch: int,
) -> Figure:
    """Solid lines for training data and dashed ones for validation data.

    `panels` maps each title to its axis label and to its metrics, {history name: legend name}.
    """
    figure, axes = new_figure(len(panels), 1, (7, 2.6 * len(panels) + 0.4))
    epochs = history["epoch"]
    for panel, (label, metrics) in zip(axes[:, 0], panels.values(), strict=True):
        for colour, (metric, name) in zip(_COLOURS, metrics.items(), strict=False):
            for prefix, split, dashes in (("train", "training", "-"), ("val", "validation", "--")):
                marker = "o" if len(epochs) == 1 else ""
                panel.plot(
                    epochs,
                    history[f"{prefix}_{metric}"],
                    dashes + marker,
                    color=colour,
                    label=f"{name}, {split}",
                )
        panel.axvline(kept_epoch, color="0.6", linestyle=":", label=f"Kept epoch ({kept_epoch})")
        panel.set(xlabel="Epoch", ylabel=label, ylim=(0, None))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
    title_panels(axes, panels)
    return figure
