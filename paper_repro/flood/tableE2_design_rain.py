"""Table E2: 20-year winter rain over four illustrative areas, and its change under RCP8.5.

Each area is a box of 2° by 2.5°, a little larger than the cells that are adjusted, and Figure E3
shows them. The levels are those of its mean rain. Brackets hold 95% intervals, which resample the
winters, and leave out the errors of this one climate model and of the downscaling. The past is
adjusted to these very winters of E-OBS.
"""

from paper_repro.flood.experiment import OBSERVED, REGIONS, Experiment, with_interval
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.utils.tables import Cell

DURATIONS = {"1d": "1 day", "3d": "3 days"}


def make(experiment: Experiment) -> Table:
    header = ["Area", "Sum", "E-OBS (mm)", "Past (mm)", "Future (mm)", "Change (%)"]
    rows: list[list[Cell]] = [[*header]]
    options = {"areas": REGIONS, "duration": list(DURATIONS)}
    levels = experiment.levels(**options)
    observed = experiment.levels_of(experiment.file(OBSERVED), **options)
    for area in REGIONS:
        for index, duration in enumerate(DURATIONS.values()):
            own, true = (one.sel(area=area).isel(duration=index) for one in (levels, observed))
            seen, future = (with_interval(x.return_level, x.lower, x.upper) for x in (true, own))
            change = with_interval(own.change, own.change_lower, own.change_upper)
            rows.append([area, duration, seen, round(float(own.past_level)), future, change])
    is_clear = (levels.change_lower > 0) | (levels.change_upper < 0)
    is_missed = (levels.past_level < observed.lower) | (levels.past_level > observed.upper)
    return Table(
        rows,
        f"The change's interval excludes zero in {int(is_clear.sum())} of {is_clear.size} rows. "
        f"The past lies outside the interval of E-OBS in {int(is_missed.sum())}.",
    )


if __name__ == "__main__":
    run_alone(__file__)
