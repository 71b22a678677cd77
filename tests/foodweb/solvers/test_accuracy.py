"""Right by default, on webs that the engine was not built with. The right values come from SciPy."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import fishweb as fw
from benchmarks.foodweb.accuracy import sweep_errors
from benchmarks.foodweb.random_webs import random_web, scipy_run
from fishweb.foodweb import simulate, sweep
from fishweb.foodweb._models.web import from_toml, to_toml
from fishweb.foodweb._solvers.batch import Batch


def web_named(name):
    return fw.foodweb.load(Path(__file__).parents[1] / "data" / "webs" / f"{name}.toml")


def by_scipy(web, years, **options):
    return scipy_run(tomllib.loads(to_toml(web)), years, **options)


def test_a_chain_is_swept_to_a_tenth_of_a_percent():
    web, vary = (
        web_named("chain"),
        {"zander.fishing": np.arange(0, 6.1, 0.5), "seal.fishing": [0.02, 0.2, 0.4]},
    )
    point = sweep(web, vary).sel({"zander.fishing": 0.5, "seal.fishing": 0.4})
    assert point["zander.reproduction"] == pytest.approx(2.1347, rel=1e-3)
    errors = sweep_errors(web, vary)
    assert len(errors) >= 16
    assert np.quantile(errors, 0.95) < 1e-3
    assert errors.max() < 5e-3


@pytest.mark.parametrize(
    "seed", [8, 21, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 20, 29))]
)
def test_random_webs_are_swept_to_a_tenth_of_a_percent(seed):
    """These are the hardest of the first thirty: stiff, near starvation, or booming and crashing."""
    web = from_toml(tomli_w.dumps(random_web(seed)))
    errors = sweep_errors(web, {f"{name}.fishing": np.linspace(0, 2, 6) for name in web.species[-2:]})
    assert np.quantile(errors, 0.95) < 1e-3
    assert errors.max() < 5e-3
    path = f"{web.species[-1]}.fishing"
    ours = sweep(web, {path: [float(web[path])]}, years=5, rtol=1e-9)
    for name, exact in by_scipy(web, 5, rtol=1e-11).items():
        np.testing.assert_allclose(
            ours[name], exact[2:].mean(), rtol=1e-5, atol=1e-9 * float(web["plankton.density"])
        )


def test_a_brief_spell_of_reproduction_is_not_stepped_over():
    run = simulate(web_named("perch_roach"), years=40)
    assert run["perch.reproduction"][18] == pytest.approx(1.47540e-4, rel=1e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {"zooplankton.turnover": 50},
        {"roach.young.half_saturation": 0.001, "roach.adult.half_saturation": 0.001},
        {"perch.young.size_ratio": 0.9999},
    ],
    ids=["turnover", "half_saturation", "size_ratio"],
)
def test_stiff_webs_solve_at_the_defaults(changes):
    web = web_named("perch_roach").set(changes)
    run, exact = simulate(web, years=20), by_scipy(web, 3, method="LSODA")
    assert run.ok.all()
    grid = sweep(web, {"perch.fishing": [0.3]}, years=3)
    for name in ("perch.adults", "roach.adults", "zooplankton"):
        np.testing.assert_allclose(run[name][:3], exact[name], rtol=1e-5)
        np.testing.assert_allclose(grid[name], exact[name][1:].mean(), rtol=1e-3)


def test_an_invasion_rate_does_not_saturate():
    ingestion, fishing = np.array([1.2, 6, 20]), np.array([0, 2000])
    web = web_named("daphnia").set({"daphnia.all.selectivity": 1})
    grid = sweep(web, {"daphnia.all.ingestion": ingestion, "daphnia.fishing": fishing}, long_run=True)
    # Without Daphnia the algae rest at 4, and the whitefish have starved.
    exact = 200 * (0.5 * ingestion[:, None] * 4 / 5 - 0.1 - 0.02) - fishing
    assert exact[1, 0] == pytest.approx(456)
    np.testing.assert_allclose(grid["daphnia.invasion_rate"], exact, rtol=1e-6)


def test_a_four_year_cycle_is_called_one():
    web = web_named("chain").set({"zander.fishing": 3})
    assert (
        sweep(web, {"seal.fishing": [0.2, 0.4]}, long_run=True)["regime"].values.tolist()
        == ["4-year cycle"] * 2
    )


def test_identical_species_come_to_rest():
    point = sweep(web_named("twins"), {"copy.fishing": [0.3]}, long_run=True).squeeze()
    assert (point["regime"], point["copy.persists"], point["sprat.persists"]) == ("yearly", True, True)


@pytest.mark.parametrize("long_run", [False, True])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_of_biomass_changes_nothing(baltic, unit, long_run):
    amounts = {
        path: unit * value
        for path, value in baltic.parameters.items()
        if baltic._model.unit(path) == "biomass"
    }
    vary = {"cod.fishing": [0.3, 0.7, 1.9], "clupeid.fishing": [0.2, 1.0]}
    plain, scaled = (sweep(web, vary, long_run=long_run) for web in (baltic, baltic.set(amounts)))
    for name in baltic.outputs:
        np.testing.assert_allclose(scaled[name] / unit, plain[name], rtol=1e-6)


def test_derivatives_are_right_where_a_stage_starts_to_starve():
    web = web_named("chain")
    batch = Batch.of(web, ["plankton.max_density"], rtol=1e-6)
    varied = np.linspace(20, 40, 16)[None]
    start = batch.advance(varied, batch.start(varied), 30).state
    slope = batch.differentiate(varied, start, 1, by_varied=varied)[1].outputs
    ends = [batch.advance(varied * (1 + side), start, 1, 1e-12).outputs for side in (1e-5, -1e-5)]
    differences = (ends[0] - ends[1]) / 2e-5
    np.testing.assert_allclose(slope, differences, atol=1e-4 * np.abs(differences).max())


def test_a_slow_cycle_of_booms_and_crashes_is_left_to_run():
    web = web_named("boom").set({"c.x.biomass": 0, "alg.max_density": 100})
    found = sweep(web, {"a.fishing": [0.1]}, long_run=True).squeeze()
    plain = np.asarray(simulate(web, years=20_000)["b.x"])[1000:]
    booms = np.flatnonzero((plain[:-1] < 1) & (plain[1:] >= 1))
    assert found["regime"] == "long cycle"
    assert found["period"] == pytest.approx(np.diff(booms).mean(), rel=1e-3)
    assert found["b.x"] == pytest.approx(plain[booms[0] : booms[-1]].mean(), rel=1e-3)


@pytest.mark.parametrize(
    ("density", "options"), [(30, {"precision": "float32"}), (300, {}), (300, {"long_run": True})]
)
def test_a_crash_past_the_range_of_numbers_is_not_called_a_collapse(density, options):
    grid = sweep(web_named("boom").set({"c.x.biomass": 0}), {"alg.max_density": [20, density]}, **options)
    assert grid["status"].values.tolist() == ["ok", "underflow"]
    assert np.isnan(grid["a.x"][1])


def test_a_doomed_species_may_pass_that_range(lake, tmp_path):
    web = lake.set({"perch.juvenile.mortality": 0.5, "perch.fishing": 100})
    assert sweep(web, {"benthos.turnover": [0.1]})["status"] == "ok"
    simulate(web, years=20).save(tmp_path / "run.nc")
    (warning,) = fw.load(tmp_path / "run.nc").warnings
    assert "perch fell below" in warning


def test_no_step_overshoots_into_negative_food():
    """Past minus the half-saturation, intake is positive again, and grazers would grow on it without end."""
    web = web_named("boom").set(
        {"c.x.biomass": 0, "alg.max_density": 300, "alg.density": 0.26, "a.x.biomass": 600}
    )
    grid = sweep(web, {"b.x.biomass": np.geomspace(1e-3, 10, 400)}, years=2, rtol=1e-2)
    assert grid["a.x.final"].max() < 600.1
