"""The numbers, against a plain loop, `simulate` and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from scipy.integrate import solve_ivp

import fishweb as fw
from fishweb.foodweb import evaluate
from fishweb.foodweb._evaluate.noise import Normals, varied_within
from fishweb.foodweb._models.interface import Range

YEARS, JUDGED, REPLICATES, SEED = 25, 15, 70, 3


def plain_loop(s):
    """The guide's definitions, written out for the pond. Arrays are (years, replicates)."""

    def normals(stream):
        return Normals(SEED, stream, np.arange(REPLICATES)).next(YEARS)

    def stick(seen, trigger, cutoff):
        return np.clip((seen - cutoff) / (trigger - cutoff), 0, 1)

    def error(stream, normal):
        return np.exp(s[stream] * normal - s[stream] ** 2 / 2)

    names, births = ("roach", "pike"), []
    kept = np.array([s[f"{name}.recruitment_autocorrelation"] for name in names])
    together = np.array(
        [[1, s["pike.recruitment_correlation.roach"]], [s["pike.recruitment_correlation.roach"], 1]]
    )
    new = np.diag(np.sqrt(1 - kept**2))
    stationary = linalg.solve_discrete_lyapunov(np.diag(kept), new @ together @ new)
    for year, drawn in enumerate(np.stack([normals(f"{name}.recruitment_sd") for name in names], axis=1)):
        later = year and kept[:, None] * births[-1] + new @ linalg.sqrtm(together) @ drawn
        births.append(later if year else linalg.sqrtm(stationary) @ drawn)
    food, rho = normals("capacity.sd"), s["capacity.autocorrelation"]
    for year in range(1, YEARS):
        food[year] = rho * food[year - 1] + np.sqrt(1 - rho**2) * food[year]
    errors = {
        (name, key): error(f"{name}.rule.{key}_sd", normals(f"{name}.rule.{key}_sd"))
        for name in names
        for key in ("observation", "implementation")
    }

    def rates(_, y, capacity, fishing):
        roach, pike = y.reshape(4, -1)[:2]
        eaten = roach * pike / (1 + roach)
        changes = roach * (1 - roach / capacity - fishing[0]) - eaten, 0.5 * eaten - (0.1 + fishing[1]) * pike
        return np.concatenate([*changes, roach, pike])

    state, means, fished = np.outer([1.2, 0.5], np.ones(REPLICATES)), [], []
    for year in range(YEARS):
        fishing = np.outer([0.1, 0.15], np.ones(REPLICATES))
        if year >= 3:  # The roach rule too must wait for the survey of pike.
            roach = means[year - 1][0] * errors["roach", "observation"][year]
            pike = means[year - 3][1] * s["pike.rule.bias"] * errors["pike", "observation"][year]
            fishing[0] = 0.2 * stick(roach, 1.0, 0.0) * (0.25 + 0.75 * stick(pike, 0.8, 0.3))
            fishing[1] = 0.16 * stick(pike, 0.7, 0.2)
            fishing *= [errors[name, "implementation"][year] for name in names]
        start, capacity = np.append(state, 0 * state), 2 * error("capacity.sd", food[year])
        end = solve_ivp(rates, (0, 1), start, args=(capacity, fishing), rtol=1e-10, atol=1e-12).y[:, -1]
        state, mean = end.reshape(2, 2, -1)
        state = state * [
            error(f"{name}.recruitment_sd", its) for name, its in zip(names, births[year], strict=True)
        ]
        means.append(mean)
        fished.append(fishing)
    return {name: (np.array(means)[:, row], np.array(fished)[:, row]) for row, name in enumerate(names)}


