"""What the figure scripts pass on to a training."""

import pytest

from paper_repro import cache, runs
from paper_repro.options import Options, build_parser
from rainscalegan import choose_recipe, load_dataset
from tests.support import rain


def test_devices_are_passed_on_and_the_remedies_continue_the_same_run(monkeypatch):
    calls, dataset = [], load_dataset(rain((20, 8, 8)))

    def stopped(_, path, **options):
        calls.append((path, options["devices"]))
        raise KeyboardInterrupt

    monkeypatch.setattr("rainscalegan.train", stopped)
    options = Options.from_arguments(build_parser("").parse_args(["--devices", "3"]))
    changes = [{}, {"precision": "float32", "micro_batch_size": 2}, {"width": 32}]
    recipes = [choose_recipe("paper", "full", one) for one in changes]
    for recipe in recipes:
        with pytest.raises(KeyboardInterrupt):
            cache.trained_run(dataset, recipe, options)
    assert calls[0] == calls[1] != calls[2] and calls[0][1] == 3
    assert list(map(runs.is_as_published, recipes)) == [True, True, False]
