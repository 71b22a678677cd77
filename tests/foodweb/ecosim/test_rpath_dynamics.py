"""Against Rpath's own rates, and its runs with 16 steps a month."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import fishweb as fw
from fishweb.foodweb._models.web import from_balanced, plain_values
from fishweb.foodweb._solvers.batch import Batch

WITHOUT_STANZAS = [
    *("anchovy_bay", "anchovy_quirks", "eastern_bering_sea", "eastern_chukchi_sea"),
    *("georges_bank", "gulf_of_alaska"),
]
pytestmark = pytest.mark.slow


def as_in_rpath(web, scenario):
    b = web._model.flows.balanced
    # Rpath leaves discards without a fate out of fishing mortality. Here they are taken out of the model.
    fated = b.fleet_fate.sum(axis=1)
    fate = b.fleet_fate / np.where(fated > 0, fated, 1)[:, None]
    web = from_balanced(dataclasses.replace(b, discards=b.discards * fated, fleet_fate=fate))
    if scenario != "knobs":
        return web.set({"effort": float(scenario.removeprefix("effort"))})
    knobs = {"effort": 2, "vulnerability": 3, "handling": 10, "switching": 1.2}
    knobs |= {"shared_handling": 0.5, "shared_arena": 0.3}
    knobs |= {f"{b.paths[0]}.mortality_forcing": 1.1, f"{b.paths[1]}.fishing": 0.02}
    return web.set(knobs | {f"{b.paths[at]}.search_forcing": 0.9 for at in np.flatnonzero(b.types == 1)})


@pytest.mark.parametrize("name", WITHOUT_STANZAS)
def test_rates_equal_rpaths(real_web, shared, name):
    for scenario, rows in pd.read_csv(shared / f"ecopath/reference/{name}_rates.csv").groupby("scenario"):
        web = as_in_rpath(real_web(name), scenario)
        values, b = plain_values(web), web._model.flows.balanced
        model = web._model.simplified(values, [])

        def rates(y, model=model, values=values):
            return model.rates(0.0, y, model.constants_of(jnp.array([values[p] for p in model.paths]))).change

        error = jax.jit(rates)(rows["biomass"].to_numpy()) - rows["rate"].to_numpy()
        assert np.abs(error / (b.biomass * b.pb)).max() < 1e-8


@pytest.mark.parametrize(
    ("name", "knobs"),
    [(name, False) for name in (*WITHOUT_STANZAS, "reco", "ebs72")]
    + [("anchovy_quirks", True), ("reco", True)],
)
def test_runs_equal_rpaths(real_web, shared, name, knobs):
    runs = pd.read_csv(shared / f"ecopath/reference/{name}_runs.csv").query("method == 'rk4_fine'")
    for scenario, rows in runs[(runs["scenario"] == "knobs") == knobs].groupby("scenario"):
        web, final, year = as_in_rpath(real_web(name), scenario), None, 0
        b = web._model.flows.balanced
        for end, expected in rows.groupby("year"):
            run = fw.foodweb.simulate(web, years=end - year, start=final)
            final, year = run.final, end
            biomass = np.array([final[group] for group in b.paths])
            catch = np.array(
                [run[f"{group}.yield"][-1] + run[f"{group}.discards"][-1] for group in web.species]
            )
            for ours, column in ((biomass, "biomass"), (catch, "catch")):
                # Rpath clips biomass at 1e-15 of the balanced one.
                theirs, floor = (x[: len(ours)] for x in (expected[column].to_numpy(), 1e-9 * b.biomass))
                assert np.max(np.abs(ours - theirs) / (theirs + floor)) < 1e-4, (scenario, year, column)


def test_a_model_from_ewe_with_placeholder_detritus_is_not_stiff(shared):
    web = fw.foodweb.ecopath(shared / "ecopath/models/WGOA_9May2025.eiixml").web
    batch, efforts = Batch.of(web, ["effort"], rtol=1e-5), np.array([[1.0, 3.0]])
    run = batch.advance(efforts, batch.start(efforts), 10)
    assert not run.status.any()
    assert run.steps.max() < 60  # With the pools as the file has them, about 600.
    living = slice(len(web.species))
    np.testing.assert_allclose(run.states[-1, living, 0], web._model.flows.biomass[living], rtol=0.01)
