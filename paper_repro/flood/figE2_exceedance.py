"""Figure E2: where 6 hours brought more than 40 mm, in the storms of Figure E1.

The first three columns are each cell's highest 6-hour sum in the storm's three days. The last is
the share of members in which that exceeds 40 mm, hatched in red where the radar's did. Percentages
are shares of the map above 40 mm, in the last column averaged over the members. The black outlines
are the illustrative basin and its headwater.
"""

import xarray as xr

import rainscalegan as rsg
from paper_repro.flood.experiment import CATCHMENTS, Experiment
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.plots.maps import Row

THRESHOLD = 40


def make(experiment: Experiment) -> Drawing:
    fields = experiment.radar(), experiment.evenly_spread(), experiment.divided()
    rows = []
    for date, hours in experiment.storms().items():
        truth, even, members = (
            rsg.summarise(one.isel(time=hours), duration="6h", maximum=True, over="time").pr
            for one in fields
        )
        peaks = {"Radar": truth, "Evenly spread": even, "A member": members[0]}
        panels = {titled(name, one > THRESHOLD): one for name, one in peaks.items()}
        chance = (members > THRESHOLD).mean("member")
        shares = {titled("All members", chance): chance}
        then = Row(shares, "Probability", "linear", like=[xr.DataArray([0, 0, 1, 1])])
        rows.append(Row(panels, f"{date}\nmm in 6 h", then=then))
    drawing = drawing_of(rows, inches=2.0)
    panels_drawn = drawing.figure.axes[: 4 * len(rows)]
    for row, panel in zip(rows, panels_drawn[3::4], strict=True):
        truth = next(iter(row.panels.values()))
        grid = truth.lon, truth.lat, truth
        hatched = panel.contourf(*grid, [THRESHOLD, 1e9], colors="none", hatches=["//"])
        hatched.set(edgecolor="red", linewidth=0.8)
    for panel in panels_drawn[::4]:
        for outline in CATCHMENTS.values():
            panel.plot(*outline.exterior.xy, color="black", linewidth=0.8)
    return drawing


def titled(name: str, shares: xr.DataArray) -> str:
    return f"{name}: {float(shares.mean()):.0%}"


if __name__ == "__main__":
    run_alone(__file__)
