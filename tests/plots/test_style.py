import matplotlib
import numpy as np

from rainscalegan.plots import distributions, maps, style
from tests.support import rain


def test_awkward_names_are_drawn_as_typed_and_settings_do_not_leak(tmp_path):
    before, name = dict(matplotlib.rcParams), r"_a$\oops$.nc"
    figure = distributions.quantile_quantile(
        np.array([0.5, 0.9]), np.ones(2), {name: np.ones(2)}, "mm/h"
    )
    style.save(figure, tmp_path / "a.pdf", name)
    assert len(figure.axes[0].get_legend().get_texts()) == 2
    assert dict(matplotlib.rcParams) == before


def test_errors_share_one_scale_centred_on_zero():
    truth = rain()[0]
    figure = maps.maps_and_errors(
        truth, {"a": truth, "b": truth}, [("a", truth), ("b", -3 * truth)], "Mean", "mm/h"
    )
    first, second = (panel.collections[0].norm for panel in figure.axes[3:5])
    assert first is second
    assert first.vmin == -first.vmax < 0
