"""Getting a manifest's files into the cache, and opening them."""

import contextlib
import functools
import glob
import hashlib
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

import xarray as xr

from rainscalegan.datasets import stores, synthetic
from rainscalegan.datasets.cds import jobs, pieces
from rainscalegan.datasets.manifest import Manifest, is_manifest, load_manifest
from rainscalegan.fields import cropping, stacks, summing, times
from rainscalegan.io import containers, remote
from rainscalegan.io.containers import Place
from rainscalegan.io.formats import climate4r
from rainscalegan.io.multivariate import as_fields, open_fields
from rainscalegan.io.reader import as_field, open_field
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import appearing_whole, cache_folder, sha256


def folder_of(manifest: Manifest) -> Path:
    """Return the folder of a data set's files. A download's folder depends on its request."""
    source = manifest.source
    if source.kind == "files":
        return manifest.path.parent
    if source.kind == "package":
        return Path(__file__).parent / "sample"
    if source.kind == "manual":
        return cache_folder() / "data" / manifest.name
    asked = (source.url, source.sha256.lower())
    if source.kind == "cds":
        asked = (source.dataset, f"{source.variable} {manifest.domain.bbox}")
    if source.kind == "store":
        asked = (remote.Url(source.url), f"{manifest.variables} {manifest.domain.bbox}")
    return cache_folder() / "data" / hashlib.sha256(repr(asked).encode()).hexdigest()[:16]


def _named_in(folder: Path, name: str) -> Place:
    """Join a manifest's entry to its folder, in whose own name `[1]` or `*` is no wildcard."""
    if remote.is_url(name):
        return remote.Url(name)
    path = folder / name
    is_wildcard = glob.escape(name) != name and not path.exists()
    return Path(glob.escape(str(folder))) / name if is_wildcard else path


def is_present(manifest: Manifest) -> bool:
    source = manifest.source
    return source.kind == "synthetic" or is_remote(manifest) or bool(local_files(manifest))


def is_remote(manifest: Manifest) -> bool:
    return any(map(remote.is_url, manifest.source.files))


def local_files(manifest: Manifest) -> list[Place]:
    """The data set's files, or none if any is absent."""
    folder, source = folder_of(manifest), manifest.source
    if source.kind == "cds":
        return [] if pieces.missing_pieces(manifest, folder) else [*pieces.files_in(folder)]
    if source.kind == "store":
        years = stores.years_of(manifest, folder)
        return [*years] if all(path.exists() for path in years) else []
    try:
        if source.kind == "url":
            return containers.expand([path for _, _, path in _downloads(manifest)])[:1]
        return containers.expand([_named_in(folder, name) for name in source.files])
    except InputError:
        if is_remote(manifest):
            raise
        return []


def files_behind(name: str) -> list[Place]:
    """List the existing files that a path, a wildcard or a data set's name refers to."""
    wanted: list[Place] = [remote.url_or(name)]
    found: list[Place] = []
    if is_manifest(name):
        manifest = load_manifest(name)
        source, found = manifest.source, [manifest.path, *local_files(manifest)]
        others = filter(None, (*source.coarse_files, source.static_file))
        wanted = [_named_in(folder_of(manifest), other) for other in others]
    for path in wanted:
        with contextlib.suppress(InputError):
            found += containers.expand(path)
    return found


def fetch(manifest: Manifest) -> list[Place]:
    """Download what is missing, and return the files."""
    if manifest.source.kind == "cds":
        jobs.download(manifest, folder_of(manifest))
    elif manifest.source.kind == "store":
        opener = functools.partial(_open_files, manifest, [remote.Url(manifest.source.url)])
        stores.download(manifest, folder_of(manifest), opener)
    elif manifest.source.kind == "url":
        for download in _downloads(manifest):
            _download(manifest, *download)
    return _present_files(manifest)


def open_data(manifest: Manifest) -> xr.DataArray | xr.Dataset:
    """The data set's rain, or its `targets`, on its domain and time step."""
    domain = manifest.domain

    def prepared(field: xr.DataArray) -> xr.DataArray:
        field.encoding["source"] = manifest.name
        if domain.bbox:
            field = cropping.crop(field, domain.bbox)
        field = cropping.trim(field, domain.multiple_of)
        if domain.step_hours:
            field = summing.sum_over(field, domain.step_hours * times.HOUR)
        return field.assign_attrs(credit=manifest.about.credit)

    fine = _read_fine(manifest)
    fine.encoding["source"] = manifest.name
    return stacks.for_each(fine, prepared)  # type: ignore[type-var]


