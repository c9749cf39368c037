"""The docs point at things that exist."""

import json
import re
import subprocess
import sys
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
        source_file(name.replace("/NAME/", "/paper/"))  # NAME stands for any model.
    for names, name in re.findall(r"((?:`\w+`(?:, | and )?)+) in `([\w/]+\.py)`", text):
        source = source_file(name).read_text(encoding="utf-8")
        for defined in re.findall(r"`(\w+)`", names):
            assert re.search(rf"(?m)(def |class |^){defined}\b", source), (defined, name)


def test_the_readmes_scores_are_the_gallerys():
    table = re.findall(r"^\|[^|]+(\|[\d.*–| ]+)$", PAGES[0].read_text("utf-8"), re.MULTILINE)
    shown = sorted(float(re.search(r"[\d.]+", row)[0]) for row in table)
    saved = json.loads((ROOT / "figures/daust2024/tableE2_radar_methods.json").read_text("utf-8"))
    assert shown == sorted(round(row[1], 3) for row in saved["numbers"]["rows"][1:])


def test_the_readme_and_the_site_list_every_page_for_the_same_reader():
    def pages_by_reader(text):
        parts = re.split(r"For (reviewers|students|scientists|maintainers)", text)[1:]
        return {
            reader: re.findall(r"(?:docs|figures)/[\w-]+\.(?:md|ipynb)", part)
            for reader, part in zip(parts[::2], parts[1::2], strict=True)
        }

    in_readme = pages_by_reader(PAGES[0].read_text("utf-8"))
    assert in_readme == pages_by_reader((ROOT / "mkdocs.yml").read_text("utf-8"))
    listed = {ROOT / page for pages in in_readme.values() for page in pages}
    assert listed >= set(PAGES[1:])


def test_the_table_of_models_has_every_built_in_recipe():
    # A new process, because other tests register recipes of their own.
    command = [sys.executable, "-m", "rainscalegan", "train", "--help"]
    usage = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    recipes = re.search(r"--recipe \{(.*?)\}", usage)[1].split(",")
    introduction = (ROOT / "docs/models.md").read_text("utf-8").split("\n## ")[0]
    first_column = " ".join(re.findall(r"^\|([^|]*)", introduction, re.MULTILINE))
    assert [name for name in recipes if f"`{name}`" not in first_column] == []
