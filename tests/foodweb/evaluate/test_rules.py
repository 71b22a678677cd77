"""Quotas, rules in Python, fleets and parameter uncertainty."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fishweb as fw
from fishweb.foodweb import evaluate
from fishweb.foodweb._calibrate import result
from fishweb.foodweb._evaluate.control import hockey_stick
from fishweb.foodweb._evaluate.quota import Quotas, take_quotas

LIMITS = {"pike.limit": 0.1, "roach.limit": 0.1}
FOOD = "clupeid_food.max_density"


def test_the_hockey_stick_at_its_corners():
    seen = np.array([0.0, 1.0, 2.0, 3.0, 4.0])
    assert hockey_stick(seen, 3.0, 1.0).tolist() == [0, 0, 0.5, 1, 1]
    assert hockey_stick(seen, 2.0, 2.0).tolist() == [0, 0, 1, 1, 1]
    assert hockey_stick(seen - 1, 0.0, 0.0).tolist() == [1] * 5


def test_a_quota_is_found_in_any_unit_of_effort():
    def search(catchability, share, first):
        def solve(effort):
            caught = 1 - jnp.exp(-catchability * effort)
            return caught, caught

        one = jnp.ones(1)
        quotas = Quotas(one > 0, share * one, 3 / catchability * one, one)
        effort, _, met = take_quotas(solve, quotas, first * one, jnp.array(3e-4), 1)
        return effort[0], met

    catchability, share = (its.ravel() for its in np.meshgrid([1, 0.01, 50], [0.01, 0.3, 0.9, 0.99]))
    effort, met = jax.vmap(search)(catchability, share, np.minimum(share, 3 / catchability))
    assert met.all()
    np.testing.assert_allclose(
        1 - np.exp(-catchability * effort), np.minimum(share, 1 - np.exp(-3)), rtol=9e-4
    )


@pytest.mark.slow
def test_quotas_are_taken_within_their_change_and_their_cap(baltic):
    changes = {"cod.rule.target": 0.7, "cod.rule.trigger": 3, "cod.rule.max_fishing": 0.8}
    changes |= {"clupeid.rule.target": 0.6, "clupeid.rule.max_change": 0.15}
    for name in ("cod", "clupeid"):
        changes |= {f"{name}.rule.quota": 1, f"{name}.rule.observation_sd": 0.3, f"{name}.limit": 1}
    found = evaluate(baltic, changes=changes, replicates=16, years=30)
    paths = found.samples
    seen, quota = paths["cod.seen"].values[:, 1:], paths["cod.quota"].values[:, 1:]
    np.testing.assert_allclose(quota, 0.7 * seen * np.minimum(seen / 3, 1), rtol=1e-12)
    capped, caught = paths["cod.fishing"].values[:, 1:] == 0.8, paths["cod.yield"].values[:, 1:]
    assert 0.1 < capped.mean() < 0.9 and paths["cod.fishing"].max() == 0.8
    assert found["cod.capped"].item() == pytest.approx(capped[:, -18:].mean())
    np.testing.assert_allclose(caught[~capped], quota[~capped], rtol=1e-3)
    assert (caught[capped] < 1.001 * quota[capped]).all()

    quota = paths["clupeid.yield"].values[:, 0]
    for year in range(1, 30):
        quota = np.clip(0.6 * paths["clupeid.seen"].values[:, year], 0.85 * quota, 1.15 * quota)
        free = paths["clupeid.fishing"].values[:, year] < 2
        np.testing.assert_allclose(paths["clupeid.quota"][:, year], quota, rtol=1e-12)
        np.testing.assert_allclose(paths["clupeid.yield"][free, year], quota[free], rtol=1e-3)
        assert free.mean() > 0.5
    # The fishing that was found takes those catches in a run of its own.
    schedule = {path: paths[path].values[0] for path in ("cod.fishing", "clupeid.fishing")}
    run = fw.foodweb.simulate(baltic, schedule=schedule)
    np.testing.assert_allclose(run["cod.yield"], paths["cod.yield"][0], rtol=2e-3)


@pytest.mark.slow
def test_a_closed_fishery_reopens_and_a_grid_may_mix_quotas_with_rates(pond):
    changes = LIMITS | {"pike.rule.target": 0.3, "pike.rule.trigger": 0.6, "pike.rule.cutoff": 0.6}
    axes = {"pike.rule.quota": [0, 1], "pike.rule.max_change": [1.0]}
    by_quota, by_rate = (
        evaluate(pond, axes, changes=changes, samples_at={"pike.rule.quota": quota}).samples
        for quota in (1, 0)
    )
    assert set(by_rate["pike.fishing"].values[0, 1:]) == {0, 0.3} and "pike.quota" not in by_rate
    assert by_quota["pike.yield"][0, 1] == 0 < by_quota["pike.yield"].max()
    np.testing.assert_allclose(by_quota["pike.yield"], by_quota["pike.quota"], rtol=1e-3)


@pytest.mark.slow
def test_a_function_equals_the_built_in_rule_and_has_its_own_compiled_code(pond):
    def with_trigger(trigger):
        return lambda seen, target=0.1: target * jnp.minimum(seen["pike"] / trigger, 1)

    axes, changes = {"pike.rule.target": [0.1, 0.2]}, LIMITS | {"pike.rule.observation_sd": 0.3}
    found = []
    for trigger in (0.5, 1.0):  # The same name and code, with another number closed over.
        own = evaluate(pond, axes, changes=changes, rules={"pike": with_trigger(trigger)}, replicates=8)
        built_in = evaluate(pond, axes, changes=changes | {"pike.rule.trigger": trigger}, replicates=8)
        xr.testing.assert_allclose(own.data, built_in.data, rtol=1e-9)
        found.append(own["pike.yield"].values)
    assert not np.allclose(*found)


@pytest.mark.slow
def test_a_function_may_remember_and_its_bad_advice_is_counted(pond):
    def trend(seen, history, previous, year, floor=0.0):
        advice = previous * (history["roach"][-1] / history["roach"][-3]) ** 0.5 + 0.001 * year
        return jnp.where(seen["pike"] < floor, -1.0, advice)

    changes = LIMITS | {"roach.rule.observation_sd": 0.2, "pike.rule.observation_sd": 0.3}
    options = {"changes": changes, "rules": {"pike": trend}, "replicates": 80, "years": 12}
    axes = {"pike.rule.floor": [0, 0.25, 99]}
    found = evaluate(pond, axes, **options, samples_at={"pike.rule.floor": 0})
    seen, fishing = found.samples["roach.seen"].values, found.samples["pike.fishing"].values
    for year in range(1, 12):
        expected = fishing[:, year - 1] * (seen[:, year] / seen[:, max(year - 2, 1)]) ** 0.5 + 0.001 * (
            year + 1
        )
        np.testing.assert_allclose(fishing[:, year], expected, rtol=1e-12)

    sound = ~(found.samples["pike.seen"] < 0.25).any("year").values
    assert found["failed"].values.tolist() == [0, 80 - sound.sum(), 80] and 0 < sound.sum() < 80
    assert found["status"].values.tolist() == ["ok", "bad_advice", "bad_advice"]
    assert found["pike"][1] == pytest.approx(found.samples["pike"].values[sound, 5:].mean())
    assert found["safe"].values.tolist() == [True, False, False] and np.isnan(found["pike.risk"][2])
    assert found.failed and any("failed (bad_advice)" in warning for warning in found.warnings)


@pytest.fixture(scope="module")
def sea():
    return fw.foodweb.ecopath(*fw.datasets.files("sea")[:2]).web


@pytest.mark.slow
def test_rules_for_an_ecopath_group_and_fleet_equal_simulate(sea):
    changes = {"herring.rule.target": 0.2, "trawlers.rule.target": 2, "trawlers.rule.adult_cod.trigger": 3}
    found = evaluate(sea, changes=changes | {"vulnerability": 4}, years=12, rtol=1e-7)
    paths = found.samples.isel(replicate=0)
    effort = np.append(1, 2 * np.minimum(paths["adult_cod"][:-1] / 3, 1))
    schedule = {"trawlers.effort": effort, "herring.fishing": [0] + [0.2] * 11}
    run = fw.foodweb.simulate(sea.set({"vulnerability": 4}), schedule=schedule)
    for name in ("adult_cod", "herring", "herring.yield", "seals"):
        np.testing.assert_allclose(paths[name], run[name], rtol=1e-5)
    assert any("Other fishing lands herring" in warning for warning in found.warnings)
    assert [found.plot(name) for name in found.figures()]


@pytest.mark.slow
def test_an_ecopath_quota_counts_what_the_fleets_land(sea):
    changes = {"herring.rule.quota": 1, "herring.recruitment_sd": 0.2, "vulnerability.sd": 0.1}
    axes, options = {"herring.rule.target": [0.05, 0.4]}, {"changes": changes, "years": 8, "replicates": 4}
    low, high = (evaluate(sea, axes, **options, samples_at={"herring.rule.target": at}) for at in (0.05, 0.4))
    np.testing.assert_allclose(high.samples["herring.yield"], high.samples["herring.quota"], rtol=1e-3)
    assert not low.samples["herring.fishing"].any()
    assert (low.samples["herring.yield"] > low.samples["herring.quota"])[:, 1:].all()
    assert any("--set effort=0." in warning for warning in low.warnings)
    assert low["herring.overshot"].values.tolist() == [1, 0]
    for words in (
        "counts towards the quota",
        "more herring than its quota in up to 100% of years at 1 point",
    ):
        assert any(words in warning for warning in low.warnings)
    alone = evaluate(sea, axes, **options | {"changes": changes | {"effort": 0}})
    assert not any("Other fishing" in warning for warning in alone.warnings)


@pytest.mark.slow
def test_cohorts_are_carried_through_the_loop():
    files = fw.datasets.files("sea")
    web = fw.foodweb.ecopath(*files[:2], stanzas=files[2], stanza_groups=files[3]).web
    limits = {f"{name}.limit": 0 for name in web.species}
    found = evaluate(web, changes=limits | {"rule.target": 2}, years=12, rtol=1e-6)
    run = fw.foodweb.simulate(web, schedule={"effort": [1] + [2] * 11})
    np.testing.assert_allclose(found.samples["adult_cod"][0], run["adult_cod"], rtol=1e-4)


@pytest.mark.slow
def test_each_replicate_takes_its_own_draw_start_and_limit(baltic, monkeypatch):
    table = pd.DataFrame({"year": range(2001, 2011), "cod.fishing": 0.35, "clupeid.adults": 89.5})
    table["clupeid.adults"] *= np.exp(0.05 * np.random.default_rng(0).standard_normal(10))
    fit = fw.foodweb.calibrate(baltic, table, free=[FOOD], starts=1)
    few, more = (evaluate(None, fit=fit, replicates=count, years=3).samples for count in (2, 5))
    xr.testing.assert_identical(few, more.isel(replicate=[0, 1]))

    monkeypatch.setattr(result, "sampling_fault", lambda groups: None)
    posterior = xr.Dataset({FOOD: (("chain", "draw"), [[90.0, 110.0]])})
    fit = dataclasses.replace(fit, posterior_groups={"posterior": posterior})
    given = baltic.set({"season_days": 200, "cod.rule.target": 0.45})
    found = evaluate(given, fit=fit, replicates=4, years=10)
    expected, limits = [], []
    for food in (90, 110):
        web = baltic.set({FOOD: food})
        expected.append(
            fw.foodweb.simulate(web, schedule={"cod.fishing": [0.35] * 11 + [0.45] * 9})["cod.adults"][10:]
        )
        start = fw.foodweb.simulate(web.set({"cod.fishing": 0.35}), years=10).final
        unfished = fw.foodweb.simulate(
            web.set({"cod.fishing": 0, "clupeid.fishing": 0}), years=1000, start=start
        )
        limits.append(unfished["clupeid.adults"][400:].mean() / 5)
    ordered = found.samples["cod.adults"].sortby(found.samples["cod.adults"].isel(year=0, drop=True))
    np.testing.assert_allclose(
        ordered, np.repeat(sorted(expected, key=lambda its: its[0]), 2, axis=0), rtol=1e-3
    )
    assert found["clupeid.limit"].item() == pytest.approx(np.mean(limits), rel=0.01)
    assert found.samples["year"][0] == 2011
    for words in ("share 2 draws", "not the model's own for season_days"):
        assert any(words in warning for warning in found.warnings)
    with pytest.raises(fw.InputError, match="sets only the start"):
        evaluate(None, {"cod.juvenile.biomass": 1}, fit=fit)
