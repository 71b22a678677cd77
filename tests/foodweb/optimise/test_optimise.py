import numpy as np
import pandas as pd
import pytest

import fishweb as fw
from fishweb.foodweb._solvers.tangent_run import TangentRun

COD = {"free": {"cod.fishing": (0, 2)}, "maximise": "cod.yield"}


def said(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.fixture(scope="module")
def best(baltic):
    return fw.foodweb.optimise(baltic, **COD)


@pytest.fixture(scope="module")
def dense(baltic):
    return fw.foodweb.sweep(baltic, {"cod.fishing": np.linspace(0.25, 0.45, 256)})


def test_the_optimum_is_the_top_of_a_dense_sweep(best, dense):
    top = dense.isel({"cod.fishing": int(dense["cod.yield"].values.argmax())})
    assert best.web["cod.fishing"] == pytest.approx(top["cod.fishing"].item(), abs=2e-3)
    assert best.objective == pytest.approx(top["cod.yield"].item(), rel=2e-4)
    assert best.objective > best.sweep["objective"].max()
    assert not best.failed
    assert best.warnings == ()


def test_a_floor_binds_where_the_sweep_says(baltic, dense):
    found = fw.foodweb.optimise(baltic, **COD, floors={"cod.adults": 7.5})
    edge = dense["cod.fishing"].values[dense["cod.adults.min"].values >= 7.5].max()
    assert found.web["cod.fishing"] == pytest.approx(edge, abs=1e-3)
    assert found.run["cod.adults"][80:].min() == pytest.approx(7.5, rel=2e-4)


def test_a_floor_that_cannot_be_kept_fails_openly(baltic):
    found = fw.foodweb.optimise(baltic, **COD, floors={"cod.adults": 100}, years=10, starts=1)
    assert found.failed
    assert "No rates keep the floors" in found.summary()


@pytest.mark.parametrize(
    ("most", "words"), [(0.45, "close to a collapse"), (0.55, "cod collapses in the long run")]
)
def test_a_collapse_at_or_near_the_optimum_is_reported(baltic, most, words):
    # In one year the most fishing gives the most yield. Kept up, any above 0.4828 ends the cod.
    found = fw.foodweb.optimise(baltic, free={"cod.fishing": (0, most)}, maximise="cod.yield", years=1)
    assert found.web["cod.fishing"] == most
    assert said(found, words)


def test_no_single_year_of_a_plan_can_be_bettered(baltic):
    plan = fw.foodweb.optimise(baltic, **COD, floors={"cod.adults": 4}, yearly=True, years=5)
    assert plan.objective > 1.02 * plan.sweep.query("keeps_floors")["objective"].max()
    assert plan.run["cod.adults"].min() > 4 * (1 - 1e-4)
    tangent_run, rates = (
        TangentRun.of(baltic, ["cod.fishing"], 5, {}, 4096),
        plan.schedule[["cod.fishing"]].to_numpy(),
    )
    for move in np.vstack([np.eye(5), -np.eye(5)]):
        outputs = tangent_run.run(np.clip(rates + 0.03 * move[:, None], 0, 2), 1e-7)[0].outputs
        run = pd.DataFrame(outputs, columns=baltic.outputs)
        assert run["cod.adults"].min() < 4 or run["cod.yield"].mean() < plan.objective * (1 + 1e-4)
    assert plan.figures()[0] == "years"


@pytest.mark.slow
def test_two_weighted_fisheries_beat_a_finer_sweep(baltic):
    free, weights = {"cod.fishing": (0, 2), "clupeid.fishing": (0, 2)}, {"cod.yield": 10, "clupeid.yield": 1}
    found = fw.foodweb.optimise(baltic, free=free, maximise=weights, floors={"cod.adults": 2})
    grid = fw.foodweb.sweep(baltic, {path: np.linspace(0.6, 1.0, 32) for path in free})
    top = float((10 * grid["cod.yield"] + grid["clupeid.yield"]).where(grid["cod.adults.min"] >= 2).max())
    assert top * (1 - 1e-4) < found.objective < top * 1.003
    assert len(found.plot().axes) == 2


def test_a_saved_optimum_reopens_and_draws(best, tmp_path):
    best.save(tmp_path / "best.nc")
    again = fw.load(tmp_path / "best.nc")
    assert repr(again) == repr(best)
    assert [len(again.plot(name).axes) for name in again.figures()] == [1, 3]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"free": ["cod.fishing"]}, "has no range"),
        ({"free": {"cod.fishing": (-1, 1)}}, "0 or more"),
        ({"free": {"cod.juvenile.biomass": (0, 1)}}, "only the start"),
        ({"maximise": "cod.yeild"}, "Did you mean cod.yield"),
        ({"maximise": {"cod.yield": 0}}, "nothing to maximise"),
        ({"floors": {"cod.adults": -1}}, "floor of cod.adults"),
        ({"floors": 3}, "give a mapping"),
        ({"yearly": True, "years": 1000}, "1,000 rates"),
    ],
)
def test_bad_input_names_its_cause(baltic, options, words):
    with pytest.raises(fw.InputError, match=words):
        fw.foodweb.optimise(baltic, **COD | options)


def test_the_command_weighs_outputs_and_saves_the_schedule(cli):
    line = "optimise --free cod.fishing=0:0.3 --maximise cod.yield=2 --maximise clupeid.yield --years 3"
    outcome = cli(*line.split(), "-o", "best.csv", "--save-schedule", "plan.csv")
    assert outcome.status == 0, outcome.err
    found = pd.read_csv("best.csv", index_col="parameter")["estimate"]
    assert found["objective"] == pytest.approx(2 * found["cod.yield"] + found["clupeid.yield"])
    assert pd.read_csv("plan.csv")["cod.fishing"].tolist() == [found["cod.fishing"]] * 3
