"""What `inspect` reports about a reading."""

from typing import Any

import numpy as np

from rainscalegan import computing
from rainscalegan.data import grids, times
from rainscalegan.data.reading.reader import Reading


def describe(reading: Reading) -> dict[str, Any]:
    """Plain values that JSON can hold. This reads every value once."""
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
        "shape": list(field.shape[-2:]),
        "grid": grids.describe_grid(field),
        "missing_share": 1 - int(count) / field.size,
        "mean": float(total) / int(count) if count else None,
        "maximum": float(highest) if count else None,
        "reasons": reading.reasons,
        "refusal": reading.refusal,
    }
