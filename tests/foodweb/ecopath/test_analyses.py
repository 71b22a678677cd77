"""Calibration, risk, optimal fishing and tipping points of Ecopath models."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fishweb as fw
from fishweb.foodweb._calibrate.free import checked_free
from fishweb.foodweb._models.patterns import expanded, matching
from fishweb.foodweb._models.web import cautions
from fishweb.foodweb._optimise.goal import Goal

TRUTH = {"adult_cod.vulnerability": 4.0, "herring.vulnerability": 1.5, "mackerel.vulnerability": 2.5}
EFFORT = 1 + 2 * np.sin(np.pi * np.arange(20) / 20) ** 2


@pytest.fixture(scope="module")
def pooled():
    return fw.foodweb.ecopath(*fw.datasets.files("sea")[:2]).web


@pytest.fixture(scope="module")
def aged():
    model, diet, stanzas, groups = fw.datasets.files("sea")
    return fw.foodweb.ecopath(model, diet, stanzas=stanzas, stanza_groups=groups).web


def surveys(web, truth, names, effort=EFFORT, sd=0.02):
    """Indices at seven times the biomass, and landings, under the model's own names."""
    run = fw.foodweb.simulate(web.set(truth), years=len(effort), schedule={"effort": effort}).table
    generator, table = np.random.default_rng(1), {"year": run["year"], "effort": effort}
    for name in (*names, *(f"{name}.yield" for name in names)):
        if run[name].min() > 0:
            scale = 1 if "." in name else 7
            table[web._model.label(name)] = scale * run[name] * generator.lognormal(0, sd, len(effort))
    return pd.DataFrame(table)


def last_year(web, changes, years, **options):
    return fw.foodweb.simulate(web.set(changes), years=years, **options).final


@given(
    st.lists(st.text("ab.*+(", min_size=1, max_size=4), min_size=1, max_size=6), st.text("ab.*+(", max_size=5)
)
def test_a_pattern_stays_within_the_parts_of_a_name(names, pattern):
    try:
        found = matching(pattern, names, "name")
    except fw.InputError:
        assert "*" in pattern and pattern not in names
    else:
        assert all(name.count(".") == pattern.count(".") for name in found)
        assert set(found) <= set(names) or found == [pattern]


def test_a_name_in_full_outranks_a_pattern():
    names = ["a.yield", "b.yield", "a", "a.b.yield"]
    assert expanded({"a.yield": 5, "*.yield": 1}, names, "output") == {"a.yield": 5, "b.yield": 1}


@pytest.mark.slow
def test_vulnerabilities_are_recovered_and_carried_into_risk_with_stanzas(aged, tmp_path):
    table = surveys(aged, TRUTH, ["adult_cod", "herring", "mackerel"])
    fw.foodweb.calibrate(aged, table, free=list(TRUTH), indices="*", starts=1).save(tmp_path / "fit.nc")
    fit = fw.load(tmp_path / "fit.nc")
    assert fit.estimates["estimate"][:3].to_numpy() == pytest.approx(list(TRUTH.values()), rel=0.05)
    assert fit.estimates["estimate"][3:6].to_numpy() == pytest.approx(7, rel=0.03)
    assert any("default of 2" in warning for warning in fit.warnings) and fit.plot("estimates").axes

    risk = fw.foodweb.risk(fit, {"effort": [1, 8]}, draws=2, horizon=40)
    assert risk["mackerel.collapse_probability"].values.tolist() == [0, 1] and "after 40 years" in str(risk)
    draw = risk.draws.iloc[0]
    drawn = aged.set({path: draw[path] for path in TRUTH})
    start = last_year(drawn, {}, len(EFFORT), schedule={"effort": EFFORT})
    kept, lost = (
        last_year(drawn, {"effort": draw[f"mackerel.{end}"]}, 40, start=start)["mackerel"]
        for end in ("last_kept", "first_lost")
    )
    assert lost < 1e-3 * aged["mackerel.biomass"] < kept
    with pytest.raises(fw.InputError, match="--horizon"):
        fw.foodweb.risk(fit, {"effort": [1]}, years=500)


@pytest.mark.slow
def test_the_best_effort_with_stanzas_is_that_of_plain_runs_from_the_same_cohorts(aged):
    start = last_year(aged, {"effort": 3}, 3)
    best = fw.foodweb.optimise(aged, free={"effort": (0, 12)}, maximise="*.yield", years=10, start=start)
    effort = best.schedule["effort"][0]
    runs = (
        fw.foodweb.simulate(aged.set({"effort": effort * k}), years=10, start=start) for k in (0.98, 1, 1.02)
    )
    less, same, more = (run.table.filter(like=".yield").tail(6).sum(axis=1).mean() for run in runs)
    assert best.objective == pytest.approx(same, rel=1e-5) and same > max(less, more)


@pytest.mark.parametrize(("span", "prior"), [(None, "lognormal(median=2, log_sd=1)"), ((1.5, 9), "uniform(")])
def test_a_shorthand_gets_a_default_prior(span, prior, aged):
    free, _ = checked_free(aged, {"*.vulnerability": span}, None, bayes=True)
    assert str(free.priors["herring.vulnerability"]).startswith(prior)