def test_every_statistic_equals_that_of_a_plain_numpy_loop(on_grid, noisy):
    found, total = on_grid({}, replicates=REPLICATES, seed=SEED, rtol=1e-9), 0
    for name, (biomass, fishing) in plain_loop(noisy).items():
        np.testing.assert_allclose(found.samples[name].T, biomass, rtol=1e-6)
        np.testing.assert_allclose(found.samples[f"{name}.fishing"].T, fishing, atol=1e-6)
        biomass, fishing = biomass[-JUDGED:], fishing[-JUDGED:]
        caught, limit = biomass * fishing, noisy[f"{name}.limit"]
        total = total + noisy.get(f"{name}.price", 1) * caught.mean(axis=0)
        below = biomass < limit
        expected = {
            name: biomass.mean(axis=0),
            f"{name}.yield": caught.mean(axis=0),
            f"{name}.mean_fishing": fishing.mean(axis=0),
            f"{name}.variability": np.abs(np.diff(caught, axis=0)).mean(axis=0) / caught.mean(axis=0),
            f"{name}.risk": below[below.mean(axis=1).argmax()],
            f"{name}.collapse_probability": biomass.min(axis=0)
            < noisy.get(f"{name}.collapse_limit", limit / 10),
        }
        for column, values in expected.items():
            assert found[column].item() == pytest.approx(values.mean(), rel=1e-5), column
            assert found[f"{column}_se"].item() == pytest.approx(stats.sem(values), rel=1e-4), column
    assert found["total_yield"].item() == pytest.approx(total.mean(), rel=1e-5)
    assert found["total_yield_se"].item() == pytest.approx(stats.sem(total), rel=1e-4)
    assert 0 < found["pike.collapse_probability"] < 1 and 0 < found["pike.risk"] < 1


def test_without_noise_it_equals_simulate(baltic):
    axes = {"cod.rule.target": [0.3, 1.2], "clupeid.fishing": [0.2, 0.5]}
    found = evaluate(baltic, axes, changes={"cod.rule.lag": 2})
    assert found.settings["replicates"] == 1 and "Nothing is random" in found.warnings[0]
    for row in found.table.to_dict("records"):
        web = baltic.set({"clupeid.fishing": row["clupeid.fishing"]})
        run = fw.foodweb.simulate(web, schedule={"cod.fishing": [0.4] * 2 + [row["cod.rule.target"]] * 48})
        for name in ("cod.adults", "cod.yield", "clupeid.adults", "clupeid.yield"):
            assert row[name] == pytest.approx(float(run[name][20:].mean()), rel=1e-3)
            assert row[f"{name}_se"] == 0
        assert row["cod.risk"] == (run["cod.adults"][20:].min() < row["cod.limit"])
    assert found["cod.collapse_probability"].values.tolist() == [[0, 0], [1, 0]]

    # Unfished cod dies out in this web, so a fifth of that would be no limit at all.
    unfished = fw.foodweb.simulate(baltic.set({"cod.fishing": 0, "clupeid.fishing": 0}), years=200)
    np.testing.assert_allclose(found["clupeid.limit"], unfished["clupeid.adults"][80:].mean() / 5, rtol=1e-3)
    np.testing.assert_allclose(found["cod.limit"], 5.6691 / 5, rtol=1e-3)
    assert any("cod would die out" in warning for warning in found.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0.0, 0.7])
