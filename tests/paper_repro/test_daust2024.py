import dataclasses
import json
import types

import numpy as np
import pytest

import rainscalegan
from paper_repro.__main__ import main
from paper_repro.daust2024 import experiment, setups, sources
from paper_repro.options import Options
from paper_repro.running import run, scripts_of
from rainscalegan.data import stacks
from rainscalegan.data.coarsening import block_mean, repeat_cells
from rainscalegan.data.synthetic import generate, regions
from tests.support import TINY_STOCHASTIC, numbers_in, saved, weather

SCRIPTS = scripts_of("daust2024")


def test_every_figure_and_table_of_the_thesis_has_a_script():
    labels = [script.caption.partition(":")[0] for script in SCRIPTS]
    counts = {"2": 11, "3": 15, "A": 5}
    figures = [f"Figure {part}.{n + 1}" for part, count in counts.items() for n in range(count)]
    assert labels[:34] == [*figures, "Table 3.1", "Table 3.2", "Table A.1"]


@dataclasses.dataclass(frozen=True)
class Repeating:
    """In place of a network: each target's own coarse cells, plus noise of size `spread`."""

    inputs: dict
    outputs: dict
    spread: float
    name = "repeating"
    factor = 8
    halo = 0

    def adapted_to(self, coarse):
        return self

    def sample(self, coarse, noise):
        fine = repeat_cells(coarse[[list(self.inputs).index(name) for name in self.outputs]], 8)
        draws = np.moveaxis(noise.normal(0, (*fine.shape[-2:], len(fine))), -1, 0)
        return fine[:, None] + self.spread * np.abs(draws)


@pytest.fixture
def untrained(monkeypatch):
    """The experiment on few fields, with `Repeating` for every model."""

    def model(self, setup):
        dataset = self.sources.dataset(setup)
        fine = stacks.stack(dataset.validation)
        spread = 0.0 if setup.model in (setups.BASELINE, "deterministic") else 0.5
        return Repeating(
            dataset.inputs_for(fine, 8).attrs["variables"], fine.attrs["variables"], spread
        )

    fake_run = types.SimpleNamespace(
        provenance={"data": "test", "credit": None},
        read_history=lambda: [{"steps": 0}],
        fingerprint=str,
    )
    monkeypatch.setattr(experiment.Experiment, "model", model)
    monkeypatch.setattr(experiment.Experiment, "run", lambda self, setup: fake_run)
    monkeypatch.setitem(experiment._COUNTS, "small", experiment.Counts(2**16, 3, 4, 16))
    monkeypatch.setattr(experiment, "KNOWN_DRAWS", 20)
    monkeypatch.setitem(sources._SYNTHETIC_FIELDS, "small", 40)
    monkeypatch.setattr(regions, "_STAMPS", regions._STAMPS[::20])
    # Laying figures out takes most of the time, and the committed gallery shows that it works.
    monkeypatch.setattr("rainscalegan.plots.style.save", lambda *_: None)
    generate.cache_clear()
    yield
    generate.cache_clear()


def test_every_script_runs_and_measures_what_it_says(untrained, tmp_path):
    assert run(SCRIPTS[:-1], Options(out=tmp_path)) == 0
    region = generate("mountains")
    steps = np.flatnonzero(region.fine.time.dt.year == 2005)
    steps = steps[np.linspace(0, steps.size - 1, 16).round().astype(int)]
    true, repeated = region.fine.v10.values[steps], repeat_cells(region.coarse.v10.values[steps], 8)

    assert numbers_in(tmp_path, "fig2_01") == {"coarse": 252, "static": 36, "joint": 18}
    # Without spread, the truth is below all members or above them all.
    ranks = numbers_in(tmp_path, "fig2_05")["Meridional wind"]["F-NC-MAE"]["y"]
    assert ranks == pytest.approx([0, *[np.mean(true < repeated)] * 3, 1], abs=1e-4)
    error = np.median(true, axis=0) - np.median(repeated, axis=0)
    summary = numbers_in(tmp_path, "fig2_08")["maps"][0]["F-NC-MAE, Truth − model m/s"]
    assert summary == pytest.approx([error.min(), error.mean(), error.std(), error.max()], rel=1e-3)
    height = numbers_in(tmp_path, "fig3_01")["maps"][0]["Southwest, Height (m)"]
    assert height[3] == pytest.approx(float(region.static.orog.max()), rel=1e-4)
    known_rows = numbers_in(tmp_path, "tableE1")["rows"]
    assert known_rows[1][:2] == ["unimodal", "F-NC-MAE"]
    assert known_rows[1][2] >= 0.5
    claims = numbers_in(tmp_path, "tableC1")["rows"]
    assert next(row for row in claims if row[0].startswith("Topography"))[5] == 0


def test_idealised_rain_is_the_fine_rains_own_mean(untrained):
    data = sources.Sources(sources.DEFAULT_DATA, "small")
    for setup, agrees in ((setups.IDEALISED, True), (setups.northeast("pr"), False)):
        dataset = data.dataset(setup)
        coarse = dataset.inputs_for(dataset.test, 8).sel(variable="pr")
        assert np.allclose(coarse, block_mean(dataset.test.values[0], 8)) == agrees


def test_a_script_trains_only_its_models_once_and_says_so_first(tmp_path, capsys):
    fields = weather((20, 16, 17)).rename(t2m="v10")
    settings = TINY_STOCHASTIC | {"epochs": 1, "critic_updates": 1}
    options = Options(
        str(saved(fields, tmp_path / "own.nc")), out=tmp_path, settings=tuple(settings.items())
    )
    script = [script for script in SCRIPTS if script.path.stem.startswith("fig2_06")]
    assert run(script, options) == 0
    messages = capsys.readouterr().err
    assert messages.startswith("daust2024 trains what it needs first")
    assert messages.count("Training the stochastic recipe") == 1
    record = json.loads((tmp_path / "daust2024/own/fig2_06_wind_examples.json").read_text())
    assert record["stamp"].startswith("Data: own.nc. Models: size small, 3 steps.")
    assert record["stamp"].endswith("Not the thesis's experiment.")
    assert run(script, dataclasses.replace(options, check=True)) == 0
    assert "Training the" not in capsys.readouterr().err


def test_the_thesiss_data_are_asked_for_by_name(tmp_path, capsys):
    assert main(["daust2024", "--data", "wrf-southwest", "--run", str(tmp_path)]) == 2
    assert "Leave out --run" in capsys.readouterr().err
    with pytest.raises(rainscalegan.InputError, match="cannot be downloaded automatically"):
        sources.Sources("wrf-southwest", "small").whole(setups.NORTHEAST)
