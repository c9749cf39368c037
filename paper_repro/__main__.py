"""Draw a paper's figures and tables, or check them against the reference."""

import sys
from collections.abc import Sequence
from pathlib import Path

from paper_repro import training_steps
from paper_repro.gallery import write_gallery
from paper_repro.options import Options, build_parser
from paper_repro.running import MAIN_PAPER, folder_of, papers, run, scripts_of
from paper_repro.tally import in_words
from rainscalegan.cli.main import run_reporting
from rainscalegan.utils import tables


def main(argv: Sequence[str] | None = None) -> int:
    parser = build_parser(__doc__, "python -m paper_repro")
    parser.add_argument(
        "paper", nargs="?", choices=papers(), default=MAIN_PAPER, help=f"default: {MAIN_PAPER}"
    )
    parser.add_argument("--list", action="store_true", help="print which script makes which figure")
    arguments = parser.parse_args(argv)
    scripts = scripts_of(arguments.paper)
    if arguments.list:
        titles = [script.caption.splitlines()[0].partition(": ") for script in scripts]
        print(
            tables.as_text(
                [
                    [title[0], script.shown_path, title[2]]
                    for title, script in zip(titles, scripts, strict=True)
                ]
            )
        )
        return 0

    def run_all() -> int:
        options = Options.from_arguments(arguments)
        status = run(scripts, options)
        folder = folder_of(arguments.paper, options)
        if not (options.check or options.write_reference):
            print(write_gallery(options.out), flush=True)
            print(in_words(options.out / folder), end="", file=sys.stderr)
        elif folder == Path(arguments.paper):
            status |= training_steps.check(arguments.paper, options)
        return status

    return run_reporting(run_all)


if __name__ == "__main__":
    sys.exit(main())