def test_a_linear_model_has_its_closed_form_stationary_variance(rho):
    """B' = R - Z B with R lognormal, so a year's mean is a moving average of past recruitments."""
    web = fw.foodweb.from_equations(
        lambda t, state, p: {"fish": p["fish.recruitment"] - (0.3 + p["fish.fishing"]) * state["fish"]},
        start={"fish": 4.0},
        parameters={"fish.recruitment": 2.0, "fish.fishing": 0.1},
        species={},
    )
    sd, z, lags = 0.5, 0.5, np.arange(200)
    share = (1 - np.exp(-z)) / z
    weights = np.append((1 - share) / z, share**2 * np.exp(-z * lags[:-1]))
    covariance = 4 * np.expm1(sd**2 * rho ** np.abs(lags[:, None] - lags))
    settings = {"fish.rule.target": 0.2, "fish.limit": 1.0}
    for noise in ("fish.recruitment_", "fish.recruitment."):
        changes = settings | {f"{noise}sd": sd, f"{noise}autocorrelation": rho}
        found = evaluate(web, changes=changes, replicates=4000, samples=4000, years=100)
        squares = ((found.samples["fish"].values[:, 40:] - 2 / z) ** 2).mean(axis=1)
        assert abs(found["fish"] - 2 / z) < 3.5 * found["fish_se"] < 0.06
        assert (
            abs(squares.mean() - weights @ covariance @ weights)
            < 3.5 * stats.sem(squares)
            < 0.05 * squares.mean()
        )


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.0, 0.4, 1.0])
def test_the_noise_multiplies_the_births_of_a_stage_structured_web(lake, share):
    """Whether released at once or at the end of the year, and at no cost to the adults."""
    web = lake.set(
        {"perch.continuous_share": share, "perch.juvenile.biomass": 0, "perch.adult.biomass": 1e-9}
    )
    model = web._model
    p = model.constants(web.parameters)
    y = model.open_year(np.array([float(web[path]) for path in model.start_paths]), p).at[-1].set(1e-9)
    young, found = model.states.index("perch.juvenile"), []
    for constants in (p, model.with_births(p, {"perch": 3.0})):
        change, flows, *_ = model.rates(0.0, y, constants)
        state, outputs = model.close_year(y, y, flows, constants)
        found.append(([change[young], state[young], outputs[-1]], np.delete(change, young)))
    np.testing.assert_allclose(found[1][0], 3 * np.array(found[0][0]), rtol=1e-12)
    np.testing.assert_array_equal(found[1][1], found[0][1])
    assert found[0][0][2] > 0 and (found[0][0][0] > 0) == (share > 0)


@pytest.mark.slow
def test_baltic_recruitment_is_lognormal_and_stationary_from_the_first_year(baltic):
    """The second year, against `simulate` started with the first year's eggs multiplied by hand."""
    changes = {"clupeid.recruitment_sd": 0.6, "clupeid.recruitment_autocorrelation": 0.9}
    found = evaluate(baltic, changes=changes, years=2, replicates=3, rtol=1e-8)
    first = fw.foodweb.simulate(baltic, years=1)
    for replicate, normal in enumerate(Normals(0, "clupeid.recruitment_sd", np.arange(3)).next(1)[0]):
        more = first["clupeid.reproduction"][0] * (np.exp(0.6 * normal - 0.18) - 1)
        start = first.final | {"clupeid.juvenile": first.final["clupeid.juvenile"] + more}
        second = fw.foodweb.simulate(baltic, years=1, start=start)
        for name in ("cod.adults", "clupeid.yield"):
            assert found.samples[name].values[replicate, 1] == pytest.approx(float(second[name][0]), rel=1e-5)


def test_draws_are_standard_normal_and_independent():
    drawn = np.array([Normals(*key, np.arange(128)).next(100) for key in ((0, "a"), (0, "b"), (1, "a"))])
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 0.01
    halves = np.concatenate(np.split(drawn, 2, axis=-1)).reshape(6, -1)
    assert np.abs(np.corrcoef(halves) - np.eye(6)).max() < 4 / 80


@given(
    st.sampled_from(
        [Range(), Range(1.0, open=True), Range(0.0, 1.0), Range(0.0, 1.0, True), Range(-np.inf, 2.0)]
    ),
    st.floats(0.01, 0.99),
    st.floats(0, 5),
    st.sampled_from([0.0, 3.0]),
    st.floats(-6, 6),
)
def test_a_varying_parameter_keeps_to_its_range(allowed, above, sd, absolute_sd, normal):
    value = max(allowed.low, 0) + above
    assert allowed.holds(float(varied_within(allowed, value, sd, absolute_sd, normal)))
    assert float(varied_within(allowed, value, 0.0, 0.0, normal)) == pytest.approx(value)
