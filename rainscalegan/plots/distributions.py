"""Distributions of rain, and the calibration of ensembles."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from rainscalegan.plots.style import colours, house_style, new_figure, plain, title_panels


@house_style
def densities(edges: np.ndarray, density: Mapping[str, np.ndarray], units: str) -> Figure:
    """Histograms on a log scale: against log rain for the bulk, and linear rain for the tail."""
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
    figure, ((direct, ratio),) = new_figure(1, 2, (9, 4.2))
    direct.axline((0, 0), slope=1, color="black", linewidth=1, label="Truth")
    ratio.axhline(1, color="black", linewidth=1)
    nines, wet = -np.log10(1 - shares), truth > 0
    for name, colour in colours(quantiles).items():
        direct.plot(truth, quantiles[name], ".-", markersize=4, color=colour, label=plain(name))
        ratio.plot(nines[wet], quantiles[name][wet] / truth[wet], ".-", markersize=4, color=colour)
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
    """A rank histogram for each ensemble, then every method's CRPS."""
    figure, axes = new_figure(1, len(ranks) + 1, (2.6 * len(ranks) + 3.8, 3.1))
    *histograms, bars = axes.flat
    palette = colours(crps)
    highest = max(shares.max() for shares in ranks.values())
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
