import jax
import numpy as np
import pandas as pd
import pytest

from fishweb import InputError, age, datasets

PLAICE_COLUMNS = {
    "selectivity": "landings_sel",
    "discard_selectivity": "discards_sel",
    "weight": "stock_wt_kg",
    "catch_weight": "landings_wt_kg",
    "discard_weight": "discards_wt_kg",
    "natural_mortality": "m",
    "f_before_spawning": "prop_f",
    "m_before_spawning": "prop_m",
}
# Every age alike, so yield per recruit is F / Z and spawners per recruit 1 / (1 - exp(-Z)).
FLAT = pd.DataFrame(
    {"age": ["1", "2+"], "selectivity": 1, "weight": 1, "maturity": 1, "natural_mortality": 0.2}
)


def points(data, **options):
    return age.reference_points(data, **options).table.set_index("point")


def test_matches_flbrp_plaice(shared):
    folder = shared / "age" / "refpts"
    curve = pd.read_csv(folder / "ple4_stock_recruit.csv").iloc[0]
    recruitment = age.Recruitment("ricker", a=curve["a"], b=curve["b"])
    ours = points(
        folder / "ple4_inputs.csv", recruitment=recruitment, fbar_ages=(2, 6), columns=PLAICE_COLUMNS
    )
    ours = ours.loc[["unfished", "Fmsy", "Fcrash", "F0.1", "Fmax", "F30%SPR"]]
    expected = pd.read_csv(folder / "ple4_expected.csv")
    np.testing.assert_allclose(ours["f"], expected["fbar"], atol=1e-5, rtol=0)
    totals = ours.drop("Fcrash")[["yield", "recruits", "ssb", "biomass"]]
    np.testing.assert_allclose(totals, expected.drop(index=2).iloc[:, 2:], rtol=1e-4)


def test_riga_equilibria_match_the_reference(riga, shared):
    scenarios = age.load_scenarios(riga["riga"])
    for name, *expected in pd.read_csv(shared / "age" / "reference" / "equilibrium.csv").itertuples(
        index=False
    ):
        one = scenarios[str(name)]
        traits = {"weight": one.biology.weight, "maturity": one.biology.maturity}
        biology = age.Biology(**traits, natural_mortality=one.biology.natural_mortality[0])
        state = age.equilibrium(biology, one.fishing[0], recruitment=one.recruitment)
        ours = [state[key] for key in ("ssb_per_recruit", "yield_per_recruit", "ssb", "yield", "recruits")]
        np.testing.assert_allclose(ours, expected, rtol=1e-6)


def test_closed_forms_and_a_missing_fmax():
    result = age.reference_points(FLAT, recruitment=age.Recruitment("beverton-holt", a=0.5, b=1.0))
    table = result.table.set_index("point")
    expected = [0.2 * (np.sqrt(10) - 1), -np.log1p(np.expm1(-0.2) / 0.3) - 0.2, np.log(2) - 0.2]
    np.testing.assert_allclose(table["f"][["F0.1", "F30%SPR", "Fcrash"]], expected, rtol=1e-10)
    assert not table["exists"]["Fmax"] and table.loc["Fmax", "f":"recruits"].isna().all()
    assert result.warnings == (
        "Fmax does not exist: yield per recruit is highest at F = 5, the end of the search.",
    )
    assert table["yield"]["Fmsy"] >= result.curve["yield"].max()


def test_discards_kill_but_do_not_count_as_yield():
    table = points(
        FLAT.assign(selectivity=1.5, discard_selectivity=0.5, discard_weight=0.6), fbar_ages=(1, 2)
    )
    f = points(FLAT)["f"]["F0.1"]
    found = table.loc["F0.1", ["f", "yield_per_recruit", "discards_per_recruit"]].tolist()
    assert found == pytest.approx([f, 0.75 * f / (f + 0.2), 0.25 * 0.6 * f / (f + 0.2)])


