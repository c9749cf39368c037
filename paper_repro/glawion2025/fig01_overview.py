"""Figure 1: from a coarse hour to fine ten-minute rain, by stitching patches.

The hour is Figure 2's, chosen from the radar alone. A fine grid pattern in (b) is that of size
small's pixel shuffle, which the paper's network does not have. Below, the weights with which the
run's patches are blended along one axis. The paper's map of the globe is left out.
"""

from paper_repro.charts import Curve, Lines
from paper_repro.glawion2025.experiment import (
    FACTOR,
    GAN,
    STEPS,
    Experiment,
)
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.models.spategan.downscaler import Lattice
from rainscalegan.models.spategan.settings import SpateRecipe
from rainscalegan.plots.maps import Row


def make(experiment: Experiment) -> Drawing:
    recipe, step = experiment.run.recipe, experiment.case_steps(0).start + STEPS // 2
    assert isinstance(recipe, SpateRecipe)
    panels = {
        "Input, the hour": experiment.coarse[experiment.case_hour],
        f"{GAN}, ten minutes": experiment.ensemble(GAN)[0, step],
        "Radar, ten minutes": experiment.truth[step],
    }
    columns = range(experiment.coarse.shape[-1])
    pieces = Lattice(recipe.patch_cells, FACTOR, recipe.edge, columns).pieces(columns)
    curves = {
        f"Patch {number}": Curve(piece.targets / FACTOR, piece.weights)
        for number, piece in enumerate(pieces)
    }
    chart = Lines("Blending", "x (coarse cells)", "Weight", curves, ylim=(0, 1.05))
    row = Row(panels, f"{experiment.label(step)}\nmm/h", like=[experiment.truth[step]])
    return drawing_of([row], [chart], inches=2.6)


if __name__ == "__main__":
    run_alone(__file__)
