"""Options of the baselines that their own tests do not pass."""

import numpy as np
import pytest
import xarray as xr

import rainscalegan as rsg
from rainscalegan import InputWarning, load_model
from tests.climates import modelled, observed
from tests.support import rain


def test_rainfarm_passes_on_its_keywords():
    options = {"factor": 2, "members": 3, "seed": 4}
    for periodic in (True, False):
        settings = {"slope": 2, "merge": True, "conservation": "box", "periodic": periodic}
        fine = rsg.rainfarm(rain(), **options, **settings)
        assert fine.shape == (3, 6, 16, 16)
        xr.testing.assert_equal(
            fine, rsg.downscale(rain(), "rainfarm", **options, settings=settings)
        )
    assert not np.allclose(fine, rsg.rainfarm(rain(), **options, **settings | {"periodic": True}))


@pytest.mark.parametrize("others", [0, 1])
def test_the_analogues_heed_other_variables_by_their_weight(others):
    def with_pressure(seed):
        pressure = modelled(200, seed).assign_attrs(units="Pa", standard_name="air_pressure")
        return xr.Dataset({"pr": modelled(200), "psl": pressure})

    record = {"historical": with_pressure(1), "observed": observed(200)}
    model = rsg.load_model("analogues", **record, settings={"others": others, "space": "coarse"})
    first, second = (rsg.downscale(with_pressure(seed), model).pr for seed in (2, 3))
    assert first.equals(second) == (others == 0)


@pytest.mark.parametrize(
    ("name", "option", "flag"),
    [
        ("analogues", "time_factor", "--time-factor"),
        ("quantile-mapping", "time_factor", "--time-factor"),
        ("quantile-mapping", "factor", "--factor"),
    ],
)
def test_a_factor_that_a_baseline_does_not_use_gives_a_warning(name, option, flag):
    record = {"historical": modelled(130), "observed": observed(130)}
    with pytest.warns(InputWarning, match=f"takes no {flag}"):
        method = load_model(name, **record, **{option: 4})
    assert (method.factor, method.time_factor) == (1, 1)
