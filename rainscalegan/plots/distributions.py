"""Distributions of rain, and the calibration of ensembles."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from rainscalegan.plots.style import (
    colours,
    house_style,
    new_figure,
    plain,
    require_length,
    require_names,
    title_panels,
)
from rainscalegan.utils.errors import InputError


@house_style
def densities(edges: np.ndarray, density: Mapping[str, np.ndarray], units: str) -> Figure:
    """Draw probability densities of rain, on a logarithmic and then on a linear rain axis.

    Args:
        edges: the edges of the bins, which must be positive.
        density: each method's density, such as `scores.density` returns, by the method's name.
            The name "Truth" is drawn in black.
        units: the units of rain.

    Returns:
        The figure.

    Raises:
        InputError: if an edge is not positive, or a density has not one value for each bin.

    Example:
        >>> import numpy as np
        >>> from rainscalegan import plots, scores
        >>> rain = np.random.default_rng(0).exponential(size=(4, 16, 16))
        >>> edges = np.geomspace(0.1, 10, 12)
        >>> figure = plots.densities(edges, {"Truth": scores.density(rain, edges=edges)}, "mm/h")
        >>> figure.axes[0].get_xlabel()
        'Rain (mm/h)'
    """
    edges = np.asarray(edges)
    if not (edges > 0).all():
        raise InputError("edges must be positive, because they are drawn on a logarithmic axis.")
    require_length(density, len(edges) - 1, "bin")
    figure, axes = new_figure(1, 2, (9, 3.9))
    centres = np.sqrt(edges[1:] * edges[:-1])
    for panel, scale in zip(axes.flat, ("log", "linear"), strict=True):
        for name, colour in colours(density).items():
            shown = np.where(density[name] > 0, density[name], np.nan)
            panel.plot(centres, shown, ".-", markersize=3, color=colour, label=plain(name))
        panel.set(
            xscale=scale,
            yscale="log",
            xlabel=f"Rain ({units})",
            ylabel=f"Probability density (per {units})",
        )
    axes[0, 0].legend()
    title_panels(axes, ["Wet cells", "The same, for the tail"])
    return figure


@house_style
def quantile_quantile(
    shares: np.ndarray, truth: np.ndarray, quantiles: Mapping[str, np.ndarray], units: str
) -> Figure:
    """Draw each method's quantiles against the true ones, and their ratio into the far tail.

    Args:
        shares: the probabilities of the quantiles, from 0 to below 1.
        truth: the true quantiles, such as `scores.quantiles` returns.
        quantiles: each method's quantiles, by the method's name.
        units: the units of rain.

    Returns:
        The figure.

    Raises:
        InputError: if a probability is out of range, or there is not one quantile for each.

    Example:
        >>> import numpy as np
        >>> from rainscalegan import plots, scores
        >>> rain = np.random.default_rng(0).exponential(size=(4, 16, 16))
        >>> shares = [0.5, 0.9, 0.99]
        >>> truth = scores.quantiles(rain, probabilities=shares)
        >>> figure = plots.quantile_quantile(shares, truth, {"Too wet": 1.2 * truth}, "mm/h")
        >>> figure.axes[0].get_xlabel()
        'True quantile (mm/h)'
    """
    shares, truth = np.asarray(shares), np.asarray(truth)
    if not ((shares >= 0) & (shares < 1)).all():
        raise InputError("shares must be probabilities from 0 to below 1.")
    require_length({"truth": truth, **quantiles}, len(shares), "probability")
    figure, ((direct, ratio),) = new_figure(1, 2, (9, 4.2))
    direct.axline((0, 0), slope=1, color="black", linewidth=1, label="Truth")
    ratio.axhline(1, color="black", linewidth=1)
    nines, wet = -np.log10(1 - shares), truth > 0
    for name, colour in colours(quantiles).items():
        values = np.asarray(quantiles[name])
        direct.plot(truth, values, ".-", markersize=4, color=colour, label=plain(name))
        ratio.plot(nines[wet], values[wet] / truth[wet], ".-", markersize=4, color=colour)
    direct.set(xlabel=f"True quantile ({units})", ylabel=f"Downscaled quantile ({units})")
    direct.legend()
    ticks = np.arange(1, int(nines.max() + 1e-6) + 1)
    ratio.set_xticks(ticks, [f"{100 - 10.0 ** (2 - tick):.{max(tick - 2, 0)}f}" for tick in ticks])
    ratio.set(xlabel="Percentile", ylabel="Downscaled over true quantile")
    title_panels([direct, ratio], ["Quantiles", "Their ratio, into the tail"])
    return figure


@house_style
def ranks_and_crps(
    ranks: Mapping[str, np.ndarray], crps: Mapping[str, float], units: str
) -> Figure:
    """Draw a rank histogram for each ensemble, and a bar for each method's CRPS.

    Args:
        ranks: each ensemble's histogram, such as `scores.rank_histogram` returns, by name.
        crps: the CRPS of those ensembles and of any other methods, by name.
        units: the units of the CRPS.

    Returns:
        The figure.

    Raises:
        InputError: if `ranks` is empty, or `crps` lacks one of its ensembles.

    Example:
        >>> import numpy as np
        >>> from rainscalegan import plots
        >>> ranks = {"Model": np.array([0.4, 0.2, 0.4])}
        >>> figure = plots.ranks_and_crps(ranks, {"Model": 0.12, "Bicubic": 0.2}, "mm/h")
        >>> [panel.get_title("left") for panel in figure.axes]
        ['(a) Model', '(b) CRPS']
    """
    if not ranks:
        raise InputError("ranks must hold the histogram of at least one ensemble.")
    require_names(ranks, crps, "crps")
    figure, axes = new_figure(1, len(ranks) + 1, (2.6 * len(ranks) + 3.8, 3.1))
    *histograms, bars = axes.flat
    palette = colours(crps)
    highest = max(np.max(shares) for shares in ranks.values())
    for panel, (name, shares) in zip(histograms, ranks.items(), strict=True):
        panel.bar(np.arange(len(shares)), shares, color=palette[name])
        panel.axhline(1 / len(shares), color="black", linewidth=1, linestyle="--")
        panel.set(xlabel="Rank of the truth", ylim=(0, 1.05 * highest))
    histograms[0].set_ylabel("Share of cells (dashed: calibrated)")
    drawn = bars.barh(
        [plain(name) for name in crps], list(crps.values()), color=list(palette.values())
    )
    bars.bar_label(drawn, fmt="%.3g", padding=2, fontsize=8)
    bars.invert_yaxis()
    bars.margins(x=0.25)
    bars.set_xlabel(f"CRPS ({units})")
    title_panels(axes, [*ranks, "CRPS"])
    return figure
