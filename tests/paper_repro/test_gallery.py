import csv
from pathlib import Path

import pytest

from paper_repro.running import papers, scripts_of

FIGURES = Path(__file__).parents[2] / "figures"
NOT_SERVED = {"jin2023/system4-iberia": ("fig06", "fig07", "fig08", "figS3", "figS4", "tableE3")}


@pytest.mark.parametrize(
    "folder",
    [*papers(), "iotti2025/racmo-iberia", "iotti2025/racmo-iberia-full", "jin2023/system4-iberia"],
)
def test_each_script_has_its_figure_and_numbers_in_the_gallery(folder):
    scripts, page = scripts_of(folder.split("/")[0]), (FIGURES / folder / "README.md").read_text()
    names = sorted(script.path.stem for script in scripts)
    names = [name for name in names if not name.startswith(NOT_SERVED.get(folder, ()))]
    for suffixes in ((".png", ".gif", ".md"), (".json",)):
        held = (path for path in (FIGURES / folder).iterdir() if path.name != "README.md")
        assert sorted(path.stem for path in held if path.suffix in suffixes) == names
    assert all(f"/{name}.py" in page for name in names)
    assert page.count("**Ours:**") == sum("claims" not in name for name in names)
    assert f"({folder}/README.md)" in (FIGURES / "README.md").read_text()


def test_the_first_table_counts_the_claims_and_the_readme_repeats_it():
    first = (FIGURES / "README.md").read_text().split("\n\n")[1]
    assert first in (FIGURES.parent / "README.md").read_text()
    rows = [line.strip("| ").split(" | ") for line in first.splitlines()[2:]]
    tables = sorted(FIGURES.rglob("table*_claims.csv"))
    counted = []
    for table in tables:
        claims = csv.DictReader(table.read_text().splitlines())
        verdicts = [row["Verdict"] for row in claims if row["Kind"] == "the paper's claim"]
        decided = [
            verdicts.count(one) for one in ("holds", "not reproduced at this size", "unclear")
        ]
        paper = table.relative_to(FIGURES).parts[0]
        counted.append([paper, *map(str, [*decided, len(verdicts) - sum(decided)])])
    assert sorted([paper, *counts] for paper, _, *counts in rows) == sorted(counted)
