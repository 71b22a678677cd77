"""Files that once gave a wrong number quietly. Each is the simulated stock of the `faults` fixture."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import fishweb as fw

QUICK = ("--errors", "observation", "--replicates", 50, "--peels", 0, "-o", "fit.csv")
MODELS = ["observation", "continuous"]


def status(result):
    """MSY, and B/B_MSY at the start of 2020."""
    msy = result.table.set_index("parameter").at["MSY", "estimate"]
    return msy, result.trajectory.set_index("year").at[2020, "b_ratio"]


def advised(pattern, text):
    return shlex.split(re.search(pattern, text)[0])


def written(name):
    return pd.read_csv("fit.csv").set_index("parameter").at[name, "estimate"]


@pytest.mark.parametrize("errors", MODELS)
def test_a_true_start_passes_its_test_quietly(fit, faults, errors):
    result = fit(faults / "base.csv", errors, initial_depletion=1)
    assert status(result) == pytest.approx((1000, 0.88), rel=0.04)
    assert result.caution is None and result.summary().startswith("base.csv, 1991-2020")
    assert result.start_test["initial_depletion"].tolist() == pytest.approx([1, 1], abs=0.08)


@pytest.mark.parametrize("errors", ["continuous", pytest.param("state-space", marks=pytest.mark.slow)])
def test_a_false_start_comes_first_and_its_remedy_gives_the_truth(cli, faults, errors):
    own = (
        ("--initial-depletion", 1)
        if errors == "continuous"
        else ("--chains", 2, "--warmup", 300, "--draws", 400)
    )
    command = ("surplus", "assess", faults / "late_start.csv", "--errors", errors, "--peels", 0, *own)
    first = cli(*command, "-o", "fit.nc").out.splitlines()[0]
    assumed, freed = fw.load("fit.nc").start_test["b_ratio"]
    assert first.startswith("CAUTION") and f"B/B_MSY is {freed:.2f} instead of {assumed:.2f}" in first
    outcome = cli(*command, *advised("--initial-depletion \\w+", first), "-o", "fit.nc")
    assert outcome.status == 0 and "CAUTION" not in outcome.out
    row = fw.load("fit.nc").trajectory.set_index("year").loc[2020]
    assert row["b_ratio_lower"] < 0.88 < row["b_ratio_upper"]
    assert row["b_ratio"] == pytest.approx(0.88, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["observation", "state-space"])
def test_anglerfish_has_the_status_of_ices_with_the_start_freed(fit, shared, errors):
    result = fit(shared / "assess" / "cmsy_anb_8c9a.csv", errors)
    assert result.warnings[0] == result.caution
    freed = result.start_test.iloc[1][["initial_depletion", "b_ratio", "f_ratio"]]
    assert freed.tolist() == pytest.approx([0.6, 1.06, 0.52], abs=0.04)


def test_faroe_cod_has_the_published_status_and_its_doubt_is_said(fit, shared):
    result = fit(shared / "assess" / "ices_cod_faroe.csv", "continuous", first_year=1994, shape="schaefer")
    assert result.table.set_index("parameter").at["B/B_MSY", "estimate"] == pytest.approx(0.6, abs=0.05)
    assert "The data hardly tell the status" in " ".join(result.warnings)


@pytest.mark.parametrize("errors", [pytest.param("observation", marks=pytest.mark.slow), "continuous"])
def test_an_autumn_survey_is_not_taken_for_january(fit, faults, errors):
    result = fit(faults / "autumn_survey.csv", errors, initial_depletion="estimate")
    assert status(result) == pytest.approx((1000, 0.88), rel=0.03)
    assert "survey is measured 0.88 of the way through the year" in result.summary()


def test_discards_are_named_and_can_be_added(cli, faults):
    command = ("surplus", "assess", faults / "discards_unmentioned.csv", "--index", "IBTS", *QUICK)
    said = cli(*command).err
    assert "Columns not used: discards" in said
    outcome = cli(*command, *advised(r"--column \S+discards", said))
    assert outcome.status == 0 and "not added" not in outcome.err
    assert written("MSY") == pytest.approx(1025, abs=1)


def test_fleets_can_be_summed(cli, faults):
    command = ("surplus", "assess", faults / "two_fleets.csv", "--index", "LL", *QUICK)
    assert cli(*command, *advised(r"--column \S+seine", cli(*command).err)).status == 0
    assert written("MSY") == pytest.approx(1025, abs=1)


@pytest.mark.parametrize(
    ("name", "indices", "unused"),
    [
        ("limits_as_index", ("cpue",), "cpue_LCI, cpue_UCI"),
        ("survey_hauls", ("cpue", "survey"), "survey_hauls"),
        ("row_number_index", ("cpue", "survey"), "index"),
    ],
)
def test_limits_hauls_and_row_numbers_are_left_out(read, faults, name, indices, unused):
    stock, notices = read(faults / f"{name}.csv")
    assert stock.index_names == indices and f"Columns not used: {unused}." in notices


def test_equal_quarters_are_summed(cli, fit, faults):
    command = ("surplus", "assess", faults / "quarters_equal.csv", *QUICK)
    advice = advised(r"--fractional-years \w+", cli(*command, "--fractional-years", "round").err)
    for options in (advice, []):
        assert cli(*command, *options).status == 0
        assert written("MSY") == pytest.approx(1025, abs=1)
    seasonal = fit(faults / "quarters_equal.csv", "continuous")
    assert len(seasonal.catch_residuals) == 120
    assert status(seasonal) == pytest.approx((1000, 0.88), rel=0.05)


@pytest.mark.parametrize("errors", MODELS)
def test_a_gap_in_the_catch_is_estimated(fit, faults, base, errors):
    result = fit(faults / "catch_gap_blank.csv", errors, initial_depletion="estimate")
    gap = result.trajectory.query("catch_estimated")
    assert gap["year"].tolist() == [2000, 2001, 2002] and "2000, 2001, 2002" in " ".join(result.warnings)
    np.testing.assert_allclose(gap["catch"], base["catch"][gap.index], rtol=0.15)
    assert status(result) == pytest.approx((1000, 0.88), rel=0.04)


@pytest.mark.slow
def test_the_sampler_takes_a_gap_and_an_autumn_survey_together(fit, faults, base):
    data = pd.read_csv(faults / "autumn_survey.csv")
    data["survey"] *= np.exp(np.random.default_rng(0).normal(0, 0.02, 30))
    result = fit(data.assign(catch=pd.read_csv(faults / "catch_gap_blank.csv")["catch"]), "state-space")
    assert status(result) == pytest.approx((1000, 0.88), rel=0.04) and result.caution is None
    gap = result.trajectory.query("catch_estimated")
    assert base["catch"][gap.index].between(gap["fitted_catch_lower"], gap["fitted_catch_upper"]).sum() == 3


def test_zeros_amid_large_catches_are_noticed(cli, faults):
    command = ("surplus", "assess", faults / "catch_gap_zero.csv", *QUICK)
    said = cli(*command).err
    assert "The catch of 2000, 2001, 2002 is 0 between years of large catches" in said
    assert cli(*command, *advised(r"--missing \d", said)).status == 0
    assert written("MSY") == pytest.approx(1025, rel=0.01)


@pytest.mark.parametrize("errors", ["observation", "continuous"])
def test_peels_keep_the_surveys_lead(fit, faults, errors):
    data = pd.read_csv(faults / "survey_after_last_catch.csv")
    result = fit(data, errors, peels=3)
    earlier = data[data["year"] <= 2018].assign(catch=lambda rows: rows["catch"].where(rows["year"] <= 2017))
    if errors == "observation":  # Unfished, unobserved years keep the compiled shapes.
        earlier = pd.concat([earlier, pd.DataFrame({"year": [2019, 2020]})]).fillna({"catch": 0})
    peel = result.retrospective.query("peel == 3")["b_ratio"]
    np.testing.assert_allclose(peel, fit(earlier, errors).trajectory["b_ratio"][: len(peel)], rtol=1e-3)
    assert result.hindcasts["year"].tolist() == [2021, 2020, 2019]


def test_a_slip_of_an_indexs_unit_names_its_year(read, faults):
    assert "719 in 2010 is about 890 times larger" in read(faults / "index_unit_slip.csv")[1]
