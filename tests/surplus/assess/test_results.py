import numpy as np
import pandas as pd
import pytest

import fishweb
from fishweb import InputError


@pytest.fixture(scope="module", params=[pytest.param("posterior", marks=pytest.mark.slow), "optimum"])
def saved(request, tmp_path_factory):
    result, path = request.getfixturevalue(request.param), tmp_path_factory.mktemp("fit") / "stock.nc"
    result.save(path)
    return result, fishweb.load(path), path


def test_saved_assessment_reopens_whole(saved):
    result, loaded, _ = saved
    assert repr(loaded) == repr(result)
    assert loaded.settings == result.settings
    for name, table in result.tables().items():
        pd.testing.assert_frame_equal(loaded.tables()[name], table)


def test_no_catch_msy_and_ten_msy_from_a_saved_fit(saved):
    msy = saved[1].table.set_index("parameter")["estimate"]["MSY"]
    options = saved[1].project([0, msy, 10 * msy]).catch_options
    assert options["year"].tolist() == [2034] * 3
    assert (options["outcome"] == "collapse").tolist() == [False, False, True]
    assert options["p_collapse"].iloc[[0, 2]].tolist() == [0, 1]
    assert options["end_b_ratio"].is_monotonic_decreasing
    assert options.notna().all(axis=None)


def test_projection_starts_in_the_year_after_the_data(optimum):
    r, K, biomass = (optimum.draws[name].values[0] for name in ("r", "K", "biomass"))
    first = optimum.project([700], years=1).projections.iloc[0]
    start = biomass[:, -1]
    end = start + r * start * (1 - start / K) - 700
    assert first["year"] == 2025
    assert first["end_b_ratio"] == pytest.approx(np.quantile(2 * end / K, 0.5, method="nearest"))
    assert first["f_ratio"] == pytest.approx(np.quantile(700 / start / (r / 2), 0.5, method="nearest"))
    assert first["p_below_b_msy"] == pytest.approx((end < K / 2).mean())


@pytest.mark.slow
def test_process_error_keeps_an_unfished_stock_uncertain(posterior, optimum):
    noisy, exact = (fit.project([0], years=100).catch_options.iloc[0] for fit in (posterior, optimum))
    assert exact["end_b_ratio_lower"] == pytest.approx(2, abs=1e-3)
    assert noisy["end_b_ratio_lower"] < 1.8 < 2.2 < noisy["end_b_ratio_upper"]


@pytest.mark.parametrize("catches", [[], [-1], [np.nan], ["many"]])
def test_bad_catch_options_are_refused(optimum, catches):
    with pytest.raises(InputError, match="catch"):
        optimum.project(catches)


@pytest.mark.slow
def test_every_figure_has_labelled_axes(posterior, optimum):
    assert set(posterior.figures()) - set(optimum.figures()) == {"priors"}
    assert len(posterior.figures()) == 10
    for name in set(posterior.figures()) - {"checklist"}:
        assert all(axes.get_xlabel() and axes.get_ylabel() for axes in posterior.plot(name).axes)


def test_command_fits_then_projects_from_the_saved_fit(cli, optimum):
    assert cli("example", "assessment").status == 0
    fit = ("surplus", "assess", "simulated_stock.csv", "--errors", "observation", "--replicates", 50)
    outcome = cli(*fit, "--peels", 0, "-o", "stock.nc", "-o", "stock.csv")
    assert outcome.status == 0
    assert outcome.out.startswith("simulated_stock.csv, 1995-2024: observation-error Schaefer model")
    np.testing.assert_allclose(pd.read_csv("stock.csv")["estimate"], optimum.table["estimate"])
    again = cli("surplus", "assess", "stock.nc", "--catches", "0,5000", "--years", 3)
    assert "to the end of 2027" in again.out
    assert again.out.splitlines()[-1].split()[::7] == ["5000", ">99%"]
    refused = cli("surplus", "assess", "stock.nc", "--shape", "fox")
    assert refused.status == 2
    assert "its shape cannot change" in refused.err
