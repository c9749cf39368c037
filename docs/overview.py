"""Draws the README's picture: `python docs/overview.py`."""

from pathlib import Path

from paper_repro.iotti2025.experiment import CALIBRATED, CONSERVING, GAN, Experiment
from paper_repro.options import Options
from rainscalegan.plots import maps, style


def main() -> None:
    experiment = Experiment(Options())
    (wettest,) = experiment.wettest(1)
    fields = {
        "Coarse input": experiment.coarse[wettest],
        CALIBRATED: experiment.ensemble(CALIBRATED)[0, wettest],
        GAN: experiment.ensemble(GAN)[0, wettest],
        "Conserving model": experiment.ensemble(CONSERVING)[0, wettest],
        "Truth": experiment.truth[wettest],
    }
    figure = maps.rain_rows([fields], [experiment.label(wettest)], experiment.units)
    stamp = f"The wettest test tile, first members. {experiment.record()['stamp']}"
    style.save(figure, Path(__file__).with_suffix(".png"), stamp)


if __name__ == "__main__":
    main()
