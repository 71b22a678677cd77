"""Webs that the method was not built with. The right values come from independent solvers."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishweb as fw
from benchmarks.foodweb.brute_force import Web
from benchmarks.foodweb.random_webs import random_web, scipy_run
from benchmarks.foodweb.tipping import changes, differences, disguised, load
from fishweb.foodweb import tipping_points

DATA = Path(__file__).parents[1] / "data"
BRUTE_FORCE = json.loads((DATA / "brute_force.json").read_text())


def web(name):
    return fw.foodweb.load(DATA / "webs" / f"{name}.toml")


def two_states(found, species):
    return found.ranges.query("state == 'two_states' and species == @species")[["lower", "upper"]].values


@pytest.mark.slow
def test_a_chain_recovers_on_its_preys_own_cycle_in_any_unit():
    found, tonnes = (
        tipping_points(web(name), "zander.fishing", (0, 6)) for name in ("chain", "chain_tonnes")
    )
    assert not found.warnings and not tonnes.warnings
    np.testing.assert_allclose(two_states(found, "zander"), [[3.9415, 4.615]], atol=2e-4)
    recovery = found.table.query("recovery and species == 'zander'").squeeze()
    assert (recovery["period"], recovery["direction"]) == (8, "rising")
    assert found.safe.query("species == 'smelt'")[["lower", "upper"]].values.tolist() == [[0, 6]]
    pd.testing.assert_frame_equal(found.table.iloc[:, :10], tonnes.table.iloc[:, :10], rtol=1e-4)
    pd.testing.assert_frame_equal(found.ranges, tonnes.ranges, rtol=1e-4)
    assert len(found.summary().splitlines()) < 16 < len(found.table)


@pytest.mark.slow
def test_a_two_state_range_has_no_false_gap_where_a_branch_breaks_off():
    found = tipping_points(web("perch_roach").set({"perch.fishing": 1.5}), "roach.fishing", (0, 6))
    np.testing.assert_allclose(two_states(found, "perch"), [[0, 0.03829]], atol=1e-5)
    assert not found.failed and set(found.checks["verdict"]) == {"agrees"}


def test_a_resource_that_does_not_renew_is_used_up():
    found = tipping_points(web("perch_roach").set({"benthos.turnover": 0}), "perch.fishing", (0, 4))
    assert found.table[["kind", "perch.fishing"]].values.tolist() == [
        ["invasion", pytest.approx(3.6101, abs=1e-4)]
    ]
    assert not found.warnings and "benthos does not renew" in found.summary()


def test_equal_species_change_places_once():
    found = tipping_points(web("twins"), "copy.fishing", (0, 1))
    assert found.table[["kind", "species", "replaced_by"]].values.tolist() == [
        ["fold", "copy", ""],
        ["exchange", "copy", "sprat"],
    ]
    np.testing.assert_allclose(found.table["copy.fishing"], [0.14779, 0.3], atol=1e-5)
    assert not found.warnings and "two_states" not in set(found.ranges["state"])


def test_species_that_are_identical_all_along_get_one_message():
    with pytest.raises(fw.InputError, match="sprat and copy are identical"):
        tipping_points(web("twins"), "benthos.max_density", (1, 4))


@pytest.mark.slow
def test_identical_species_spoil_only_their_own_slice():
    found = tipping_points(web("twins"), "benthos.max_density", (1, 4), across={"copy.fishing": [0.3, 0.6]})
    (warning,) = found.warnings
    assert warning.startswith("At copy.fishing 0.3: The species sprat and copy are identical")
    assert found.safe.values.tolist() == [["sprat", 1, 4, 0.6]]


@pytest.mark.slow
def test_a_stiff_web_has_a_smooth_orbit():
    found = tipping_points(web("stiff"), "hake.fishing", (1, 8))
    orbit = found.branches.query("stable").sort_values("hake.fishing")
    adults = np.interp([3.5, 3.8, 4, 4.2], orbit["hake.fishing"], orbit["hake.adults"])
    np.testing.assert_allclose(adults, [1.735, 1.683, 1.645, 1.605], rtol=5e-3)
    assert not found.warnings and not found.notes


@pytest.mark.slow
@pytest.mark.parametrize("seed", [34, 55, 84])
def test_random_webs_agree_with_brute_force(seed):
    model, record = random_web(seed), BRUTE_FORCE[str(seed)]
    found = tipping_points(load(model), f"{record['fished']}.fishing", (0, record["high"]))
    assert "two_states" in set(found.ranges["state"])
    assert (differences(found, record, list(model["species"])), found.warnings) == ([], ())
    # The comparison can fail.
    assert differences(found, record | {"edges": []}, list(model["species"]))


@pytest.mark.slow
def test_the_unit_and_the_order_of_species_change_nothing():
    model = random_web(55)
    found, other = (
        tipping_points(load(each), "perch.fishing", (0, 4)) for each in (model, disguised(model, 1e-7))
    )
    assert other.web.species == found.web.species[::-1]
    assert changes(found, other, found.web.species) == []
    pd.testing.assert_frame_equal(found.table.iloc[:, :10], other.table.iloc[:, :10], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("seed", [1, 55])
def test_the_brute_force_solver_equals_scipy(seed):
    """SciPy gives means and no states, so its third year is run again from the other solver's state."""
    model = random_web(seed)
    solver = Web(model, "sprat")
    expected = scipy_run(model, 3)
    state = dict(
        zip(
            solver.names,
            solver.run(solver.start, model["species"]["sprat"]["fishing"], 2, 1e-9)[-1],
            strict=True,
        )
    )
    for name, resource in model["resources"].items():
        resource["density"] = state[name]
    for name, species in model["species"].items():
        for short, stage in species["stages"].items():
            stage["biomass"] = state[f"{name}.{short}"]
    for name, values in scipy_run(model, 1).items():
        assert values[0] == pytest.approx(expected[name][2], rel=1e-5)
