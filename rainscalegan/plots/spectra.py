"""Radial spectra, and their ratios to the true one."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rainscalegan.plots.style import (
    colours,
    house_style,
    in_octaves,
    new_figure,
    plain,
    require_length,
    require_names,
    title_panels,
)


@house_style
def radial_spectra(
    truth: np.ndarray,
    spectra: Mapping[str, np.ndarray],
    lsd: Mapping[str, float],
    *,
    units: str,
    factor: int | None = None,
) -> Figure:
    """Draw radial power spectra, and beside them their ratios to the true spectrum.

    Args:
        truth: the true spectrum, such as `scores.radial_spectrum` returns.
        spectra: each method's spectrum, by the method's name.
        lsd: each method's log-spectral distance in dB, for the legend.
        units: the units of the fields, which the axis label squares.
        factor: the downscaling factor. If given, a line marks the coarse grid's highest wavenumber.

    Returns:
        The figure.

    Raises:
        InputError: if the spectra differ in length, or `lsd` lacks a method.

    Example:
        >>> import numpy as np
        >>> from rainscalegan import plots, scores
        >>> targets, predictions = np.random.default_rng(0).exponential(size=(2, 4, 16, 16))
        >>> figure = plots.radial_spectra(
        ...     scores.radial_spectrum(targets),
        ...     {"Model": scores.radial_spectrum(predictions)},
        ...     {"Model": scores.lsd(predictions, targets)},
        ...     units="mm/h",
        ...     factor=4,
        ... )
        >>> figure.axes[0].get_title("left")
        '(a) Radial spectrum'
    """
    require_length({"truth": truth, **spectra}, len(truth), "wavenumber")
    require_names(spectra, lsd, "lsd")
    figure, ((power, ratio),) = new_figure(1, 2, (10.5, 3.9))
    k = np.arange(1, len(truth) + 1)
    power.plot(k, truth, color="black", linewidth=2.2, label="Truth")
    for name, colour in colours(spectra).items():
        power.plot(k, spectra[name], color=colour, label=f"{plain(name)}, LSD {lsd[name]:.2f} dB")
        ratio.plot(k, decibels(spectra[name], truth), color=colour)
    power.set(ylabel=f"Power (({units})²)", yscale="log" if truth.any() else "linear")
    ratio_axis(ratio)
    for panel in (power, ratio):
        wavenumber_axis(panel, len(k), factor)
    figure.legend(*power.get_legend_handles_labels(), loc="outside right upper")
    title_panels([power, ratio], ["Radial spectrum", "Ratio to the truth"])
    return figure


def decibels(spectrum: np.ndarray, truth: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(spectrum / truth)


def ratio_axis(panel: Axes) -> None:
    panel.axhline(0, color="black", linewidth=1)
    panel.set_ylabel("Power over the truth's (dB)")


def wavenumber_axis(panel: Axes, rings: int, factor: int | None) -> None:
    in_octaves(panel)
    panel.set_xlabel("Wavenumber (cycles across the domain)")
    if factor:
        panel.axvline(rings / factor, color="0.6", linestyle=":", label="Limit of the coarse grid")
