"""Copying a data set's box and period out of a large remote store, one file for each year."""

import sys
from collections.abc import Callable
from pathlib import Path

import dask.core
import xarray as xr

from rainscalegan.datasets.manifest import Manifest
from rainscalegan.fields import cropping, times
from rainscalegan.io.output.drafts import Job
from rainscalegan.io.output.writing import write_field
from rainscalegan.io.remote import Url
from rainscalegan.utils import computing
from rainscalegan.utils.errors import InputError


def years_of(manifest: Manifest, folder: Path) -> dict[Path, tuple[str, str]]:
    """Return each file with its first and last day. Together they span all the splits."""
    first, *_, last = sorted(day for period in vars(manifest.splits).values() for day in period)
    years = range(int(first[:4]), int(last[:4]) + 1)
    periods = [(max(first, f"{year}-01-01"), min(last, f"{year}-12-31")) for year in years]
    return {folder / "{}_{}.nc".format(*period): period for period in periods}


def download(manifest: Manifest, folder: Path, open_store: Callable[[], xr.DataArray]) -> None:
    """Copy the missing years. A year that was stopped continues from its last chunk."""
    missing = {path: days for path, days in years_of(manifest, folder).items() if not path.exists()}
    if not missing:
        return
    whole, url = open_store(), Url(manifest.source.url)
    box = cropping.crop(whole, manifest.domain.bbox)
    parts = {path: times.select_period(box, *period) for path, period in missing.items()}
    held = [times.label(stamp)[:10] for stamp in whole.time.values[[0, -1]]]
    for path, (first, last) in missing.items():
        if not parts[path].size or first < held[0] or last > held[1]:
            raise InputError(
                f"{url} covers {held[0]} to {held[1]}, and {manifest.name} needs {first} to {last} "
                "as well. Change its splits."
            )
    chunk_bytes = whole.data.blocks[(0,) * whole.ndim].nbytes
    size = chunk_bytes * sum(map(_chunks_behind, parts.values()))
    print(
        f"{manifest.name}: downloading up to {size / 1e9:.3g} GB from {url}, of which at most "
        f"{sum(part.nbytes for part in parts.values()) / 1e6:.3g} MB are kept. If it is stopped, "
        "the same command continues.",
        file=sys.stderr,
    )
    for path, part in parts.items():
        write_field(part, path, Job({"the period": path.name}, resume=True))


def _chunks_behind(field: xr.DataArray) -> int:
    needed = field.data.dask.cull(set(dask.core.flatten(field.data.__dask_keys__())))
    return sum(
        len(layer) for name, layer in needed.layers.items() if name.startswith(computing.REMOTE)
    )
