"""Finding the scripts, and running them to draw or to check."""

import ast
import collections
import dataclasses
import functools
import importlib
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from paper_repro import outputs, reference
from paper_repro.cache import NeedsTraining
from paper_repro.options import Options, build_parser
from paper_repro.reference import Record
from rainscalegan.cli.main import run_reporting

ROOT = Path(__file__).parent
MAIN_PAPER = "iotti2025"
AGREES, DIFFERS, NO_REFERENCE = "agrees", "DIFFERS", "no reference"
NEEDS_TRAINING, NO_NUMBERS = "skipped, needs training", "skipped, times and hardware"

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
    experiment, folder = functools.cache(lambda: module.Experiment(options)), options.out / paper
    if options.data not in (None, module.DEFAULT_DATA):
        folder /= Path(options.data).stem
    outcomes: collections.Counter[str] = collections.Counter()
    for script in scripts:
        name = script.path.stem
        found: list[str] = []
        try:
            output, record = _result(script, experiment())
        except NeedsTraining:
            outcome = NEEDS_TRAINING
        else:
            if options.write_reference:
                print(reference.write(paper, name, record))
            outcome, found = _compared(paper, record, folder / f"{name}.json", options.check)
            if not (options.check or options.write_reference):
                print(outputs.save(output, folder / name, record, pdf=options.pdf), flush=True)
        outcomes[outcome] += 1
        if options.check or outcome == DIFFERS:
            lines = [f"{name}: {outcome}", *found[:_SHOWN_DIFFERENCES]]
            print("\n  ".join(lines), file=sys.stdout if options.check else sys.stderr, flush=True)
    summary = "; ".join(f"{outcome}: {count}" for outcome, count in outcomes.items())
    print(
        f"{paper} against the reference, {len(scripts)} result(s). {summary}.",
        file=sys.stdout if options.check else sys.stderr,
    )
    return int(options.check and any(outcome.startswith(DIFFERS) for outcome in outcomes))


def _result(script: Script, experiment: Any) -> tuple[outputs.Drawing | outputs.Table, Record]:
    started = time.monotonic()
    module = importlib.import_module(f"paper_repro.{script.paper}.{script.path.stem}")
    try:
        output = module.make(experiment)
    finally:
        origin = experiment.record()  # Even after a failure, since it also resets what was used.
    seconds, numbers = round(time.monotonic() - started, 1), outputs.as_plain(output.numbers)
    return output, {"script": script.shown_path, **origin, "seconds": seconds, "numbers": numbers}


def _compared(paper: str, record: Record, drawn: Path, is_check: bool) -> tuple[str, list[str]]:
    if not record["numbers"]:
        return NO_NUMBERS, []
    if stored := reference.find(paper, drawn.stem, record):
        found = reference.differences(stored, record)
        return DIFFERS if found else AGREES, found
    if not is_check:
        return NO_REFERENCE, []
    stored = reference.read(drawn)
    found = reference.differences(stored, record) if stored else [f"there is no {drawn}"]
    return (
        f"{DIFFERS if found else AGREES} (against the last drawing, for want of a reference)",
        found,
    )


def run_alone(file: str) -> NoReturn:
    """What a script does when it is the program."""
    script = Script(Path(file).resolve())
    arguments = build_parser(script.caption).parse_args()
    sys.exit(run_reporting(lambda: run([script], Options.from_arguments(arguments))))
