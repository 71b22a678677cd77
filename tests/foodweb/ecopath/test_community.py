"""Sweeps and runs of a web with many groups."""

import re

import jax.numpy as jnp
import numpy as np
import pytest

import fishweb as fw
from fishweb.foodweb._options import parse_grid

RATES = np.linspace(0.3, 1.2, 10)
EFFORTS, CAPACITIES = np.array([0.1, 0.3, 0.55, 0.75]), np.array([1.0, 3.0])


@pytest.fixture(scope="module")
def stocks():
    """Ten logistic stocks, whose equilibrium is capacity * (1 - F / r), and one that never lives."""
    names = [f"stock{at}" for at in range(10)]

    def rates(t, state, p):
        fishing = p["effort"] + p["stock0.fishing"] * (np.arange(10) == 0)
        biomass = jnp.stack([state[name] for name in names])
        change = biomass * (RATES * (1 - biomass / p["capacity"]) - fishing)
        return dict(zip(names, change, strict=True)) | {"doomed": -state["doomed"] * (0.2 + p["effort"])}

    return fw.foodweb.from_equations(
        rates,
        start=dict.fromkeys([*names, "doomed"], 1.0),
        parameters={"effort": 0.1, "capacity": 1.0, "stock0.fishing": 0.05},
        outputs={f"{name}.yield": lambda state, p, name=name: p["effort"] * state[name] for name in names},
    )


@pytest.fixture(scope="module")
def plain_sea(sea_files):
    return fw.foodweb.ecopath(sea_files["data"], sea_files["diet"]).web


@pytest.fixture(scope="module")
def grid(plain_sea):
    return fw.foodweb.sweep(
        plain_sea, {"effort": [1, 2, 4], "vulnerability": [2, 4]}, years=20, progress=False
    )


def exact_shares():
    fishing = EFFORTS[:, None] + 0.05 * (np.arange(10) == 0)
    return np.maximum(1 - fishing / RATES, 0)


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"years": 1500}, marks=pytest.mark.slow),
        pytest.param({"long_run": True}, marks=pytest.mark.slow),
        pytest.param({"years": 1500, "follow": "capacity"}, marks=pytest.mark.slow),
    ],
)
def test_totals_equal_their_closed_forms(options, stocks):
    found = fw.foodweb.sweep(stocks, {"effort": EFFORTS, "capacity": CAPACITIES}, progress=False, **options)
    shares, plane = exact_shares(), found.isel(direction=0, missing_dims="ignore")
    np.testing.assert_allclose(plane["stock0.unfished"], [CAPACITIES] * 4, rtol=1e-3)
    np.testing.assert_allclose(plane["total_yield"], np.outer(EFFORTS * shares.sum(axis=1), CAPACITIES), 2e-3)
    np.testing.assert_array_equal(plane["depleted_groups"].T, [(shares < 0.2).sum(axis=1)] * 2)
    table = found.tables()["groups"]
    assert table["path"][:7].tolist() == [f"stock{at}" for at in range(7)]
    assert "effort 0.3, capacity 1" in table["first_depleted_at"][0]
    safest = EFFORTS[0] * shares[0].sum()
    assert f"capacity: {safest:.3g} to {3 * safest:.3g}, at effort 0.1." in found.summary()
    assert "collapse even without fishing: doomed" in found.summary()
    assert all(found.plot(name).axes for name in found.figures())


@pytest.mark.slow
def test_scheduled_fishing_is_stopped_too_and_other_changes_are_kept(stocks):
    schedule = {"effort": [0.2] * 5 + [0.6] * 295, "capacity": [1.0] * 5 + [2.0] * 295}
    found = fw.foodweb.sweep(stocks, {"stock0.fishing": [0.1, 0.2]}, schedule=schedule, progress=False)
    np.testing.assert_allclose(found["stock0.unfished"], 2, rtol=1e-3)
    assert found["depleted_groups"].values.tolist() == [5, 5]


