"""Metrics over the course of training."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rainscalegan.plots.style import (
    house_style,
    new_figure,
    require_length,
    require_names,
    title_panels,
)
from rainscalegan.utils.errors import InputError

# These colours tell metrics apart, because all the lines belong to one model.
_COLOURS = ("#332288", "#E69F00")


@house_style
def training_curves(
    history: Mapping[str, np.ndarray],
    panels: Mapping[str, tuple[str, Mapping[str, str]]],
    kept_epoch: int,
) -> Figure:
    """Draw metrics against the epoch, solid for training data and dashed for validation data.

    Args:
        history: the columns of a run's `history.csv`. It needs "epoch", and for each metric
            "train_<metric>" and "val_<metric>".
        panels: {title: (axis label, {metric: name in the legend})}, with one or two metrics in
            each panel. The axis starts at zero.
        kept_epoch: the epoch whose weights were kept, which a vertical line marks.

    Returns:
        The figure.

    Raises:
        InputError: if a column is absent or of another length, or a panel has too many metrics.

    Example:
        >>> from rainscalegan import plots
        >>> history = {"epoch": [1, 2, 3], "train_lsd": [6, 3, 2], "val_lsd": [7, 3, 4]}
        >>> panels = {"Log-spectral distance": ("LSD (dB)", {"lsd": "LSD"})}
        >>> figure = plots.training_curves(history, panels, kept_epoch=2)
        >>> figure.axes[0].get_legend_handles_labels()[1]
        ['LSD, training', 'LSD, validation', 'Kept epoch (2)']
    """
    for title, (_, metrics) in panels.items():
        if len(metrics) > len(_COLOURS):
            raise InputError(f"The panel {title!r} has more than two metrics. Split it.")
        columns = [f"{prefix}_{metric}" for metric in metrics for prefix in ("train", "val")]
        require_names(["epoch", *columns], history, "history")
        require_length({name: history[name] for name in columns}, len(history["epoch"]), "epoch")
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
