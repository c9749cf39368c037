"""Figure 14: several members of RainScaleGAN for one coarse field, and their spread.

The field is the wettest of the test period. The spread is the standard deviation of all members,
and stands beside the absolute error of their mean, which it should resemble.
"""

from paper_repro.iotti2025.experiment import GAN, Experiment
from paper_repro.iotti2025.shared import fields_figure
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    (index,) = experiment.wettest(1)
    truth, members = experiment.truth[index], experiment.ensemble(GAN)[:, index]
    mean = members.mean("member")
    rows = [
        {"Coarse": experiment.coarse[index], "Truth": truth, "Ensemble mean": mean},
        {f"Member {number}": members[number] for number in range(3)},
        {
            "Spread": members.std("member", ddof=1),
            "|Mean − truth|": abs(mean - truth),
            "|Member 0 − member 1|": abs(members[0] - members[1]),
        },
    ]
    return fields_figure(experiment, rows, [experiment.label(index), "Members", "Differences"])


if __name__ == "__main__":
    run_alone(__file__)
