"""The docs point at things that exist."""

import json
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def source_file(name):
    found = [folder / name for folder in (ROOT / "rainscalegan", ROOT) if (folder / name).exists()]
    assert found, name
    return found[0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_files_and_functions_exist(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists() and (not anchor or anchor in anchors(linked)), (target, anchor)
    for name in re.findall(r"`(\w+/[\w/]+\.py)`", text):
        source_file(name)
    for names, name in re.findall(r"((?:`\w+`(?:, | and )?)+) in `([\w/]+\.py)`", text):
        source = source_file(name).read_text(encoding="utf-8")
        for defined in re.findall(r"`(\w+)`", names):
            assert re.search(rf"(def|class) {defined}\b", source), (defined, name)


def test_the_readmes_scores_are_the_gallerys():
    table = re.findall(r"^\|[^|]+(\|[\d.*–| ]+)$", PAGES[0].read_text("utf-8"), re.MULTILINE)
    shown = sorted(float(re.search(r"[\d.]+", row)[0]) for row in table)
    saved = json.loads((ROOT / "figures/daust2024/tableE2_radar_methods.json").read_text("utf-8"))
    assert shown == sorted(round(row[1], 3) for row in saved["numbers"]["rows"][1:])
