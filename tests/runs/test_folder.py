"""Run folders that are damaged, newer, or made to run something."""

import json
import pickle
import shutil
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest

from rainscalegan import InputError, load_model, train

WEIGHTS = "generator.weights.h5"


class Touches:
    """Unpickling this makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.fixture
def run(conserving_run, tmp_path):
    yield shutil.copytree(conserving_run, tmp_path / "run")
    assert not (tmp_path / "run/ran").exists()


def in_json(name, change):
    def edit(run):
        stored = json.loads((run / name).read_text())
        change(stored)
        (run / name).write_text(json.dumps(stored))

    return edit


def in_weights(change):
    def edit(run):
        with h5py.File(run / WEIGHTS, "r+") as file:
            change(file)

    return edit


def written(name, content):
    return lambda run: (run / name).write_bytes(content)


def halved(name):
    def edit(run):
        content = (run / name).read_bytes()
        (run / name).write_bytes(content[: len(content) // 2])

    return edit


def largest(file):
    names = []
    file.visit(names.append)
    return max((file[name] for name in names), key=lambda item: getattr(item, "size", 0))


def flip_one_bit(run):
    with h5py.File(run / WEIGHTS) as file:
        offset = largest(file).id.get_offset()
    content = bytearray((run / WEIGHTS).read_bytes())
    content[offset] ^= 1
    (run / WEIGHTS).write_bytes(content)


def without_checksum_with_nan(file):
    file.attrs.clear()
    largest(file)[0] = np.nan


def pickled_weights(run):
    (run / WEIGHTS).write_bytes(pickle.dumps(Touches(run / "ran")))


def whole_model(run):
    with zipfile.ZipFile(run / WEIGHTS, "w") as archive:
        archive.writestr("config.json", json.dumps({"class_name": "Lambda"}))


def pickled_checkpoint(run):
    with np.load(run / "checkpoint.npz") as stored:
        arrays = dict(stored)
    np.savez(run / "checkpoint.npz", **arrays | {"arr_0": np.array([Touches(run / "ran")])})


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (halved("run.json"), "damaged"),
        (written("run.json", b"[" * 10**5), "damaged"),
        (written("run.json", b"[]"), "damaged"),
        (written("scaling.json", b""), "damaged"),
        (lambda run: (run / "scaling.json").unlink(), "damaged.*scaling.json"),
        (in_json("scaling.json", lambda s: s["fine"].update(width=float("nan"))), "not finite"),
        (in_json("scaling.json", lambda s: s["coarse"].update(width=[[1]], centre=[[0]])), "grid"),
        (in_json("run.json", lambda s: s["recipe"].update(width=32)), "do not belong together"),
        (in_json("run.json", lambda s: s["recipe"].update(width=10**9)), "width must lie"),
        (in_json("run.json", lambda s: s.update(format=2)), "format 2.*Upgrade"),
        (in_json("run.json", lambda s: s["recipe"].update(name="os.system")), "no recipe"),
        (in_json("run.json", lambda s: s["recipe"].update(class_name="Lambda")), "no setting"),
        (halved(WEIGHTS), "damaged"),
        (written(WEIGHTS, b"version https://git-lfs"), "damaged"),
        (flip_one_bit, "checksum"),
        (in_weights(without_checksum_with_nan), "not finite"),
        (pickled_weights, "is a pickle. That could carry code"),
        (whole_model, "is an archive.*carry code"),
        (in_weights(lambda file: file.attrs.create("model_config", "{}")), "layers.*carry code"),
        (in_weights(lambda file: file.update(a=h5py.ExternalLink("b.h5", "/"))), "links"),
        (in_weights(lambda file: file.update(a="import os")), "more than plain numbers"),
        (in_weights(lambda file: file.create_dataset("a", (10**6, 10**6), "f4")), "no values"),
    ],
)
def test_loading_is_refused(edit, cause, run):
    edit(run)
    with pytest.raises(InputError, match=rf"{run}.*{cause}"):
        load_model(run)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (halved("checkpoint.npz"), "is damaged"),
        (written("checkpoint.npz", b""), "is damaged"),
        (pickled_checkpoint, "carry code"),
    ],
)
def test_resuming_is_refused_and_the_weights_still_load(edit, cause, run, fine_file):
    edit(run)
    with pytest.raises(InputError, match=rf"checkpoint.npz .*{cause}"):
        train(fine_file, run, epochs=3, resume=True)
    assert load_model(run).factor == 4


def test_other_files_in_a_run_are_never_opened(run):
    (run / "model.pkl").write_bytes(pickle.dumps(Touches(run / "ran")))
    assert load_model(run).factor == 4
