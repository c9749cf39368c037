"""What the commands print: tables for people to read, and JSON."""

import calendar
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rainscalegan.datasets.dataset import Dataset
from rainscalegan.datasets.manifest import Manifest
from rainscalegan.fields import grids, times
from rainscalegan.fields.points import STATION
from rainscalegan.fields.units import pretty
from rainscalegan.io.reader import Reading
from rainscalegan.utils import computing, tables
from rainscalegan.verification.stations import BY_STATION

_LEFT_OUT = {
    "missing_in_truth": "left out: missing in the truth",
    "missing_in_output": "left out: missing in this output",
    "missing_in_other_outputs": "left out: missing in another",
    "missing_members": "missing members in scored cells",
}
# The scores that the table of stations shows, if it has them. The JSON has all.
_AT_STATIONS = (
    *("steps", "crps", "rmse", "bias", "correlation", "mean", "mean_truth", "q99", "q99_truth"),
    *("wet_day_frequency", "wet_day_frequency_truth", "rx1day", "rx1day_truth"),
)


def data_sets(manifests: list[tuple[Manifest, bool]]) -> str:
    rows = [["name", "here", "size", "what", "credit"]]
    for manifest, is_here in manifests:
        size = f"{manifest.source.bytes / 1e6:.0f} MB" if manifest.source.bytes else "–"
        rows.append(
            [
                manifest.name,
                "yes" if is_here else "no",
                size,
                manifest.about.title,
                manifest.about.credit,
            ]
        )
    return tables.as_text(rows)


def verified(manifest: Manifest, dataset: Dataset) -> str:
    checksum = "checksum matches" if manifest.source.sha256 else "no checksum to compare"
    steps = ", ".join(
        f"{getattr(dataset, split).sizes['time']} {split}" for split in vars(manifest.splits)
    )
    return (
        f"{manifest.name}: ok; {checksum}; {grids.describe_shape(dataset.training.shape)}; "
        f"{steps} steps"
    )


def describe(reading: Reading) -> dict[str, Any]:
    """Describe a field for `inspect`, in values that JSON can hold. This reads all of it once."""
    field = reading.field
    total, count, highest = computing.compute(
        field.variable.sum(dtype=np.float64),
        field.variable.count(),
        field.variable.fillna(-np.inf).max(),
        label="Reading",
    )
    stamps, step = field.time.values, field.time.attrs.get(times.STEP)
    start = field.time.attrs.get(times.START)
    forecast = {}
    if times.is_forecast(field):
        leads = times.leads(field)
        forecast = {
            "starts": np.unique(field[times.INIT]).size,
            "leads": [leads.min(), leads.max()],
        }
    return forecast | {
        "variable": reading.variable,
        "source_units": reading.source_units,
        "units": field.attrs["units"],
        "step_seconds": step,
        "stamp": None if start is None else {0: "start", -step: "end"}.get(start, "middle"),
        "start": times.label(stamps[0]),
        "end": times.label(stamps[-1]),
        "steps": len(stamps),
        "calendar": times.calendar_of(stamps),
        "gaps": [] if forecast else times.gaps(stamps),
        "members": field.sizes.get("member", 1),
        **_cells_or_stations(field),
        "missing_share": 1 - int(count) / field.size,
        "mean": float(total) / int(count) if count else None,
        "maximum": float(highest) if count else None,
        "reasons": reading.reasons,
        "refusal": reading.refusal,
    }


def _cells_or_stations(field: xr.DataArray) -> dict[str, Any]:
    if STATION not in field.dims:
        return {"shape": list(field.shape[-2:]), "grid": grids.describe_grid(field)}
    others = field.dims[:-1]
    known = field.count(others)
    columns = {
        "steps": known // field.sizes.get("member", 1),
        "mean": field.sum(others, dtype=np.float64) / known.where(known > 0),
        "maximum": field.reduce(np.fmax.reduce, others),
    }
    return {"stations": _by_station(xr.Dataset(columns))}


