"""The options that `python -m paper_repro` and every script share."""

import argparse
import dataclasses
from pathlib import Path

from rainscalegan.cli.parser import add_settings
from rainscalegan.errors import InputError, require_seed
from rainscalegan.gan.recipe import SIZES


def default_figures() -> Path:
    """`figures/` of the checkout; when installed from a wheel, of the working folder."""
    root = Path(__file__).parents[1]
    return root / "figures" if (root / "setup.cfg").exists() else Path("figures")


@dataclasses.dataclass(frozen=True)
class Options:
    data: str | None = None
    """None is the paper's own default."""
    run: Path | None = None
    conserving_run: Path | None = None
    retrain: bool = False
    size: str | None = None
    seed: int = 0
    settings: tuple[tuple[str, str], ...] = ()
    out: Path = dataclasses.field(default_factory=default_figures)
    pdf: bool = False
    check: bool = False
    write_reference: bool = False

    def __post_init__(self) -> None:
        require_seed(self.seed)
        if self.write_reference and (
            self.data or self.run or self.conserving_run or self.seed or self.size == "full"
        ):
            raise InputError(
                "The reference is of the default data, models and seed. Name no other."
            )

    def require_no_run(self, reason: str) -> None:
        if self.run or self.conserving_run:
            raise InputError(f"{reason}, so one run cannot be named. Leave out --run.")

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> "Options":
        given = {field.name: getattr(arguments, field.name) for field in dataclasses.fields(cls)}
        given["settings"] = tuple(arguments.settings)
        return cls(**given)


def build_parser(description: str | None, prog: str | None = None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=prog, description=description, allow_abbrev=False)
    parser.add_argument(
        "--data",
        metavar="NAME|PATH",
        help="a data set, manifest or file of fine fields, in place of the paper's stand-in",
    )
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--run", type=Path, metavar="DIR", help="a run of the paper's main recipe to draw"
    )
    source.add_argument(
        "--retrain", action="store_true", help="train anew, or finish a training that was stopped"
    )
    parser.add_argument(
        "--conserving-run", type=Path, metavar="DIR", help="a conserving run, for the extension"
    )
    parser.add_argument("--size", choices=SIZES, help="default: small")
    parser.add_argument(
        "--seed", type=int, default=0, help="of the noise, and of any training (default: 0)"
    )
    add_settings(parser, "change a setting of any training, such as epochs=10")
    parser.add_argument(
        "--out", type=Path, default=default_figures(), metavar="DIR", help="default: figures/"
    )
    parser.add_argument("--pdf", action="store_true", help="write PDF beside PNG")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument(
        "--check",
        action="store_true",
        help="recompute the numbers and compare them with the reference; trains nothing",
    )
    instead.add_argument(
        "--write-reference",
        action="store_true",
        help="replace the package's reference, after a change that is meant to move the numbers",
    )
    return parser
