"""Every analysis on a user's equations, against what can be worked out by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import fishweb as fw
from fishweb.foodweb import calibrate, from_equations, optimise, risk, simulate, sweep, tipping_points


def cycle_by_scipy(fishing):
    def rates(t, y):
        eaten = y[0] * y[1] / (1 + y[0])
        return y[0] * (1 - y[0] / 3) - eaten, 0.5 * eaten - (0.1 + fishing) * y[1]

    def peak(t, y):
        return rates(t, y)[1]

    peak.direction = -1
    run = solve_ivp(rates, (0, 2000), [2, 0.5], "DOP853", events=peak, rtol=1e-10, atol=1e-14)
    return np.diff(run.t_events[0])[-1], run.y_events[0][-1, 1]


@pytest.mark.parametrize("speed", [1, 60])
def test_the_invasion_and_hopf_points_of_rosenzweig_and_macarthur(predator_and_prey, speed):
    """Prey rest at m / (0.5 - m), which is the capacity at the invasion point and 1 at the Hopf point."""
    web = predator_and_prey.set({"speed": speed})
    found = tipping_points(web, "predator.fishing", (0.05, 0.4), sensitivity=True)
    table = found.table.set_index("kind")
    assert not found.warnings and list(table.index) == ["hopf", "invasion"] and table["stable"].all()
    np.testing.assert_allclose(table["predator.fishing"], [0.15, 0.275], rtol=1e-6)
    np.testing.assert_allclose(table.loc["hopf", ["prey", "predator"]].astype(float), [1, 4 / 3], rtol=1e-5)
    assert table.loc["hopf", "cycle_period"] == pytest.approx(2 * np.pi * 12**0.5 / speed, rel=1e-5)
    slopes = found.sensitivities.set_index(["kind", "parameter"])["derivative"]
    assert slopes["hopf", "capacity"] == pytest.approx(1 / 16, rel=1e-4)
    assert slopes["invasion", "capacity"] == pytest.approx(1 / 32, rel=1e-4)
    assert slopes["invasion", "attack"] == pytest.approx(3 / 8, rel=1e-4)
    assert (
        "Hopf point" in found.summary()
        and "equilibrium" in found.summary()
        and "orbit" not in found.summary()
    )
    first = found.cycles.iloc[0]
    period, peak = cycle_by_scipy(first["predator.fishing"])
    np.testing.assert_allclose(first[["period", "predator.max"]], [period / speed, peak], rtol=1e-3)


def test_the_long_run_map_gives_equilibria_and_true_periods(predator_and_prey):
    """Some speeds make the cycle last exactly 2.5, 2, 1 or 0.25 years, in step with yearly samples."""
    period, peak = cycle_by_scipy(0.1)
    speeds = np.array([0.2, 1, *(period / np.array([2.5, 2, 1, 0.25]))])
    grid = sweep(predator_and_prey, {"predator.fishing": [0.1, 0.2, 0.3], "speed": speeds}, long_run=True)
    cycle, resting, lost = (grid.isel({"predator.fishing": row}) for row in range(3))
    assert (cycle["regime"] == "cycle").all() and (grid["regime"][1:] == "equilibrium").all()
    np.testing.assert_allclose(cycle["period"], period / speeds, rtol=1e-3)
    np.testing.assert_allclose(cycle["predator.max"], peak, rtol=1e-3)
    np.testing.assert_allclose(cycle["predator"], cycle["predator"][1].item(), rtol=2e-3)
    np.testing.assert_allclose(resting["prey"], 1.5, rtol=1e-3)
    np.testing.assert_allclose(resting["predator.yield"], 0.2 * 1.25, rtol=1e-3)
    np.testing.assert_allclose(lost["predator.invasion_rate"], (0.375 - 0.4) * speeds, rtol=1e-3)
    assert not lost["predator.persists"].any() and resting["period"].isnull().all()


@pytest.fixture(scope="module")
def allee():
    def rates(t, state, p):
        cod = state["cod"]
        return {"cod": p["growth"] * cod * (cod / p["least"] - 1) * (1 - cod / 1e6) - p["fishing"] * cod}

    return from_equations(
        rates,
        start={"cod": 9e5},
        parameters={"growth": 0.5, "least": 2e5, "fishing": 0.1},
        outputs={"cod.yield": lambda state, p: p["fishing"] * state["cod"]},
    )


def test_the_fold_of_a_stock_with_an_allee_effect(allee):
    """It lies at r (K - A)^2 / 4AK."""
    found = tipping_points(allee, "fishing", (0, 1), sensitivity=True)
    (row,) = found.table.to_dict("records")
    assert (row["kind"], row["collapse"], found.warnings) == ("fold", True, ())
    np.testing.assert_allclose([row["fishing"], row["cod"]], [0.4, 6e5], rtol=1e-4)
    elasticity = found.sensitivities.set_index("parameter")["elasticity"]
    np.testing.assert_allclose(elasticity[["growth", "least"]], [1, -1.5], rtol=1e-4)
    two = found.ranges.query("state == 'two_states'")
    np.testing.assert_allclose(two[["lower", "upper"]], [[0, 0.4]], atol=1e-5)


@pytest.mark.slow
def test_calibration_risk_and_optimum_of_that_stock(allee, tmp_path):
    fishing = np.linspace(0.05, 0.38, 25)
    seen = simulate(allee, schedule={"fishing": fishing})["cod"] * np.exp(
        np.random.default_rng(0).normal(0, 0.01, 25)
    )
    data = pd.DataFrame({"year": range(2000, 2025), "fishing": fishing, "cod": seen})
    fit = calibrate(allee.set({"growth": 0.8}), data, free=["growth"])
    growth = fit.table.iloc[0]
    assert growth["lower"] < 0.5 < growth["upper"] < 1.1 * growth["lower"]
    chance = risk(fit, {"fishing": [0.3, 0.5]}, draws=100)
    np.testing.assert_array_equal(chance["cod.collapse_probability"], [0, 1])
    assert chance.thresholds["estimate"].item() == pytest.approx(0.8 * growth["estimate"], rel=0.01)
    best = optimise(allee, free={"fishing": (0, 1)}, maximise="cod.yield")
    biomass = (1.2 + (1.44 - 0.6) ** 0.5) / 3  # Where N (N - A) (K - N) peaks.
    assert best.objective == pytest.approx(1e6 * 2.5 * biomass * (biomass - 0.2) * (1 - biomass), rel=1e-4)
    for result in (fit, chance, best):
        result.save(tmp_path / "report.html")
        assert "Not drawn" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_ricker_map_doubles_through_year_end():
    web = from_equations(
        lambda t, state, p: {"salmon": 0},
        start={"salmon": 0.3},
        parameters={"growth": 1.5},
        year_end=lambda state, p: {"salmon": state["salmon"] * jnp.exp(p["growth"] * (1 - state["salmon"]))},
    )
    table = tipping_points(web, "growth", (1.5, 2.68)).table.query("stable")
    assert list(table["kind"]) == ["period_doubling"] * 3 and list(table["period"]) == [1, 2, 4]
    np.testing.assert_allclose(table["growth"], [2, 2.526468, 2.656352], rtol=1e-5)
    grid = sweep(web, {"growth": [1.5, 2.2, 2.6, 2.9]}, long_run=True)
    assert list(grid["regime"].values) == ["yearly", "2-year cycle", "4-year cycle", "chaotic"]
    np.testing.assert_allclose(grid["salmon"], 1, rtol=5e-3)


def test_a_fixed_quota_empties_a_stock_and_no_more():
    web = from_equations(
        lambda t, state, p: {"cod": state["cod"] * (1 - state["cod"] / 100) - p["quota"]},
        start={"cod": 80.0},
        parameters={"quota": 0.0},
        outputs={"cod.yield": lambda state, p: p["quota"]},
    )
    run = simulate(web.set({"quota": 30}))
    assert run.ok.all() and run["cod"].min() >= 0 and run["cod"][-1] < 1e-100
    np.testing.assert_allclose(run["cod.yield"][np.array([0, -1])], [30, 0], atol=1e-9)
    found = tipping_points(web, "quota", (1, 40))
    np.testing.assert_allclose(found.table.query("collapse")[["quota", "cod"]], [[25, 50]], rtol=1e-4)


@pytest.mark.slow
def test_a_model_without_species_has_its_folds(capsys, tmp_path):
    """A shallow lake: the folds lie where the loss rate equals the slope of recycling."""
    web = from_equations(
        lambda t, s, p: {"algae": p["load"] - 0.5 * s["algae"] + s["algae"] ** 2 / (1 + s["algae"] ** 2)},
        start={"algae": 0.1},
        parameters={"load": 0.02},
    )
    assert web.species == () and "species=" in capsys.readouterr().err
    found = tipping_points(web, "load", (0.001, 0.2))
    algae = min(root.real for root in np.roots([1, 0, 2, -4, 1]) if not root.imag)
    assert found.table["load"].tolist() == pytest.approx([0.5 * algae - algae**2 / (1 + algae**2)], rel=1e-5)
    grid = sweep(web, {"load": [0.02, 0.1]}, long_run=True)
    np.testing.assert_allclose(
        grid["algae"], [np.roots([-0.5, 1 + a, -0.5, a]).real[k] for a, k in ((0.02, 2), (0.1, 0))], 1e-3
    )
    for result in (found, grid, simulate(web, samples=3)):
        result.save(tmp_path / "report.html")
        assert "Not drawn" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_effort_left_out_of_the_species_still_invades():
    web = from_equations(
        lambda t, s, p: {
            "cod": s["cod"] * (1 - s["cod"] - s["effort"]),
            "effort": s["effort"] * (p["price"] * s["cod"] - 1),
        },
        start={"cod": 1.0, "effort": 0.1},
        parameters={"price": 2.0},
        species={"cod": ["cod"]},
    )
    assert tipping_points(web, "price", (0.5, 3)).table["price"].tolist() == pytest.approx([1], rel=1e-5)


def test_states_and_outputs_may_be_negative():
    web = from_equations(
        lambda t, state, p: {"anomaly": p["mean"] - state["anomaly"]},
        start={"anomaly": 1.0},
        parameters={"mean": 0.0},
        outputs={"cost": lambda state, p: state["anomaly"] - 1},
        species={},
    ).set({"mean": -2})
    exact = -2 + 3 * np.exp(-np.arange(3)) * -np.expm1(-1)
    run = simulate(web, years=3)
    np.testing.assert_allclose([run["anomaly"], run["cost"]], [exact, exact - 1], rtol=1e-5)
    np.testing.assert_allclose(sweep(web, {"mean": [-2, 0.5]})["cost"], [-3, -0.5], rtol=1e-3)
    assert list(sweep(web, {"mean": [-2, 0.5]}, long_run=True)["status"].values) == ["negative", "ok"]


def test_rates_that_are_undefined_without_a_species():
    """Ratio-dependent feeding is 0 / 0 where both are gone, and here the prey's growth has a root."""

    def rates(t, state, p):
        prey, predator = state["prey"], state["predator"]
        eaten = 0.5 * prey * predator / (prey + predator)
        return {"prey": prey * (1 - prey**0.5) - eaten, "predator": eaten - p["fishing"] * predator}

    web = from_equations(rates, start={"prey": 1.0, "predator": 0.1}, parameters={"fishing": 0.3})
    grid = sweep(web, {"fishing": [0.3, 0.6]}, long_run=True)
    np.testing.assert_allclose(grid["prey"], [0.8**2, 1], rtol=1e-3)
    np.testing.assert_allclose(grid["predator.invasion_rate"], [0.2, -0.1], rtol=1e-3)


