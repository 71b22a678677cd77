import numpy as np
import pandas as pd
import pytest

import fishweb as fw
from fishweb.foodweb._long_run.equilibria import find_equilibria
from fishweb.foodweb._long_run.search import find_attractors
from fishweb.foodweb._solvers.batch import Batch


@pytest.fixture(scope="module")
def batch(plain_sea):
    return Batch.of(plain_sea, ["effort", "vulnerability"], rtol=1e-6)


def test_equilibria_are_where_plain_runs_end(batch):
    varied = np.array(np.meshgrid([0, 2, 8], [1.5, 4, 10])).reshape(2, -1)
    found, run = (
        find_attractors(batch, varied, batch.start(varied)),
        batch.advance(varied, batch.start(varied), 4000),
    )
    assert not found.status.any()
    assert 0 < (~found.persists).sum() < found.persists.size / 2
    lost = batch.model.members(batch.model.outputs).T @ ~found.persists
    np.testing.assert_allclose(found.mean[~lost], run.outputs[-1][~lost], rtol=1e-4)
    assert not found.mean[lost].any()
    assert (run.outputs[-1][lost] <= 0.5 * run.outputs[-2000][lost] + 1e-200).all()


def test_an_unstable_balance_is_not_taken_for_the_long_run(batch):
    varied = np.array([[1.0, 1.0], [2, 50]])
    assert find_equilibria(batch, varied, batch.start(varied)).stable.tolist() == [True, False]
    nudged = batch.start(varied) * (1 + 1e-6 * np.cos(np.arange(15)))[:, None]
    moved = np.abs(batch.advance(varied, nudged, 500).state / batch.start(varied) - 1).max(axis=0)
    assert moved[0] < 1e-5 < 1e-2 < moved[1]


def test_the_maps_invasion_rate_is_a_rare_groups_growth(plain_sea):
    axes = {"effort": [1, 6], "vulnerability": [3]}
    grid = fw.foodweb.sweep(plain_sea, axes, long_run=True, progress=False).squeeze()
    assert (
        grid["skates.persists"].values.tolist() == grid["skates.can_invade"].values.tolist() == [True, False]
    )
    for effort, rate in zip(axes["effort"], grid["skates.invasion_rate"].values, strict=True):
        web = plain_sea.set({"effort": effort, "vulnerability": 3})
        without = fw.foodweb.simulate(web, years=600, start={"skates": 0}).final
        skates = fw.foodweb.simulate(web, years=2, start=without | {"skates": 1e-20})["skates"]
        np.testing.assert_allclose(rate, np.log(skates[1] / skates[0]), rtol=1e-4)


def test_stanzas_are_refused(aged_sea):
    for analysis in (fw.foodweb.orbit, fw.foodweb.lyapunov_exponent):
        with pytest.raises(fw.InputError, match="cannot take a model with stanzas"):
            analysis(aged_sea)


@pytest.mark.slow
def test_georges_bank_has_two_stable_states(real_web, shared):
    web, states = (
        real_web("georges_bank"),
        pd.read_csv(shared / "ecopath/reference/georges_bank_two_states.csv"),
    )
    balanced, axes = web._model.flows.biomass, {"effort": [1.5], "vulnerability": [10]}
    batch = Batch.of(web, list(axes), rtol=1e-6)
    state = batch.start(np.array([[10], [10]]))
    for effort in np.arange(10, 1.4, -0.5):
        falling = find_attractors(batch, np.array([[effort], [10]]), state).final
        state = np.maximum(falling, 1e-9 * balanced[:, None])
    np.testing.assert_allclose(falling[:, 0] / balanced, states["relative_biomass_falling"], atol=2e-4)

    grid = fw.foodweb.sweep(web, axes, long_run=True, progress=False).squeeze()
    rising = np.array([grid[name] for name in web._model.states]) / balanced
    np.testing.assert_allclose(rising, states["relative_biomass_rising"], atol=2e-4)
    # The map shows the second state as groups that persist, but could not return once lost.
    lost = states["relative_biomass_falling"] < 1e-4
    only_here = [
        name for name, gone in zip(web.species, lost, strict=False) if gone and grid[f"{name}.persists"]
    ]
    assert not all(grid[f"{name}.can_invade"] for name in only_here)