def _by_station(columns: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Each station's place and values, with none for those that are missing."""
    keys = [*(key for key in ("lat", "lon") if key in columns.coords), *map(str, columns)]
    lists = {key: np.ma.masked_invalid(columns[key].values).tolist() for key in keys}
    return {
        name: {key: values[at] for key, values in lists.items()}
        for at, name in enumerate(columns[STATION].values.tolist())
    }


def _station_table(stations: dict[str, dict[str, Any]]) -> str:
    def cell(key: str, value: float | None) -> tables.Cell:
        return "–" if value is None else f"{value:.4f}" if key in ("lat", "lon") else value

    rows = [[name, *map(cell, own, own.values())] for name, own in stations.items()]
    return tables.as_text([[STATION, *next(iter(stations.values()))], *rows])


def inspection(description: dict[str, Any]) -> str:
    """Format the result of `describe` as a table."""
    units, step, holes = (
        pretty(description["units"]),
        description["step_seconds"],
        description["gaps"],
    )
    stamp = f", stamped at its {description['stamp']}" if description["stamp"] else ""
    first_hole = f"{len(holes)}, the first from {holes[0][0]} to {holes[0][1]}" if holes else "none"
    reasons = dict(description["reasons"])
    evidence = reasons.pop("accumulation", None)
    lines = {
        "variable": description["variable"],
        "units": f"{description['source_units']}, read as {units}",
        "step": times.describe_duration(step) + stamp if step else "unknown",
        **({"accumulation": evidence} if evidence else {}),
        "period": "{start} to {end}, {steps} step(s), {calendar} calendar".format(**description),
        "gaps": first_hole,
    }
    if stations := description.get("stations"):
        is_placed = "lat" in next(iter(stations.values()))
        lines["stations"] = f"{len(stations)}" + (
            "" if is_placed else ", without places; see --stations"
        )
    else:
        lines |= {"members": str(description["members"]), "grid": description["grid"]}
    lines["missing"] = f"{description['missing_share']:.1%}"
    for name in ("mean", "maximum"):
        lines[name] = "–" if description[name] is None else f"{description[name]:.5g} {units}"
    if "leads" in description:
        lines["forecasts"] = "{starts} start(s), leads {leads[0]:g} to {leads[1]:g} days".format(
            **description
        )
    if description["refusal"]:
        lines["not usable"] = description["refusal"]
    table = tables.as_text(
        [
            [name, f"{text} ({reasons[name]})" if name in reasons else text]
            for name, text in lines.items()
        ]
    )
    return f"{table}\n\n{_station_table(stations)}" if stations else table


def trained(folder: Path, history: xr.Dataset) -> str:
    best = history.isel(history.val_score.argmin(...))
    return (
        f"{folder}: kept epoch {best.epoch.item()} of {history.epoch[-1].item()}, with validation "
        f"CRPS {best.val_crps.item():.3g} and LSD {best.val_lsd.item():.2f} dB"
    )


def estimate(result: xr.Dataset) -> str:
    """Format the times and the memory that `train --dry-run` measured."""
    values = {str(name): one.item() for name, one in result.items()}
    rows = [
        ["device", "{device}, in {precision}".format_map(result.attrs)],
        ["a step", _duration(values["step_seconds"])],
        ["scoring an epoch", _duration(values["scoring_seconds"])],
        ["still to do", "{steps:,} step(s) in {epochs:,} epoch(s)".format_map(values)],
        ["estimated time", _duration(values["seconds"])],
    ]
    labels = {
        "traced_bytes": "a step's tensors on each device",
        "gpu_bytes": "peak memory of a GPU",
        "process_bytes": "peak memory of this process",
    }
    rows += [[labels[name], f"{values[name] / 2**30:.2f} GiB"] for name in labels if name in values]
    return f"{tables.as_text(rows)}\nThis was a dry run: nothing was written."


def _duration(seconds: float) -> str:
    for unit, length in (("days", times.DAY), ("hours", times.HOUR), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.3g} s"


def scores(results: dict[str, xr.Dataset]) -> str:
    """A row for each score, and a column for each output and for the truth."""
    numbers = {label: _single_numbers(result) for label, result in results.items()}
    merged = {name: score for own in numbers.values() for name, score in own.items()}
    of_truth = [name for name in merged if name.endswith("_truth")]
    # Outputs that cover other cells or times are each scored against their own part of the truth.
    is_shared = all(
        np.isclose(own.get(name, merged[name]), merged[name], equal_nan=True)
        for own in numbers.values()
        for name in of_truth
    )
    truths = {f"truth for {label}": own for label, own in numbers.items()}
    truths = {"truth": merged} if is_shared else truths
    rows: list[list[tables.Cell]] = [["score", "units", *results, *truths]]
    for name, score in merged.items():
        if name not in of_truth:
            units = "" if score.units == "1" else pretty(score.units)
            values = [float(own.get(name, float("nan"))) for own in numbers.values()]
            key = f"{name}_truth"
            true: list[tables.Cell] = [
                float(one[key]) if key in one else "" for one in truths.values()
            ]
            rows.append([name, units, *values, *true])
    return tables.as_text(rows + [[*row, *[""] * len(truths)] for row in _coverage(results)])


def scores_at_gauges(results: dict[str, xr.Dataset]) -> str:
    """The pooled scores, and then a table of stations for each output."""
    parts = [scores(results)]
    for label, result in results.items():
        shown = _station_scores(result)
        shown = shown[[name for name in _AT_STATIONS if name in shown]]
        parts.append(f"{label}\n{_station_table(_by_station(shown.reset_coords(drop=True)))}")
    return "\n\n".join(parts)


def _station_scores(result: xr.Dataset) -> xr.Dataset:
    names = [str(name) for name in result if str(name).endswith(BY_STATION)]
    return result[names].rename({name: name.removesuffix(BY_STATION) for name in names})


def _single_numbers(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """The scores that are one number, and then each month and hour of the cycles."""
    numbers = {str(name): score for name, score in result.items() if not score.ndim}
    for name, dim in (("annual_cycle", "month"), ("daily_cycle", "hour")):
        for label in result[dim].values if name in result else ():
            minutes = round(60 * label)
            clock = f"{minutes // 60:02}:{minutes % 60:02}"
            row = f"{name} {calendar.month_abbr[label] if dim == 'month' else clock}"
            for suffix in ("", "_truth"):
                numbers[row + suffix] = result[name + suffix].sel({dim: label})
    return numbers


def _coverage(results: dict[str, xr.Dataset]) -> list[list[tables.Cell]]:
    """The rows that count what was scored, and what was left out if anything was."""
    counts = {
        name: [result.attrs[name] for result in results.values()]
        for name in ("members", "steps", "steps_left_out", *_LEFT_OUT)
    }
    rows = [[name, "", *counts[name]] for name in ("members", "steps")]
    if all("stations" in result.attrs for result in results.values()):
        rows.append(["stations", "", *(result.stations for result in results.values())])
    if any(counts["steps_left_out"]):
        rows.append(["steps left out", "", *counts["steps_left_out"]])
    for name, label in _LEFT_OUT.items():
        if any(counts[name]):
            rows.append([label, "%", *(100 * share or 0 for share in counts[name])])
    return rows


def scores_as_json(results: dict[str, xr.Dataset]) -> str:
    return json.dumps({name: _plain_numbers(result) for name, result in results.items()}, indent=2)


def _plain_numbers(result: xr.Dataset) -> dict[str, Any]:
    """The single scores, and the cycles as lists beside their `month` and `hour`."""
    numbers = {"units": result["crps" if "crps" in result else "mean"].units, **result.attrs}
    for name, score in result.variables.items():
        if score.dims in (("month",), ("hour",)) or (name in result.data_vars and not score.ndim):
            numbers[name] = np.ma.masked_invalid(score.values).tolist()
    if STATION in result.dims:
        numbers["by_station"] = _by_station(_station_scores(result))
    return numbers
