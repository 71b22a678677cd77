"""One value stands for every age, in each function of the model."""

import dataclasses

import jax
import numpy as np
import pytest

from fishweb import InputError, age

WEIGHT = np.array([0.1, 0.2, 0.3])


@pytest.mark.parametrize("plus_group", [False, True])
@pytest.mark.parametrize("form", [float, np.atleast_1d, lambda value: [value] * 3])
def test_equilibrium_equals_the_sum_over_ages(plus_group, form):
    biology = age.Biology(weight=WEIGHT, maturity=1.0, natural_mortality=form(0.2), plus_group=plus_group)
    alive = np.exp(-0.6 * np.arange(3)) / [1, 1, 1 - plus_group * np.exp(-0.6)]
    state = age.equilibrium(biology, form(0.3), discarding=form(0.1))
    assert state["ssb_per_recruit"] == pytest.approx(alive @ WEIGHT, rel=1e-12)
    assert state["yield_per_recruit"] == pytest.approx(alive @ WEIGHT * 0.5 * (1 - np.exp(-0.6)), rel=1e-12)


def test_without_any_ages_only_a_plus_group_has_an_answer():
    biology = age.Biology(weight=2.0, maturity=1.0, natural_mortality=0.2)
    assert age.equilibrium(biology, 0.3)["ssb_per_recruit"] == pytest.approx(2 / (1 - np.exp(-0.5)))
    with pytest.raises(InputError, match="number of ages"):
        age.equilibrium(dataclasses.replace(biology, plus_group=False), 0.3)


def test_a_loaded_scenario_gives_its_last_year(plan):
    plan["scenario"][0]["change"] = [{"years": [1990, 1990], "natural_mortality": 0.4, "fishing": 0.3}]
    scenario = age.load_scenarios(plan)["1"]
    life, alive = scenario.biology, np.exp(-0.7 * np.arange(8))
    alive[-1] /= 1 - np.exp(-0.7)

    def spawners(fishing):
        return age.equilibrium(life, fishing)["ssb_per_recruit"]

    for fishing in (0.3, scenario.fishing[-1], scenario.fishing):
        assert spawners(fishing) == pytest.approx(alive @ (life.weight * life.maturity), rel=1e-12)
    slope = float(spawners(0.30001) - spawners(0.29999)) / 2e-5
    assert jax.grad(spawners)(0.3) == pytest.approx(slope, rel=1e-6)


def test_a_projection_repeats_single_values(plan):
    scenario, key = age.load_scenarios(plan)["1"], jax.random.key(0)
    full = dataclasses.replace(scenario, fishing=np.full((31, 8), 0.3), start_numbers=np.full(8, 1e5))
    short = dataclasses.replace(scenario, fishing=0.3, start_numbers=1e5)
    np.testing.assert_allclose(age.simulate(short, key=key)["ssb"], age.simulate(full, key=key)["ssb"])
    with pytest.raises(InputError, match="years"):
        age.simulate(
            dataclasses.replace(short, biology=dataclasses.replace(scenario.biology, natural_mortality=0.2))
        )


@pytest.mark.parametrize(("fishing", "message"), [(np.ones(4), r"fishing \(4,\)"), (np.ones((2, 3)), "vmap")])
def test_shapes_that_do_not_fit_are_named(fishing, message):
    with pytest.raises(InputError, match=message):
        age.equilibrium(age.Biology(weight=WEIGHT, maturity=1.0, natural_mortality=0.2), fishing)
