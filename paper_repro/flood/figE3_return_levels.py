"""Figure E3: the day's rain that a winter exceeds once in 20 years, and its change under RCP8.5.

The past is CNRM-CM5's winters of 1982–2002, and the future those of 2080–2100. Both are adjusted
to E-OBS of 1982–2002, so the past's likeness to it is no independent test. The lower row has the
change between the two ends of its 95% interval, and the share of cells in which that interval lies
wholly above or below zero. The boxes are the areas of Table E2.
"""

from paper_repro.flood.experiment import OBSERVED, REGIONS, Experiment
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.plots.maps import Row


def make(experiment: Experiment) -> Drawing:
    levels = experiment.levels()
    observed = experiment.levels_of(experiment.file(OBSERVED)).return_level
    depths = {"E-OBS": observed, "Past": levels.past_level, "Future": levels.return_level}
    cells = int(levels.change.count())
    rises, falls = int((levels.change_lower > 0).sum()), int((levels.change_upper < 0).sum())
    changes = {
        f"Lower end: {rises / cells:.0%} above zero": levels.change_lower,
        f"Change: median {float(levels.change.median()):+.0f}%": levels.change,
        f"Upper end: {falls / cells:.0%} below zero": levels.change_upper,
    }
    rows = [
        Row(depths, "20-year level\nmm in a day", "linear"),
        Row(changes, "Change (%)", "error", like=[levels.change]),
    ]
    drawing = drawing_of(rows, inches=2.5)
    for outline in REGIONS.values():
        drawing.figure.axes[4].plot(*outline.exterior.xy, color="black", linewidth=0.8)
    return drawing


if __name__ == "__main__":
    run_alone(__file__)
