"""Rates that depend on the time of year. A stock's log biomass changes by their integral."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from fishweb.foodweb import from_equations, simulate, sweep, tipping_points

DAYS = 2 / 365


def _sign(x):
    return x / jnp.sqrt(x * x + 1e-7)


# Each is 1 for about `length` of the year from `opens`, and has that integral.
PULSES = {
    "comparisons": lambda t, opens, length: (t >= opens) & (t < opens + length),
    "distance in days": lambda t, opens, length: jnp.abs(365 * t - 365 * opens) < 365 * length / 2,
    "remainder": lambda t, opens, length: (t - opens) % 0.25 < length / 4,
    "triangle": lambda t, opens, length: jax.nn.relu(1 - jnp.abs(t - opens) / length),
    "interpolation": lambda t, opens, length: jnp.interp(
        t, opens + length * jnp.arange(3), jnp.array([0.0, 1, 0])
    ),
    "table": lambda t, opens, length: jnp.array(np.eye(365)[200])[(365 * t).astype(int)] * length * 365,
    "bell": lambda t, opens, length: jnp.exp(-np.pi * ((t - opens) / length) ** 2),
    "smoothed sign": lambda t, opens, length: (_sign(t - opens) - _sign(t - opens - length)) / 2,
    "crest of a wave": lambda t, opens, length: (
        (jnp.cos(2 * np.pi * (t - opens)) > np.cos(np.pi * DAYS)) * length / DAYS
    ),
}


def pulsed(pulse):
    return from_equations(
        lambda t, state, p: {"cod": -50 * pulse(t, p["opens"], p["length"]) * state["cod"]},
        start={"cod": 1.0},
        parameters={"opens": 0.3, "length": DAYS},
    )


@pytest.mark.parametrize("form", PULSES)
def test_two_days_are_never_stepped_over(form):
    grid = sweep(pulsed(PULSES[form]), {"opens": np.linspace(0.02, 0.98, 97)}, years=1)
    np.testing.assert_allclose(grid["cod.final"], np.exp(-50 * DAYS), rtol=1e-3)


@pytest.fixture(scope="module")
def closed():
    """Two fleets, whose closures begin on the same day."""

    def fishing(t, p):
        shut = [(t >= p[name]) & (t < p[name] + p["length"]) for name in ("trawl", "nets")]
        return jnp.where(shut[0], 0, p["fishing"]) + jnp.where(shut[1], 0, 0.2)

    return from_equations(
        lambda t, s, p: {"cod": s["cod"] * (1 + 0.5 * jnp.sin(2 * np.pi * t) - s["cod"] - fishing(t, p))},
        start={"cod": 1.0},
        parameters={"trawl": 0.3, "nets": 0.3, "length": 0.1, "fishing": 0.5},
        outputs={"cod.yield": lambda t, s, p: fishing(t, p) * s["cod"]},
    )


def test_derivatives_include_the_dates_of_a_closure(closed):
    paths = ["trawl", "nets", "length", "fishing"]

    def caught(x):
        return simulate(closed.set(dict(zip(paths, x, strict=True))), years=3, rtol=1e-11)["cod.yield"].sum()

    x = np.array([0.3, 0.3, 0.1, 0.5])
    differences = [(caught(x + step) - caught(x - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(jax.grad(caught)(x), differences, rtol=1e-4)


@pytest.mark.slow
def test_the_hessian_includes_them_too(closed):
    def caught(x):
        return simulate(closed.set({"trawl": x[0], "length": x[1]}), years=2, rtol=1e-11)["cod.yield"].sum()

    x, slope = np.array([0.25, 0.1]), jax.jit(jax.grad(caught))
    differences = [(slope(x + step) - slope(x - step)) / 2e-4 for step in 1e-4 * np.eye(2)]
    np.testing.assert_allclose(jax.hessian(caught)(x), differences, rtol=1e-4)


@pytest.mark.slow
def test_dates_that_coincide_or_fall_on_new_year_have_their_own_derivatives():
    def rates(t, state, p):
        pair = (t >= jnp.array([p["a"], p["b"]])) @ jnp.array([1, 0.2])
        recurring = 3.0 * ((t - p["opens"]) % 1 < 0.1)
        return {
            "cod": -(pair + recurring + 7.0 * ((t < p["a"] + p["length"]) & (t >= p["a"]))) * state["cod"]
        }

    web = from_equations(
        rates, start={"cod": 1.0}, parameters={"a": DAYS, "b": DAYS, "opens": 0, "length": 0}
    )
    slopes = jax.grad(lambda web: jnp.log(simulate(web, years=1).final["cod"]))(web).parameters
    np.testing.assert_allclose(
        [slopes[path] for path in ("a", "b", "opens", "length")], [1, 0.2, 0, -7], atol=1e-5
    )


@pytest.mark.parametrize(
    "rate",
    [
        lambda t, s, p: jnp.where(s["caught"] < 5e4, 1.0, 0.0),
        lambda t, s, p: jax.lax.cond(t < 0.5, lambda: jnp.where(t > p["opens"], 1.0, 0.0), lambda: 0.0),
        lambda t, s, p: jnp.argmax(jnp.array([s["cod"], s["caught"]])),
    ],
)
def test_a_jump_that_is_far_off_or_out_of_sight_is_warned_of(rate):
    def rates(t, state, p):
        return {"cod": -rate(t, state, p) * state["cod"], "caught": rate(t, state, p) * state["cod"]}

    web = from_equations(rates, start={"cod": 1e5, "caught": 0}, parameters={"opens": 0.2})
    assert web._model.derivative_warnings


def test_stocking_on_any_one_day_makes_a_state_no_species():
    for day in (101, 102, 103):
        web = from_equations(
            lambda t, s, p, day=day: {
                "trout": p["stocked"] * (jnp.floor(365 * t) == day) - s["trout"] ** 1.5
            },
            start={"trout": 0},
            parameters={"stocked": 0},
        )
        assert web.species == ()


@pytest.mark.slow
def test_fast_waves_and_pulses_count_in_outputs_and_invasion_rates():
    def effort(t, p):
        return 1 + jnp.cos(2 * np.pi * p["waves"] * t) + PULSES["bell"](t, 0.3, DAYS) / DAYS

    web = from_equations(
        lambda t, s, p: {"cod": s["cod"] * (1 - s["cod"] - p["fishing"] * effort(t, p))},
        start={"cod": 1.0},
        parameters={"waves": 1, "fishing": 0},
        outputs={"effort": lambda t, s, p: effort(t, p)},
    )
    grid = sweep(web, {"waves": [26, 365, 705], "fishing": [0, 0.45]}, long_run=True)
    np.testing.assert_allclose(grid["effort"], 2, rtol=1e-4)
    np.testing.assert_allclose(grid["cod.invasion_rate"], [[1, 0.1]] * 3, rtol=1e-3)


def test_the_closure_that_saves_a_stock(closed):
    """A rare stock grows by 1 - (fishing + 0.2) (1 - length)."""
    found = tipping_points(closed.set({"fishing": 1.8}), "length", (0.2, 0.65), sensitivity=True)
    assert found.table["length"].tolist() == pytest.approx([0.5], rel=1e-6) and not found.warnings
    assert found.sensitivities.set_index("parameter")["derivative"]["fishing"] == pytest.approx(
        0.25, rel=1e-4
    )


@pytest.mark.slow
def test_moments_within_a_year_float32_and_vmap():
    web = pulsed(PULSES["comparisons"])
    within = simulate(web.set({"opens": 0.5 - DAYS / 2}), years=1, samples=5).within_season["cod"][0]
    np.testing.assert_allclose(np.log(within), -50 * DAYS * np.array([0, 0, 0.5, 1, 1]), atol=1e-6)
    for options in ({"precision": "float32"}, {"engine": "vmap"}):
        grid = sweep(web, {"opens": [0.0, 0.37, 0.99]}, years=2, **options)
        np.testing.assert_allclose(grid["cod.final"], np.exp(-100 * DAYS), rtol=1e-3)


def test_a_jump_that_the_state_sets_off_is_solved_and_its_derivatives_are_doubted(capsys):
    def web(rate):
        return from_equations(lambda t, s, p: {"cod": -rate(s["cod"]) * s["cod"]}, start={"cod": 1.0})

    assert not web(
        lambda cod: jnp.clip(cod, 0.2, 0.7) + jnp.where(cod > 0.5, cod - 0.5, 0)
    )._model.derivative_warnings
    summer = from_equations(
        lambda t, s, p: {"cod": (jnp.sin(2 * np.pi * t) > 0) * s["cod"]}, start={"cod": 1.0}
    )
    assert not summer._model.derivative_warnings
    jumping = web(lambda cod: jnp.where(cod > 0.5, 2.0, 0.1))
    assert "jump" in capsys.readouterr().err
    assert simulate(jumping, years=1).final["cod"] == pytest.approx(
        0.5 * np.exp(-0.1 * (1 - np.log(2) / 2)), rel=1e-6
    )
    with pytest.warns(UserWarning, match="Derivatives miss"):
        jax.eval_shape(jax.grad(lambda cod: simulate(jumping, years=1, start={"cod": cod})["cod"][0]), 1.0)
