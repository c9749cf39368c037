"""Manifests: one validated TOML file that says where a data set comes from and how it is split."""

import codecs
import dataclasses
import datetime
import itertools
import re
import tomllib
from pathlib import Path
from typing import Any, Literal

from rainscalegan.fields import times
from rainscalegan.io.options import Options
from rainscalegan.io.remote import is_url, url_or
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import PathLike
from rainscalegan.utils.settings import with_changes

_MAX_BYTES = 1_000_000


@dataclasses.dataclass(frozen=True)
class About:
    title: str = ""
    licence: str = ""
    credit: str = ""


@dataclasses.dataclass(frozen=True)
class Source:
    kind: Literal["files", "url", "store", "cds", "package", "manual", "synthetic"] = "files"
    files: tuple[str, ...] = ()
    coarse_files: tuple[str, ...] = ()
    static_file: str = ""
    instructions: str = ""
    url: str = ""
    coarse_url: str = ""
    coarse_sha256: str = ""
    format: Literal["auto", "climate4r"] = "auto"
    dataset: str = ""
    variable: str = ""
    sha256: str = ""
    bytes: int = 0


@dataclasses.dataclass(frozen=True)
class Variables:
    rain: str | None = None
    targets: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    units: str | None = None
    accumulation: str | None = None
    stamp: Literal["start", "middle", "end"] | None = None
    missing: tuple[float, ...] = ()
    dates: str | None = None


@dataclasses.dataclass(frozen=True)
class Domain:
    bbox: tuple[float, ...] = ()
    multiple_of: int = 1
    step_hours: int | None = None


@dataclasses.dataclass(frozen=True)
class Splits:
    training: tuple[str, ...] = ()
    validation: tuple[str, ...] = ()
    test: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True)
class Samples:
    factor: int = 8
    # This is left out of the repr, because the fingerprints of existing runs hash the repr.
    time_factor: int = dataclasses.field(default=1, repr=False)
    min_mean: float = 0.0
    tile_size: int | None = None
    tile_offsets: tuple[int, ...] = ()
    examples: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True)
class Manifest:
    """A data set. The fields are the file's tables, which docs/data-sets.md describes."""

    name: str
    path: Path
    about: About = About()
    source: Source = Source()
    variables: Variables = Variables()
    domain: Domain = Domain()
    splits: Splits = Splits()
    samples: Samples = Samples()

    @property
    def reference(self) -> str:
        """The name or path by which a user refers to this data set."""
        return self.name if self.path.parent == _builtin_folder().resolve() else str(self.path)


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _builtin_folder().glob("*.toml"))


def is_manifest(source: PathLike) -> bool:
    # The ending is tried first, since this is asked of each of thousands of files.
    ending = Path(source).suffix.lower()
    return ending == ".toml" if ending else str(source) in builtin_names()


def load_manifest(source: PathLike) -> Manifest:
    """Read a built-in manifest by name, or any by path."""
    if is_url(source):
        raise InputError(f"{url_or(source)}: a manifest must be a local file. Download it first.")
    path = _builtin_folder() / f"{source}.toml" if str(source) in builtin_names() else Path(source)
    if not path.is_file():
        raise InputError(
            f"{source}: no such data set. Name one of {', '.join(builtin_names())}, or a manifest "
            "file."
        )
    try:
        manifest = _from_tables(path, tomllib.loads(_decode(path)))
        _validate(manifest)
    except (InputError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path}: {str(error).rstrip('.')}. See docs/data-sets.md.") from None
    return manifest


def _builtin_folder() -> Path:
    package = Path(__file__).parents[1]
    installed = package / "data_manifest"
    return installed if installed.is_dir() else package.parent / "data_manifest"


def _decode(path: Path) -> str:
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"a manifest is at most {_MAX_BYTES:,} bytes")
    content = path.read_bytes()
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError("it is not UTF-8 text. Save it as UTF-8")
    return re.sub(r"\r\n?", "\n", text)


