"""Figure A1: the case of Figure 2 as an animation, from an hour before it to an hour after."""

import numpy as np

from paper_repro.glawion2025.experiment import (
    GAN,
    RAINFARM,
    STEPS,
    Experiment,
)
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone
from rainscalegan.plots.maps import Row, map_rows


def make(experiment: Experiment) -> Drawing:
    steps, frames = experiment.case_steps(1), []
    series = {"Truth": experiment.truth} | {
        name: experiment.ensemble(name)[0] for name in (GAN, RAINFARM)
    }
    for step in range(steps.start, steps.stop):
        panels = {"Input": experiment.coarse[step // STEPS]}
        panels |= {name: fields[step] for name, fields in series.items()}
        row = Row(panels, f"{experiment.label(step)}\nmm/h", like=[experiment.truth[steps]])
        frames.append(map_rows([row]))
    means = {name: np.nanmean(fields[steps], axis=(1, 2)) for name, fields in series.items()}
    return Drawing(frames[0], {"mean": means}, frames[1:])


if __name__ == "__main__":
    run_alone(__file__)
