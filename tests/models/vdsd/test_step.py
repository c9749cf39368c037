"""The step of VDSR and VDSD against its formulas."""

import keras
import numpy as np
import pytest

from rainscalegan.recipes.forecasts.model import Regression
from tests import by_hand
from tests.by_hand import GENERATOR, RATE, REAL, Tiny


class OfInputs(Tiny):
    def call(self, inputs, training=False):
        return super().call(inputs[..., :1], inputs[..., 1:])


@pytest.mark.parametrize(("loss", "is_root"), [("l2", False), ("l1", False), ("crps", True)])
def test_one_step_follows_the_formulas(loss, is_root):
    inputs = np.random.default_rng(1).normal(size=(3, 4, 2, 2, 2))
    land = np.arange(REAL.size).reshape(REAL.shape) % 5 > 0

    def expected(weights):
        members = by_hand.generator(weights, inputs[..., :1], inputs[..., 1:]).swapaxes(0, 1)
        members = (members * abs(members) if is_root else members)[:, land]
        errors = members - REAL[land]
        by_name = {"l2": np.sqrt(np.mean(errors**2)), "l1": np.abs(errors).mean()}
        return by_name.get(loss, by_hand.crps(members, REAL[land], 0.95))

    learner = Regression(OfInputs(by_hand.generator, GENERATOR), loss=loss, is_root=is_root)
    learner.compile(keras.optimizers.SGD(RATE))
    reported = by_hand.one_step(learner, ({"inputs": inputs, "valid": land.astype(float)}, REAL))
    assert reported == pytest.approx({"generator_loss": expected(GENERATOR)}, rel=1e-4)
    by_hand.assert_moved_to(learner.generator, GENERATOR, by_hand.descended(expected, GENERATOR))
