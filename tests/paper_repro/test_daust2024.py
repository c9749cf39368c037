import dataclasses
import json
import shutil

import numpy as np
import pytest

import rainscalegan
from paper_repro import shipping
from paper_repro.__main__ import main
from paper_repro.daust2024 import conditional, experiment, known, setups, sources, tableC1_claims
from paper_repro.options import Options
from paper_repro.running import run, scripts_of
from rainscalegan.datasets import fetching, synthetic
from rainscalegan.datasets.manifest import load_manifest
from rainscalegan.datasets.synthetic import generate
from rainscalegan.fields import stacks
from rainscalegan.fields.coarsening import block_mean, repeat_cells
from tests.support import TINY_STOCHASTIC, numbers_in, real_file, saved, stand_in_run, weather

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

    def model(self, setup, repeat=0):
        self.run(setup, repeat)
        dataset = self.sources.dataset(setup)
        fine = stacks.stack(dataset.validation)
        spread = 0.0 if setup.model in (setups.BASELINE, "deterministic") else 0.5
        return Repeating(
            dataset.inputs_for(fine, 8).attrs["variables"], fine.attrs["variables"], spread
        )

    monkeypatch.setattr(experiment.Experiment, "model", model)
    monkeypatch.setattr(shipping, "measurements", lambda paper: {})
    monkeypatch.setattr(experiment.Experiment, "_train", lambda *_: stand_in_run())
    monkeypatch.setitem(experiment._COUNTS, "small", experiment.Counts(2**16, 3, 4, 16, 20))
    monkeypatch.setitem(sources._SYNTHETIC_FIELDS, "small", 40)
    monkeypatch.setattr(synthetic, "_STAMPS", synthetic._STAMPS[::20])
    # Laying figures out takes most of the time, and the committed gallery shows that it works.
    monkeypatch.setattr("rainscalegan.plots.style.save", lambda *_: None)
    generate.cache_clear()
    yield
    generate.cache_clear()


@pytest.mark.slow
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
    height = numbers_in(tmp_path, "fig3_01")["maps"][0]["synthetic-mountains, Height (m)"]
    assert height[3] == pytest.approx(float(region.static.orog.max()), rel=1e-4)
    known_rows = numbers_in(tmp_path, "tableE1")["rows"]
    assert known_rows[1][:2] == ["unimodal", "F-NC-MAE"]
    assert known_rows[1][2] >= 0.5
    claims = numbers_in(tmp_path, "tableC1")["rows"]
    relief = next(row for row in claims if row[0].endswith("fine relief"))
    assert (relief[5], relief[9]) == (0, "sanity check")
    quantiles = numbers_in(tmp_path, "fig3_04")["maps"][2]
    assert all(highest > 0 for *_, highest in quantiles.values())


@pytest.mark.slow
def test_a_forecast_of_nothing_gets_no_verdict(untrained, monkeypatch):
    monkeypatch.setattr(Repeating, "sample", lambda *given, real=Repeating.sample: 0 * real(*given))
    monkeypatch.setattr("paper_repro.trials.MIN_EVENTS", 1)
    verdicts = [row[8] for row in tableC1_claims.make(experiment.Experiment(Options())).rows[1:]]
    assert sum(one.endswith("does not beat zero") for one in verdicts) == len(verdicts)


