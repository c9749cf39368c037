"""Finding the scripts, and running them to draw or to check."""

import ast
import collections
import dataclasses
import functools
import importlib
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

from paper_repro import checking, outputs, reference
from paper_repro.cache import NeedsTraining
from paper_repro.options import Options, build_parser
from paper_repro.reference import Record
from rainscalegan.cli.main import run_reporting
from rainscalegan.training.placement import Placement
from rainscalegan.training.trainer import workers_for
from rainscalegan.utils.errors import InputError

ROOT = Path(__file__).parent
MAIN_PAPER = "iotti2025"
AGREES, DIFFERS, NO_REFERENCE = "agrees", "DIFFERS", "no reference"
NEEDS_TRAINING, NO_NUMBERS = "skipped, needs training", "skipped, times and hardware"
NOT_SERVED = "skipped, the data cannot serve it"
OTHER_WEIGHTS = "skipped, its models were trained anew"

Output = outputs.Drawing | outputs.Table

_AGAINST_DRAWING = " (against the last drawing, for want of a reference)"
_AGAINST_SPREAD = " (against the spread over seeds)"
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


def experiment_of(paper: str) -> ModuleType:
    return importlib.import_module(f"paper_repro.{paper}.experiment")


def scripts_of(paper: str) -> list[Script]:
    return [
        Script(path)
        for kind in ("fig", "table")
        for path in sorted((ROOT / paper).glob(f"{kind}*_*.py"))
    ]


def folder_of(paper: str, options: Options) -> Path:
    """Return where a paper's results on the chosen data lie within the gallery."""
    if options.folder:
        return Path(paper, options.folder)
    if options.data is None or options.data == experiment_of(paper).DEFAULT_DATA:
        return Path(paper)
    return Path(paper, Path(options.data).stem)


def run(scripts: Sequence[Script], options: Options) -> int:
    """Run scripts of one paper on one experiment. Returns 1 if a check found a difference."""
    if (options.check or options.write_reference) and options.size != "full":
        # The reference is a CPU's. A GPU's float32 convolutions round to fewer digits.
        os.environ.setdefault("CUDA_VISIBLE_DEVICES", "-1")
    if options.devices > 1:
        # The devices must be set up before a shipped model starts TensorFlow.
        workers_for(Placement.from_environment(options.devices))
    paper = scripts[0].paper
    module = experiment_of(paper)
    experiment, folder = (
        functools.cache(lambda: module.Experiment(options)),
        folder_of(paper, options),
    )
    report = sys.stdout if options.check else sys.stderr
    outcomes: collections.Counter[str] = collections.Counter()
    for script in scripts:
        place = folder / f"{script.path.stem}.json"
        try:
            outcome, found = _outcome(*_result(script, experiment()), place, options)
        except NeedsTraining:
            outcome, found = NEEDS_TRAINING, []
        except outputs.CannotServe as reason:
            outcome, found = NOT_SERVED, [str(reason)]
        outcomes[outcome] += 1
        if options.check or outcome == NOT_SERVED or outcome.startswith(DIFFERS):
            lines = [f"{place.stem}: {outcome}", *found[:_SHOWN_DIFFERENCES]]
            print("\n  ".join(lines), file=report, flush=True)
    summary = "; ".join(f"{outcome}: {count}" for outcome, count in outcomes.items())
    print(f"{paper} against the reference, {len(scripts)} result(s). {summary}.", file=report)
    if outcomes[NOT_SERVED] == len(scripts):
        raise InputError(f"Nothing could be drawn. {found[0]}")
    return int(options.check and any(outcome.startswith(DIFFERS) for outcome in outcomes))


def _result(script: Script, experiment: Any) -> tuple[Output, Record]:
    started = time.monotonic()
    module = importlib.import_module(f"paper_repro.{script.paper}.{script.path.stem}")
    try:
        output = module.make(experiment)
    finally:
        origin = experiment.record()  # Even after a failure, since it also resets what was used.
    record = {"script": script.shown_path, **origin}
    if isinstance(output, outputs.Drawing) and not output.uses_data:
        record["stamp"] = "The published design. No data or trained model was used."
    if (results := getattr(experiment, "results", None)) and results.read_stored:
        record["stamp"] += " From stored measurements, which --recompute repeats."
        results.read_stored = False
    record["seconds"] = round(time.monotonic() - started, 1)
    if isinstance(output, outputs.Table) and output.spread:
        record["spread"] = outputs.as_plain(output.spread)
    return output, record | {"numbers": outputs.as_plain(output.numbers)}


def _outcome(
    output: Output, record: Record, place: Path, options: Options
) -> tuple[str, list[str]]:
    """Write what the options ask for, and say how the numbers compare."""
    # A reference is found by the data, wherever the result is written.
    known = folder_of(place.parts[0], dataclasses.replace(options, folder=None)) / place.name
    # Weights that were trained here differ elsewhere, so only a spread over seeds can be kept.
    is_portable = "spread" in record or not record["trained"]
    if options.write_reference and record["numbers"] and is_portable:
        print(reference.write(known, record))
    elif not (options.check or options.write_reference):
        stem = (options.out / place).with_suffix("")
        if flags := options.as_flags():
            record = record | {"options": flags}
        if options.folder:
            # The folder's name no longer says which data these are.
            record = record | {"source": Path(options.data or "").name}
        print(outputs.save(output, stem, record, pdf=options.pdf), flush=True)
    if not record["numbers"]:
        return NO_NUMBERS, []
    stored, how = reference.find(known, record), ""
    if not (stored or options.check):
        return NO_REFERENCE, []
    if not stored:
        stored, how = reference.read(options.out / place), _AGAINST_DRAWING
    if not stored:
        return DIFFERS + how, [f"there is no {options.out / place}"]
    has_other_seeds = "spread" in stored and not reference.is_alike(stored, record, reference.SEEDS)
    if not (record["trained"] or has_other_seeds) or reference.is_alike(stored, record):
        found = reference.differences(stored, record)
    elif "spread" in stored:
        found = checking.outside_the_spread(stored["spread"], record.get("spread", {}))
        found += checking.reversed_verdicts(stored["numbers"]["rows"], record["numbers"]["rows"])
        how += _AGAINST_SPREAD
    else:
        return OTHER_WEIGHTS, []
    return (DIFFERS if found else AGREES) + how, found


def run_alone(file: str) -> NoReturn:
    """What a script does when it is the program."""
    script = Script(Path(file).resolve())
    arguments = build_parser(script.caption).parse_args()
    sys.exit(run_reporting(lambda: run([script], Options.from_arguments(arguments))))
