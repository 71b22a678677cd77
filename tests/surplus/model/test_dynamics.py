import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from fishweb import InputError
from fishweb.surplus import simulate

YEARS = 12
RATES, COVARIATE, DEVIATES = np.random.default_rng(0).uniform([0, -1, -0.2], [0.3, 1, 0.2], (YEARS, 3)).T
# Biomass, r, K, shape, theta, and multipliers of the fishing, the covariate and the deviates.
POINT = np.array([0.8, 0.4, 1.2, 0.55, 0.3, 0.5, 1.0, 1.0])


@pytest.mark.parametrize(("shape", "peak"), [(1.0, 0.5), (0.0, 1 / np.e), (-0.5, 0.25), (3.0, 4 ** (-1 / 3))])
def test_msy_holds_the_stock_at_b_msy_and_f_msy_leads_there(shape, peak):
    r, K = 0.3, 1000
    rate = r / (1 + shape)
    held = simulate(peak * K, r, K, shape, catch=np.full(YEARS, rate * peak * K))
    np.testing.assert_allclose(held["biomass"], peak * K, rtol=1e-12)
    np.testing.assert_allclose(held["production"], held["catch"], rtol=1e-12)
    led = simulate(K, r, K, shape, harvest_rate=np.full(200, rate))
    assert (led["biomass"][-1], led["catch"][-1]) == pytest.approx((peak * K, rate * peak * K))


@pytest.mark.parametrize(("fishing", "scale"), [("catch", 0.5), ("catch", 3), ("harvest_rate", 3)])
def test_equals_a_plain_loop(fishing, scale):
    biomass, rows = [0.8], []
    for asked, x, deviate in zip(scale * RATES, COVARIATE, DEVIATES, strict=True):
        now = biomass[-1]
        produced = 0.4 / 0.55 * now * (1 - (now / 1.2) ** 0.55) * np.exp(0.3 * x)
        caught = min(asked if fishing == "catch" else asked * now, now + produced)
        rows.append((produced, caught))
        biomass.append((now + produced - caught) * np.exp(deviate))
    run = simulate(*POINT[:4], **{fishing: scale * RATES}, covariate=COVARIATE, theta=0.3, deviates=DEVIATES)
    np.testing.assert_allclose(run["biomass"], biomass, rtol=1e-12)
    np.testing.assert_allclose(np.transpose([run["production"], run["catch"]]), rows, rtol=1e-12)
    assert (biomass[-1] == 0) == (fishing == "catch" and scale == 3)


def test_a_catch_takes_no_more_than_there_is():
    run = simulate(50, 0.4, 100, 1, catch=pd.Series([10, 40, 40, 5]))
    np.testing.assert_allclose(run["biomass"], [50, 50, 20, 0, 0])
    np.testing.assert_allclose(run["catch"], [10, 40, 26.4, 0])
    # So far above K the curve loses more than the whole stock.
    crashed = simulate(1000, 0.4, 100, 1, catch=[1, 1, 1, 1])
    assert not crashed["catch"].any()
    assert not crashed["biomass"][1:].any()


@pytest.mark.parametrize("fishing", ["catch", "harvest_rate"])
def test_gradient_and_hessian_match_finite_differences(fishing):
    def total(point):
        series = {
            fishing: point[5] * RATES,
            "covariate": point[6] * COVARIATE,
            "deviates": point[7] * DEVIATES,
        }
        run = simulate(*point[:4], theta=point[4], **series)
        return run["biomass"][-1] + run["catch"].sum()

    @jax.jit
    def derivatives(point):
        return *jax.value_and_grad(total)(point), jax.hessian(total)(point)

    # The last two are Fox's curve, which is a limit of the formula, and a catch that empties the stock.
    for changed, value in [(3, 0.55), (3, 0.0), (5, 4.0 if fishing == "catch" else 2.0)]:
        point = np.where(np.arange(len(POINT)) == changed, value, POINT)
        _, gradient, hessian = derivatives(point)
        for at, step in enumerate(1e-6 * np.eye(len(point))):
            above, below = jax.device_get([derivatives(point + step), derivatives(point - step)])
            assert float(gradient[at]) == pytest.approx((above[0] - below[0]) / 2e-6, rel=1e-6, abs=1e-8)
            np.testing.assert_allclose(hessian[at], (above[1] - below[1]) / 2e-6, rtol=1e-5, atol=1e-7)


def test_a_batch_equals_its_members():
    def one(r, scale):
        return simulate(1, r, 1, 1, catch=[scale * rate for rate in RATES])

    r, scale = np.array([[0.2, 0.4, 0.6], [0.1, 3.0, 0.5]])
    batch = jax.jit(jax.vmap(one))(r, scale)
    for member in range(3):
        for name, values in one(r[member], scale[member]).items():
            np.testing.assert_allclose(batch[name][member], values, rtol=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"catch": None}, "either catch or harvest_rate"),
        ({"harvest_rate": [0.1, 0.1]}, "either catch or harvest_rate"),
        ({"theta": 0.1}, "both covariate and its effect theta"),
        ({"covariate": [0, 1]}, "both covariate and its effect theta"),
        ({"covariate": [0, 1], "theta": np.inf}, "theta is inf"),
        ({"deviates": [0, 0, 0]}, "catch has 2, deviates has 3"),
        ({"catch": 5}, "a number for each year"),
        ({"catch": [1, -2]}, r"catch\[1\] is -2; give a finite number of at least 0"),
        ({"catch": [np.nan, 1]}, r"catch\[0\] is nan"),
        ({"catch": None, "harvest_rate": [20, 30]}, "from 0 to 1"),
        ({"biomass": -1}, "biomass is -1"),
        ({"r": [0.1, 0.2]}, "jax.vmap"),
        ({"K": 0}, "K is 0; give a finite number above 0"),
        ({"shape": -1}, "above -1"),
        ({"shape": "fox"}, "0 for Fox's"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(**{"biomass": 50, "r": 0.4, "K": 100, "shape": 1, "catch": [1, 2]} | changes)


def test_concrete_values_are_checked_beside_traced_ones():
    with pytest.raises(InputError, match="K is -1"):
        jax.jit(lambda r: simulate(1, r, -1, 1, catch=jnp.zeros(2)))(0.4)