@pytest.mark.parametrize("noise", [known.correlated_noise, known.bimodal_noise])
def test_a_true_field_is_a_typical_draw_given_its_coarse_field(noise):
    random, pattern = np.random.default_rng(0), known.mean_pattern((-1, 1), (-1, 1), 32)
    fields = np.square(pattern + noise(random, (150, 32, 32)))
    draws = conditional.draws_given(random, noise, pattern, block_mean(fields, 8), 99)
    fields = fields[conditional.INNER]
    ranks = (draws < fields[:, None]).sum(axis=1)
    np.testing.assert_allclose(np.bincount(ranks.ravel() // 10) / ranks.size, 0.1, atol=0.01)
    # Fresh draws of the pattern would pass that too, but would miss the coarse field.
    missed = block_mean(draws, 8) - block_mean(fields, 8)[:, None]
    assert np.all(missed.std(axis=(0, 1)) < 0.25 * block_mean(fields, 8).std(axis=0))


@pytest.mark.parametrize(
    "compared",
    [
        [setups.wind(model) for model in setups.FOUR_MODELS],
        setups.with_and_without_noise().values(),
    ],
)
def test_models_that_are_compared_share_their_schedule(compared):
    recipes = map(experiment.Experiment(Options()).recipe, compared)
    assert len({dataclasses.replace(recipe, model=setups.BEST) for recipe in recipes}) == 1


def test_what_a_file_cannot_serve_is_skipped_without_training(tmp_path, capsys):
    data = saved(weather((20, 16, 16)).drop_vars("orog"), tmp_path / "own.nc")
    chosen = [
        one for one in SCRIPTS if one.path.stem.startswith(("fig3_03", "fig3_04", "table3_01"))
    ]
    assert run(chosen, Options(str(data), out=tmp_path)) == 0
    messages = capsys.readouterr().err
    assert "own.nc lacks q2m" in messages
    assert "own.nc lacks orog" in messages
    assert "Training the" not in messages
    assert main(["daust2024", "--data", str(tmp_path / "absent.nc"), "--out", str(tmp_path)]) == 2
    assert not list(tmp_path.rglob("fig*"))


def test_idealised_rain_is_the_fine_rains_own_mean(untrained):
    data = sources.Sources(sources.DEFAULT_DATA, "small")
    for setup, agrees in ((setups.IDEALISED, True), (setups.northeast("pr"), False)):
        dataset = data.dataset(setup)
        coarse = dataset.inputs_for(dataset.test, 8).sel(variable="pr")
        assert np.allclose(coarse, block_mean(dataset.test.values[0], 8)) == agrees


@pytest.mark.slow
def test_a_script_trains_only_its_models_once_and_says_so_first(tmp_path, capsys):
    fields = weather((20, 16, 17)).rename(t2m="v10")
    settings = TINY_STOCHASTIC | {"epochs": 1, "critic_updates": 1}
    options = Options(
        str(saved(fields, tmp_path / "own.nc")), out=tmp_path, settings=tuple(settings.items())
    )
    script = [script for script in SCRIPTS if script.path.stem.startswith("fig2_06")]
    assert run(script, options) == 0
    messages = capsys.readouterr().err
    assert messages.startswith("Training the stochastic recipe")
    assert messages.count("Training the stochastic recipe") == 1
    record = json.loads((tmp_path / "daust2024/own/fig2_06_wind_examples.json").read_text())
    assert record["stamp"] == (
        "Data: own.nc. Models: size small, 3 steps. Inputs: u10, v10, orog. Seed 0. "
        "Not the paper's experiment."
    )
    assert run(script, dataclasses.replace(options, check=True)) == 0
    assert "Training the" not in capsys.readouterr().err


def test_the_thesiss_data_are_asked_for_by_name(tmp_path, capsys):
    assert main(["daust2024", "--data", "wrf-southwest", "--run", str(tmp_path)]) == 2
    assert "Leave out --run" in capsys.readouterr().err
    with pytest.raises(rainscalegan.InputError, match="cannot be downloaded automatically"):
        sources.Sources("wrf-southwest", "small").whole(setups.NORTHEAST)


def test_without_racmo_its_table_names_the_commands_that_fetch_it(tmp_path, capsys):
    (script,) = (one for one in SCRIPTS if one.path.stem.startswith("tableC2"))
    with pytest.raises(rainscalegan.InputError, match="data fetch racmo-iberia-temperature"):
        run([script], Options(out=tmp_path))
    assert not list(tmp_path.rglob("table*"))


@pytest.mark.slow
def test_the_claims_on_real_weather_are_checked_without_training(capsys):
    for name, variable in (("racmo-iberia", "pr"), ("racmo-iberia-temperature", "tas")):
        folder = fetching.folder_of(load_manifest(name))
        folder.mkdir(parents=True)
        shutil.copy(real_file(f"upstream/CORDEX_Iberia_{variable}.rda"), folder)
    (script,) = (one for one in SCRIPTS if one.path.stem.startswith("tableC2"))
    assert run([script], Options(check=True)) == 0
    assert "agrees: 1." in capsys.readouterr().out
    dataset = sources.Sources(sources.DEFAULT_DATA, "small").dataset(setups.real("t2m"))
    given = dataset.inputs_for(dataset.test, 4).sel(variable="t2m")
    np.testing.assert_allclose(given, block_mean(dataset.test.values[0], 4), atol=1e-4)
    # Winter's frost must not be taken for negative rain.
    assert dataset.test.min() < -5