@pytest.mark.parametrize(
    ("a", "missing", "reason"),
    [(0.1, ["Fmsy", "Fcrash"], "dies out even unfished"), (2.0, ["Fcrash"], "still replaces")],
)
def test_points_that_do_not_exist_say_why(a, missing, reason):
    table = points(FLAT, recruitment=age.Recruitment("ricker", a=a, b=1.0), spr=0.01)
    assert not table["exists"][[*missing, "F1%SPR"]].any()
    assert all(reason in note for note in table["note"][missing])


def test_a_hockey_stick_may_peak_at_the_brink():
    table = points(FLAT, recruitment=age.Recruitment("hockey-stick", a=0.5, b=10.0))
    assert table["f"]["Fmsy"] == pytest.approx(np.log(2) - 0.2)
    assert table["ssb"]["Fmsy"] == pytest.approx(10) and "collapses" in table["note"]["Fmsy"]


@pytest.mark.parametrize(
    ("model", "b"), [("ricker", 4.5e-5), ("beverton-holt", 1e-4), ("hockey-stick", 8000)]
)
@pytest.mark.slow
def test_a_long_projection_at_fmsy_settles_at_msy(plan, model, b):
    plan["recruitment"] |= {"model": model, "b": b}
    plan["biology"] |= {"f_before_spawning": 0.1, "m_before_spawning": 0.3}
    msy = points(plan).loc["Fmsy"]
    plan["years"] = [1960, 2400]
    plan["scenario"][0]["fishing"] = np.array(plan["scenario"][0]["fishing"]) / 0.58 * msy["f"]
    path = age.simulate(age.load_scenarios(plan)["1"])
    assert [path["ssb"][-1], path["yield"][-1]] == pytest.approx([msy["ssb"], msy["yield"]], rel=1e-6)


def test_equilibrium_gradients_match_finite_differences():
    def landed(x):
        biology = age.Biology(
            weight=np.array([1.0, 2, 3]), maturity=np.array([0, 0.5, 1]), natural_mortality=x[0]
        )
        curve = age.Recruitment("ricker", a=x[1], b=x[2])
        return age.equilibrium(biology, x[3] * np.ones(3), discarding=x[4], recruitment=curve)["yield"]

    at = np.array([0.2, 3, 0.1, 0.3, 0.1])
    differences = [(landed(at + step) - landed(at - step)) / 2e-6 for step in 1e-6 * np.eye(5)]
    np.testing.assert_allclose(jax.jit(jax.grad(landed))(at), differences, rtol=1e-6)


def test_yearly_values_are_averaged_over_recent_years():
    selectivity = pd.DataFrame({"year": [2010, 2011, 2012]} | {str(a): [9, 0.5, 1.5] for a in range(1, 9)})
    result = age.reference_points(selectivity, biology=datasets.path("lowestoft"), recent_years=2)
    assert result.inputs["selectivity"].tolist() == [1.0] * 8
    assert "2011 to 2012" in result.warnings[0] and "plus group" in result.warnings[1]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (FLAT.assign(maturity=1.5), {}, "maturity is 1.5, outside 0 to 1"),
        (FLAT.assign(maturity=0), {}, "nothing spawns"),
        (FLAT.assign(selectivity=0), {}, "nothing is landed"),
        (FLAT.assign(selectivity=-1), {}, "negative"),
        (FLAT.assign(natural_mortality=0), {}, "grow for ever"),
        (FLAT.assign(age=[1, 3]), {}, "Ages differ.*age 2"),
        (FLAT.drop(columns="weight"), {}, "no column 'weight'"),
        (FLAT[:1], {}, "too few ages"),
        (FLAT, {"biology": FLAT.assign(age=[2, 3])}, "Ages differ"),
        (FLAT, {"spr": 30}, "between 0 and 1"),
        (FLAT, {"fbar_ages": (2, 6)}, "fbar_ages"),
        (FLAT, {"recruitment": age.Recruitment("ricker", a=1.0, b=-1.0)}, "above 0"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(InputError, match=message):
        age.reference_points(data, **options)
