"""Finding the scripts, and running them to draw or to check."""

import ast
import dataclasses
import importlib
import json
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from paper_repro import checking, outputs
from paper_repro.options import Options, build_parser
from rainscalegan.cli.main import run_reporting

ROOT = Path(__file__).parent
MAIN_PAPER = "iotti2025"
_SHOWN_DIFFERENCES = 3


@dataclasses.dataclass(frozen=True)
class Script:
    path: Path

    @property
    def paper(self) -> str:
        return self.path.parent.name

    @property
    def caption(self) -> str:
        return docstring_of(self.path)

    @property
    def shown_path(self) -> str:
        return f"paper_repro/{self.paper}/{self.path.name}"


def docstring_of(path: Path) -> str:
    return ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))) or ""


def papers() -> list[str]:
    return sorted(path.parent.name for path in ROOT.glob("*/experiment.py"))


def scripts_of(paper: str) -> list[Script]:
    return [
        Script(path)
        for kind in ("fig", "table")
        for path in sorted((ROOT / paper).glob(f"{kind}*_*.py"))
    ]


def run(scripts: Sequence[Script], options: Options) -> int:
    """Run scripts of one paper on one experiment. Returns 1 if a check found a difference."""
    paper = scripts[0].paper
    module = importlib.import_module(f"paper_repro.{paper}.experiment")
    experiment, folder = module.Experiment(options), options.out / paper
    if options.data not in (None, module.DEFAULT_DATA):
        folder /= Path(options.data).stem
    failed = False
    for script in scripts:
        started, stem = time.monotonic(), folder / script.path.stem
        output = importlib.import_module(f"paper_repro.{paper}.{script.path.stem}").make(experiment)
        if options.check:
            failed |= not _check(output, stem.with_suffix(".json"))
        else:
            record = {
                "script": script.shown_path,
                **experiment.record(),
                "seconds": round(time.monotonic() - started, 1),
            }
            print(outputs.save(output, stem, record, pdf=options.pdf), flush=True)
    return int(failed)


def run_alone(file: str) -> NoReturn:
    """What a script does when it is the program."""
    script = Script(Path(file).resolve())
    arguments = build_parser(script.caption).parse_args()
    sys.exit(run_reporting(lambda: run([script], Options.from_arguments(arguments))))


def _check(output: outputs.Drawing | outputs.Table, path: Path) -> bool:
    try:
        saved = json.loads(path.read_text(encoding="utf-8"))["numbers"]
        found = list(checking.differences(saved, outputs.as_plain(output.numbers)))
    except (OSError, ValueError, KeyError):
        found = [f"there are no saved numbers in {path}"]
    print(f"{path.stem}: {'DIFFERS' if found else 'agrees'}", flush=True)
    for line in found[:_SHOWN_DIFFERENCES]:
        print(f"  {line}")
    return not found