@pytest.mark.slow
def test_jit_vmap_grad_and_hessian(predator_and_prey):
    def caught(x):
        web = predator_and_prey.set({"predator.fishing": x[0], "prey.start": x[1]})
        return simulate(web, years=4, rtol=1e-10)["predator.yield"].sum()

    x, steps = jnp.array([0.2, 1.5]), 1e-4 * np.eye(2)
    around = np.concatenate([x + steps, x - steps])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(caught)))(np.vstack([around, x]))
    np.testing.assert_allclose(values[-1], caught(x), rtol=1e-12)
    np.testing.assert_allclose(slopes[-1], (values[:2] - values[2:4]) / 2e-4, rtol=1e-5)
    np.testing.assert_allclose(jax.hessian(caught)(x), (slopes[:2] - slopes[2:4]) / 2e-4, rtol=1e-4)


@pytest.mark.slow
def test_the_baltic_as_equations_gives_the_built_in_numbers(baltic):
    from benchmarks.foodweb.baltic_equations import web

    names, schedule = ["cod.adults", "cod.yield", "clupeid.adults"], {"cod.fishing": [0.4] * 10 + [1.2] * 20}
    own, built_in = (simulate(its, schedule=schedule, rtol=1e-10).table[names] for its in (web, baltic))
    np.testing.assert_allclose(own, built_in, rtol=1e-7)
    vary = {"cod.fishing": [0.1, 0.3, 0.45], "clupeid.fishing": [0.2, 0.5, 0.8]}
    own, exact = sweep(web, vary), sweep(baltic, vary, rtol=1e-9)
    np.testing.assert_allclose(own[names].to_dataarray(), exact[names].to_dataarray(), rtol=1e-3)
    assert not web._model.derivative_warnings and fw.foodweb.invasion_rate(web, "cod") == pytest.approx(
        fw.foodweb.invasion_rate(baltic, "cod"), rel=1e-5
    )
