"""Figure E2: the observed and the modelled climate of the fitting winters."""

import rainscalegan
from paper_repro.iberia.experiment import HISTORICAL, PROJECTION, RAW, Experiment
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.fields.units import pretty
from rainscalegan.plots.maps import Row
from rainscalegan.verification.indices import TITLES, UNITS


def make(experiment: Experiment) -> Drawing:
    truth = experiment.fitted(experiment.observed)
    series = {
        one: experiment.fitted(experiment.projected(one, HISTORICAL)) for one in (RAW, PROJECTION)
    }
    scores = {name: rainscalegan.evaluate(one, truth, climate=True) for name, one in series.items()}
    maps = {"Observed": scores[RAW].maps_truth} | {name: one.maps for name, one in scores.items()}
    rows = []
    for index in ("mean", "wet_day_frequency", "rx5day", "longest_dry_spell"):
        label = TITLES[index]
        if UNITS[index] != "1":
            label += f"\n{pretty(UNITS[index])}"
        rows.append(
            Row({name: one.sel(statistic=index) for name, one in maps.items()}, label, "linear")
        )
    return drawing_of(rows, inches=2.4)


if __name__ == "__main__":
    run_alone(__file__)
