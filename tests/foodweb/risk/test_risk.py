import dataclasses
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import fishweb as fw
from fishweb.foodweb._calibrate import result
from fishweb.foodweb._risk import work
from fishweb.foodweb._risk.draws import parameter_draws

FOOD = "clupeid_food.max_density"
GRID = {"cod.fishing": [0.35, 0.6]}


@pytest.fixture(scope="module")
def fit(baltic):
    """Ten years of the unaltered Baltic at rest, so that the reference thresholds apply."""
    table = pd.DataFrame({"year": range(2001, 2011), "cod.fishing": 0.4, "clupeid.adults": 89.5})
    table["clupeid.adults"] *= np.exp(0.05 * np.random.default_rng(0).standard_normal(10))
    return fw.foodweb.calibrate(baltic, table, free=[FOOD], starts=1)


@pytest.fixture(scope="module", autouse=True)
def _chosen_draws_need_no_diagnosis():
    with pytest.MonkeyPatch.context() as patch:
        real = result.sampling_fault
        patch.setattr(result, "sampling_fault", lambda groups: real(groups) if len(groups) > 1 else None)
        yield


def test_chains_that_disagree_are_a_failed_fit_and_give_no_risk(fit):
    stuck = np.random.default_rng(0).normal([[90], [100]], 0.1, (2, 100))
    groups = {
        "posterior": xr.Dataset({FOOD: (("chain", "draw"), stuck)}),
        "sample_stats": xr.Dataset({"diverging": (("chain", "draw"), stuck < 0)}),
    }
    with pytest.raises(fw.InputError, match="did not converge"):
        fw.foodweb.risk(dataclasses.replace(fit, posterior_groups=groups), GRID)


def with_draws(fit, values):
    posterior = xr.Dataset({FOOD: (("chain", "draw"), [values])})
    return dataclasses.replace(fit, posterior_groups={"posterior": posterior})


@pytest.fixture(scope="module")
def known(fit):
    """At max_density 95 cod is lost at fishing 0.4394, at 98 at 0.4828, and at 130 beyond 1.31."""
    vary = {"cod.fishing": [0.35, 0.46, 0.52, 0.6]}
    return fw.foodweb.risk(with_draws(fit, [95.0, 98.0, 98.0, 130.0]), vary)


def test_probabilities_count_the_draws_beyond_their_reference_thresholds(known):
    assert known["cod.collapse_probability"].values.tolist() == [0, 0.25, 0.75, 0.75]
    assert not known["clupeid.collapse_probability"].any()
    assert (known["decided"] == 4).all()
    assert list(known.table.columns[:2]) == ["cod.fishing", "clupeid.collapse_probability"]


def test_thresholds_bracket_the_reference_folds(known):
    draws = known.draws.drop_duplicates().set_index(FOOD)
    print(draws)
    for food, fold in {95: 0.43942, 98: 0.48277}.items():
        kept, lost = draws.loc[food]
        assert fold - 0.005 < kept < fold < lost < fold + 0.01
    assert draws.loc[130].tolist() == [0.6, np.inf]
    assert known.thresholds[["upper", "below", "above", "unknown"]].iloc[0].tolist() == [np.inf, 0, 1, 0]
    assert "to over 0.6" in known.summary()


def test_a_slow_fade_is_a_collapse(fit):
    # A cut-off after 200 years puts this boundary at 1.7; it lies at 1.329.
    vary, changes = {"cod.fishing": [1.25, 1.45]}, {"clupeid.fishing": 0.5}
    found = fw.foodweb.risk(with_draws(fit, [95.0]), vary, changes=changes, threshold=False)
    assert found["cod.collapse_probability"].values.tolist() == [0, 1]


def test_a_threshold_below_the_present_fishing_is_found(fit):
    found = fw.foodweb.risk(
        with_draws(fit, [98.0]), {"cod.fishing": [0.3, 0.8]}, changes={"cod.fishing": 0.7}
    )
    assert found.thresholds["estimate"][0] == pytest.approx(0.4828, abs=0.008)


def test_failed_and_undecided_draws_are_counted_and_left_out(fit):
    found = fw.foodweb.risk(with_draws(fit, [98.0, -1.0]), GRID, threshold=False)
    assert found["cod.collapse_probability"].values.tolist() == [0, 1]
    assert found["failed"].values.tolist() == [1, 1]
    assert found.failed
    assert any("1 of 2 draws failed" in warning for warning in found.warnings)
    hurried = fw.foodweb.risk(with_draws(fit, [98.0]), {"cod.fishing": [0.1]}, years=32)
    assert hurried["undecided"].item() == 1
    assert np.isnan(hurried["cod.collapse_probability"].item())


