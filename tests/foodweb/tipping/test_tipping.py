import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w

import fishweb as fw
from fishweb.foodweb import invasion_rate, lyapunov_exponent, sweep, tipping_points
from fishweb.foodweb._long_run.ramp import ramp
from fishweb.foodweb._models.web import from_toml, to_toml
from fishweb.foodweb._solvers.batch import Batch


@pytest.fixture(scope="module")
def diagram(baltic):
    return tipping_points(baltic, "cod.fishing", (0, 3), sensitivity=True)


def nearest(table, row):
    alike = table[(table["kind"] == row["kind"]) & (table["period"] == row["period"])]
    return alike.loc[(alike["cod.fishing"] - row["cod.fishing"]).abs().idxmin()]


def check_thresholds(table, expected):
    for _, row in expected.iterrows():
        assert nearest(table, row)["cod.fishing"] == pytest.approx(row["cod.fishing"], abs=1e-4)


def test_the_baltic_thresholds(diagram, reference):
    check_thresholds(
        diagram.table,
        reference("thresholds").query("`clupeid_food.max_density` == 98 and `clupeid.fishing` == 0.2"),
    )
    assert not diagram.warnings
    collapse = diagram.table[diagram.table["collapse"]]
    assert collapse[["kind", "period", "species", "direction"]].values.tolist() == [
        ["fold", 2, "cod", "rising"]
    ]
    assert "collapses when cod.fishing rises past 0.4828" in diagram.summary()
    two_states = diagram.ranges.query("state == 'two_states'")
    np.testing.assert_allclose(two_states[["lower", "upper"]], [[0.431269, 0.482765]], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("density", [95, 98, 130])
def test_every_reference_threshold_across_clupeid_fishing(baltic, reference, density):
    expected = reference("thresholds").query("`clupeid_food.max_density` == @density")
    web = baltic.set({"clupeid_food.max_density": density})
    found = tipping_points(
        web, "cod.fishing", (0.15, 3), across={"clupeid.fishing": expected["clupeid.fishing"].unique()}
    )
    assert not found.warnings
    for level, rows in expected.groupby("clupeid.fishing"):
        table = found.table[found.table["clupeid.fishing"] == level]
        check_thresholds(table, rows)
        if level >= 1 or (level, density) == (0.5, 95):
            assert table.loc[table["collapse"], "kind"].tolist() == ["invasion"]
    assert found.plot().axes[0].get_ylabel().startswith("Clupeid fishing")


def test_the_reference_sensitivities(diagram, reference, corrected_sensitivities):
    thresholds = reference("thresholds").query(
        "`clupeid_food.max_density` == 98 and `clupeid.fishing` == 0.2"
    )
    for _, row in (
        reference("threshold_sensitivities").merge(thresholds[["kind", "period", "cod.fishing"]]).iterrows()
    ):
        ours = nearest(diagram.sensitivities[diagram.sensitivities["parameter"] == row["parameter"]], row)
        if row["kind"] == "period_doubling":
            row["derivative"] = corrected_sensitivities.get(row["parameter"], row["derivative"])
        assert ours["derivative"] == pytest.approx(row["derivative"], rel=0.01)
        assert ours["elasticity"] == pytest.approx(
            row["derivative"] * ours["value"] / row["cod.fishing"], rel=0.01
        )


def test_the_small_stable_stock_below_the_invasion_point_is_real(baltic, diagram):
    """Plain simulation confirms the fold at 0.4226, below which a scarce stock jumps up."""
    fold = diagram.table.query("kind == 'fold' and period == 1 and stable")["cod.fishing"].item()
    scarce = baltic.set(
        {f"cod.{stage}.biomass": 0.01 for stage in ("juvenile", "small_adult", "large_adult")}
    )
    grid = sweep(
        scarce, {"cod.fishing": [fold - 0.001, fold + 0.001], "clupeid.fishing": [0.2]}, years=30_000
    )
    below, above = grid["cod.adults"].values.ravel()
    assert below > 3
    assert 0.01 < above < 1
    assert not grid["drifting"].any()


def test_a_slow_ramp_brackets_the_same_collapse(baltic):
    batch, values = Batch.of(baltic, ["cod.fishing", "clupeid.fishing"], rtol=1e-5), np.array([0.4, 0.2])
    row = batch.varied.index("cod.fishing")
    varied = np.repeat(values[:, None], 3, axis=1)
    varied[row, 1], varied[batch.varied.index("clupeid.fishing"), 2] = 0.9, 1.0
    kept, lost = ramp(batch, varied, batch.start(varied), row, 1.0, "cod", first_step=0.6 / 16)
    assert kept[0] < 0.482765 < lost[0] + 1e-3 < kept[0] + 2e-3
    np.testing.assert_array_equal([kept[1:], lost[1:]], [[np.nan, 1.0], [0.9, np.nan]])


def test_a_falling_parameter_can_collapse_a_stock(baltic):
    """Less fishing of the prey collapses the predator, at the same edge seen from the other side."""
    table = tipping_points(baltic.set({"cod.fishing": 0.4827653}), "clupeid.fishing", (0.1, 0.4)).table
    row = table[table["collapse"]].squeeze()
    assert (row["species"], row["direction"]) == ("cod", "falling")
    assert row["clupeid.fishing"] == pytest.approx(0.2, abs=1e-4)


def test_a_range_without_thresholds_says_so(baltic):
    found = tipping_points(baltic, "cod.fishing", (0.25, 0.35))
    assert found.table.empty
    assert "No threshold was found" in found.summary()
    assert len(found.plot().axes) == 2


@pytest.mark.slow
def test_a_failed_stretch_is_reported(baltic):
    found = tipping_points(baltic, "clupeid_food.turnover", (1e5, 1e6))
    assert found.failed
    assert any("clupeid_food.turnover" in warning and "failed" in warning for warning in found.warnings)


def test_the_result_is_saved_whole_and_drawn(diagram, tmp_path):
    diagram.save(tmp_path / "diagram.nc")
    again = fw.load(tmp_path / "diagram.nc")
    for name, table in diagram.tables().items():
        pd.testing.assert_frame_equal(again.tables()[name], table)
    assert again.summary() == diagram.summary()
    assert {line.get_linestyle() for line in again.plot().axes[0].lines} >= {"-", "--"}


def test_the_invasion_rate_is_the_growth_of_a_rare_stock(baltic):
    assert invasion_rate(baltic.set({"cod.fishing": 0.4312688}), "cod") == pytest.approx(0, abs=1e-6)
    rare = baltic.set(
        {f"cod.{stage}.biomass": 1e-100 for stage in ("juvenile", "small_adult", "large_adult")}
    )
    early, late = (
        sweep(rare, {"cod.fishing": [0.2], "clupeid.fishing": [0.2]}, years=years, rtol=1e-8)
        for years in (300, 400)
    )
    growth = np.log(late["cod.juvenile.final"] / early["cod.juvenile.final"]).item() / 100
    assert invasion_rate(baltic.set({"cod.fishing": 0.2}), "cod") == pytest.approx(growth, rel=1e-4)


def test_lyapunov_exponents_tell_orbits_cycles_and_chaos_apart(baltic):
    orbit, cycle, chaos = (
        lyapunov_exponent(baltic.set({"cod.fishing": cod, "clupeid.fishing": clupeid}), years=1024)
        for cod, clupeid in ((0.4, 0.2), (0.1, 1.0), (0.0, 0.174))
    )
    assert orbit.estimate < -0.01
    assert abs(cycle.estimate) < 3e-3
    assert chaos.estimate > 4 * chaos.standard_error > 0


@pytest.mark.parametrize(
    ("path", "span", "across", "message"),
    [
        ("cod.fishing", (1, 1), None, "lower and a higher"),
        ("cod.fishing", (-1, 1), None, "0 or more"),
        ("cod.juvenile.biomass", (0, 1), None, "only the start"),
        ("cod.fishing", (0, 1), {"cod.fishing": [1]}, "other than cod.fishing"),
    ],
)
def test_bad_requests_are_refused(baltic, path, span, across, message):
    with pytest.raises(fw.InputError, match=message):
        tipping_points(baltic, path, span, across=across)


def test_a_depleted_start_does_not_hide_the_collapse(baltic):
    scarce = baltic.set(
        {"cod.juvenile.biomass": 0.4, "cod.small_adult.biomass": 0.4, "cod.large_adult.biomass": 0.08}
    )
    table = tipping_points(scarce, "cod.fishing", (0.46, 0.6)).table
    assert table.loc[table["collapse"], "cod.fishing"].item() == pytest.approx(0.482765, abs=1e-4)


@pytest.mark.slow
def test_with_continuous_reproduction_the_collapse_is_where_a_slow_ramp_finds_it(baltic):
    web = baltic.set(
        {"cod.continuous_share": 1, "clupeid.continuous_share": 1, "clupeid_food.max_density": 95}
    )
    table = tipping_points(web, "cod.fishing", (1, 2)).table
    pushed = sweep(web, {"cod.fishing": np.arange(1, 1.7, 0.005)}, follow="cod.fishing", years=300)
    last_kept = pushed["cod.fishing"][pushed["cod.adults"].sel(direction="up") > 1].max().item()
    assert table.loc[table["collapse"], "cod.fishing"].item() == pytest.approx(last_kept, abs=0.006)
    assert last_kept == pytest.approx(1.66, abs=0.006)


def with_species(web, resources, **species):
    model = (
        tomllib.loads(to_toml(web))
        if web
        else {"format": 1, "season_days": 200, "resources": {}, "species": {}}
    )
    model["resources"] |= {name: {"density": 1, "max_density": 2, "turnover": 0.1} for name in resources}
    rates = {
        "ingestion": 0.05,
        "half_saturation": 1,
        "efficiency": 0.4,
        "maintenance": 0.005,
        "mortality": 0.001,
    }
    adult = rates | {"biomass": 1, "growth_share": 0, "selectivity": 1, "landed": True}
    for name, diet in species.items():
        model["species"][name] = {
            "fishing": 0.3,
            "continuous_share": 0,
            "stages": {"adult": adult | {"diet": diet}},
        }
    return from_toml(tomli_w.dumps(model))


@pytest.mark.slow
def test_a_species_displaced_by_an_invader_is_told_from_one_that_fades():
    web = with_species(None, ["mud"], a={"mud": 1, "b.adult": 0.05}, b={"mud": 1, "a.adult": 0.05})
    table = tipping_points(web, "a.fishing", (0, 2)).table.query("stable")
    assert table[["kind", "species", "collapse"]].values.tolist() == [
        ["invasion", "b", False],
        ["displacement", "a", True],
    ]
    assert invasion_rate(web.set({"a.fishing": table["a.fishing"].iloc[0]}), "b") == pytest.approx(
        0, abs=1e-5
    )


@pytest.mark.slow
def test_a_bystander_has_no_second_state_while_the_others_cycle(baltic):
    found = tipping_points(with_species(baltic, ["mud"], eel={"mud": 1}), "cod.fishing", (0.1, 0.15))
    assert found.ranges[["state", "lower", "upper"]].values.tolist() == [["persists", 0.1, 0.15]] * 3
    assert (found.cycles["cod.adults.max"] > 1.5 * found.cycles["cod.adults.min"]).all()


@pytest.mark.slow
def test_a_collapse_too_slow_to_see_at_its_threshold_is_bracketed(baltic):
    """At this productivity the 2-year cycle is left by way of a very slowly growing longer swing."""
    found = tipping_points(baltic.set({"clupeid_food.max_density": 130}), "cod.fishing", (0.1, 2))
    row = found.table[found.table["collapse"]].squeeze()
    assert 1.369 < row["lower"] <= row["upper"] < 1.373
    assert not found.warnings


@pytest.mark.slow
def test_a_bracket_around_an_exact_collapse_is_not_a_second_one(baltic):
    table = tipping_points(baltic, "cod.fishing", (0.2, 2)).table
    assert table.loc[table["collapse"], "cod.fishing"].tolist() == [pytest.approx(0.482765, abs=1e-4)]