def test_unfished_is_a_run_without_any_fishing(grid, plain_sea):
    run = fw.foodweb.simulate(plain_sea.set({"effort": 0, "vulnerability": 4}), years=20)
    point, count = grid.sel(effort=4, vulnerability=4), 0
    for name in plain_sea.species:
        unfished = np.mean(np.asarray(run[name])[8:])
        assert point[f"{name}.unfished"].item() == pytest.approx(unfished, rel=2e-3)
        count += point[name].item() < 0.2 * unfished
    assert point["depleted_groups"] == count > 0
    assert grid["total_yield"].sel(effort=1).values == pytest.approx(3.43, rel=1e-3)


@pytest.mark.slow
def test_the_summary_figures_and_saved_sweep_speak_of_groups_by_name(grid, tmp_path):
    summary, hardest = grid.summary(), grid.sel(effort=4, vulnerability=2)
    change = float(hardest["adult_cod"] / hardest["adult_cod.unfished"] - 1)
    assert re.search(
        rf"effort 4, vulnerability 2, against no fishing:\n.*\n  Lose: .*Adult cod {change:.0%}", summary
    )
    assert len(summary.splitlines()) < 25
    titles = [panel.get_title() for panel in grid.plot(outputs=["total_yield", "adult_cod"]).axes]
    assert titles[:3] == ["Total yield", "Groups below a fifth of unfished biomass", "Adult cod"]
    assert grid.plot(outputs="adult_cod.yield").axes[0].get_title() == "Adult cod yield"
    assert "Adult cod" in [text.get_text() for text in grid.plot("groups").axes[0].get_yticklabels()]
    assert "effort 4" in grid.sel(effort=4, vulnerability=2).summary()
    assert grid.sel(vulnerability=2).plot().axes
    grid.save(tmp_path / "grid.nc")
    assert fw.load(tmp_path / "grid.nc").summary() == summary


@pytest.mark.slow
def test_the_baseline_keeps_fitted_links_and_a_checkpoint_resumes(plain_sea, tmp_path):
    web = plain_sea.set({"adult_cod.vulnerability": 6, "effort": 2})
    options = {"years": 20, "relative": True, "checkpoint": tmp_path / "kept", "progress": False}
    first, again = (fw.foodweb.sweep(web, {"vulnerability": [2, 4]}, **options) for _ in range(2))
    own = np.asarray(fw.foodweb.simulate(web, years=20)["adult_cod"])[8:].mean()
    assert first.settings["baseline"]["adult_cod"] == pytest.approx(own, rel=2e-3)
    assert first.equals(again)
    assert "Who falls:" in first.summary()
    assert all(first.plot(name).axes for name in first.figures())


def test_a_failed_point_has_no_totals(stocks):
    found = fw.foodweb.sweep(stocks, {"effort": [0.1], "capacity": [1, -1e-3]}, years=100, progress=False)
    assert found["status"].values.ravel().tolist()[0] == "ok"
    assert np.isnan([found[name][0, 1] for name in ("total_yield", "depleted_groups")]).all()
    assert any("without fishing failed" in warning for warning in found.warnings)
    assert "0 of 11" in found.summary()


@pytest.mark.slow
def test_fishing_under_another_name_gives_no_unfished_biomass():
    web = fw.foodweb.from_equations(
        lambda t, state, p: {name: x * (1 - x - p["harvest"]) for name, x in state.items()},
        start={f"stock{at}": 1.0 for at in range(9)},
        parameters={"harvest": 0.1},
        outputs={"stock0.yield": lambda state, p: p["harvest"] * state["stock0"]},
    )
    found = fw.foodweb.sweep(web, {"harvest": [0.1, 0.9]}, progress=False)
    assert found["depleted_groups"].isnull().all()
    assert "no unfished biomass is given" in found.warnings[0]
    assert "Largest total yield: 0.09" in found.summary()
    assert all(found.plot(name).axes for name in found.figures())


