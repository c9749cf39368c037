"""RainFARM at its best: its settings chosen on validation data, by the rule that picks epochs."""

import dataclasses
import itertools

import numpy as np
from tqdm import tqdm

from rainscalegan.baselines.rainfarm import RainFarm
from rainscalegan.data.coarsening import block_mean, require_divisible
from rainscalegan.data.datasets import Dataset, evenly_spaced
from rainscalegan.noise import Noise
from rainscalegan.verification.summary import selection_score

_SLOPES = (1.0, 2.0, 3.0)
_REFINEMENTS = (0.5, 0.25, 0.125)
_MODES = (("box", True), ("global", True), ("smooth", True), ("smooth", False))
_MEMBERS = 4
_MAX_CELLS = 2**20


def calibrate_rainfarm(dataset: Dataset, factor: int) -> RainFarm:
    """Search slope, merging, conservation and, on a fixed domain, climatology weights.

    The climatology is the training split's mean. Each way of merging and conserving gets its
    own best slope before they are compared.
    """
    require_divisible(dataset.samples("validation"), factor)
    truth = evenly_spaced(dataset.samples("validation").values, _MAX_CELLS)
    coarse = block_mean(truth, factor)
    noise = Noise.for_array(coarse.shape, _MEMBERS, seed=0)

    def with_best_slope(method: RainFarm) -> tuple[float, RainFarm]:
        def score(slope: float) -> tuple[float, float]:
            ensemble = dataclasses.replace(method, slope=slope).sample(coarse, noise)
            return selection_score(ensemble, truth), slope

        best = min(map(score, _SLOPES))
        for step in _REFINEMENTS:
            best = min(best, score(best[1] - step), score(best[1] + step))
        return best[0], dataclasses.replace(method, slope=best[1])

    climatologies = [None] if dataset.is_tiled else [None, dataset.training.mean("time")]
    candidates = [
        RainFarm(factor, None, merge, conservation, periodic, climatology)  # type: ignore[arg-type]
        for (conservation, periodic), merge, climatology in itertools.product(
            _MODES, (True, False), climatologies
        )
    ]
    tuned = [
        with_best_slope(method)
        for method in tqdm(candidates, "Calibrating RainFARM", leave=False, delay=2)
    ]
    return tuned[int(np.nanargmin([score for score, _ in tuned]))][1]
