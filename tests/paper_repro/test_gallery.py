from pathlib import Path

import pytest

from paper_repro.running import papers, scripts_of

FIGURES = Path(__file__).parents[2] / "figures"


@pytest.mark.parametrize("folder", [*papers(), "iotti2025/racmo-iberia", "jin2023/system4-iberia"])
def test_each_script_has_its_figure_and_numbers_in_the_gallery(folder):
    scripts, page = scripts_of(folder.split("/")[0]), (FIGURES / "README.md").read_text()
    names = sorted(script.path.stem for script in scripts)
    for suffixes in ((".png", ".gif", ".md"), (".json",)):
        held = (FIGURES / folder).iterdir()
        assert sorted(path.stem for path in held if path.suffix in suffixes) == names
    assert all(f"({folder}/{name}.json)" in page for name in names)
