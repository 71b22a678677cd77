import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fishweb.surplus._assess.continuous import Options, assess_stocks, read_priors
from fishweb.surplus._assess.continuous.peels import peeled
from fishweb.surplus._assess.continuous.problem import Problem


def with_index(stock, values):
    return dataclasses.replace(stock, indices=(dataclasses.replace(stock.indices[0], values=values),))


def verdicts(report):
    return report.checklist.set_index("check")["passed"]


def test_a_stock_that_follows_the_model_passes_the_checklist(report):
    assert verdicts(report).drop("residuals").tolist() == ["pass"] * 6
    ahead = report.residuals["osa_residual"]
    assert ahead.isna().tolist() == [True] + [False] * 30
    assert ahead.std() == pytest.approx(1, abs=0.2)
    assert report.checks.at[0, "bias_p"] == pytest.approx(stats.ttest_1samp(ahead[1:], 0).pvalue)
    assert report.checks.at[0, "normality_p"] == pytest.approx(stats.shapiro(ahead[1:]).pvalue, abs=1e-6)


def test_what_was_not_run_is_not_passed(invent, plain):
    found = verdicts(plain(invent()[0]))
    assert found[found == "not run"].index.tolist() == ["residuals", "retrospective", "starting values"]


def test_each_kind_of_misfit_fails_its_own_check(invent):
    stock = invent()[0]
    values = stock.indices[0].values
    outlier = with_index(stock, values * np.where(np.arange(30) == 12, 4, 1))
    creeping = with_index(stock, values * np.exp(0.15 * np.maximum(np.arange(30) - 24, 0)))
    vague = Options(priors=read_priors({"n": "off"}, []))
    options = [Options(shape=1.0), Options(shape=1.0), Options(shape=-0.98), vague]
    reports = assess_stocks([outlier, creeping, stock, invent(years=7, noise=3)[0]], options, starts=0)
    for report, check in zip(
        reports, ["residuals", "retrospective", "production curve", "uncertainty"], strict=True
    ):
        assert verdicts(report)[check] == "fail", check
    assert "normality of survey" in reports[0].checklist["evidence"][2]
    assert reports[0].residuals["osa_residual"].abs().idxmax() == 12


@pytest.mark.parametrize(("lead", "survey"), [(0, 0.0), (1, 0.0), (1, 0.875), (2, 0.3)])
def test_peels_keep_the_surveys_lead(invent, lead, survey):
    stock = invent(lead=lead, survey=survey, parts=2)[0]
    whole = Problem.of(stock, Options())
    for peel in (1, 3):
        grid = peeled(stock, whole, peel).grid
        assert grid.year(grid.next_year) == 2020 - peel
        assert grid.readings.time[-1] == pytest.approx(2019 + lead + survey - peel)


def test_a_peel_ignores_the_peeled_data(invent, report):
    stock = invent(lead=1, survey=0.5)[0]
    stock = with_index(stock, stock.indices[0].values * np.where(np.arange(31) == 30, 2, 1))
    catch = dataclasses.replace(stock.catch, values=stock.catch.values * np.where(np.arange(30) == 29, 2, 1))
    (other,) = assess_stocks([dataclasses.replace(stock, catch=catch)], Options(shape=1.0), peels=3, starts=0)
    pd.testing.assert_frame_equal(other.retrospective, report.retrospective)
    pd.testing.assert_series_equal(other.hindcasts["predicted"], report.hindcasts["predicted"])
    assert report.hindcasts["year"].tolist() == [2020, 2019, 2018]
    np.testing.assert_allclose(report.hindcasts["predicted"], report.hindcasts["observed"], rtol=0.2)


def test_failed_peels_are_listed_and_counted(invent):
    (report,) = assess_stocks([invent(years=8)[0]], Options(shape=1.0), peels=5, starts=0)
    assert (
        report.peels["status"].iloc[-1] == "failed: there are 3 catches above zero, and at least 5 are needed"
    )
    assert report.mohn.at[0, "failed_peels"] == (report.peels["status"] != "ok").sum() >= 2
    assert verdicts(report)["retrospective"] == "fail"
