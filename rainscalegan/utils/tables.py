"""Tables as aligned text and as Markdown, and text that is safe in a spreadsheet."""

import math
from collections.abc import Sequence

Cell = str | float
Rows = Sequence[Sequence[Cell]]

_STARTS_OF_FORMULAS = ("=", "+", "-", "@", "\t", "\r")


def as_text(rows: Rows) -> str:
    cells = [[shown(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def as_markdown(rows: Rows) -> str:
    cells = [[escape_markdown(shown(cell)) for cell in row] for row in rows]
    cells.insert(1, ["---"] * len(cells[0]))
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def escape_markdown(text: str) -> str:
    return "".join(
        f"\\{mark}" if mark in "\\`*_[]<>|$" else mark for mark in " ".join(text.split())
    )


def shown(cell: Cell) -> str:
    """Return a cell as text, with three digits of a fraction."""
    if isinstance(cell, str | int):
        return str(cell)
    return f"{cell:#.3g}".rstrip(".") if math.isfinite(cell) else "–"


def as_inert(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_STARTS_OF_FORMULAS) else cell


def from_inert(text: str) -> str:
    """Undo `as_inert`."""
    return text[1:] if text.startswith("'") and text[1:].startswith(_STARTS_OF_FORMULAS) else text
