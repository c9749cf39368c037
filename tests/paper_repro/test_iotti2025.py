import re
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.stats

import rainscalegan
from paper_repro import checking, outputs
from paper_repro.__main__ import main
from paper_repro.iotti2025 import tableC1_claims
from paper_repro.iotti2025.experiment import GAN, Experiment
from paper_repro.options import Options
from paper_repro.running import run, scripts_of
from rainscalegan.baselines.rainfarm import RainFarm
from rainscalegan.plots.maps import Row
from rainscalegan.runs.folder import RunFolder
from rainscalegan.runs.loading import find_run
from tests.loopback import era5_reply
from tests.support import TINY, command, numbers_in, rain, saved, verdicts_on, write_manifest

SCRIPTS = scripts_of("iotti2025")


@pytest.fixture(scope="module")
def drawn(fine_file, paper_run, conserving_run, tmp_path_factory):
    """The folder that every script has drawn into, and the options that did it."""
    out = tmp_path_factory.mktemp("figures")
    options = [
        str(word)
        for word in (
            "--data",
            fine_file,
            "--run",
            paper_run,
            "--conserving-run",
            conserving_run,
            "--out",
            out,
        )
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAINSCALEGAN_CACHE", str(tmp_path_factory.mktemp("cache")))
        assert main(options) == 0
    return out, options


def test_each_figure_has_a_script():
    names = [script.path.stem for script in SCRIPTS]
    assert [name[:5] for name in names if re.match(r"fig\d", name)] == [
        f"fig{number:02}" for number in range(1, 17)
    ]


@pytest.mark.slow
def test_every_scripts_numbers(drawn, fine_file, paper_run):
    out, _ = drawn
    truth = rainscalegan.open_field(fine_file)[-6:]
    members = rainscalegan.downscale(
        rainscalegan.coarsen(truth, factor=4), paper_run, members=10
    ).values
    truth, history = truth.values, RunFolder.open(paper_run).read_history()
    wettest = truth.mean(axis=(1, 2)).argmax()
    pairs = np.abs(members[:, None] - members).sum(axis=(0, 1)) / (2 * 10 * 9)
    crps = np.abs(members - truth).mean() - pairs.mean()
    of = lambda prefix: numbers_in(out, prefix)  # noqa: E731
    first_row, edges = of("fig01")["rows"][0], np.array(of("fig12")["edges"])
    example = truth[:2].mean(axis=(1, 2)).argmax()
    checks = {
        "fig01": (
            first_row["Coarse"],
            np.reshape(first_row["Fine"], (4, 4, 6, 4)).mean(axis=(1, 3)),
        ),
        "fig02": ([of("fig02")[name] for name in ("factor", "critic_updates")], [4, 1]),
        "fig03": (
            [layer["shape"][2] for layer in of("fig03")["Generator, size full"]["layers"]],
            [512, 256, 128, 64, 32, 1],
        ),
        "fig04": (of("fig04")["val_lsd"], [row["val_lsd"] for row in history]),
        "fig05": (of("fig05")["train_p99_rmse"], [row["train_p99_rmse"] for row in history]),
        "fig06": (of("fig06")["rows"][0][GAN], members[0, example]),
        "fig07": (of("fig07")[GAN], members[0].mean(axis=0)),
        "fig08": (of("fig08")["Truth"], truth.std(axis=0)),
        "fig09": (of("fig09")[GAN], np.percentile(members[0], 95, axis=0)),
        "fig10": (of("fig10")["Truth"], np.percentile(truth, 99, axis=0)),
        "fig11": (
            of("fig11")["lsd"][GAN],
            np.sqrt(
                np.mean((10 * np.log10(np.divide(of("fig11")[GAN], of("fig11")["Truth"]))) ** 2)
            ),
        ),
        "fig12": (np.diff(edges) @ of("fig12")["Truth"], (truth >= edges[0]).mean()),
        "fig13": (of("fig13")[GAN][0], np.median(members)),
        "fig14": (of("fig14")["rows"][2]["Spread"], members[:, wettest].std(axis=0, ddof=1)),
        "fig15": (of("fig15")["crps"][GAN], crps),
        "fig16": (
            of("fig16")["RMSE of the mean"][GAN],
            np.sqrt(((members - truth).mean(axis=1) ** 2).mean(axis=(1, 2))),
        ),
        "figE1": (of("figE1")["rows"][0]["Truth"], truth[example]),
        "figE2": (
            of("figE2")["Estimated distance"][GAN]["y"],
            [10 * row["penalty"] - row["critic_loss"] for row in history],
        ),
        "table01": (
            [of("table01")["rows"][1][column] for column in (1, 7)],
            [np.sqrt(((members - truth) ** 2).mean()), crps],
        ),
        "tableC1": (
            of("tableC1")["rows"][6][2],
            np.mean([scipy.stats.wasserstein_distance(m.ravel(), truth.ravel()) for m in members]),
        ),
        "tableE1": ([of("tableE1")["rows"][1][-1], of("tableE1")["rows"][2][1]], [0, crps]),
        "tableE2": (
            of("tableE2")["rows"][3][2:4],
            np.sqrt([1.1 * members.var(0, ddof=1).mean(), ((members.mean(0) - truth) ** 2).mean()]),
        ),
    }
    assert list(checks) == [script.path.stem.split("_")[0] for script in SCRIPTS]
    for name, (saved_numbers, expected) in checks.items():
        np.testing.assert_allclose(saved_numbers, expected, rtol=1e-3, atol=1e-4, err_msg=name)
    inside = (members - truth).mean(axis=1)[:, 4:-4, 4:-4]
    expected = np.sqrt(np.mean(inside**2))
    assert of("fig07")["interior_rmse"][GAN] == pytest.approx(expected, rel=1e-3)
    assert (
        "Data: fine.nc. RainScaleGAN: size small" in (out / "iotti2025/fine/README.md").read_text()
    )


def perturbed(run, folder):
    shutil.copytree(run, folder)
    with h5py.File(folder / "generator.weights.h5", "r+") as file:

        def shift(_, item):
            if isinstance(item, h5py.Dataset):
                item[...] = item[...] + 0.01

        file.visititems(shift)
        file.attrs.clear()  # Of its checksum.
    return folder


@pytest.mark.slow
def test_check_passes_and_fails_on_perturbed_weights(drawn, fine_file, paper_run, tmp_path, capsys):
    out, arguments = drawn
    assert main([*arguments, "--check"]) == 0
    options = Options(str(fine_file), perturbed(paper_run, tmp_path / "run"), out=out, check=True)
    assert run([SCRIPTS[6]], options) == 1
    assert "fig07_mean_maps: DIFFERS" in capsys.readouterr().out


@pytest.mark.slow
def test_drawing_with_altered_weights_cannot_satisfy_the_check(tmp_path, capsys):
    altered = perturbed(find_run("radar-paper").path, tmp_path / "run")
    assert run([SCRIPTS[3]], Options(out=tmp_path / "none", check=True)) == 0
    assert run([SCRIPTS[3]], Options(run=altered, out=tmp_path)) == 0
    assert "DIFFERS" in capsys.readouterr().err
    assert run([SCRIPTS[3]], Options(run=altered, out=tmp_path, check=True)) == 1
    assert "another checksum" in capsys.readouterr().out


def test_the_check_never_trains(fine_file, tmp_path, capsys):
    assert run(SCRIPTS[5:7], Options(str(fine_file), out=tmp_path, check=True)) == 0
    assert "skipped, needs training: 2" in capsys.readouterr().out
    assert not list(tmp_path.rglob("run.json"))


@pytest.mark.parametrize("move", [np.flipud, np.transpose, np.random.default_rng(0).permutation])
def test_a_map_with_its_values_moved_differs(move):
    field = rain((1, 30, 30))[0]
    saved_numbers, fresh = (
        outputs.as_plain(outputs.drawing_of([Row({"Rain": one}, "mm")]).numbers)
        for one in (field, field.copy(data=move(field.values)))
    )
    assert list(checking.differences(saved_numbers, fresh))


def test_the_cache_is_used_and_never_stale(fine_file, paper_run, tmp_path, monkeypatch):
    data, folder = (
        shutil.copy(fine_file, tmp_path / "data.nc"),
        shutil.copytree(paper_run, tmp_path / "run"),
    )

    def result(seed=0):
        return Experiment(Options(str(data), folder, seed=seed)).ensemble(GAN).values.tobytes()

    seen = [result()]
    with monkeypatch.context() as patch:
        patch.setattr(rainscalegan, "downscale", None, raising=False)
        assert result() == seen[0]
    seen.append(result(seed=1))
    shutil.copy(perturbed(folder, tmp_path / "other") / "generator.weights.h5", folder)
    seen.append(result())
    saved(rain((60, 16, 24), seed=1), tmp_path / "new.nc").replace(data)
    assert len({*seen, result()}) == 4


@pytest.mark.slow
def test_a_script_runs_alone_from_any_folder(fine_file, paper_run, tmp_path):
    line = [
        sys.executable,
        SCRIPTS[3].path,
        "--data",
        fine_file,
        "--run",
        paper_run,
        "--out",
        "here",
        "--pdf",
    ]
    subprocess.run(line, cwd=tmp_path, check=True)
    assert {path.suffix for path in (tmp_path / "here").rglob("fig04_*")} == {
        ".png",
        ".pdf",
        ".json",
    }


@pytest.mark.slow
def test_from_the_era5_download_to_figures(cds, tmp_path):
    manifest = write_manifest(
        tmp_path / "era5-small.toml",
        '[source]\nkind = "cds"\ndataset = "derived-era5-single-levels-daily-statistics"\n'
        'variable = "total_precipitation"\n[domain]\nbbox = [44, 47.75, 8, 11.75]\n[splits]\n'
        "training = [1966-10-01, 1966-12-31]\nvalidation = [1967-01-01, 1967-01-31]\n"
        "test = [1967-02-01, 1967-02-28]\n[samples]\nmin_mean = 2.5\nexamples = [1966-11-04, "
        "1967-01-07]",
    )
    assert command("data", "fetch", manifest) == 0
    settings = tuple((TINY | {"epochs": 1, "critic_updates": 1}).items())
    options = Options(
        str(manifest), retrain=True, size="full", settings=settings, out=tmp_path / "out"
    )
    assert run([SCRIPTS[0], SCRIPTS[3], SCRIPTS[6]], options) == 0
    days = 1000 * era5_reply(cds.served[0]).tp[:, ::-1]
    shown = numbers_in(tmp_path / "out", "fig01")["rows"][0]
    np.testing.assert_allclose(shown["Fine"], days.sel(valid_time="1966-11-04"), rtol=1e-4)
    wet = days[days.mean(["latitude", "longitude"]) >= 2.5]
    assert 0 < len(wet) < len(days)
    (trained,) = (tmp_path / "cache/runs").glob("*/paper-1")
    scaling = RunFolder.open(trained).encoding.fine
    np.testing.assert_allclose(scaling.unscale(np.ones((16, 16))), wet.max("valid_time"), rtol=1e-4)


@pytest.mark.parametrize(
    ("fresh", "differs"),
    [
        ([["a", 1.001], [0, None]], False),
        ([["a", 1.01], [0, None]], True),
        ([["b", 1], [0, None]], True),
        ([["a", 1], [0, 0]], True),
        ([], True),
    ],
)
def test_tolerances(fresh, differs):
    assert bool(list(checking.differences({"x": [["a", 1], [0, None]]}, {"x": fresh}))) == differs


def test_a_number_that_is_only_rounding_may_change():
    assert not list(checking.differences(7.8e-8, 9e-8))
    assert list(checking.differences(7.8e-8, 1e-5))


def test_list_names_every_script(capsys):
    assert main(["--list"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == len(SCRIPTS)


def test_a_forecast_of_no_rain_gets_no_verdict(paper_run, tmp_path, monkeypatch):
    real = Experiment.ensemble
    monkeypatch.setattr(
        Experiment,
        "ensemble",
        lambda self, name, repeat=0: real(self, name, repeat) * (name != GAN),
    )
    monkeypatch.setattr(
        "paper_repro.iotti2025.experiment.calibrate_rainfarm", lambda *_: RainFarm(4, 2.0)
    )
    data = saved(rain((360, 16, 24)), tmp_path / "long.nc")
    table = tableC1_claims.make(Experiment(Options(str(data), paper_run)))
    assert verdicts_on(GAN, table) == {f"no verdict: {GAN} does not beat zero"}
