"""How many of each paper's claims got which verdict, counted from the saved tables."""

import collections
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from paper_repro import claims
from paper_repro.trials import MIN_EVENTS
from rainscalegan.utils.tables import Cell

COLUMNS = {
    claims.HOLDS: "Reproduced",
    claims.NOT_AT_THIS_SIZE: "Not reproduced at this size",
    claims.FAILS: "Fails at the paper's size",
    claims.UNCLEAR: "Unclear",
}
NOT_TESTABLE = "Not testable here"

Row = dict[str, Any]


def tally(galleries: list[tuple[str, str, Path]]) -> list[list[Cell]]:
    """A row for each table of claims in each (paper, data, folder).

    A folder's further tables are on other data, which their rows name.
    """
    counted = [
        (paper, rows[0]["Data"] if number else data, _counts(rows))
        for paper, data, folder in galleries
        for number, rows in enumerate(_tables_in(folder))
        if rows
    ]
    columns = [*COLUMNS.values(), NOT_TESTABLE]
    if not any(counts[COLUMNS[claims.FAILS]] for *_, counts in counted):
        columns.remove(COLUMNS[claims.FAILS])
    rows: list[list[Cell]] = [["Paper", "Data", *columns]]
    return rows + [
        [paper, data, *(counts[one] for one in columns)] for paper, data, counts in counted
    ]


def in_words(folder: Path) -> str:
    """Say in a few lines what a gallery measured of its paper's claims."""
    rows = [row for table in _tables_in(folder) for row in table]
    if not (measured := [row for row in rows if row["Data"] != "–"]):
        return ""
    sizes = " and ".join(sorted({row["Size"] for row in measured} - {"–"}))
    lines = [f"The paper's claims, measured with networks of size {sizes}:"]
    for row in measured:
        claim, _, ours, _, verdict = claims.in_brief(row | {"Remark": "–"})
        where = f", on {row['Data']}" if row["Data"] != measured[0]["Data"] else ""
        lines.append(f"  {claim}{where}. {ours}: {verdict}.")
    if all(row["Verdict"] == claims.TOO_LITTLE_DATA for row in measured):
        lines.append(
            f"The test period of {measured[0]['Data']} is worth {measured[0]['Events']} "
            f"independent storm(s), and an interval takes {MIN_EVENTS}. So these are measurements, "
            "and not verdicts. `make verdicts` tests RainScaleGAN on four winters of daily rain."
        )
    return "\n".join(lines) + "\n"


def _tables_in(folder: Path) -> Iterator[list[Row]]:
    """The paper's claims in each table. Sanity checks and our own comparisons do not count."""
    for path in sorted(folder.glob("table*_claims.json")):
        header, *rows = json.loads(path.read_text(encoding="utf-8"))["numbers"]["rows"]
        named = (dict(zip(header, cells, strict=True)) for cells in rows)
        yield [row for row in named if row.get("Kind") == claims.CLAIM]


def _counts(rows: list[Row]) -> collections.Counter[str]:
    return collections.Counter(COLUMNS.get(row["Verdict"], NOT_TESTABLE) for row in rows)
