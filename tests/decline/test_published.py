"""RAM Legacy's series against Soudijn et al. (2021), the thesis, and an independent rerun of both."""

import functools

import numpy as np
import pandas as pd
import pytest

import fishweb as fw

VARIANTS = {
    "paper": {"significant_figures": 3, "missing_rate": "zero"},
    "full_precision": {"missing_rate": "zero"},
    "clean": {},
}
METHODS = {"raw": "S8", "spline": "S9", "regression": "S10"}
TERMS = {"M_pi": "piscivore_rate", "M_ff": "forage_rate", "M_pi:M_ff": "piscivore_rate:forage_rate"}
VALUES = {"B_pi": "biomass_ratio", "M_pi": "piscivore_rate", "M_ff": "forage_rate"}
OMITTED = {
    "main": [],
    "S6": ["SPSDOGPCOAST", "PHAKEPCOAST", "CODICE", "ARFLOUNDPCOAST"],
    "S11": ["ARFLOUNDPCOAST", "SOUTHHAKECH", "PSOLEPCOAST", "YEYEROCKPCOAST"],
    "S12": ["ARFLOUNDPCOAST", "PSOLEPCOAST", "SPSDOGPCOAST"],
}


@pytest.fixture(scope="module")
def table(shared):
    return lambda name: pd.read_csv(shared / "decline" / f"{name}.csv")


@pytest.fixture(scope="module")
def study(shared):
    """The whole analysis from the area overlaps, for one variant and method."""

    @functools.cache
    def run(variant, method):
        return fw.decline.analyse(
            shared / "decline/ram_extract.csv",
            shared / "decline/area_overlap.csv",
            units=shared / "decline/ram_stocks.csv",
            published_exclusions=True,
            method=method,
            robustness=method == "raw",
            **VARIANTS[variant],
        )

    return lambda variant, method="raw": run(variant, method)


def refit(result, name):
    """One of the supplement's regressions, from the windows of the main analysis."""
    windows = result.windows.copy()
    if name == "S7":
        windows.loc[windows["stock"] == "BWHITCH", "status"] = "included"
    return fw.decline.analyse(windows, exclude=OMITTED.get(name, []), robustness=False)


def statistic(result, row):
    if pd.isna(row.term):
        return result.models.set_index("model").at[row.model, row.statistic.replace("adj_", "adjusted_")]
    column = {"coef": "estimate", "p": "p_value"}.get(row.statistic, row.statistic)
    return result.coefficients.set_index(["model", "parameter"]).at[
        (row.model, TERMS.get(row.term, row.term)), column
    ]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_all_26_windows(study, table, variant, method):
    expected = table("reference/windows").query("variant == @variant and method == @method")
    found = study(variant, method).windows.set_index("stock")
    assert sorted(found.index) == sorted(expected["piscivore_stockid"])
    assert len(found) == 26
    found = found.loc[expected["piscivore_stockid"]]
    for column in ("start_year", "end_year"):
        assert list(found[column]) == list(expected[column])
    for theirs, ours in (VALUES | ({} if method == "spline" else {"score": "score"})).items():
        assert list(found[ours]) == pytest.approx(list(expected[theirs]), rel=1e-8)


def test_printed_table_s5(study, table):
    printed = table("table_S5").set_index("piscivore_stockid")
    found = study("paper").windows.set_index("stock").loc[printed.index]
    assert list(found["start_year"]) == list(printed["start_year"])
    assert list(found["length"]) == list(printed["period_yr"])
    off = {
        (stock, theirs)
        for theirs, ours in VALUES.items()
        for stock in printed.index[(found[ours] - printed[theirs]).abs() > 0.0051]
    }
    two_herring_stocks_printed = {("CODVIa", "M_ff"), ("HADVIa", "M_ff"), ("WHITVIa", "M_ff")}
    unexplained_and_outside_the_fit = {("BWHITNEA", "B_pi"), ("BWHITCH", "M_pi")}
    assert off == two_herring_stocks_printed | unexplained_and_outside_the_fit


def test_yearly_series(study, table):
    expected = table("reference/joined_series").sort_values(["piscivore_stockid", "year"])
    found = study("paper").series.sort_values(["stock", "year"])
    np.testing.assert_allclose(
        found[["year", "biomass", "piscivore_rate", "forage_rate"]],
        expected[["year", "biomass", "ER_pi", "ER_ff"]],
        rtol=1e-8,
    )


