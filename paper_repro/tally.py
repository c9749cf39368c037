"""How many of each paper's claims got which verdict, counted from the saved tables."""

import collections
import json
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


def tally(galleries: list[tuple[str, str, Path]]) -> list[list[Cell]]:
    """A row for each (paper, data, folder) that has a table of claims."""
    counted = [
        (paper, data, counts) for paper, data, folder in galleries if (counts := _counts(folder))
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
    rows = _claims_in(folder)
    if not (measured := [row for row in rows if row["Data"] != "–"]):
        return ""
    sizes = " and ".join(sorted({row["Size"] for row in measured} - {"–"}))
    lines = [f"The paper's claims, measured with networks of size {sizes}:"]
    for row in measured:
        claim, _, ours, _, verdict = claims.in_brief(row)
        lines.append(f"  {claim}. {ours}: {verdict}.")
    if all(row["Verdict"] == claims.TOO_LITTLE_DATA for row in measured):
        lines.append(
            f"The test period of {measured[0]['Data']} is worth {measured[0]['Events']} "
            f"independent storm(s), and an interval takes {MIN_EVENTS}. So these are measurements, "
            "and not verdicts. `make verdicts` tests RainScaleGAN on four winters of daily rain."
        )
    return "\n".join(lines) + "\n"


def _claims_in(folder: Path) -> list[dict[str, Any]]:
    """Sanity checks and our own comparisons do not count."""
    found = []
    for path in folder.glob("table*_claims.json"):
        header, *rows = json.loads(path.read_text(encoding="utf-8"))["numbers"]["rows"]
        found += [dict(zip(header, cells, strict=True)) for cells in rows]
    return [row for row in found if row.get("Kind") == claims.CLAIM]


def _counts(folder: Path) -> collections.Counter[str]:
    verdicts = (row["Verdict"] for row in _claims_in(folder))
    return collections.Counter(COLUMNS.get(verdict, NOT_TESTABLE) for verdict in verdicts)
