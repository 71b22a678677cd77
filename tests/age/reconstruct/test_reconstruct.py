import numpy as np
import pandas as pd
import pytest

from fishweb import InputError, age

CATCH = pd.DataFrame({"year": [2000, 2001, 2002], "1": [30, 10, 20], "2": [10, 30, 20]})
BIOLOGY = pd.DataFrame({"age": [1, 2], "weight": [1.0, 2.0], "maturity": [0.0, 1.0]})


@pytest.fixture
def rebuild(riga, paper_curves):
    def run(**options):
        options = {"biology": riga["biology"], "fishing": paper_curves, "catch_scale": 100} | options
        return age.reconstruct(riga["catch"], **options).table.set_index("year")

    return run


def test_riga_range_and_immature_share(rebuild):
    yearly = rebuild()
    ssb, share = yearly["ssb"], yearly["immature_share"]
    assert (ssb.idxmin(), ssb.idxmax()) == (1973, 1960)
    assert [ssb.min(), ssb.max()] == pytest.approx([8258, 27216], abs=0.5)
    assert [share.mean(), share.min(), share.max()] == pytest.approx([0.425, 0.169, 0.787], abs=5e-4)
    assert ((yearly["ssb_lower"] < ssb) & (ssb < yearly["ssb_upper"])).all()


def test_riga_matches_the_reference_in_every_year(rebuild, shared):
    expected = pd.read_csv(shared / "age" / "reference" / "ssb_reconstruction.csv")
    yearly = rebuild(biology=shared / "age" / "riga" / "t2_biology.csv", columns={"weight": "weight_kg"})
    np.testing.assert_allclose(yearly["ssb"], expected["ssb_t"], rtol=1e-8)
    np.testing.assert_allclose(yearly["immature_share"], expected["immature_share"], rtol=1e-8)
    np.testing.assert_allclose(rebuild(natural_mortality=0.15)["ssb"], expected["ssb_baranov_t"], rtol=1e-8)


def test_f_may_come_from_saved_curves(rebuild, paper_curves, tmp_path):
    for name in ("curves.nc", "curves.csv"):
        paper_curves.save(tmp_path / name)
        pd.testing.assert_frame_equal(rebuild(fishing=tmp_path / name), rebuild())


def test_biomass_scales_with_the_catch_unit_and_the_share_does_not(rebuild):
    ratio = rebuild(catch_scale=100_000)[["ssb", "immature_share"]] / rebuild()[["ssb", "immature_share"]]
    np.testing.assert_allclose(ratio, [[1000, 1]] * 23)


@pytest.mark.parametrize(("f", "status"), [(-0.1, "negative F"), (0, "zero F"), (np.nan, "no F")])
def test_an_unusable_f_is_flagged_in_its_own_year(f, status):
    fishing = pd.DataFrame({"year": [2002, 2001, 2000], "f": [np.log(4), f, np.log(2)]})
    result = age.reconstruct(CATCH, biology=BIOLOGY, fishing=fishing)
    np.testing.assert_allclose(result.table["ssb"], [20 / 0.5, np.nan, 40 / 0.75])
    assert result.table["status"].tolist() == ["ok", status, "ok"]
    assert f"{status} in 2001" in result.warnings[0]


def test_wide_biology_that_varies_by_year_with_its_own_headers():
    weight = pd.DataFrame({"Yr": [2000, 2001, 2002], "1": 1.0, "2": [1.0, 2.0, 3.0]})
    biology = {"weight": weight, "maturity": BIOLOGY}
    result = age.reconstruct(CATCH, biology=biology, fishing=np.log(2), columns={"year": "Yr"})
    np.testing.assert_allclose(result.table["ssb"], [20, 120, 120])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"biology": BIOLOGY.assign(maturity=[0, 80])}, "maturity is 80, outside 0 to 1"),
        ({"biology": BIOLOGY.assign(maturity=[-0.1, 1])}, "maturity.*negative"),
        ({"biology": BIOLOGY.assign(weight=[1, np.nan])}, "age 2: the weight is missing"),
        ({"biology": BIOLOGY[:1]}, r"Ages differ.*age 2.*write 1\+"),
        ({"biology": BIOLOGY.assign(year=2000)}, "Years differ.*2001, 2002"),
        ({"biology": None}, "no weight or maturity. Give them as biology"),
        ({"columns": {"weight": "kg"}}, "'kg'"),
        ({"fishing": pd.DataFrame({"year": [2000, 2001], "f": 0.3})}, "Years differ.*2002"),
        ({"fishing": -0.2}, "negative F in 2000, 2001, 2002"),
        ({"catch_scale": 0}, "catch_scale"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        age.reconstruct(CATCH, **{"biology": BIOLOGY, "fishing": 0.5} | options)


def test_cohort_curves_are_not_taken_for_years(riga, rebuild):
    with pytest.raises(InputError, match="no F by year"):
        rebuild(fishing=age.catch_curve(riga["catch"], by="cohort", natural_mortality=0.15))


def test_second_estimate_matches_table_3(riga):
    ssb = age.ssb_from_share(riga["shares"]).table["ssb"]
    np.testing.assert_allclose(ssb, [22.4, 19.2, 21.4, 26.1, 15.6], atol=0.1)


def test_shares_that_cannot_be_percentages():
    shares = pd.DataFrame({"year": [1, 2], "companion_ssb": 10.0, "percent": [0.4, 0.5]})
    assert "fractions" in age.ssb_from_share(shares).warnings[0]
    with pytest.raises(InputError, match="the share is 100%"):
        age.ssb_from_share(shares.assign(percent=[40, 100]))
