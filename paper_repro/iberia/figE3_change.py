"""Figure E3: the change from the fitting winters to 2080–2100 under RCP8.5, for one member."""

from paper_repro.iberia.experiment import MAPPING, PROJECTION, RAW, Experiment
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.plots.maps import Row


def make(experiment: Experiment) -> Drawing:
    rows = []
    for statistic, label in (("mean", "Mean"), ("p99", "99th percentile")):
        maps = {
            method: experiment.change(method, statistic) for method in (RAW, MAPPING, PROJECTION)
        }
        panels = {method: 100 * (future / past - 1) for method, (past, future) in maps.items()}
        rows.append(Row(panels, f"{label}\nchange (%)", "error"))
    return drawing_of(rows, inches=2.2)


if __name__ == "__main__":
    run_alone(__file__)
