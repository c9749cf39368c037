import numpy as np
import pytest
from matplotlib.figure import Figure

from rainscalegan.plots.maps import draw_coasts


@pytest.mark.parametrize("turn", [0, 360])
def test_iceland_is_where_it_should_be(turn):
    panel = Figure().subplots()
    panel.set(xlim=(turn - 26, turn - 12), ylim=(62.8, 67.2))
    draw_coasts(panel)
    x, y = np.concatenate([line.get_xydata() for line in panel.lines]).T
    inside = (abs(x - turn + 19) < 6.5) & (abs(y - 65) < 2.2)
    extent = x[inside].min() - turn, x[inside].max() - turn, y[inside].min(), y[inside].max()
    assert extent == pytest.approx((-24.5, -13.5, 63.4, 66.5), abs=0.1)
    assert panel.get_xlim() == (turn - 26, turn - 12)
