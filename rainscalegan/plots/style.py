"""What all plots share: fonts, colours, panel letters, the stamp, checks of input, and saving."""

import functools
import io
import string
import textwrap
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from pathlib import Path
from typing import ParamSpec

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import NullFormatter
from PIL import Image

from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import PathLike, appearing_whole

Arguments = ParamSpec("Arguments")

# Okabe and Ito's palette, which stays distinct under colour blindness. Scripts may add names.
METHOD_COLOURS = {
    "Truth": "#000000",
    "RainScaleGAN": "#D55E00",
    "RainFARM": "#56B4E9",
    "RainFARM calibrated": "#0072B2",
    "Bicubic": "#999999",
    "Trilinear": "#999999",
    "Quantile mapping": "#0072B2",
}
_OTHER_COLOURS = ("#E69F00", "#CC79A7", "#332288", "#882255", "#117733", "#999933")
_WIDEST_PIXELS = 1600
_SETTINGS = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,
}


def house_style(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Draw in the house style, and leave the user's Matplotlib settings as they were."""

    @functools.wraps(draw)
    def styled(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(_SETTINGS):  # type: ignore[arg-type]
            return draw(*args, **kwargs)

    return styled


def blank_figure(size: tuple[float, float]) -> Figure:
    # The layout misjudges panels of a fixed aspect a little, and would clip the top titles.
    return Figure(figsize=size, layout=ConstrainedLayoutEngine(rect=(0, 0, 1, 0.985)))


def new_figure(
    rows: int, columns: int, size: tuple[float, float], *, shared: bool = False
) -> tuple[Figure, np.ndarray]:
    figure = blank_figure(size)
    return figure, figure.subplots(rows, columns, squeeze=False, sharex=shared, sharey=shared)


def colours(names: Iterable[str]) -> dict[str, str]:
    return {
        name: METHOD_COLOURS.get(name, _OTHER_COLOURS[index % len(_OTHER_COLOURS)])
        for index, name in enumerate(names)
    }


def plain(text: str) -> str:
    """Escape text, so that Matplotlib neither typesets it as mathematics nor hides it."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def in_octaves(panel: Axes) -> None:
    """A logarithmic x axis, with a plain number at each power of two."""
    panel.set_xscale("log", base=2)
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter(NullFormatter())


def title_panels(axes: Sequence[Axes] | np.ndarray, titles: Iterable[str]) -> None:
    for index, (panel, title) in enumerate(zip(np.ravel(axes), titles, strict=True)):  # type: ignore[arg-type]
        letter = string.ascii_lowercase[index % 26] * (1 + index // 26)
        panel.set_title(f"({letter}) {plain(title)}")


def save(figure: Figure, path: PathLike, stamp: str) -> None:
    """Write a figure to a file, with a line of small print that says how it was made.

    Args:
        figure: any Matplotlib figure. The stamp is added to it as its `supxlabel`.
        path: the file, whose suffix chooses the format, such as .png, .pdf or .svg. Missing
            folders are made, and an existing file is replaced only once the new one is complete.
        stamp: the small print, which should name the data and the model.

    Raises:
        InputError: if the suffix is not that of a format, or the file cannot be written.

    Example:
        >>> import pathlib, tempfile
        >>> from matplotlib.figure import Figure
        >>> from rainscalegan import plots
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "figure.png")
        ...     plots.save(Figure(figsize=(3, 2)), path, "Data: radar sample. Model: RainFARM.")
        ...     path.exists()
        True
    """
    path = Path(path)
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise InputError(f"{path} must end in the suffix of a picture, such as .png, .pdf or .svg.")
    _stamp(figure, stamp)
    dpi = min(150, _WIDEST_PIXELS / figure.get_figwidth())
    # Without a date, the same figure gives the same bytes.
    metadata = {"CreationDate": None} if path.suffix == ".pdf" else None
    with matplotlib.rc_context(_SETTINGS), appearing_whole(path) as draft:  # type: ignore[arg-type]
        figure.savefig(draft, dpi=dpi, metadata=metadata)
        if path.suffix == ".png":
            _indexed(draft).save(draft, optimize=True)


def save_animation(frames: Sequence[Figure], path: Path, stamp: str) -> None:
    images = []
    for figure in frames:
        _stamp(figure, stamp)
        with matplotlib.rc_context(_SETTINGS):  # type: ignore[arg-type]
            figure.savefig(frame := io.BytesIO(), dpi=85, format="png")
        images.append(_indexed(frame))
    with appearing_whole(path) as draft:
        images[0].save(draft, save_all=True, append_images=images[1:], duration=300, loop=0)


def _stamp(figure: Figure, stamp: str) -> None:
    lines = textwrap.fill(stamp, int(figure.get_figwidth() * 18))
    figure.supxlabel(plain(lines), x=0.995, ha="right", fontsize=6.5, color="0.35")


def _indexed(png: Path | io.BytesIO) -> Image.Image:
    """A palette of 256 colours looks the same, at a third of the size."""
    with Image.open(png) as image:
        return image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)


def require_maps(fields: Iterable[tuple[str, xr.DataArray]]) -> None:
    for title, field in fields:
        if not isinstance(field, xr.DataArray) or field.ndim != 2:
            raise InputError(
                f"The map {title!r} must be an xarray.DataArray of (y, x), and its type and shape "
                f"are {type(field).__name__} {np.shape(field)}. Select one member and one time."
            )


def require_length(curves: Mapping[str, np.ndarray], length: int, each: str) -> None:
    for name, values in curves.items():
        if np.shape(values) != (length,):
            raise InputError(
                f"{name!r} must have one value for each {each}, {length} in all, and not the "
                f"shape {np.shape(values)}."
            )


def require_names(names: Iterable[str], given: Container[str], argument: str) -> None:
    for name in names:
        if name not in given:
            raise InputError(f"{argument} has no entry for {name!r}.")