def open_covariates(manifest: Manifest) -> xr.Dataset | None:
    """The coarse inputs, where they are not the fine fields' own means."""
    source = manifest.source
    if source.kind == "synthetic":
        coarse = synthetic.generate(source.dataset).coarse
        return coarse and as_fields(coarse)
    files = [_named_in(folder_of(manifest), name) for name in source.coarse_files]
    if source.coarse_url:
        _, checksum, path = _downloads(manifest)[1]
        _check(manifest, path, checksum, shown_as=str(path))
        if source.format == "climate4r":
            return as_fields(climate4r.read_grid(path, manifest.variables.units))
        files = [path]
    if not files:
        return None
    return open_fields(files, variables=manifest.variables.covariates or None)


def static_source(manifest: Manifest) -> Place | xr.Dataset | None:
    source = manifest.source
    if source.kind == "synthetic":
        return synthetic.generate(source.dataset).static
    return _named_in(folder_of(manifest), source.static_file) if source.static_file else None


def _read_fine(manifest: Manifest) -> xr.DataArray | xr.Dataset:
    variables = manifest.variables
    if manifest.source.kind == "synthetic":
        return as_fields(
            synthetic.generate(manifest.source.dataset).fine, variables.targets or None
        )
    files = _present_files(manifest)
    first = str(files[0])
    if manifest.source.sha256 or manifest.source.format == "climate4r":
        files = [remote.downloaded(one) if isinstance(one, remote.Url) else one for one in files]
    if manifest.source.sha256:
        if len(files) > 1:
            raise InputError(f"{manifest.path}: `sha256` is for one file, and {len(files)} match.")
        _check(manifest, files[0], manifest.source.sha256, shown_as=first)
    if manifest.source.format == "climate4r":
        grid = climate4r.read_grid(Path(files[0]), variables.units)
        if variables.targets:
            return as_fields(grid.to_dataset(name=variables.targets[0]))
        return as_field(grid)
    # The copies of a store have been through the reader already.
    return open_field(files) if manifest.source.kind == "store" else _open_files(manifest, files)


def _open_files(manifest: Manifest, files: list[Place]) -> Any:
    variables = manifest.variables
    keys = "units", "accumulation", "stamp", "missing", "dates"
    options = {key: getattr(variables, key) for key in keys}
    if variables.targets:
        return open_fields(files, variables=variables.targets, **options)
    return open_field(files, var=variables.rain, **options)


def _present_files(manifest: Manifest) -> list[Place]:
    if files := local_files(manifest):
        return files
    if manifest.source.kind == "synthetic":
        raise InputError(f"{manifest.name} is generated when used. There is nothing to fetch.")
    if manifest.source.kind == "manual":
        raise InputError(
            f"{manifest.name} cannot be downloaded automatically.\n"
            f"{manifest.source.instructions.strip()}\nPut the files in {folder_of(manifest)}."
        )
    if manifest.source.kind in ("url", "store", "cds"):
        raise InputError(
            f"{manifest.name} has not been downloaded. Run: rainscalegan data fetch "
            f"{manifest.reference}"
        )
    raise InputError(
        f"{manifest.path}: not all of {', '.join(manifest.source.files)} are in "
        f"{folder_of(manifest)}. Paths count from the manifest's folder."
    )


def _downloads(manifest: Manifest) -> list[tuple[str, str, Path]]:
    """The address, checksum and place of the fine file, and of any coarse one."""
    source, folder = manifest.source, folder_of(manifest)
    wanted = (
        (source.url, source.sha256, folder),
        (source.coarse_url, source.coarse_sha256, folder / "coarse"),
    )
    return [
        (url, checksum, place / (Path(urlparse(url).path).name or "data"))
        for url, checksum, place in wanted
        if url
    ]


def _check(manifest: Manifest, path: Place, checksum: str, *, shown_as: str) -> None:
    if (found := sha256(path)) != checksum.lower():
        raise InputError(
            f"{shown_as}: its SHA-256 checksum is {found}, and the manifest expects "
            f"{checksum}. Get the file again; if its source has changed it, update "
            f"{manifest.path}."
        )


def _download(manifest: Manifest, url: str, checksum: str, target: Path) -> None:
    import pooch

    if target.exists() and sha256(target) == checksum.lower():
        return
    with appearing_whole(target) as draft:
        try:
            pooch.HTTPDownloader(progressbar=True)(url, str(draft), None)
        except OSError as error:
            status = getattr(getattr(error, "response", None), "status_code", None)
            cause = f"status {status}" if status else type(error).__name__
            raise InputError(
                f"{remote.Url(url)} could not be downloaded ({cause}). Check the URL and the "
                f"connection, or save the file yourself as {target}."
            ) from None
        _check(manifest, draft, checksum, shown_as=remote.Url(url))
