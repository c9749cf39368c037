"""Figure 14: several members of RainScaleGAN for one coarse field, and their spread.

The field is the wettest of the test period. The spread is the standard deviation of all members,
and stands beside the absolute error of their mean, which it should resemble. The first two rows
share a colour scale.
"""

from paper_repro.iotti2025.experiment import GAN, Experiment
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone
from rainscalegan.plots.maps import Row, map_rows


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
    labels = experiment.label(index), "Members", "Differences"
    rain = [field for row in rows[:2] for field in row.values()]
    drawn = [
        Row(row, f"{label}\n{experiment.units}", like=like)
        for row, label, like in zip(rows, labels, (rain, rain, ()), strict=True)
    ]
    numbers = [{"label": label, **row} for label, row in zip(labels, rows, strict=True)]
    return Drawing(map_rows(drawn), {"rows": numbers})


if __name__ == "__main__":
    run_alone(__file__)