def _from_tables(path: Path, tables: dict[str, Any]) -> Manifest:
    blank = Manifest(path.stem, path.resolve())
    known = [field.name for field in dataclasses.fields(blank)][2:]
    sections = {}
    for name, table in tables.items():
        if name not in known or not isinstance(table, dict):
            raise InputError(f"{name!r} is not one of the tables {', '.join(known)}")
        try:
            sections[name] = with_changes(getattr(blank, name), table)
        except InputError as error:
            raise InputError(f"in [{name}]: {error}") from None
    return dataclasses.replace(blank, **sections)


def _validate(manifest: Manifest) -> None:
    source, domain, samples = manifest.source, manifest.domain, manifest.samples
    needs = {
        "files": ["files"],
        "package": ["files"],
        "url": ["url", "sha256"],
        "store": ["url"],
        "manual": ["files", "instructions"],
        "synthetic": ["dataset"],
    }
    for key in needs.get(source.kind, ["dataset", "variable"]):
        if not getattr(source, key):
            raise InputError(f"[source] of kind {source.kind!r} needs `{key}`")
    offsets, variables = samples.tile_offsets, manifest.variables
    rules = {
        "[about] needs `title`, `licence` and `credit`": all(dataclasses.astuple(manifest.about)),
        "`sha256` is 64 hexadecimal digits": re.fullmatch(r"([0-9a-fA-F]{64})?", source.sha256),
        "`coarse_url` goes with `url`, and needs `coarse_sha256`": not source.coarse_url
        or (source.url and re.match("https?://", source.coarse_url) and source.coarse_sha256),
        "`url` starts with https:// or http://": re.match(r"$|https?://", source.url)
        or (source.kind == "store" and is_url(source.url)),
        "a store needs a `bbox` and [splits], which say what to copy": source.kind != "store"
        or (domain.bbox and manifest.splits != Splits()),
        "a store gives rain alone, and has no checksum": source.kind != "store"
        or not (variables.targets or source.sha256),
        "a climate4R file holds one variable": source.format != "climate4r"
        or len(variables.targets) < 2,
        "`bbox` is [south, north, west, east]": len(domain.bbox) in (0, 4),
        "a CDS source needs a `bbox` on multiples of 0.25": source.kind != "cds"
        or (domain.bbox and not any(edge % 0.25 for edge in domain.bbox)),
        "a CDS source needs [splits], which say what to download": source.kind != "cds"
        or manifest.splits != Splits(),
        "`step_hours` is at least 1": domain.step_hours is None or domain.step_hours >= 1,
        "`rain` and `targets` exclude each other": not (variables.rain and variables.targets),
        "`covariates` need `coarse_files`": not variables.covariates
        or source.coarse_files
        or source.coarse_url,
        "tiles are for rain alone, without `targets`, `coarse_files` or `static_file`": not offsets
        or not (variables.targets or source.coarse_files or source.static_file),
        "`min_mean` is not negative": samples.min_mean >= 0,
        "`tile_size` and `tile_offsets` go together": (samples.tile_size is None) == (not offsets),
        "tiles have a size and no negative offset": not offsets
        or (min(offsets) >= 0 and (samples.tile_size or 0) > 0),
    }
    for rule, holds in rules.items():
        if not holds:
            raise InputError(rule)
    Options(accumulation=variables.accumulation, dates=variables.dates)
    for date in samples.examples:
        times.require_date(date)
    if manifest.splits != Splits():
        _validate_splits(manifest.splits)


def _validate_splits(splits: Splits) -> None:
    periods = []
    for name, period in dataclasses.asdict(splits).items():
        try:
            first, last = map(datetime.date.fromisoformat, period)
        except ValueError:
            raise InputError(
                f"[splits] needs `{name}` as [first day, last day], YYYY-MM-DD"
            ) from None
        if first > last:
            raise InputError(f"the {name} split ends before it starts")
        periods.append((first, last, name))
    periods.sort()
    for (_, last, earlier), (first, _, later) in itertools.pairwise(periods):
        if first <= last:
            raise InputError(f"the {earlier} and {later} splits overlap")
