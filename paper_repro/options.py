"""The options that `python -m paper_repro` and every script share."""

import argparse
import dataclasses
import re
from pathlib import Path
from typing import Any

from paper_repro.trials import MIN_SEEDS
from rainscalegan.cli.parser import add_devices, add_settings
from rainscalegan.datasets.manifest import builtin_names
from rainscalegan.recipes.recipe import COMPUTING_SETTINGS, SIZES, Recipe
from rainscalegan.utils.errors import MAX_SEED, InputError, require_seed, require_whole_number
from rainscalegan.utils.settings import with_changes

_SEEDS_APART = 1_000_003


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
    noise_seed: int | None = None
    trainings: int | None = None
    devices: int = 1
    recompute: bool = False
    folder: str | None = None

    def __post_init__(self) -> None:
        require_seed(self.seed)
        require_seed(self.noise_seed or 0)
        if self.trainings is not None:
            require_whole_number("--trainings", self.trainings, 1, 100)
        if self.folder is not None and not re.fullmatch(r"\w[\w.-]*", self.folder):
            raise InputError(
                f"--folder takes a plain name, such as full-size, not {self.folder!r}."
            )
        changed = self.run, self.conserving_run, self.seed, self.noise_seed, self.trainings
        if self.write_reference and (
            any(changed)
            or self.settings
            or self.size == "full"
            or self.data not in (None, *builtin_names())
        ):
            raise InputError(
                "The reference is of built-in data, with the default models and seeds. Name no "
                "other."
            )

    @property
    def seed_count(self) -> int:
        """How many seeds of a network a verdict may train. A run that was named stands alone."""
        return self.trainings or (1 if self.run else MIN_SEEDS)

    @property
    def changes_models(self) -> bool:
        return any(name not in COMPUTING_SETTINGS for name, _ in self.settings)

    def noise(self, repeat: int = 0) -> int:
        """The seed of a repeat's members."""
        first = self.seed if self.noise_seed is None else self.noise_seed
        return (first + _SEEDS_APART * repeat) % (MAX_SEED + 1)

    def changes(self, repeat: int = 0) -> dict[str, Any]:
        """What these options change in a repeat's recipe."""
        # Only float32 repeats exactly, and networks this small are no faster in 16 bits.
        changes: dict[str, Any] = {} if self.size == "full" else {"precision": "float32"}
        changes |= dict(self.settings)
        seed = with_changes(Recipe(), {"seed": changes.get("seed", self.seed)}).seed
        return changes | {"seed": (seed + repeat) % (MAX_SEED + 1)}

    def as_flags(self) -> list[str]:
        """Return the options that make a result differ from the default one on its data."""
        # A record may be published, so it holds no path.
        given = {
            "--run": self.run and "DIR",
            "--conserving-run": self.conserving_run and "DIR",
            "--size": "full" if self.size == "full" else None,
            "--seed": self.seed or None,
            "--noise-seed": self.noise_seed,
            "--trainings": self.trainings,
            "--folder": self.folder,
        }
        pairs = [(flag, value) for flag, value in given.items() if value is not None]
        pairs += [("--set", f"{name}={value}") for name, value in self.settings]
        return [str(word) for pair in pairs for word in pair] + (
            ["--retrain"] if self.retrain else []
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
    parser.add_argument(
        "--noise-seed", type=int, metavar="SEED", help="draw other members from the same models"
    )
    parser.add_argument(
        "--trainings",
        type=int,
        metavar="N",
        help=f"seeds to train of each model in a claim (default: {MIN_SEEDS}; with --run, 1)",
    )
    add_settings(parser, "change a setting of any training, such as epochs=10")
    add_devices(parser)
    parser.add_argument(
        "--out", type=Path, default=default_figures(), metavar="DIR", help="default: figures/"
    )
    parser.add_argument(
        "--folder", metavar="NAME", help="within the paper's folder (default: the name of --data)"
    )
    parser.add_argument(
        "--recompute",
        action="store_true",
        help="measure the models again, in place of reading stored or cached measurements",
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
