"""Figure 3.1: the relief of the two regions.

The thesis's locator map is left out: stand-ins have no place, and nothing is downloaded to draw.
"""

from paper_repro.daust2024 import setups
from paper_repro.daust2024.experiment import Experiment
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.plots.maps import Row


def make(experiment: Experiment) -> Drawing:
    first, second = (
        {experiment.sources.whole(region).name: experiment.sources.topography(region)}
        for region in (setups.SOUTHWEST, setups.NORTHEAST)
    )
    row = Row(first, "Height (m)", "linear", Row(second, "Height (m)", "linear"))
    return drawing_of([row], inches=2.6, is_one_place=False)


if __name__ == "__main__":
    run_alone(__file__)
