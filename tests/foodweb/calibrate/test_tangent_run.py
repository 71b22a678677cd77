import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fishweb.foodweb._calibrate.free import Bounds
from fishweb.foodweb._solvers.tangent_run import TangentRun


def test_a_scheduled_run_matches_the_reference(baltic, reference):
    expected = reference("collapse_experiment").query("`clupeid.fishing` == 0.5")
    tangent_run = TangentRun.of(
        baltic, ["clupeid.fishing"], len(expected), {"cod.fishing": expected["cod.fishing"]}, 4096
    )
    solved, status = tangent_run.run([0.5], 1e-8)
    assert status == "ok"
    for name in ("cod.adults", "cod.yield", "clupeid.adults"):
        np.testing.assert_allclose(solved.outputs[:, baltic.outputs.index(name)], expected[name], rtol=1e-4)


def differences(tangent_run, values):
    steps = np.diag(1e-4 * values.ravel()).reshape(-1, *values.shape)
    ends = [[tangent_run.run(values + side * step, 1e-11)[0].outputs for step in steps] for side in (1, -1)]
    return np.moveaxis(np.subtract(*ends), 0, -1) / (2e-4 * values.ravel())


def test_slopes_match_central_differences(baltic):
    tangent_run = TangentRun.of(baltic, ["clupeid_food.max_density", "cod.juvenile.biomass"], 4, {}, 4096)
    values = np.array([105.0, 4.0])
    np.testing.assert_allclose(
        tangent_run.slopes(values[None], 1e-11)[1][0], differences(tangent_run, values), rtol=2e-3, atol=1e-4
    )


def test_yearly_slopes_match_central_differences(baltic):
    tangent_run = TangentRun.of(baltic, ["cod.fishing", "clupeid.fishing"], 3, {}, 4096)
    values = np.array([[0.3, 0.2], [0.6, 0.4], [0.5, 0.1]])
    slopes = tangent_run.yearly_slopes(values, 1e-11)
    np.testing.assert_allclose(slopes, differences(tangent_run, values), rtol=2e-3, atol=2e-3)
    assert not slopes[0, :, 2:].any()


@pytest.mark.slow
def test_the_traced_run_has_the_same_slopes_in_reverse_mode(baltic):
    tangent_run = TangentRun.of(baltic, ["clupeid_food.max_density", "cod.fishing"], 4, {}, 4096)
    values = np.array([105.0, 0.5])
    gradient = jax.grad(lambda values: tangent_run.traced(values, 1e-7).sum())(values)
    np.testing.assert_allclose(
        gradient, tangent_run.slopes(values[None], 1e-7)[1][0].sum(axis=(0, 1)), rtol=1e-5
    )


@given(x=st.floats(-10, 10), low=st.floats(0, 5), width=st.floats(0.1, 100) | st.just(np.inf))
def test_bounds_hold_invert_and_have_the_right_slope(x, low, width):
    bounds, x = Bounds(np.array([low]), np.array([low + width])), np.array([x])
    assert low < bounds.value(x)[0] < low + width
    assert bounds.position(bounds.value(x)) == pytest.approx(x, abs=1e-6)
    assert bounds.slope(x) == pytest.approx(
        (bounds.value(x + 1e-3) - bounds.value(x - 1e-3)) / 2e-3, rel=1e-4
    )
