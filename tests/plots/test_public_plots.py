import numpy as np
import PIL.Image
import pytest
import xarray as xr
from matplotlib.figure import Figure

from rainscalegan import InputError, plots
from tests.support import rain

MAP = rain()[0]
HISTORY = {"epoch": [1, 2], "train_a": [4, 3], "val_a": [6, 5]}


def drawn(panel):
    return [np.asarray(line.get_ydata()).tolist() for line in panel.lines]


def test_spectra_are_compared_in_decibels_and_the_coarse_limit_is_marked():
    truth = np.array([8.0, 4, 2, 1])
    figure = plots.radial_spectra(truth, {"a": 10 * truth}, {"a": 10}, units="mm/h", factor=2)
    assert drawn(figure.axes[1])[0] == [10] * 4
    assert figure.axes[1].lines[-1].get_xdata() == [2, 2]


def test_the_ratio_of_quantiles_leaves_out_dry_ones():
    figure = plots.quantile_quantile([0.5, 0.9, 0.99], [0, 2, 4], {"a": [1, 1, 8]}, "mm/h")
    np.testing.assert_allclose(figure.axes[1].lines[-1].get_xydata(), [[1, 0.5], [2, 2]])


def test_validation_curves_are_the_dashed_ones():
    (panel,) = plots.training_curves(HISTORY, {"A": ("dB", {"a": "a"})}, 2).axes
    assert drawn(panel)[:2] == [[4, 3], [6, 5]]
    assert [line.get_linestyle() for line in panel.lines[:2]] == ["-", "--"]


def test_save_takes_a_string_and_stamps_the_figure(tmp_path):
    figure = Figure(figsize=(2, 1))
    plots.save(figure, str(tmp_path / "new/a.png"), "Data: radar.")
    with PIL.Image.open(tmp_path / "new/a.png") as image:
        assert image.convert("L").getextrema()[0] < 200
    with pytest.raises(InputError, match="suffix"):
        plots.save(figure, tmp_path / "a", "Data: radar.")


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda: plots.rain_rows([{"a": rain()}], ["day"], ""), "one member and one time"),
        (lambda: plots.rain_rows([{"a": MAP.values}], ["day"], ""), "DataArray"),
        (lambda: plots.rain_rows([{"a": MAP}], [], ""), "one of labels for each"),
        (lambda: plots.maps_and_errors(MAP, {"a": MAP}, [], "", ""), "for each of maps"),
        (lambda: plots.maps_and_errors(rain(), {"a": MAP}, [("a", MAP)], "", ""), "'Truth'"),
        (lambda: plots.radial_spectra([1, 2], {"a": [1]}, {"a": 1}, units=""), "each wavenumber"),
        (lambda: plots.radial_spectra([1], {"a": [1]}, {}, units=""), "lsd has no entry for 'a'"),
        (lambda: plots.densities([0, 1], {"a": [1]}, ""), "positive"),
        (lambda: plots.densities([1, 2], {"a": [1, 1]}, ""), "each bin"),
        (lambda: plots.quantile_quantile([1], [1], {}, ""), "below 1"),
        (lambda: plots.quantile_quantile([0.5], [1], {"a": [1, 2]}, ""), "each probability"),
        (lambda: plots.ranks_and_crps({}, {"a": 1}, ""), "at least one"),
        (lambda: plots.ranks_and_crps({"a": [1]}, {}, ""), "crps has no entry"),
        (lambda: plots.training_curves(HISTORY, {"": ("", {"b": ""})}, 1), "'train_b'"),
        (lambda: plots.training_curves(HISTORY, {"": ("", dict.fromkeys("abc"))}, 1), "Split"),
    ],
)
def test_mistakes_are_named(draw, cause):
    with pytest.raises(InputError, match=cause):
        draw()


def test_a_map_of_dryness_has_its_colours_reversed():
    truth = xr.DataArray(np.arange(16.0).reshape(4, 4), dims=("y", "x"))
    given = truth, {"Model": truth + 1}, [("Error", truth * 0 + 1)], "Dry spell", "days"
    wet, dry = (plots.maps_and_errors(*given, more_is_drier=flag) for flag in (False, True))
    for panel in (0, 2):
        first, second = (
            next(one for one in figure.axes[panel].get_children() if hasattr(one, "cmap")).cmap
            for figure in (wet, dry)
        )
        np.testing.assert_allclose(first(0.0), second(1.0))
