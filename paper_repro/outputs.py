"""What a script returns, and the files that are made of it."""

import csv
import dataclasses
import io
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from paper_repro.charts import Chart, chart_grid, maps_above_charts
from rainscalegan.plots import maps, style
from rainscalegan.utils import tables
from rainscalegan.utils.files import write_text
from rainscalegan.utils.tables import Cell, Rows

DIGITS = 5

_BLOCKS_ACROSS = 8

# The package names no model, so the papers' models get their colours here.
style.METHOD_COLOURS |= {
    "Conserving": "#009E73",
    "spateGAN": "#D55E00",
    "spateGAN with CRPS": "#009E73",
    "VDSR": "#E69F00",
    "Zero": "#CC79A7",
    "VDSD": "#D55E00",
    "CRPS network": "#009E73",
    "F-NC-MAE": "#999999",
    "F-low-MAE": "#E69F00",
    "F-medium-MAE": "#CC79A7",
    "F-full-MAE": "#56B4E9",
    "S-full-MAE": "#009E73",
    "S-full-CRPS": "#D55E00",
}


class CannotServe(Exception):
    """The data lack what a result needs, so it is left out. The message says what."""


@dataclasses.dataclass(frozen=True)
class Drawing:
    figure: Figure
    numbers: dict[str, Any]
    """What the figure plots."""
    later_frames: Sequence[Figure] = ()
    """With these, it is an animation."""
    uses_data: bool = True
    """If false, as for a diagram of the published design, its stamp names no data or model."""


def drawing_of(
    rows: Sequence[maps.Row] = (),
    charts: Sequence[Chart] = (),
    *,
    columns: int = 0,
    inches: float = 1.5,
    is_one_place: bool = True,
) -> Drawing:
    """Maps, charts or both. A map's numbers are its minimum, mean, deviation and maximum, and its
    means over blocks, which say where its values lie."""
    if rows and charts:
        figure = maps_above_charts(rows, charts, inches=inches, is_one_place=is_one_place)
    elif rows:
        figure = maps.map_rows(rows, inches=inches, is_one_place=is_one_place)
    else:
        figure = chart_grid(charts, columns)
    summaries = [
        {
            f"{title}, {' '.join(part.label.split())}": [
                float(statistic)
                for statistic in (field.min(), field.mean(), field.std(), field.max())
            ]
            for part in row.parts
            for title, field in part.panels.items()
        }
        for row in rows
    ]
    fields = [field for row in rows for part in row.parts for field in part.panels.values()]
    numbers = {"maps": summaries} | (
        {"map_blocks": list(map(_block_means, fields))} if rows else {}
    )
    return Drawing(figure, numbers | {chart.title: chart.numbers for chart in charts})


def _block_means(field: xr.DataArray) -> np.ndarray:
    sides = {dim: -(-length // _BLOCKS_ACROSS) for dim, length in field.sizes.items()}
    return field.variable.coarsen(sides, "mean", boundary="pad").values


@dataclasses.dataclass(frozen=True)
class Table:
    rows: list[list[tables.Cell]]
    """The first is the header."""
    note: str
    is_checked: bool = True
    """Times and hardware are not expected to repeat."""
    spread: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    """Scores of trained models, with a value for each seed."""
    shown: list[list[tables.Cell]] | None = None
    """A shorter table for people to read. The CSV always has all of `rows`."""

    @property
    def numbers(self) -> dict[str, Any]:
        return {"rows": self.rows} if self.is_checked else {}


def save(output: Drawing | Table, stem: Path, record: dict[str, Any], *, pdf: bool) -> Path:
    """Write the figure or table, and beside it the record of how it was made, with its numbers."""
    stamp = record["stamp"]
    if isinstance(output, Table):
        main = stem.with_suffix(".md")
        shown = tables.as_markdown(output.shown or output.rows)
        write_text(main, f"{shown}\n\n{output.note} {tables.escape_markdown(stamp)}\n")
        origin = [["data", "size"]] + [[record["data"], record["size"]]] * (len(output.rows) - 1)
        write_text(
            stem.with_suffix(".csv"),
            as_csv([[*a, *b] for a, b in zip(output.rows, origin, strict=True)]),
        )
    elif output.later_frames:
        main = stem.with_suffix(".gif")
        style.save_animation([output.figure, *output.later_frames], main, stamp)
    else:
        main = stem.with_suffix(".png")
        style.save(output.figure, main, stamp)
        if pdf:
            style.save(output.figure, stem.with_suffix(".pdf"), stamp)
    write_record(stem.with_suffix(".json"), record)
    return main


def write_record(path: Path, record: dict[str, Any]) -> None:
    """A line for each entry, so that a change shows which."""
    lines = (
        f'"{key}": {json.dumps(value, ensure_ascii=False, separators=(",", ":"))}'
        for key, value in record.items()
    )
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def as_plain(value: Any) -> Any:
    """Nested lists and dictionaries of text and rounded numbers, with null for what is missing."""
    if isinstance(value, xr.DataArray):
        value = value.values
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.{DIGITS}g}") if math.isfinite(value) else None
    return value


def as_csv(rows: Rows) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [_csv_cell(cell) for cell in row] for row in rows
    )
    return text.getvalue()


def _csv_cell(cell: Cell) -> str:
    if not isinstance(cell, str):
        return f"{cell:.6g}" if math.isfinite(cell) else ""
    # A spreadsheet would run such text as a formula.
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
