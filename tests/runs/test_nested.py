"""A recipe may load another run while it builds its generator."""

import dataclasses
import json
import shutil

import pytest
import xarray as xr

import rainscalegan as rsg
from rainscalegan.recipes import registry
from rainscalegan.runs import generator
from tests.support import rain


@pytest.mark.slow
def test_load_model_inside_build_generator(conserving_run, tmp_path, monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class Continued(type(rsg.choose_recipe("conserving"))):
        name: str = "continued"

        def build_generator(self, encoding):
            # Without this, a lock that is not re-entrant would hang the test.
            if not generator._BUILDING.acquire(blocking=False):
                pytest.fail("load_model would wait for its own thread")
            generator._BUILDING.release()
            inner.append(rsg.load_model(conserving_run))
            return super().build_generator(encoding)

    inner, run = [], shutil.copytree(conserving_run, tmp_path / "run")
    monkeypatch.setitem(registry._registered, "continued", Continued)
    stored = json.loads((run / "run.json").read_text())
    stored["recipe"]["name"] = "continued"
    (run / "run.json").write_text(json.dumps(stored))
    coarse = rsg.coarsen(rain((2, 16, 24)), factor=4)
    xr.testing.assert_equal(rsg.downscale(coarse, run), rsg.downscale(coarse, inner[0]))
