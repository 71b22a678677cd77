import jax
import numpy as np
import pytest

import fishweb as fw
from fishweb.foodweb import orbit, sweep


@pytest.mark.slow
def test_the_orbit_is_where_a_long_run_ends_and_its_gradient_is_the_orbits_own(lake):
    rates = 0.3 + np.array([-1e-3, 0, 1e-3])
    ends = sweep(lake, {"perch.fishing": rates}, years=1000, rtol=1e-11)["perch.yield"].values
    value, slope = jax.value_and_grad(lambda f: orbit(lake.set({"perch.fishing": f}))["perch.yield"][0])(0.3)
    np.testing.assert_allclose([value, slope], [ends[1], (ends[2] - ends[0]) / 2e-3], rtol=1e-5)


def test_multipliers_of_an_empty_lake_are_known(lake):
    empty = orbit(lake, start={"perch.juvenile": 0, "perch.adult": 0})
    sizes = np.abs(empty.multipliers)
    np.testing.assert_allclose(np.log(sizes[0]), fw.foodweb.invasion_rate(lake, "perch"), rtol=1e-6)
    for turnover in (0.1, 0.05):
        assert np.isclose(sizes, np.exp(-turnover * 180), rtol=1e-4, atol=0).any()
    assert empty.ok
    assert not empty.stable


def test_no_orbit_is_not_a_number(lake):
    lost = orbit(lake.set({"perch.fishing": 500}))
    assert not lost.ok
    assert np.isnan(lost["perch.adults"]).all()


@pytest.mark.slow
def test_the_unstable_yearly_orbit_and_the_stable_2_year_cycle_beside_it(baltic):
    web = baltic.set({"cod.fishing": 0.465})
    yearly = orbit(web)
    assert yearly.multipliers[0].real < -1
    cycle = orbit(
        web, period=2, start=fw.foodweb.simulate(yearly.web.set({"cod.fishing": 0.46}), years=1500).final
    )
    assert cycle.stable
    assert np.ptp(cycle["clupeid.juvenile"]) > 1
