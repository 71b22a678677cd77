"""The invented sea against the equations written out by hand, and against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import fishweb as fw
from fishweb.foodweb._models.web import cautions, plain_values
from fishweb.foodweb._solvers.batch import Batch


def by_hand(web):
    """(biomass, foraging time, the predators' relative abundance) -> (change, intake, loss), link by link."""
    b, p = web._model.flows.balanced, plain_values(web)
    n = len(b.paths)

    def each(key, default):
        return np.array([p.get(f"{name}.{key}", default) for name in b.paths])

    flow = b.consumption.copy()
    flow[n] += np.where(b.types == 1, b.pb, b.types * b.qb) * b.biomass
    v = np.array([each(f"vulnerability.{prey}", 2) for prey in b.paths] + [each("outside_vulnerability", 2)])
    handling, s = np.full((n + 1, n), 1000.0), np.ones((n + 1, n))
    handling[:n], s[:n] = each("handling", 1000), each("switching", 1)
    h, a, m = each("shared_handling", 0), each("shared_arena", 0), each("mortality_forcing", 1)
    efforts = p["effort"] * np.array([p[f"{name}.effort"] for name in b.fleet_paths])
    fishing = (b.landings + b.discards) @ efforts / b.biomass + each("fishing", 0)
    efficiency = np.divide(b.pb, b.qb, out=1.0 * (b.types == 1), where=b.qb > 0) * each(
        "production_forcing", 1
    )
    prey_forcing, search = each("prey_forcing", 1), each("search_forcing", 1)

    def rates(biomass, time=1.0, hunters=None):
        y = np.append(time * biomass / b.biomass * prey_forcing, 1)[:, None]
        x = time * (biomass / b.biomass if hunters is None else hunters) * search
        food = (1 - h) * y + h * (flow * y).sum(axis=0) / (flow.sum(axis=0) + 1e-300)
        rivals = (1 - a) * x + a * (flow @ x / (flow.sum(axis=1) + 1e-300))[:, None]
        eaten = flow * x * y**s * handling / (handling - 1 + food**s) * v / (v - 1 + rivals)
        intake, died = eaten.sum(axis=0), m * b.m0 * biomass
        loss = m * eaten[:n].sum(axis=1) + died + fishing * biomass
        change = efficiency * intake - loss + b.detritus_import
        dumped = efforts * (biomass / b.biomass @ b.discards)
        change[b.living :] += (died + b.unassimilated * intake) @ b.fate + dumped @ b.fleet_fate
        return change, intake, loss

    return rates


def rates_of(web, state, births=None):
    values = plain_values(web)
    model = web._model.simplified(values, [])

    def rates(state):
        p = model.constants_of(jnp.array([values[path] for path in model.paths]))
        return model.rates(0.0, state, model.with_births(p, births) if births else p).change

    return np.asarray(jax.jit(rates)(state))


SETTINGS = {
    "product": {
        "effort": 2,
        "seiners.effort": 0.3,
        "vulnerability": 5,
        "seals.vulnerability": 1.5,
        "handling": 8,
    },
    "one link apart": {"adult_cod.vulnerability.herring": 30, "herring.fishing": 0.2},
    "handling": {"seals.handling": 3, "phytoplankton.outside_vulnerability": 7},
    "switching": {"switching": 1.5, "adult_cod.switching": 2, "handling": 10},
    "sharing": {"shared_handling": 0.5, "shared_arena": 0.3, "handling": 10, "switching": 1.2},
    "forcing": {
        "herring.prey_forcing": 0.7,
        "seals.search_forcing": 1.3,
        "krill.mortality_forcing": 1.2,
        "phytoplankton.production_forcing": 0.8,
    },
}


@pytest.mark.parametrize("changes", SETTINGS.values(), ids=SETTINGS)
def test_rates_equal_those_worked_out_link_by_link(plain_sea, changes):
    web, b = plain_sea.set(changes), plain_sea._model.flows.balanced
    state = b.biomass * np.random.default_rng(0).lognormal(0, 0.7, len(b.biomass))
    np.testing.assert_allclose(rates_of(web, state), by_hand(web)(state)[0], rtol=1e-10)


def test_a_birth_factor_multiplies_production(plain_sea):
    b = plain_sea._model.flows.balanced
    expected = 0.5 * b.pb * b.biomass * (np.array(b.paths) == "herring")
    np.testing.assert_allclose(rates_of(plain_sea, b.biomass, {"herring": 1.5}), expected, atol=1e-10)


def test_a_run_and_its_catches_equal_scipys(plain_sea):
    web, b = (
        plain_sea.set({"effort": 3, "vulnerability": 6, "herring.fishing": 0.1}),
        plain_sea._model.flows.balanced,
    )
    run, rates, n = fw.foodweb.simulate(web, years=1), by_hand(web), len(b.paths)
    start = np.append(b.biomass, np.zeros(n))
    end = solve_ivp(lambda _, y: np.append(rates(y[:n])[0], y[:n]), (0, 1), start, rtol=1e-10, atol=1e-13).y[
        :, -1
    ]
    np.testing.assert_allclose([run.final[name] for name in b.paths], end[:n], rtol=1e-6)
    assert b.discards.any()
    for at, name in enumerate(web.species):
        mean, extra = end[n + at], 0.1 * (name == "herring")
        expected = mean, (3 * b.landings[at].sum() / b.biomass[at] + extra) * mean
        expected += (3 * b.discards[at].sum() / b.biomass[at] * mean,)
        np.testing.assert_allclose(
            [run[name + end][0] for end in ("", ".yield", ".discards")], expected, 1e-6
        )


@settings(max_examples=10)
@given(st.floats(1.01, 20), st.floats(1.01, 100))
def test_the_balance_is_at_rest_whatever_the_vulnerabilities(plain_sea, every, own):
    run = fw.foodweb.simulate(plain_sea.set({"vulnerability": every, "seals.vulnerability": own}), years=2)
    model = plain_sea._model
    np.testing.assert_allclose([run.final[name] for name in model.states], model.flows.biomass, rtol=1e-6)


def test_imports_mixotrophs_and_discards_without_a_fate_leave_the_start_at_rest(edited):
    def import_food(diet):
        diet[:, 0] *= 0.8
        diet[-1, 0] = 0.2

    web = edited(
        diet=import_food,
        types=lambda types: types.put(12, 0.3),
        detritus_import=lambda amounts: amounts.put(-1, 500),
        fleet_fate=lambda fate: fate.fill(0),
    )
    np.testing.assert_allclose(rates_of(web, web._model.flows.biomass), 0, atol=1e-10)


def test_accumulation_moves_the_start_until_the_advice_is_taken(edited):
    web = edited(accumulation=lambda amounts: amounts.put(7, 0.06))
    biomass = web._model.flows.biomass
    np.testing.assert_allclose(rates_of(web, biomass), 0.06 * (np.arange(len(biomass)) == 7), atol=1e-10)
    (warning,) = (text for text in cautions(web) if "no equilibrium" in text)
    assert "Herring (+1% a year)" in warning
    path, value = warning.partition("--set ")[2].rstrip(".").split("=")
    web = web.set({path: float(value)})
    np.testing.assert_allclose(rates_of(web, biomass), 0, atol=1e-10)
    assert not any("no equilibrium" in text for text in cautions(web))


@pytest.mark.slow
def test_a_placeholder_for_detritus_costs_no_steps_and_barely_moves_the_result(edited):
    web = edited(biomass=lambda biomass: biomass.put(-1, 0.5)).set({"effort": 2})
    b, batch, nothing = web._model.flows.balanced, Batch.of(web, [], rtol=1e-7), np.empty((0, 1))
    run, rates = batch.advance(nothing, batch.start(nothing), 10), by_hand(web)
    assert b.pb[-1] > 1000
    assert run.steps[0] < 40
    exact = solve_ivp(lambda _, y: rates(y)[0], (0, 10), b.biomass, "Radau", rtol=1e-9, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(run.state[:, 0], exact, rtol=1e-4)


def test_heavy_fishing_is_neither_capped_nor_clipped(plain_sea):
    skates = np.asarray(fw.foodweb.simulate(plain_sea.set({"skates.fishing": 5}), years=30)["skates"])
    assert skates[-1] < 1e-55
    assert 4.5 < np.log(skates[-2] / skates[-1]) < 5.2


def test_foraging_time_changes_in_a_month_by_one_of_rpaths_monthly_steps(plain_sea):
    web, b = plain_sea.set({"foraging_adjustment": 0.5}), plain_sea._model.flows.balanced
    generator, eats = np.random.default_rng(1), b.types < 1
    biomass = b.biomass * generator.lognormal(0, 1.5, len(eats))
    time = np.where(eats, generator.uniform(0.5, 2, len(eats)), 1)
    change, intake, _ = by_hand(web)(biomass, time)
    later = np.minimum(2, 0.1 + 0.9 * time[eats] * (0.5 + 0.5 * (b.qb * biomass)[eats] / intake[eats]))
    assert later.min() < later.max() == 2
    expected = np.append(change, 12 * (later - time[eats]))
    np.testing.assert_allclose(rates_of(web, np.append(biomass, time[eats])), expected, rtol=1e-9)


def cohorts_by_hand(web, months, births=1.0):
    b, rates = web._model.flows.balanced, by_hand(web)
    (own,) = b.cohorts
    s, groups = own.stanzas, list(own.stanzas.groups)
    numbers, weights, biomass = own.numbers, own.weights, b.biomass
    alpha = (weights[1:] - (1 - s.k / 4) * weights[:-1]) * (own.appetite / own.intake)[own.stage[:-1]]
    alpha = np.append(alpha, alpha[s.first_month[-1] - 2])
    eggs = numbers @ np.maximum(weights - s.maturity_weight, 0)
    for _ in range(months):
        appetite = np.bincount(own.stage, numbers * weights**s.d)

        def now(biomass, appetite=appetite):
            hunters = biomass / b.biomass
            hunters[groups] = appetite / own.appetite
            return rates(biomass, hunters=hunters)

        biomass = solve_ivp(lambda _, y: now(y)[0], (0, 1 / 12), biomass, rtol=1e-9, atol=1e-13).y[:, -1]
        _, intake, loss = now(biomass)
        numbers = numbers * np.exp(-loss / biomass / 12)[groups][own.stage]
        weights = (1 - s.k / 4) * weights + alpha * (intake[groups] / appetite)[own.stage]
        spawners = numbers @ np.maximum(weights - s.maturity_weight, 0) / eggs
        recruits = births * own.numbers[0] * 1e4 * spawners / (9999 + spawners)
        weights = np.r_[0, weights[:-2], np.average(weights[-2:], weights=numbers[-2:])]
        numbers = np.r_[recruits, numbers[:-2], numbers[-2:].sum()]
        biomass[groups] = np.bincount(own.stage, numbers * weights)
    return biomass


@pytest.mark.parametrize("engine", ["lanes", pytest.param("vmap", marks=pytest.mark.slow)])
def test_stanzas_equal_a_plain_loop_over_months(aged_sea, engine):
    web = aged_sea.set({"effort": 3, "vulnerability": 5})
    run = fw.foodweb.simulate(web, years=4, engine=engine)
    assert run.settings["engine"] == engine
    found = [run.final[name] for name in web._model.states]
    np.testing.assert_allclose(found, cohorts_by_hand(web, 48), rtol=1e-6)


@pytest.mark.slow
def test_forcing_a_stanza_forces_its_recruits(aged_sea):
    run = fw.foodweb.simulate(aged_sea.set({"adult_cod.production_forcing": 0.4}), years=3)
    found = [run.final[name] for name in aged_sea._model.states]
    np.testing.assert_allclose(found, cohorts_by_hand(aged_sea, 36, births=0.4), rtol=1e-6)


def test_a_run_with_stanzas_continues_from_its_final(aged_sea):
    web = aged_sea.set({"effort": 3})
    whole, first = (fw.foodweb.simulate(web, years=years) for years in (6, 2))
    rest = fw.foodweb.simulate(web, years=4, start=first.final)
    np.testing.assert_allclose(rest["adult_cod"], whole["adult_cod"][2:], rtol=1e-12)
    forgetful = fw.foodweb.simulate(
        web, years=4, start={k: v for k, v in first.final.items() if k != "cohorts"}
    )
    assert abs(forgetful["adult_cod"][-1] / whole["adult_cod"][-1] - 1) > 1e-3
    with pytest.raises(fw.InputError, match="cohorts in start"):
        fw.foodweb.simulate(web, start={"cohorts": [1.0, 2.0]})
    assert len(whole.table.columns) < 50


def test_a_sweep_with_stanzas_equals_single_runs_and_marks_an_absurd_point(aged_sea):
    grid = fw.foodweb.sweep(aged_sea, {"effort": [0.5, 1e12, 3]}, years=30, rtol=1e-7, progress=False)
    assert [status == "ok" for status in grid["status"].values] == [True, False, True]
    run = fw.foodweb.simulate(aged_sea.set({"effort": 3}), years=30)
    np.testing.assert_allclose(grid["adult_cod"][2], run["adult_cod"][12:].mean(), rtol=1e-6)


def test_a_stanza_species_that_starts_at_zero_stays_there(aged_sea):
    run = fw.foodweb.simulate(aged_sea, years=3, start={"juvenile_cod": 0, "adult_cod": 0})
    assert run.ok.all()
    assert not run["adult_cod"].any()


@pytest.mark.slow
def test_samples_within_a_year_of_months_end_at_its_last_state(aged_sea):
    web = aged_sea.set({"effort": 3})
    run = fw.foodweb.simulate(web, years=2, samples=5)
    herring = web._model.states.index("herring")
    np.testing.assert_allclose(
        run.within_season["herring"][1, 1], cohorts_by_hand(web, 15)[herring], rtol=1e-6
    )
    np.testing.assert_allclose(run.within_season["adult_cod"][-1, -1], run.final["adult_cod"], rtol=1e-12)


def test_a_saved_run_keeps_its_cohorts(aged_sea, tmp_path):
    web = aged_sea.set({"effort": 3})
    fw.foodweb.simulate(web, years=2).save(tmp_path / "run.nc")
    first = fw.load(tmp_path / "run.nc")
    rest, whole = (
        fw.foodweb.simulate(first.web, years=2, start=first.final),
        fw.foodweb.simulate(web, years=4),
    )
    np.testing.assert_allclose(rest["adult_cod"], whole["adult_cod"][2:], rtol=1e-12)
