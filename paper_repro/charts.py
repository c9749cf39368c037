"""Panels of lines, violins or boxes, described as plain values and laid out in a grid."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rainscalegan.plots import maps
from rainscalegan.plots.style import (
    blank_figure,
    colours,
    house_style,
    in_octaves,
    new_figure,
    plain,
    title_panels,
)


@dataclasses.dataclass(frozen=True)
class Curve:
    x: np.ndarray
    y: np.ndarray
    band: np.ndarray | None = None
    """The lower and upper edge of a shaded band around the curve."""
    dashed: bool = False
    colour_of: str = ""
    """The method whose colour it takes, if that is not its own name."""
    is_named: bool = True
    """If false, the curve is drawn thin and left out of the legend."""


@dataclasses.dataclass(frozen=True)
class Lines:
    title: str
    xlabel: str
    ylabel: str
    curves: Mapping[str, Curve]
    log: Literal["", "x", "y", "xy"] = ""
    ideal: float | Literal["diagonal"] | None = None
    mark: tuple[float, str] | None = None
    """A vertical line and its name."""
    ylim: tuple[float, float] | None = None

    @property
    def numbers(self) -> dict[str, Any]:
        return {name: {"x": curve.x, "y": curve.y} for name, curve in self.curves.items()}

    def draw(self, panel: Axes) -> None:
        palette = colours(dict.fromkeys(c.colour_of or name for name, c in self.curves.items()))
        for name, curve in self.curves.items():
            colour = palette[curve.colour_of or name]
            dashes = "--" if curve.dashed else "-"
            label = plain(name) if curve.is_named else None
            panel.plot(
                curve.x, curve.y, dashes, color=colour, label=label, linewidth=1.4 if label else 0.6
            )
            if curve.band is not None:
                panel.fill_between(curve.x, *curve.band, color=colour, alpha=0.15, linewidth=0)
        if self.ideal == "diagonal":
            panel.axline((0, 0), slope=1, color="black", linewidth=0.8, linestyle="--")
        elif self.ideal is not None:
            panel.axhline(self.ideal, color="black", linewidth=0.8)
        if self.mark:
            panel.axvline(self.mark[0], color="0.6", linestyle=":", label=self.mark[1])
        if "x" in self.log:
            in_octaves(panel)
        if "y" in self.log:
            panel.set_yscale("log")
        panel.set(xlabel=plain(self.xlabel), ylabel=plain(self.ylabel))
        panel.set_ylim(self.ylim)
        # Below the axis label, since no corner is free of every curve.
        below: dict[str, Any] = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "borderaxespad": 4.6,
        }
        panel.legend(fontsize=7, ncols=2, frameon=False, columnspacing=1, **below)


@dataclasses.dataclass(frozen=True)
class Spread:
    """The distribution of a sample for each method, with its quartiles."""

    title: str
    ylabel: str
    samples: Mapping[str, np.ndarray]
    kind: Literal["violin", "box"] = "violin"
    ideal: float | None = None

    @property
    def numbers(self) -> dict[str, Any]:
        return {name: mid_quantiles(one, (0.25, 0.5, 0.75)) for name, one in self.samples.items()}

    def draw(self, panel: Axes) -> None:
        for place, (name, colour) in enumerate(colours(self.samples).items()):
            sample = self.samples[name][np.isfinite(self.samples[name])]
            if self.kind == "violin" and sample.size and np.ptp(sample):
                shown = sample[:: -(-sample.size // 4000)]
                violin: Any = panel.violinplot(shown, [place], widths=0.8, showextrema=False)
                violin["bodies"][0].set(facecolor=colour, alpha=0.8)
                panel.hlines(self.numbers[name], place - 0.2, place + 0.2, "black", linewidth=0.8)
            else:
                panel.boxplot(
                    sample,
                    positions=[place],
                    widths=0.6,
                    showfliers=False,
                    patch_artist=True,
                    boxprops={"facecolor": colour},
                    medianprops={"color": "black"},
                )
        if self.ideal is not None:
            panel.axhline(self.ideal, color="black", linewidth=0.8)
        labels = [plain(name) for name in self.samples]
        panel.set_xticks(
            range(len(labels)), labels, rotation=20, ha="right", rotation_mode="anchor"
        )
        panel.set_ylabel(plain(self.ylabel))


def mid_quantiles(sample: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """Quantiles that interpolate between tied values, so that one value cannot make them jump."""
    values, counts = np.unique(sample[np.isfinite(sample)], return_counts=True)
    if not values.size:
        return np.full(len(shares), np.nan)
    return np.interp(shares, (counts.cumsum() - counts / 2) / counts.sum(), values)


Chart = Lines | Spread

CHART_INCHES = (3.7, 3.3)


def histogram(title: str, label: str, samples: Mapping[str, np.ndarray]) -> Lines:
    """Densities of rain on a log scale, out to the largest value of any sample."""
    edges = np.linspace(0, max(np.nanmax(sample) for sample in samples.values()) or 1, 41)
    counts = {name: np.histogram(one, 40, (0, edges[-1]))[0] for name, one in samples.items()}
    return densities(title, label, edges, counts)


def densities(
    title: str, label: str, edges: np.ndarray, classes: Mapping[str, np.ndarray]
) -> Lines:
    """A `histogram` from each sample's counts between the `edges`."""
    curves = {}
    for name, counts in classes.items():
        density = counts / counts.sum() / np.diff(edges)
        curves[name] = Curve((edges[1:] + edges[:-1]) / 2, np.where(counts, density, np.nan))
    return Lines(title, label, "Density", curves, "y")


@house_style
def chart_grid(charts: Sequence[Chart], columns: int = 0) -> Figure:
    columns = columns or len(charts)
    rows = math.ceil(len(charts) / columns)
    size = CHART_INCHES[0] * max(columns, 1.5), CHART_INCHES[1] * rows + 0.5
    figure, axes = new_figure(rows, columns, size)
    for chart, panel in zip(charts, axes.flat, strict=False):
        chart.draw(panel)
    for panel in axes.flat[len(charts) :]:
        panel.remove()
    title_panels(axes.flat[: len(charts)], [chart.title for chart in charts])
    return figure


@house_style
def maps_above_charts(
    rows: Sequence[maps.Row], charts: Sequence[Chart], *, inches: float, is_one_place: bool
) -> Figure:
    width, height = maps.size_of(rows, inches)
    heights = [height, CHART_INCHES[1]]
    figure = blank_figure((width, sum(heights)))
    halves: Any = figure.subfigures(2, 1, height_ratios=heights)
    drawn, titles = maps.draw_rows(halves[0], rows, is_one_place=is_one_place)
    panels = halves[1].subplots(1, len(charts), squeeze=False)[0]
    for chart, panel in zip(charts, panels, strict=True):
        chart.draw(panel)
    title_panels([*drawn, *panels], titles + [chart.title for chart in charts])
    return figure