def test_normal_draws_reproduce_the_interval_of_the_fit(fit):
    draws = parameter_draws(fit, 100_000, 0)[0]
    inside = [stats.percentileofscore(draws, fit.table[end][0]) for end in ("lower", "estimate", "upper")]
    np.testing.assert_allclose(inside, [2.5, 50, 97.5], atol=0.4)


def test_a_checkpoint_resumes_exactly_and_refuses_another_run(fit, tmp_path, monkeypatch):
    options = {"draws": 70, "threshold": False, "years": 192, "checkpoint": tmp_path}
    whole = fw.foodweb.risk(fit, GRID, **options)
    first, *others = sorted(tmp_path.glob("block-*"))
    first.write_bytes(first.read_bytes()[:100])
    calls, settle = [], work.outcome
    monkeypatch.setattr(work, "outcome", lambda *given: calls.append(1) or settle(*given))
    xr.testing.assert_identical(fw.foodweb.risk(fit, GRID, **options).data, whole.data)
    assert (len(calls), len(others)) == (1, 2)
    with pytest.raises(fw.InputError, match="seed was 0 and is now 1"):
        fw.foodweb.risk(fit, GRID, **options, seed=1)


@pytest.mark.slow
def test_a_cluster_gives_the_local_result(fit, cli):
    distributed = pytest.importorskip("distributed")
    fit.save("fit.nc")
    line = ["risk", "fit.nc", "--vary", "cod.fishing=0.35,0.6", "--draws", "3"]
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "worker_dashboard_address": "127.0.0.1:0"}
    loopback |= {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster:
        assert cli(*line, "--scheduler", cluster.scheduler_address, "-o", "spread.nc").status == 0
        assert cluster.scheduler.n_tasks == 2
    assert cli(*line, "-o", "local.nc").status == 0
    spread, local = fw.load("spread.nc"), fw.load("local.nc")
    xr.testing.assert_identical(spread.data, local.data)
    pd.testing.assert_frame_equal(spread.draws, local.draws)


def test_a_saved_risk_reopens_and_draws(known, tmp_path):
    known.save(tmp_path / "risk.nc")
    known.save(tmp_path / "risk.json")
    again = fw.load(tmp_path / "risk.nc")
    assert repr(again) == repr(known)
    assert [len(again.plot(name).axes) for name in again.figures()] == [2, 1]


def test_the_command_maps_two_parameters(fit, cli):
    with_draws(fit, [98.0]).save("fit.nc")
    line = "risk fit.nc --vary cod.fishing=0.35,0.6 --vary clupeid.fishing=0.2,0.5 --no-threshold"
    outcome = cli(*line.split(), "-o", "risk.csv", "-o", "risk.png")
    assert outcome.status == 0, outcome.err
    assert pd.read_csv("risk.csv")["cod.collapse_probability"].tolist() == [0, 0, 1, 0]


def test_bad_input_names_its_cause(fit, known, tmp_path):
    known.save(tmp_path / "risk.nc")
    for given, vary, options, words in [
        (tmp_path / "risk.nc", GRID, {}, "not a calibration"),
        (tmp_path / "none.nc", GRID, {}, "no file"),
        (dataclasses.replace(fit, converged=False), GRID, {}, "did not converge"),
        (fit, {"cod.juvenile.biomass": [1]}, {}, "only the start"),
        (fit, {"cod.fishin": [1]}, {}, "Did you mean"),
        (fit, GRID, {"draws": 0}, "draws is 0"),
        (fit, {"cod.fishing": np.linspace(0, 1, 2000)}, {"draws": 100_000}, "exceed"),
    ]:
        with pytest.raises(fw.InputError, match=words):
            fw.foodweb.risk(given, vary, **options)


@pytest.mark.slow
def test_a_killed_process_resumes_to_the_uninterrupted_result(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    command = [
        sys.executable,
        "-m",
        "fishweb",
        "risk",
        "fit.nc",
        "--vary",
        "cod.fishing=0.35,0.6",
        "-o",
        "out.nc",
    ]
    command += ["--draws", "700", "--years", "192", "--no-threshold", "--checkpoint", "kept"]
    with subprocess.Popen(command, cwd=tmp_path) as process:
        while not list(tmp_path.glob("kept/**/block-*")) and process.poll() is None:
            time.sleep(0.002)
        process.kill()
    assert not (tmp_path / "out.nc").exists()
    subprocess.run(command, cwd=tmp_path, check=True)
    whole = fw.foodweb.risk(fit, GRID, draws=700, years=192, threshold=False)
    xr.testing.assert_equal(fw.load(tmp_path / "out.nc").data, whole.data)
