"""Every route to a derivative, against central differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fishweb as fw
from fishweb.foodweb._solvers.tangent_run import TangentRun

FREE = ["effort", "seals.vulnerability", "adult_cod.vulnerability"]
AT = np.array([2.0, 3.0, 4.0])


def differences(function, at):
    steps = 1e-4 * np.eye(len(at))
    return np.stack([(function(at + step) - function(at - step)) / 2e-4 for step in steps], axis=-1)


def assert_close(slopes, expected):
    assert np.abs(expected).max() > 1e-6
    np.testing.assert_allclose(slopes, expected, rtol=2e-5, atol=2e-6 * np.abs(expected).max())


@pytest.mark.slow
def test_a_batch_of_directions_through_the_cohorts(aged_sea):
    run = TangentRun.of(aged_sea, FREE, 8, {}, 4096)
    assert_close(run.slopes(AT[None], 1e-9)[1][0], differences(lambda x: run.run(x, 1e-10)[0].outputs, AT))


def test_yearly_slopes_through_the_cohorts(aged_sea):
    run, at = TangentRun.of(aged_sea, ["effort"], 4, {}, 4096), np.array([1.0, 3, 0.5, 2])
    expected = differences(lambda x: run.run(x[:, None], 1e-10)[0].outputs, at)
    assert_close(run.yearly_slopes(at[:, None], 1e-9), expected)


@pytest.mark.slow
@pytest.mark.parametrize(("sea", "mode"), [("aged_sea", jax.jacrev), ("plain_sea", jax.jacfwd)])
def test_simulate_by_shorthands_schedules_and_starts(request, sea, mode):
    web = request.getfixturevalue(sea).set({"seals.foraging_adjustment": 0.5})

    def outputs(x):
        changed = web.set({"vulnerability": x[0], "adult_cod.vulnerability.herring": x[1]})
        run = fw.foodweb.simulate(changed, schedule={"effort": x[3:]}, start={"adult_cod": x[2]}, rtol=1e-10)
        return jnp.append(run["adult_cod"], run["herring.yield"])

    at = np.array([3.0, 5, 1.2, 1, 3, 2])
    assert_close(mode(outputs)(at), differences(outputs, at))


@pytest.mark.slow
def test_a_continued_run_has_the_gradient_of_a_whole_one(aged_sea):
    def last(effort, first_years):
        web = aged_sea.set({"effort": effort})
        start = fw.foodweb.simulate(web, years=first_years).final if first_years else None
        return fw.foodweb.simulate(web, years=4 - first_years, start=start)["adult_cod"][-1]

    np.testing.assert_allclose(jax.grad(last)(2.0, 2), jax.grad(last)(2.0, 0), rtol=1e-5)


def test_slopes_stay_finite_through_a_deep_collapse(aged_sea):
    run = TangentRun.of(
        aged_sea.set({"adult_cod.fishing": 20, "juvenile_cod.fishing": 20}), FREE, 25, {}, 4096
    )
    outputs, slopes = run.slopes(AT[None], 1e-7)
    assert outputs[0, -1, aged_sea.outputs.index("adult_cod")] < 1e-160
    assert np.isfinite(slopes).all()
