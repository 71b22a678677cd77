"""SPiCT's published fits, and real stocks that are hard to fit."""

import numpy as np
import pandas as pd
import pytest

from fishweb.surplus._assess.continuous import (
    Catches,
    Index,
    Observations,
    Options,
    advise,
    assess_stocks,
    read_priors,
    summarise_stocks,
)


def read(path, *, first=0, unit=1):
    rows = pd.read_csv(path).query(f"year >= {first}")
    names = [name for name in rows if name.startswith(("cpue", "index")) and not name.endswith("_se")]
    indices = [
        Index(name, rows.get(f"time_{name}", rows["year"]), rows[name], rows.get(f"{name}_se"))
        for name in names
    ]
    return Observations(
        path.stem, Catches(rows["year"], np.ones(len(rows)), rows["catch"] / unit), tuple(indices)
    )


def row(report, name):
    return report.estimates.set_index("parameter").loc[name].tolist()


@pytest.fixture(scope="module")
def albacore(shared):
    return read(shared / "surplus" / "polacheck_albacore.csv")


@pytest.fixture(scope="module")
def handbook(albacore):
    return assess_stocks([albacore], Options(), peels=4)[0]


def test_albacore_estimates(handbook):
    assert handbook.nll == pytest.approx(2.0654938, abs=1e-5)
    published = {"K": 201.475, "n": 0.68753, "MSY": 22.581, "B_MSY": 60.736, "F_MSY": 0.37178}
    for name, value in published.items():
        assert row(handbook, name)[0] == pytest.approx(value, rel=5e-4)
    assert row(handbook, "B/B_MSY") == pytest.approx([0.9335, 0.29616, 2.9424], rel=1e-3)
    assert row(handbook, "F/F_MSY") == pytest.approx([1.2008, 0.28644, 5.0344], rel=1e-3)


def test_albacore_catch_advice(handbook):
    catches = advise(handbook.final_state).set_index("scenario")["catch"]
    assert catches[["current F", "F_MSY", "ICES rule"]].tolist() == pytest.approx(
        [24.7, 21.3, 19.3], abs=0.05
    )


def test_albacore_mohns_rho(handbook):
    assert handbook.mohn["rho"][:2].tolist() == pytest.approx([-0.362, 0.719], abs=1e-3)
    assert handbook.checklist.query("passed != 'pass'")["check"].tolist() == ["retrospective"]


def test_albacore_without_priors_and_on_schaefers_curve(albacore, plain):
    off = read_priors(dict.fromkeys(["n", "alpha", "beta"], "off"), [])
    assert plain(albacore, priors=off).nll == pytest.approx(5.059827, abs=1e-4)
    schaefer = plain(albacore, shape=1.0)
    assert schaefer.nll == pytest.approx(2.627604, abs=1e-5)
    assert row(schaefer, "MSY") == pytest.approx([20.06, 17.83, 22.56], rel=1e-3)
    assert row(schaefer, "F/F_MSY") == pytest.approx([1.963, 1.179, 3.269], rel=1e-3)


def test_mako_with_weights_and_a_robust_index(shared, plain):
    catch, *fleets = (rows for _, rows in pd.read_csv(shared / "assess" / "mako_long.csv").groupby("fleet"))
    indices = [
        Index(str(at), (rows["time_start"] + rows["time_end"]) / 2, rows["obs"], rows["stdevfac"], at == 1)
        for at, rows in enumerate(fleets)
    ]
    catches = Catches(
        catch["time_start"], catch["time_end"] - catch["time_start"], catch["obs"], catch["stdevfac"]
    )
    priors = {
        "alpha": "off",
        "beta": "off",
        "observation_sd": "lognormal(0.5, 1)",
        "catch_sd": "lognormal(0.1, 1)",
    }
    report = plain(Observations("mako", catches, tuple(indices)), priors=read_priors(priors, []))
    assert report.nll == pytest.approx(3.654, abs=1e-3)
    assert row(report, "MSY") == pytest.approx([3913, 3477, 4404], rel=1e-3)
    assert row(report, "B/B_MSY") == pytest.approx([1.221, 0.8887, 1.678], rel=1e-3)


def test_plaice_and_sole(shared, plain):
    plaice = plain(read(shared / "assess" / "ices_ple_7a.csv", first=1993, unit=1000), shape=1.0)
    assert plaice.nll == pytest.approx(15.2930204, abs=1e-4)
    assert row(plaice, "MSY") == pytest.approx([3.7753752, 1.5206034, 9.373554], rel=1e-3)
    status = plaice.trajectory.set_index("year").loc[2017, ["b_ratio", "f_ratio", "f_ratio_upper"]]
    assert status.tolist() == pytest.approx([1.7970899, 0.1819285, 0.5392174], rel=1e-3)
    sole = plain(read(shared / "assess" / "ices_sol_7a.csv", first=1988, unit=1000))
    assert sole.nll == pytest.approx(23.3096996, abs=1e-4)
    assert sole.states.set_index("time").at[2017.625, "b_ratio"] == pytest.approx(0.376489, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [None, 1.0])
def test_every_real_stock_converges_from_the_default_start(shared, shape):
    stocks = [read(path) for path in sorted((shared / "assess").glob("[ci]*.csv"))]
    table = summarise_stocks(stocks, Options(shape=shape)).set_index("stock")
    assert table["status"].tolist() == ["ok"] * 8
    assert table.at["ices_cod_faroe", "b_ratio"] < 1
    # Decades of catch before the first index leave the early biomass open.
    assert "--prior 'initial_depletion=" in table.at["iccat_swos", "warnings"]
