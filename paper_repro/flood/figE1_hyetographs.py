"""Figure E1: the three heaviest storms over an illustrative basin, hour by hour.

A storm is one of the basin's wettest days, with the day before and the day after. The members know
only the daily means on cells of 8 km, which is the evenly spread rain. The band spans all members,
and the line in it is the first one. The lower row adds the hours up. Figure E2 shows the basin.
"""

import numpy as np

import rainscalegan as rsg
from paper_repro.charts import Curve, Lines
from paper_repro.flood.experiment import BASIN, CATCHMENTS, HOURS, Experiment
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    fields = experiment.radar(), experiment.divided(), experiment.evenly_spread()
    series = [rsg.summarise(one, areas=CATCHMENTS).pr.sel(area=BASIN).values for one in fields]
    storms, charts = experiment.storms(), []
    for is_summed in (False, True):
        for date, hours in storms.items():
            parts = (one[..., hours] for one in series)
            truth, members, even = (one.cumsum(-1) if is_summed else one for one in parts)
            clock = np.arange(truth.size) - HOURS + (1 if is_summed else 0.5)
            band = np.array([members.min(axis=0), members.max(axis=0)])
            curves = {
                "Members": Curve(clock, members[0], band, colour_of="Conserving"),
                "Evenly spread": Curve(clock, even, dashed=True),
                "Radar": Curve(clock, truth, colour_of="Truth"),
            }
            title, units = (f"{date}, summed", "mm") if is_summed else (date, "mm/h")
            charts.append(Lines(title, "Hours from that day's start", f"Rain ({units})", curves))
    return drawing_of(charts=charts, columns=len(storms))


if __name__ == "__main__":
    run_alone(__file__)