@pytest.mark.parametrize(
    ("variant", "estimates", "adjusted_r2"),
    [
        ("paper", [1.175, -9.603, -13.400, 51.142], 0.258),
        ("full_precision", [1.196, -9.687, -13.380, 51.173], 0.245),
        ("clean", [1.096, -9.098, -12.631, 46.789], 0.226),
    ],
)
def test_main_fit(study, variant, estimates, adjusted_r2):
    result = study(variant)
    fit = result.models.set_index("model").loc["interaction"]
    assert (result.model, fit["predators"]) == ("interaction", 23)
    assert list(result.coefficients["estimate"][-4:]) == pytest.approx(estimates, abs=5e-4)
    assert fit["adjusted_r2"] == pytest.approx(adjusted_r2, abs=5e-4)
    assert "The interaction is fragile" in result.summary()


@pytest.mark.parametrize("name", [*OMITTED, "S7"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_statistic_of_the_regressions(study, table, variant, name):
    expected = table("reference/regressions").query("variant == @variant and table == @name")
    result = refit(study(variant), name)
    found = [statistic(result, row) for row in expected.itertuples()]
    assert found == pytest.approx(list(expected["value"]), rel=1e-8)
    assert {result.model} == set(expected.query("selected == 1")["model"])
    if name != "main":
        check = study(variant).refits.set_index("name").loc["BWHITCH" if name == "S7" else f"Table {name}"]
        assert check["model"] == result.model
        assert check["piscivore_rate:forage_rate"] == pytest.approx(result.coefficients["estimate"].iloc[-1])


def test_printed_tables_s6_s7_s11_s12(study, table):
    results = {name: refit(study("paper"), name) for name in ("S6", "S7", "S11", "S12")}
    printed = table("published_regressions").query("table in @results")

    def matches(row):
        value, text = statistic(results[row.table], row), row.published
        if text.startswith("<"):
            return value < float(text[1:])
        return abs(value - float(text)) <= 0.5 * 10.0 ** -len(text.partition(".")[2])

    off = [(row.table, row.model, row.statistic) for row in printed.itertuples() if not matches(row)]
    assert len(printed) == 132
    assert off == [  # Apparent misprints.
        ("S6", "additive", "adj_r2"),
        ("S6", "additive", "delta_aic"),
        ("S6", "piscivore_only", "adj_r2"),
        ("S6", "piscivore_only", "delta_aic"),
        ("S7", "additive", "aic"),
        ("S12", "additive", "coef"),
        ("S12", "piscivore_only", "se"),
    ]


@pytest.mark.parametrize("variant", VARIANTS)
def test_grid_of_window_lengths(study, table, variant):
    expected = table("reference/window_grid").query("variant == @variant")
    cells = study(variant).grid.merge(
        expected, left_on=["method", "shortest", "longest"], right_on=["method", "min_len", "max_len"]
    )
    assert len(cells) == len(study(variant).grid) == 276
    assert list(cells["model"]) == list(cells["best_model"])
    differs = (cells["adjusted_r2"] - cells["adj_r2"]).abs() > 1e-8
    assert list(differs) == list(rests_on_a_tie(cells) & (variant == "paper"))


def rests_on_a_tie(cells):
    return (cells["method"] == "regression") & (cells["shortest"] == 14)


def test_five_cells_of_table_s10_rest_on_an_exact_tie(study, table):
    """Two 14-year slopes of arrowtooth flounder are equal. The authors' rounding error chose the later."""
    result = study("paper")
    flounder = result.series.query("stock == 'ARFLOUNDPCOAST'").set_index("year")["biomass"].astype(int)
    earlier, later = (flounder.loc[start : start + 13] @ np.arange(-13, 14, 2) for start in (1962, 1963))
    assert earlier == later

    options = {"method": "regression", "lengths": (14, 15), "published_exclusions": True, "robustness": False}
    pairs = table("area_overlap")
    series = table("ram_extract").query("stockid != 'ARFLOUNDPCOAST' or year != 1962")
    forced_later = fw.decline.analyse(series, pairs, **options, **VARIANTS["paper"])
    authors = table("reference/window_grid").query("variant == 'paper' and table == 'S10' and min_len == 14")
    assert list(authors["authors_adj_r2"]) == pytest.approx([forced_later.models["adjusted_r2"].iloc[-1]] * 5)


def test_printed_tables_s8_to_s10(study, table):
    grid = study("paper").grid
    cells = grid.assign(table=grid["method"].map(METHODS)).merge(
        table("published_regressions"),
        left_on=["table", "shortest", "longest"],
        right_on=["table", "min_len", "max_len"],
        suffixes=("", "_printed"),
    )
    shown = cells["model_printed"] != "not_shown"
    assert len(cells) == 276
    assert list(shown) == list(cells["adjusted_r2"] >= 0.05)
    assert list(cells["model"][shown]) == list(cells["model_printed"][shown])
    differs = (cells["adjusted_r2"] - cells["published"].astype(float)).abs() > 0.005
    assert list(differs) == list(rests_on_a_tie(cells))
    assert dict(grid.query("model == 'interaction'")["method"].value_counts()) == {
        "raw": 69,
        "spline": 27,
        "regression": 35,
    }


@pytest.mark.parametrize("variant", VARIANTS)
def test_cooks_distances(study, table, variant):
    expected = table("reference/cooks_distance").query("variant == @variant").set_index("piscivore_stockid")
    found = refit(study(variant), "S7").windows.set_index("stock")["cooks_distance"].dropna()
    assert dict(found) == pytest.approx(dict(expected["cooks_distance"]), rel=1e-8)
    assert study(variant).refits.set_index("name").at["BWHITCH", "cooks_distance"] == pytest.approx(
        found["BWHITCH"]
    )


def test_every_stock_is_used_or_has_a_reason(study, table):
    result = study("clean")
    used = {*result.windows["stock"], *";".join(result.windows["forage_stocks"]).split(";")}
    named = {*table("ram_extract")["stockid"], *table("area_overlap").iloc[:, :2].to_numpy().ravel()}
    assert used | set(result.dropped["stock"]) == named
    assert result.dropped.set_index("stock").at["SPRATNS", "reason"] == "no exploitation rate"


def test_the_papers_sprat_denominator_is_flagged_as_mixing_units(study):
    assert any("not in one unit" in text and "SPRATNS (relative)" in text for text in study("paper").warnings)
    assert not any("not in one unit" in text for text in study("clean").warnings)


def test_the_bundled_table_serves_as_the_list_of_pairs(study, shared):
    result = fw.decline.analyse(
        shared / "decline/ram_extract.csv",
        fw.datasets.path("decline-paper"),
        published_exclusions=True,
        robustness=False,
    )
    pd.testing.assert_frame_equal(result.coefficients, study("clean").coefficients)


def test_thesis(shared, table):
    result = fw.decline.analyse(
        shared / "decline/ram_extract.csv",
        table("pairings").query("study == 'thesis' and role == 'used'"),
        variant="thesis",
        published_exclusions=True,
        significant_figures=3,
    )
    rows = table("reference/thesis_rows").query("variant == 'paper'")
    found = result.windows.set_index("stock").loc[rows["piscivore_stockid"]]
    values = found[["biomass_ratio", "piscivore_rate", "forage_rate"]].to_numpy()
    assert list(found["start_year"]) == list(rows["start_year_found"])
    np.testing.assert_allclose(values, rows[["decline", "ER_pi", "ER_ff"]], rtol=1e-8)
    expected = table("reference/regressions").query("variant == 'paper' and table == 'thesis_fig5.6'")
    ours = result.coefficients[["estimate", "se", "t", "p_value"]].to_numpy().ravel()
    assert [*ours, result.models.at[0, "r2"]] == pytest.approx(list(expected["value"]), rel=1e-8)
    printed = table("table_5C2").set_index("piscivore_stockid").loc[found.index]
    assert np.all(np.abs(values - printed[["decline", "ER_pi", "ER_ff"]]) <= [0.0005, 0.005, 0.005])
    assert list(result.coefficients["estimate"]) == pytest.approx([0.33907, -0.07214, 0.09257], abs=5e-6)
    assert any("ANCHOBAYB for BWHITNEA, HERRIsum for BWHITNEA" in text for text in result.warnings)
