import numpy as np
import pytest
from scipy import integrate, stats

from fishweb.surplus._assess.continuous import advise, project


def certain(*, depletion=0.4, f=0.3, f_sd=0.0, season=(0,) * 16, seasons=(0.0,)):
    """A Schaefer stock with r = 0.5 and K = 1,000 that is known exactly."""
    centre = np.append(np.log([125, 1000, 2, depletion, f]), seasons)
    fixed = {"anchor": np.log(0.5), "b_msy_factor": 1.0, "f_msy_factor": 1.0, "process_sd": 0.0, "year": 2020}
    return {
        "centre": centre,
        "covariance": np.zeros((len(centre),) * 2),
        "season": np.array(season),
        "f_sd": f_sd,
    } | fixed


def test_a_known_stock_follows_its_differential_equation():
    table = project(certain(), catches=[100], f_multiples=[0.5], f_msy_multiples=[1], rates=[0.1], years=8)
    removals = {"catch 100": lambda b: 100, "0.5 current F": lambda b: 0.15 * b, "F_MSY": lambda b: 0.25 * b}
    for name, removal in (removals | {"F 0.1": lambda b: 0.1 * b}).items():
        exact = integrate.solve_ivp(
            lambda _, b, removal=removal: 0.5 * b * (1 - b / 1000) - removal(b),
            (0, 8),
            [400],
            t_eval=range(1, 9),
            rtol=1e-8,
        )
        rows = table[table["scenario"] == name]
        assert rows["year"].tolist() == list(range(2020, 2028))
        np.testing.assert_allclose(rows["end_b_ratio"], exact.y[0] / 500, rtol=3e-3)  # Euler's error


def test_a_quota_is_taken_in_its_season_or_marked():
    state = certain(season=(-1,) * 8 + (0,) * 8, seasons=[np.log(2)])
    table = project(state, catches=[0, 100, 1e9], years=30).groupby("catch").last()
    assert table["p_shortfall"].tolist() == [0, 0, 1]
    assert table["outcome"].tolist() == ["above B_MSY", "above B_MSY", "collapse"]
    assert table.at[100, "catch_lower"] == pytest.approx(100)
    assert np.isfinite(table.select_dtypes("number")).all(axis=None)


def test_intermediate_years_come_first():
    later = project(certain(), catches=[90], years=2, intermediate=[90, 90])
    whole = project(certain(), catches=[90], years=4)
    assert later["year"].tolist() == [2022, 2023]
    np.testing.assert_allclose(later["end_b_ratio"], whole["end_b_ratio"][2:])
    held = project(certain(), f_multiples=[1], years=2)["end_b_ratio"]
    advice = advise(certain(), intermediate=[None]).set_index("scenario").loc["current F"]
    assert advice[["year", "start_b_ratio", "end_b_ratio"]].tolist() == pytest.approx([2021, *held])


@pytest.mark.parametrize(("b_ratio", "target"), [(1.2, 1), (0.5, 1), (0.4, 0.8), (0.31, 0.62), (0.29, 0)])
def test_the_ices_rule_lowers_f_below_the_trigger(b_ratio, target):
    assert advise(certain(depletion=b_ratio / 2)).at[0, "f_ratio"] == pytest.approx(target)


def test_the_ices_rule_takes_the_35th_percentile():
    state = certain(depletion=0.5)
    # At B_MSY and F_MSY, an error in K and the production together only scales the catch.
    state["covariance"][:2, :2] = 0.3**2
    catches = advise(state).set_index("scenario")["catch"]
    assert catches["F_MSY"] == pytest.approx(125)
    assert catches["ICES rule"] == pytest.approx(stats.lognorm.ppf(0.35, 0.3, scale=125), rel=1e-5)
    assert advise(certain(depletion=0.5, f_sd=0.3)).at[0, "catch"] < 120


@pytest.mark.parametrize("catch", [0, 1e6])
def test_an_extreme_intermediate_catch_gives_a_result(report, catch):
    advice = advise(report.final_state, intermediate=[catch])
    assert np.isfinite(advice.select_dtypes("number")).all(axis=None)
    assert (advice["status"] == "ok").all() == (catch == 0)
    table = project(report.final_state, f_msy_multiples=[1], intermediate=[catch], years=1)
    assert table.at[0, "p_shortfall"] == (catch > 0)
    assert table.at[0, "f_ratio"] == pytest.approx(1, abs=0.05)


def test_a_projection_agrees_with_the_fit_where_they_overlap(invent, plain):
    report = plain(invent(lead=2, years=25, noise=1.5)[0], shape=1.0)
    fitted = report.states.set_index("time").loc[2016.0]
    assert advise(report.final_state, intermediate=[None]).at[0, "start_b_ratio"] == pytest.approx(
        fitted["b_ratio"]
    )
    drawn = project(report.final_state, rates=[0], intermediate=[None], years=1).iloc[0]
    sd = np.log(fitted["b_ratio_upper"] / fitted["b_ratio"]) / stats.norm.ppf(0.975)
    expected = stats.norm.cdf(0, np.log(fitted["b_ratio"]), sd)
    assert 0.02 < expected < 0.98
    assert drawn["p_yellow"] == pytest.approx(expected, abs=0.03)


def test_quadrants_sum_to_one_and_risk_rises_with_the_quota(report):
    table = project(report.final_state, catches=[0, 1000, 1250, 1500, 3000])
    np.testing.assert_allclose(table[["p_green", "p_yellow", "p_orange", "p_red"]].sum(axis=1), 1)
    green = table.pivot(index="catch", columns="year", values="p_green")
    assert (np.diff(green, axis=0) <= 0).all() and green.iloc[0, -1] > 0.99 > 0.01 > green.iloc[-1, -1]
    alone = project(report.final_state, catches=[1250])
    np.testing.assert_array_equal(alone["p_green"], green.loc[1250])
