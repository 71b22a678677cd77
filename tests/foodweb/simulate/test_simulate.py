import tomllib

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

import fishweb as fw
from fishweb.foodweb import simulate
from fishweb.foodweb._models.web import from_toml, to_toml

YEARS = 10


def fished(web, rates, **options):
    return simulate(web, schedule={f"{web.species[-1]}.fishing": rates}, **options)


@pytest.mark.parametrize(("clupeid_fishing", "survives"), [(0.2, False), (0.5, True)])
def test_the_collapse_experiment(baltic, reference, clupeid_fishing, survives):
    expected = reference("collapse_experiment").query("`clupeid.fishing` == @clupeid_fishing")
    run = fished(baltic.set({"clupeid.fishing": clupeid_fishing}), expected["cod.fishing"])
    for name in expected.columns[3:]:
        np.testing.assert_allclose(run[name], expected[name], rtol=1e-4)
    assert (run["cod.adults"][-1] > 0.5) == survives


@pytest.mark.parametrize("psi", [0.0, 0.4, 1.0])
def test_a_cannibal_against_scipy(lake, lake_by_scipy, psi):
    run = fished(lake.set({"perch.continuous_share": psi}), [0.7] * YEARS)
    ours = np.column_stack([run["perch.adults"], run["perch.yield"]])
    np.testing.assert_allclose(ours, lake_by_scipy(YEARS, 0.7, psi), rtol=1e-5)


def test_fishing_acts_in_its_own_year(lake):
    table = pd.DataFrame(
        {"Year": range(1990, 2000), "perch.fishing": [0, 2, 2, 2, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5]}
    )
    run = simulate(lake, schedule=table)
    assert run.years[0] == 1990
    assert run["perch.yield"][0] == 0
    np.testing.assert_allclose(run["perch.yield"], table["perch.fishing"] * run["perch.adults"], rtol=1e-12)


def test_any_parameter_can_be_scheduled_and_a_run_continued(lake):
    first = fished(lake, [0.3] * YEARS, every=3)
    assert first.years.tolist() == [3, 6, 9, 10]
    second = fished(lake.set({"plankton.max_density": 1.5}), [0.3] * YEARS, start=first.final)
    whole = simulate(lake, schedule={"plankton.max_density": [3] * YEARS + [1.5] * YEARS})
    np.testing.assert_allclose(
        whole["perch.adults"][np.array([2, 5, 8, 9])], first["perch.adults"], rtol=1e-9
    )
    np.testing.assert_allclose(whole["perch.adults"][YEARS:], second["perch.adults"], rtol=1e-9)
    assert whole["plankton"][YEARS] < 0.8 * whole["plankton"][YEARS - 1]


@given(st.lists(st.floats(0, 30), min_size=YEARS, max_size=YEARS), st.floats(0, 20), st.floats(0, 1))
def test_biomass_is_never_negative(lake, rates, food, psi):
    run = fished(lake.set({"plankton.max_density": food, "perch.continuous_share": psi}), rates)
    assert run.ok.all()
    assert min(np.min(values) for values in (*run.outputs.values(), *run.final.values())) >= 0


def test_a_rare_species_keeps_its_relative_accuracy(lake):
    rare, rarer = (
        fished(lake, [0.3] * YEARS, start={"perch.juvenile": x, "perch.adult": x}) for x in (1e-60, 1e-200)
    )
    np.testing.assert_allclose(rarer["perch.adults"] * 1e140, rare["perch.adults"], rtol=1e-9)
    assert (
        fished(lake, [0.3] * YEARS, start={"perch.juvenile": 0, "perch.adult": 0})["perch.adults"] == 0
    ).all()


def test_two_identical_halves_add_up_to_the_species(lake):
    model = tomllib.loads(to_toml(lake))
    perch = model["species"].pop("perch")
    for stage in perch["stages"].values():
        stage["biomass"] /= 2
    diet = perch["stages"]["adult"]["diet"]
    diet["a.juvenile"] = diet["b.juvenile"] = diet.pop("perch.juvenile")
    model["species"] = {"a": perch, "b": perch}
    halves, whole = simulate(from_toml(tomli_w.dumps(model)), years=YEARS), fished(lake, [0.3] * YEARS)
    for name in ("adults", "yield", "reproduction", "juvenile"):
        np.testing.assert_allclose(
            halves[f"a.{name}"] + halves[f"b.{name}"], whole[f"perch.{name}"], rtol=1e-5
        )


@pytest.fixture(scope="module")
def total_yield(lake):
    paths = list(lake.parameters)

    def function(values):
        return simulate(lake.set(dict(zip(paths, values, strict=True))), years=3, rtol=1e-11)[
            "perch.yield"
        ].sum()

    return jax.jit(jax.vmap(function)), jax.jit(jax.grad(function)), function


