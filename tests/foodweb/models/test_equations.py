from functools import partial

import jax
import numpy as np
import pytest

from fishweb.foodweb._models import stage_equations as eq


@partial(jax.jit, static_argnums=0)
def _rates_and_slopes(model, values, states):
    """Per day at each state, and their derivatives at the first."""

    def rates(y):
        return model.rates(0.0, y, model.constants(values)).change / values["season_days"]

    return jax.vmap(rates)(states), jax.jacrev(rates)(states[0])


@pytest.mark.parametrize("case", ["ordinary", "starving", "growth_equals_mortality", "mixed_reproduction"])
def test_rates_and_their_gradients(baltic, reference, case):
    rows = reference("rates").query("case == @case").set_index("variable")
    first = rows.iloc[0]
    changes = {path: first[path] for path in ("cod.fishing", "clupeid.fishing")}
    web = baltic.set(
        changes | {f"{name}.continuous_share": first["continuous_share"] for name in baltic.species}
    )
    model = web._model.simplified(web.parameters, [])
    rows = rows.loc[list(model.variables)]
    y = rows["value"].to_numpy()
    steps = 1e-6 * np.eye(len(y))
    rates, slopes = _rates_and_slopes(model, web.parameters, np.vstack([y, y + steps, y - steps]))
    np.testing.assert_allclose(rates[0], rows["rate_per_day"], rtol=1e-8)
    above, below = np.split(rates[1:], 2)
    np.testing.assert_allclose(slopes, (above - below).T / 2e-6, rtol=1e-5, atol=1e-8)


def test_the_transition_rate_is_smooth_where_growth_equals_mortality():
    log_z, g = np.log(0.05), 0.01
    gamma = jax.value_and_grad(eq.transition_rate, argnums=(0, 1))
    value, (by_growth, by_mortality) = gamma(g, g, log_z)
    np.testing.assert_allclose(
        [value, by_growth, by_mortality], [-g / log_z, 0.5 - 1 / log_z, -0.5], rtol=1e-12
    )
    for gap in (1e-12, 1e-7, 3.3e-6, 3.4e-6, 1e-3):
        exact = -gap / np.expm1(gap / g * log_z)
        np.testing.assert_allclose(gamma(g, g - gap, log_z)[0], exact, rtol=1e-11)


@pytest.mark.parametrize("growth", [1e-5, 1e-11, 1e-300, 0.0])
def test_the_transition_rate_and_its_gradient_vanish_with_growth(growth):
    value, slopes = jax.value_and_grad(eq.transition_rate, argnums=(0, 1, 2))(growth, 0.01, np.log(0.05))
    assert np.abs([value, *slopes]).max() < 1e-15
