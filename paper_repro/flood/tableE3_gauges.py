"""Table E3: the downscaled past against rain gauges, in the cell that holds each gauge.

The first three figures are a winter's wettest day in mm, averaged over the winters of 1982–2002.
Then come the cell's downscaled 20-year level with its 95% interval, the gauge's highest day, and
the days on which the gauge exceeded that level. A level that held for the point would be exceeded
about once. A point's extremes exceed those of its cell, and E-OBS is itself made from gauges.
"""

import rainscalegan as rsg
from paper_repro.flood.experiment import GAUGES, OBSERVED, PAST, Experiment, with_interval
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.utils.tables import Cell


def make(experiment: Experiment) -> Table:
    gauges = rsg.open_gauges(experiment.file(GAUGES), units="mm")
    observed, past = rsg.open_field(experiment.file(OBSERVED)), experiment.projected(PAST)
    of_observed, ours = (rsg.evaluate(one, gauges, climate=True) for one in (observed, past))
    wettest = ours.rx1day_truth_by_station, of_observed.rx1day_by_station, ours.rx1day_by_station
    levels = experiment.levels_of(past, points=gauges).rename(area="station")
    above = (gauges > levels.return_level).sum("time")
    header = ["Gauge", "Wettest day: gauge", "E-OBS", "Downscaled", "20-year level"]
    rows: list[list[Cell]] = [[*header, "Gauge's highest", "Days above the level"]]
    for name in ours.station.values:
        own = levels.sel(station=name)
        means = [round(float(one.sel(station=name))) for one in wettest]
        level = with_interval(own.return_level, own.lower, own.upper)
        highest, days = round(float(gauges.sel(station=name).max())), int(above.sel(station=name))
        rows.append([str(name).title(), *means, level, highest, days])
    gridded, downscaled = (float((one / wettest[0]).median()) for one in wettest[1:])
    expected = float(levels.years.sum() / levels.return_period)
    return Table(
        rows,
        f"In the median over gauges, the downscaled wettest day is {downscaled:.0%} of the "
        f"gauge's, and that of E-OBS {gridded:.0%}. The gauges exceeded their cells' levels on "
        f"{int(above.sum())} days, where levels for points would give about {expected:.0f}.",
    )


if __name__ == "__main__":
    run_alone(__file__)
