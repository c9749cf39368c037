"""Table E1: the peak rain of an illustrative basin and its headwater, over 1, 6 and 24 hours.

The headwater is smaller than one cell of the input. The first three figures are the highest sums
of the whole record in mm, for the members their median and range. The others are of the days on
which the basin had at least 10 mm, and of the highest sum that ends on each: its mean, over the
radar's, and the days on which the radar's lies outside all the members'.
"""

import rainscalegan as rsg
from paper_repro.flood.experiment import CATCHMENTS, HOURS, Experiment, with_interval
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.utils.tables import Cell

DURATIONS = ["1h", "6h", "24h"]
WET_DAY = 10


def make(experiment: Experiment) -> Table:
    fields = experiment.radar(), experiment.divided(), experiment.evenly_spread()
    sums = [rsg.summarise(one, areas=CATCHMENTS, duration=DURATIONS).pr for one in fields]
    peaks = [one.coarsen(time=HOURS).max() for one in sums]  # type: ignore[attr-defined]
    is_wet = experiment.daily_totals().values >= WET_DAY
    header = ["Area", "Sum", "Radar (mm)", "Members (mm)", "Evenly spread (mm)"]
    header += ["Members / radar", "Evenly spread / radar", "Days above all", "Days below all"]
    rows: list[list[Cell]] = [[*header]]
    for area in CATCHMENTS:
        for duration in DURATIONS:
            days = [one.sel(area=area, duration=duration) for one in peaks]
            truth, members, even = (one.max("time") for one in days)
            spread = with_interval(members.median(), members.min(), members.max())
            highest: list[Cell] = [round(float(truth)), spread, round(float(even))]
            truth, members, even = (one.isel(time=is_wet) for one in days)
            ratios = [float(one.mean() / truth.mean()) for one in (members, even)]
            outside = truth > members.max("member"), truth < members.min("member")
            rows.append([area, duration, *highest, *ratios, *(int(one.sum()) for one in outside)])
    expected = is_wet.sum() / (len(fields[1]) + 1)
    return Table(
        rows,
        f"There are {is_wet.sum()} such days, so a calibrated ensemble would have about "
        f"{expected:.1f} above all members, and as many below.",
    )


if __name__ == "__main__":
    run_alone(__file__)
