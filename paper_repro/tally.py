"""How many of each paper's claims got which verdict, counted from the saved tables."""

import collections
import importlib
import json
from pathlib import Path

from paper_repro import claims
from rainscalegan.utils.tables import Cell

COLUMNS = {
    claims.HOLDS: "Reproduced",
    claims.NOT_AT_THIS_SIZE: "Not reproduced at this size",
    claims.FAILS: "Fails at the paper's size",
    claims.UNCLEAR: "Unclear",
}
NOT_TESTABLE = "Not testable here"


def tally(galleries: list[tuple[str, str, Path]]) -> list[list[Cell]]:
    """A row for each (paper, data, folder) that has a table of claims."""
    counted = [
        (paper, data, counts) for paper, data, folder in galleries if (counts := _counts(folder))
    ]
    columns = [*COLUMNS.values(), NOT_TESTABLE]
    if not any(counts[COLUMNS[claims.FAILS]] for *_, counts in counted):
        columns.remove(COLUMNS[claims.FAILS])
    rows: list[list[Cell]] = [["Paper", "Data", *columns, "Left out"]]
    for paper, data, counts in counted:
        left_out = getattr(importlib.import_module(f"paper_repro.{paper}"), "LEFT_OUT", "–")
        is_again = rows[-1][0] == paper
        rows.append(
            [paper, data, *map(counts.__getitem__, columns), "As above" if is_again else left_out]
        )
    return rows


def _counts(folder: Path) -> collections.Counter[str]:
    """Sanity checks and our own comparisons do not count."""
    counts: collections.Counter[str] = collections.Counter()
    for path in folder.glob("table*_claims.json"):
        header, *rows = json.loads(path.read_text(encoding="utf-8"))["numbers"]["rows"]
        for row in (dict(zip(header, cells, strict=True)) for cells in rows):
            if row.get("Kind") == claims.CLAIM:
                counts[COLUMNS.get(row["Verdict"], NOT_TESTABLE)] += 1
    return counts