INSIDE = {
    "perch.continuous_share": 0.3,
    "perch.juvenile.growth_share": 0.9,
    "perch.adult.growth_share": 0.1,
    "perch.juvenile.selectivity": 0.1,
}
# With plankton held at 3 and no cannibals, juveniles grow exactly as fast as they die.
SINGULAR = {
    "plankton.density": 3,
    "perch.juvenile.biomass": 1e-9,
    "perch.adult.biomass": 1e-9,
    "perch.juvenile.mortality": 0.9 * 0.015 - 0.1 * 0.3 / 180,
}


@pytest.mark.parametrize(
    "changes",
    [{}, {"perch.adult.biomass": 12, "perch.juvenile.biomass": 9}, SINGULAR],
    ids=["ordinary", "starving", "singular"],
)
def test_every_gradient_equals_finite_differences(lake, total_yield, changes):
    many, gradient, _ = total_yield
    values = np.array(list(lake.set(INSIDE | changes).parameters.values()))
    steps = 1e-4 * np.diag(values)
    differences = (many(values + steps) - many(values - steps)) / 2e-4
    np.testing.assert_allclose(
        gradient(values) * values, differences, rtol=1e-4, atol=1e-5 * np.abs(differences).max()
    )


def test_forward_and_reverse_mode_agree_and_hold_at_an_equilibrium(lake):
    # Without fish a resource rests at its maximum, where only the step limit keeps derivatives stable.
    def plankton(start):
        empty = {"plankton": start, "benthos": 2.0, "perch.juvenile": 0, "perch.adult": 0}
        return simulate(lake, years=1, start=empty)["plankton"][0]

    np.testing.assert_allclose(jax.jacfwd(plankton)(3.0), (1 - np.exp(-18)) / 18, rtol=1e-5)


def test_a_failed_run_under_vmap_is_marked_and_its_neighbours_are_right(lake):
    runs = jax.vmap(lambda f: simulate(lake.set({"perch.fishing": f}), years=YEARS))(
        jnp.array([0.3, 1e9, -1.0])
    )
    assert runs.ok.all(axis=1).tolist() == [True, False, False]
    assert np.isnan(runs["perch.adults"][1:]).all()
    np.testing.assert_allclose(
        runs["perch.adults"][0], fished(lake, [0.3] * YEARS)["perch.adults"], rtol=1e-6
    )


def test_a_failure_is_reported_with_its_year(lake):
    run = fished(lake, [0.3] * 4 + [1e9] * 6)
    assert run.failed
    assert run.table["status"].tolist() == ["ok"] * 4 + ["too_stiff"] * 6
    assert "year 5" in run.warnings[0]


def test_seasons_are_sampled_and_a_run_is_saved_whole(lake, tmp_path):
    run = simulate(lake, years=3, samples=201)
    adults = run.within_season["perch.adult"] + run.within_season["perch.adult.store"]
    np.testing.assert_allclose(np.trapezoid(adults, dx=1 / 200), run["perch.adults"], rtol=1e-4)
    np.testing.assert_allclose(
        run.within_season["perch.adult.store"][:, -1], run["perch.reproduction"], rtol=1e-9
    )
    run.save(tmp_path / "run.nc")
    assert jax.tree.all(jax.tree.map(np.array_equal, fw.load(tmp_path / "run.nc"), run))
    assert [len(run.plot(name).axes) for name in run.figures()] == [4, 1]


def test_a_short_schedule_holds_its_last_row_and_says_so(lake):
    run = fished(lake, [0.1, 0.6], years=YEARS)
    assert run.table["perch.fishing"].tolist() == [0.1] + [0.6] * 9
    assert "ends in year 2" in run.warnings[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"year": [1, 3], "perch.fishing": [1, 1]}, "no row for year 2"),
        ({"year": [1, 2], "perch.fishing": [1, None]}, "gap in 2"),
        ({"year": [1, 2], "perch.fishing": [1, -1]}, "is -1 in 2"),
        ({"year": [1, 2], "perch.fishng": [1, 1]}, "Did you mean perch.fishing"),
        ({"year": [1, 2], "perch.adults": [1, 1]}, "no column named as a parameter"),
        ({"year": [1, 2], "perch.adult.biomass": [1, 1]}, "only the start"),
    ],
)
def test_a_faulty_schedule_is_refused(lake, table, message):
    with pytest.raises(fw.InputError, match=message):
        simulate(lake, schedule=pd.DataFrame(table))


def test_an_exhausted_resource_grows_back(lake):
    run = simulate(lake, schedule={"plankton.max_density": [3, 0, 0] + [3] * 17})
    assert run["plankton"][2] < 1e-6
    assert run["plankton"][3] > 1
