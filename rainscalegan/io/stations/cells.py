"""A table of text as people save it: its header and rows, and the numbers in its cells."""

import codecs
import csv
import dataclasses
import io
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from rainscalegan.utils.errors import InputError
from rainscalegan.utils.tables import from_inert

FindHeader = Callable[[list[list[str]]], int | None]
"""From the first rows of a file to the index of its header."""

_DELIMITERS = ";\t,| "
_UTF_16_MARKS = codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
_ROWS_SEARCHED = 200
_BLANK = r"|-+|[–—.?m]|na|nan|#?n/a|null|none|missing|n\.?d\.?"
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?"


@dataclasses.dataclass(frozen=True)
class Table:
    title: str
    """Whatever stands above the header."""
    header: list[str]
    rows: pd.DataFrame
    """The cells as text. The columns are numbered from 0, and the index is the file's line."""


def read_table(path: Path, find_header: FindHeader, wanted: str) -> Table:
    """Split a file at the first delimiter that gives it a header. `wanted` describes one."""
    text = _text_of(path)
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter)
        first = list(itertools.islice(rows, _ROWS_SEARCHED))
        at = find_header([cells for _, cells in first])
        # A name in the header may hold a delimiter that the rows do not use.
        if at is not None and any(len(cells) > 1 for _, cells in first[at + 1 :] or first[at:]):
            title = "\n".join(" ".join(cells) for _, cells in first[:at])
            return _table(title, first[at][1], itertools.chain(first[at + 1 :], rows))
    raise InputError(f"it has no header with {wanted}. Add one above the values.")


def _text_of(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.") from None
    try:
        text = content.decode("utf-16" if content.startswith(_UTF_16_MARKS) else "utf-8-sig")
    except UnicodeError:
        text = content.decode("cp1252", errors="replace")  # Excel's plain CSV.
    if "\0" in text:
        raise InputError("it is not a table of text. Save it as CSV, in UTF-8.")
    # macOS and Windows compose accents differently, and names must match between files.
    return unicodedata.normalize("NFC", text)


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line and the cells of each row that has any text."""
    reader = csv.reader(io.StringIO(text, None), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}. Look for an unclosed quote.") from None


def _table(title: str, header: list[str], rows: Iterator[tuple[int, list[str]]]) -> Table:
    width, kept = len(header), {}
    for line, cells in rows:
        is_comment = cells[0].startswith("#") and not any(cells[width - 1 :])
        if is_comment or cells == header:
            continue
        if any(cells[width:]):
            raise InputError(
                f"line {line} has {len(cells)} cells, and the header has {width}. If its numbers "
                "have decimal commas, save it with semicolons between the cells."
            )
        kept[line] = cells[:width] + [""] * (width - len(cells))
    if not kept:
        raise InputError("it has a header and no rows. Check the file.")
    names = [from_inert(name) for name in (header[0].lstrip("# "), *header[1:])]
    return Table(title, names, pd.DataFrame(list(kept.values()), list(kept), dtype=object))


def numbers(cells: pd.DataFrame, meaning: str, zero: str = "0") -> np.ndarray:
    """Read cells as numbers with either decimal mark. Those that match `zero` are 0."""
    codes, distinct = pd.factorize(cells.to_numpy().ravel())
    texts = pd.Series(distinct, dtype=object).str.lower().str.replace("−", "-")
    texts = _with_decimal_points(texts.mask(texts.str.fullmatch(zero), "0"))
    is_number = texts.str.fullmatch(_NUMBER)
    if (is_wrong := ~is_number & ~texts.str.fullmatch(_BLANK)).any():
        first = is_wrong.to_numpy()[codes].argmax()
        raise InputError(
            f"line {cells.index[first // cells.shape[1]]}: {distinct[codes[first]]!r} is not "
            f"{meaning}. Correct it, or leave the cell empty."
        )
    return texts.where(is_number).to_numpy(np.float64)[codes].reshape(cells.shape)


def _with_decimal_points(texts: pd.Series) -> pd.Series:
    """A mark separates thousands only where other cells show that the other one is decimal."""
    for mark, other in (",.", ".,"):
        grouped = rf"-?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+({re.escape(other)}\d+)?"
        is_grouped = texts.str.fullmatch(grouped)
        has_mark, has_other = (texts.str.contains(rf"\d\{one}\d") for one in (mark, other))
        if has_other.any() and not (has_mark & ~is_grouped).any():
            texts = texts.mask(is_grouped, texts.str.replace(mark, ""))
    return texts.str.replace(",", ".")