@pytest.mark.slow
def test_a_run_says_who_gains_loses_and_falls_first(plain_sea, tmp_path):
    run = fw.foodweb.simulate(plain_sea.set({"effort": 4, "vulnerability": 2}), years=20)
    shares = {name: np.asarray(run[name] / plain_sea[f"{name}.biomass"]) for name in plain_sea.species}
    year = 1 + int(np.argmax(shares["adult_cod"] < 0.2))
    assert f"Below a fifth of the start: Adult cod by year {year}," in run.summary()
    assert f"Gain: Juvenile cod {shares['juvenile_cod'][-1] - 1:+.0%}, Shrimp" in run.summary()
    np.testing.assert_allclose(run.table["total_yield"], run.table.filter(like=".yield").sum(axis=1))
    assert sum("default of 2" in warning for warning in run.warnings) == 1
    run.save(tmp_path / "run.nc")
    assert repr(fw.load(tmp_path / "run.nc")) == repr(run)
    legend = run.plot(groups=["adult_cod"]).axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == ["Adult cod"]
    assert len(run.plot("groups").axes[0].patches) == 14


def test_the_default_sweep_suits_the_model(plain_sea, baltic):
    axes = parse_grid(None, plain_sea, steps=64)
    assert list(axes) == ["effort", "vulnerability"]
    assert 1 in axes["effort"]
    assert 2 in axes["vulnerability"]
    fitted = plain_sea.set({"seals.vulnerability": 5})
    assert set(parse_grid(None, fitted, steps=64)) == {"trawlers.effort", "seiners.effort"}
    assert [len(values) for values in parse_grid(None, baltic, steps=64).values()] == [64, 64]


def test_the_default_grid_does_not_undo_what_is_set(plain_sea):
    def paths(*kept):
        return set(parse_grid(None, plain_sea, steps=64, kept=kept))

    assert paths("vulnerability") == paths("seals.vulnerability") == {"trawlers.effort", "seiners.effort"}
    assert paths("effort") == {"vulnerability"}
    assert paths("trawlers.effort", "vulnerability") == {"effort"}
    assert paths("handling") == {"effort", "vulnerability"}
    with pytest.raises(fw.InputError, match="--vary"):
        paths("effort", "vulnerability")


@pytest.mark.slow
def test_a_sweep_keeps_the_vulnerability_that_its_warning_suggests(cli, plain_sea):
    plain_sea.save("sea.toml")
    advice = re.search(r"--set vulnerability=\d+", cli("simulate", "--model", "sea.toml").err)[0].split()
    assert cli("sweep", "--model", "sea.toml", "--years", "1", *advice).status == 0
    point = fw.load("sweep.nc").sel({"trawlers.effort": 3, "seiners.effort": 1})
    run = fw.foodweb.simulate(plain_sea.set({"vulnerability": 10, "trawlers.effort": 3}), years=1)
    assert point["herring"].item() == pytest.approx(float(run["herring"][0]), rel=1e-3)


@pytest.mark.parametrize(("name", "long_run"), [("georges_bank", True), ("ebs72", False)])
def test_a_costly_model_gets_a_coarse_grid_and_says_so_at_once(name, long_run, real, capsys):
    web = fw.foodweb.ecopath(**real(name)).web
    axes = parse_grid(None, web, steps=64, long_run=long_run)
    assert [len(values) for values in axes.values()] == [9, 4]
    assert 1 in axes["effort"] and 2 in axes["vulnerability"]
    again = parse_grid(re.findall(r"--vary (\S+=\S*\d)", capsys.readouterr().err), web, steps=64)
    np.testing.assert_equal(again, axes)
    assert not capsys.readouterr().err


@pytest.mark.slow
def test_with_stanzas_the_advice_on_drift_works(cli, sea):
    sea.save("sea.toml")
    words = ["sweep", "--model", "sea.toml", "--vary", "effort=0,3", "-o", "map.csv"]
    warning = cli(*words, "--years", "10").err
    assert "--long-run" not in warning
    assert cli(*words, *re.search(r"--years \d+", warning)[0].split()).status == 0
    assert cli(*words, "--long-run").status == 2