def test_the_total_yield_can_be_maximised(aged):
    weights = Goal.checked(aged._model, "total_yield", None).weights
    assert weights == {f"{name}.yield": 1 for name in aged.species}


@pytest.mark.parametrize(
    ("slip", "meant"),
    [
        ("Adult cod.vulnerability", "adult_cod.vulnerability"),
        ("trawlers.fishing", "trawlers.effort"),
        ("cod.fishing", "adult_cod.fishing"),
    ],
)
def test_a_mistaken_path_is_answered_with_the_one_meant(slip, meant, aged):
    with pytest.raises(fw.InputError, match=rf"{meant}\.$"):
        aged.set({slip: 3})
    assert aged.set({meant: 3})[meant] == 3
    with pytest.raises(fw.InputError, match="belongs to the balance"):
        aged.set({"herring.QB": 3})


def test_effort_without_a_catch_is_said_to_do_nothing(frames):
    def idle(web, *varied):
        return [text.split()[1] for text in cautions(web, varied) if "does nothing" in text]

    frames["data"][["Seiners", "Seiners.disc"]] = 0
    web = fw.foodweb.ecopath(**frames).web
    assert (idle(web, "effort"), idle(web, "seiners.effort")) == ([], ["seiners.effort"])
    web = fw.foodweb.ecopath(frames["data"].iloc[:15, :10], frames["diet"]).web
    assert (idle(web), idle(web.set({"effort": 2}))) == ([], ["effort"])


def test_a_run_warns_of_a_stanza_whose_mortality_is_not_its_pb(frames):
    assert not any("no equilibrium" in text for text in cautions(fw.foodweb.ecopath(**frames).web, ()))
    frames["stanzas"].loc[1, "Z"] += 0.2
    assert "not their PB: Adult cod (+20% a year)" in cautions(fw.foodweb.ecopath(**frames).web, ())[0]


@pytest.mark.slow
def test_the_loss_stills_a_stanza_that_accumulates_in_both_tables(frames):
    frames["stanza_groups"]["BAB"] = 0.05
    frames["data"]["BioAcc"] = np.where(frames["data"].index == "Adult cod", 0.02, 0)
    web = fw.foodweb.ecopath(**frames).web
    drifted, held = (last_year(web, {"accumulation_loss": loss}, 10)["adult_cod"] for loss in (0, 1))
    assert drifted > 1.1 * held and held == pytest.approx(web["adult_cod.biomass"], rel=1e-3)


def test_tipping_refuses_stanzas(aged):
    with pytest.raises(fw.InputError, match="tipping cannot take a model with stanzas"):
        fw.foodweb.tipping_points(aged, "effort", (0, 3))


@pytest.mark.slow
def test_a_group_fades_where_plain_runs_lose_it_and_its_threshold_moves_as_differences_say(pooled):
    def first(web, **options):
        found = fw.foodweb.tipping_points(web, "effort", (2, 3.5), **options)
        return found, found.table.query("collapse").iloc[0]

    found, row = first(pooled, sensitivity=True)
    assert not found.failed and found.warnings and row["species"] == "adult_cod"
    assert "Adult cod" in str(found) and found.plot().axes and found.plot("diagram").axes
    kept, lost = (last_year(pooled, {"effort": row["effort"] * k}, 3000)["adult_cod"] for k in (0.99, 1.01))
    assert kept > 1e-3 and lost < 1e-8
    path = "adult_cod.vulnerability.herring"
    low, high = (first(pooled.set({path: 2 + step}), check=False)[1]["effort"] for step in (-0.05, 0.05))
    slope = found.sensitivities.query("parameter == @path")["derivative"].iloc[0]
    assert slope == pytest.approx((high - low) / 0.1, rel=0.01)


@pytest.mark.slow
def test_twenty_vulnerabilities_of_the_bering_sea_are_recovered_or_named(shared):
    prefix = shared / "ecopath" / "models" / "eastern_bering_sea"
    web = fw.foodweb.ecopath(f"{prefix}_model.csv", f"{prefix}_diet.csv").web
    names = [name for name in web._model.headline_outputs if f"{name}.vulnerability" in web._model.settable][
        :20
    ]
    values = 1 + np.random.default_rng(0).lognormal(0, 0.9, 20)
    truth = {f"{name}.vulnerability": value for name, value in zip(names, values, strict=True)}
    table = surveys(web, truth, names, np.repeat(EFFORT, 2), sd=0.1)
    fit = fw.foodweb.calibrate(web, table, free=list(truth), indices="*", starts=1)
    known = fit.estimates.head(20).assign(truth=values).dropna()
    assert fit.converged and len(known) >= 12
    assert known["truth"].between(known["lower"], known["upper"]).sum() >= len(known) - 2
    assert fit.undetermined and all(path in " ".join(fit.warnings) for path in fit.undetermined)


def test_a_balance_or_a_model_file_in_the_wrong_place_is_told_its_way(sea):
    with pytest.raises(fw.InputError, match=r"Give its \.web"):
        fw.foodweb.simulate(sea)
    with pytest.raises(fw.InputError, match=r"fishweb\.foodweb\.load"):
        fw.load(fw.datasets.path("lake"))
