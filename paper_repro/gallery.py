"""The gallery: an index, and a page for each paper and data set, made from the saved records."""

import csv
import dataclasses
import importlib
import json
import shlex
import tomllib
from pathlib import Path
from typing import Any
from urllib.parse import quote

from paper_repro import checking
from paper_repro.reference import Record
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
from rainscalegan.datasets.manifest import builtin_names
from rainscalegan.utils import tables
from rainscalegan.utils.files import write_text

_EXTENSIONS = ("iberia", "flood")
_MARK = "<!-- Written by `python -m paper_repro`. Edit the scripts, not this page. -->"
_HOW_TO_READ = f"""## How to read it

A claim counts once for each rival and measure that it is tested with. Each page starts with those
rows, and gives the reason where one is not testable, such as too few independent events or a
training that had not levelled off. A small model's miss on other data says little about a paper.
Each figure's stamp names its data and model size, and says if that is not the paper's experiment.

Beside each figure, a JSON file holds the numbers that it plots. `python -m paper_repro --check`
recomputes them, and compares them with a reference that drawing never
changes. It accepts a difference of {checking.RELATIVE:.1%} of a value, plus
{checking.OF_LARGEST:.2%} of the largest value in its array, plus {checking.ABSOLUTE:g}.
"""


TIMES_FILE = "times.csv"
"""In a page's folder: each script's seconds when run alone, and on which machine."""


@dataclasses.dataclass(frozen=True)
class Page:
    """One paper's results on one data set."""

    paper: str
    data: str
    folder: Path

    @property
    def title(self) -> str:
        return docstring_of(ROOT / self.paper / "__init__.py").partition("\n\n")[0].rstrip(".")

    @property
    def times(self) -> dict[str, dict[str, str]]:
        if not (path := self.folder / TIMES_FILE).exists():
            return {}
        rows = csv.DictReader(path.read_text(encoding="utf-8").splitlines())
        return {row["script"]: row for row in rows}

    @property
    def is_described(self) -> bool:
        """Whether these are the results that the sentences of findings.toml describe."""
        return all(self.describes(record) for record in self.records.values())

    def describes(self, record: Record) -> bool:
        if checksum := _findings(self.paper).get("weights", {}).get(self.data):
            return checksum in record["weights"].values() and record.get("noise_seed") is None
        return not record.get("options")

    @property
    def records(self) -> dict[Script, Record]:
        """The claims come first, then the other tables, and then the figures."""
        scripts = sorted(
            scripts_of(self.paper),
            key=lambda one: (
                not one.path.stem.endswith("_claims"),
                one.path.name.startswith("fig"),
            ),
        )
        paths = {script: self.folder / f"{script.path.stem}.json" for script in scripts}
        return {one: json.loads(path.read_bytes()) for one, path in paths.items() if path.exists()}


def write_gallery(out: Path) -> Path:
    pages = [page for page in _pages_in(out) if page.records]
    counts = tally([(page.paper, page.data, page.folder) for page in pages])
    parts = [f"{tables.as_markdown(counts)}\n"] if len(counts) > 1 else []
    for paper in dict.fromkeys(page.paper for page in pages):
        own = [page for page in pages if page.paper == paper]
        written = {page.data: _write(page.folder, _text_of(page)) for page in own}
        links = ", ".join(
            f"[on {tables.escape_markdown(data)}]({quote(path.relative_to(out).as_posix())})"
            for data, path in written.items()
        )
        # The sentence is about the paper's default galleries, so it needs all of them.
        findings = _findings(paper)
        described = {
            data
            for one in findings.values()
            if isinstance(one, dict)
            for data in one.get("ours", ())
        }
        as_described = {page.data for page in own if page.is_described}
        summary = f" {findings['summary']}" if described and described <= as_described else ""
        parts.append(f"**{own[0].title}** ({links}).{summary}\n")
    return _write(out, "\n".join(["# Figures\n", *parts, _HOW_TO_READ]))


def _pages_in(out: Path) -> list[Page]:
    pages = []
    last = {paper: place for place, paper in enumerate(_EXTENSIONS, 1)}
    for paper in sorted(papers(), key=lambda paper: (paper != MAIN_PAPER, last.get(paper, 0))):
        for folder in sorted({path.parent for path in (out / paper).rglob("*.json")}):
            data = experiment_of(paper).DEFAULT_DATA if folder == out / paper else folder.name
            pages.append(Page(paper, data, folder))
    return pages


def _write(folder: Path, text: str) -> Path:
    path = folder / "README.md"
    if path.exists() and not path.read_bytes().startswith(_MARK.encode()):
        path = folder / "GALLERY.md"  # That README is somebody's own.
    write_text(path, f"{_MARK}\n{text}")
    return path


def _findings(paper: str) -> dict[str, Any]:
    """Return a sentence on each figure of the paper, and one on ours for each data set."""
    path = ROOT / paper / "findings.toml"
    return tomllib.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def _text_of(page: Page) -> str:
    remarks = docstring_of(ROOT / page.paper / "__init__.py").partition("\n\n")[2]
    parts = [f"# {page.title}, on {tables.escape_markdown(page.data)}\n", f"{remarks}\n"]
    if left_out := getattr(importlib.import_module(f"paper_repro.{page.paper}"), "LEFT_OUT", ""):
        parts.append(f"Left out: {left_out[0].lower()}{left_out[1:]}.\n")
    findings = _findings(page.paper)
    for script, record in page.records.items():
        parts += _entry(page, script, record, findings.get(script.path.stem, {}))
    return "\n".join(parts)


def _entry(page: Page, script: Script, record: Record, finding: dict[str, Any]) -> list[str]:
    label, _, caption = script.caption.partition(": ")
    stem = page.folder / script.path.stem
    if script.path.name.startswith("table"):
        shown, numbers = stem.with_suffix(".md").read_text(encoding="utf-8"), ".csv"
    else:
        suffix = ".gif" if stem.with_suffix(".gif").exists() else ".png"
        shown, numbers = f"![{label}]({stem.name}{suffix})\n", ".json"
    lines = [f"- **The paper:** {finding['paper']}"] if "paper" in finding else []
    if page.describes(record) and (ours := finding.get("ours", {}).get(page.data)):
        lines.append(f"- **Ours:** {ours}")
    command = ["python", record["script"]]
    if page.folder.name != page.paper:
        data = record.get("source", page.data)
        command += ["--data", data if data in builtin_names() else "FILE"] if data else []
    command += record.get("options", [])
    took = f"{record['seconds']:.1f} s within a drawing of the whole page"
    if not record.get("options") and (alone := page.times.get(script.path.stem)):
        took = f"{alone['seconds']} s from an empty cache, on {alone['machine']}"
    lines.append(f"- `{shlex.join(command)}` ({took}; [numbers]({stem.name}{numbers}))")
    heading = f"## {label}\n\n{caption[0].upper()}{caption[1:]}\n"
    return [heading, shown, "\n".join(lines) + "\n"]
