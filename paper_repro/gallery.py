"""The page that shows every saved figure and table, made from the records beside them."""

import json
from pathlib import Path
from urllib.parse import quote

from paper_repro import checking
from paper_repro.running import (
    MAIN_PAPER,
    ROOT,
    Script,
    docstring_of,
    experiment_of,
    papers,
    scripts_of,
)
from paper_repro.tally import tally
from rainscalegan.utils import tables
from rainscalegan.utils.files import write_text

_MARK = "<!-- Written by `python -m paper_repro`. Edit the scripts, not this page. -->"
_INTRODUCTION = f"""A claim counts once for each rival and measure that it is tested with. Each
Table C1 has those rows, and the reason where one is not testable, such as too few independent
events, or a model that has not levelled off or does not beat the trivial forecasts. A small model's
miss on other data says little about a paper. Each figure's stamp names its data and model size, and
says if that is not the paper's experiment.

Beside each figure, a JSON file holds the numbers that it plots. `python -m paper_repro --check`
recomputes those that need no training, and compares them with a reference that drawing never
changes. It accepts a difference of {checking.RELATIVE:.1%} of a value, plus
{checking.OF_LARGEST:.2%} of the largest value in its array, plus {checking.ABSOLUTE:g}.
"""


def write_gallery(out: Path) -> Path:
    parts, galleries = [], []
    for paper in sorted(papers(), key=lambda paper: paper != MAIN_PAPER):
        title, _, remarks = docstring_of(ROOT / paper / "__init__.py").partition("\n\n")
        folders = sorted({path.parent for path in (out / paper).rglob("*.json")})
        if folders:
            parts += [f"## {title.rstrip('.')}\n", f"{remarks}\n"]
        for folder in folders:
            data = experiment_of(paper).DEFAULT_DATA if folder == out / paper else folder.name
            galleries.append((paper, data, folder))
            parts += _section(out, folder, data, scripts_of(paper))
    counts = tally(galleries)
    top = [tables.as_markdown(counts) + "\n"] if len(counts) > 1 else []
    page = out / "README.md"
    if page.exists() and not page.read_bytes().startswith(_MARK.encode()):
        page = out / "GALLERY.md"  # That README is somebody's own.
    write_text(page, "\n".join([f"{_MARK}\n# Figures\n", *top, _INTRODUCTION, *parts]))
    return page


def _section(out: Path, folder: Path, data: str, scripts: list[Script]) -> list[str]:
    records = {
        script: json.loads(path.read_text(encoding="utf-8"))
        for script in scripts
        if (path := folder / f"{script.path.stem}.json").exists()
    }
    if not records:
        return []
    index: list[list[tables.Cell]] = [["", "Script", "Data", "Size", "Seed", "Seconds"]]
    shown_tables, shown_figures = [], []
    for script, record in records.items():
        label, _, caption = script.caption.partition(": ")
        index.append(
            [
                label,
                *(record[key] for key in ("script", "data", "size", "seed")),
                f"{record['seconds']:.1f}",
            ]
        )
        stem = folder / script.path.stem
        link = quote(stem.relative_to(out).as_posix())
        heading = f"#### {label}\n\n{caption[0].upper()}{caption[1:]} ([numbers]({link}.json))\n\n"
        if script.path.name.startswith("table"):
            shown_tables.append(heading + stem.with_suffix(".md").read_text(encoding="utf-8"))
        else:
            suffix = ".gif" if stem.with_suffix(".gif").exists() else ".png"
            shown_figures.append(f"{heading}![{label}]({link}{suffix})\n")
    timing = (
        "Seconds are those of computing a result. The first script to need a model or an ensemble "
        "pays for it.\n"
    )
    return [
        f"### On {tables.escape_markdown(data)}\n",
        *shown_tables,
        *shown_figures,
        "#### How they were made\n",
        tables.as_markdown(index) + "\n",
        timing,
    ]
