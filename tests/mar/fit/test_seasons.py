import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from statsmodels.tsa.api import VAR

import fishweb as fw
from fishweb.mar._fit.read import read_columns
from fishweb.mar._fit.times import _parts, month_number

B = np.array([[0.6, 0.15], [-0.2, 0.5]])
QUICK = ["--replicates", 0, "--holdout", 0]


@pytest.fixture
def monthly():
    """March 2000 to September 2009."""
    generator, steps = np.random.default_rng(0), np.arange(2, 117)
    u, angle = generator.normal(size=(len(steps), 2)), 2 * np.pi * steps / 12
    x = (
        generator.normal(0, 0.2, u.shape)
        - 0.1 * u
        + np.column_stack([0.4 * np.sin(angle), 0.3 * np.cos(angle)])
    )
    for step in range(1, len(x)):
        x[step] += B @ x[step - 1]
    return pd.DataFrame(
        {"year": 2000 + steps // 12, "month": steps % 12 + 1, "a": np.exp(x[:, 0]), "b": np.exp(x[:, 1])}
        | {"a.exploitation": 0.3 + 0.05 * u[:, 0], "b.exploitation": 0.3 + 0.05 * u[:, 1]}
    )


def read(table, **columns):
    return read_columns(table, series=None, covariates=[], columns=columns, exploitation="auto")[0]


@pytest.mark.parametrize(
    "options",
    [{"season": "factor"}, pytest.param({"season": "fourier", "harmonics": 2}, marks=pytest.mark.slow)],
)
def test_seasonal_fits_and_forecasts_equal_those_of_statsmodels(quick_fit, monthly, options):
    fit = quick_fit(monthly, exploitation="none", intercept=True, forecast=5, **options)
    months = np.arange(2, 122) % 12
    waves = [wave(np.pi * k * months / 6) for k in (1, 2) for wave in (np.sin, np.cos)]
    terms = np.eye(12)[months, 1:] if options["season"] == "factor" else np.column_stack(waves)
    y = np.log(monthly[["a", "b"]].to_numpy())
    peer = VAR(y, exog=terms[:-5]).fit(1)
    np.testing.assert_allclose(fit.matrices["B"], peer.coefs[0], atol=1e-8)
    assert fit.statistics["log_likelihood"] == pytest.approx(peer.llf)
    assert fit.statistics["parameters"] == peer.params.size + 3
    np.testing.assert_allclose(
        np.log(fit.forecast["estimate"]), peer.forecast(y[-1:], 5, terms[-5:]).T.ravel()
    )
    assert fit.forecast[["year", "month"]][2:4].to_numpy().tolist() == [[2009, 12], [2010, 1]]
    long_run = peer.forecast(y[-1:], 123, np.tile(terms[-12:], (12, 1))[7:130])[-12:]
    np.testing.assert_allclose(np.log(fit.seasons["level"]), long_run.T.ravel(), atol=1e-8)
    assert "each month from Mar 2000 to Sep 2009" in fit.summary()


@pytest.mark.slow
def test_limits_hold_in_the_worst_month_of_a_saved_fit(monthly, tmp_path):
    fw.mar.fit(monthly, season="fourier", search=True, replicates=20, progress=False).save(
        tmp_path / "fit.nc"
    )
    fit, shares = fw.load(tmp_path / "fit.nc"), {"a": 0.2, "b": 0.3}
    B, D, Sigma, season = (fit.matrices[name].values for name in ("B", "D", "Sigma", "season"))
    V = linalg.solve_discrete_lyapunov(B, Sigma)

    def means(rate):
        path = [np.zeros(2)]
        for angle in 2 * np.pi * np.arange(240) / 12:
            path.append(B @ path[-1] + D @ [rate, 0] + season @ [np.cos(angle), np.sin(angle)])
        return np.array(path[-12:])

    found = fw.mar.limits(fit, alpha=0.1, relative_limits=shares, grid=3, progress=False)
    normal, bounds = stats.multivariate_normal(cov=V), np.log(list(shares.values()))
    assert 1 - normal.cdf(means(found.table["upper"][0]) - bounds).min() == pytest.approx(0.1, abs=1e-4)
    worst = fit.seasons["season"][normal.cdf(means(0) - bounds).argmin()]
    assert f"highest in {worst}" in found.summary()

    options = {"objective": "group-total", "groups": {"both": ["a", "b"]}, "limits": {"both": 0.8}}
    upper = fw.mar.limits(fit, alpha=0.1, grid=3, draws=0, **options).table["upper"][0]
    x = means(upper)[:, None] + fit.data["centre"].values + normal.rvs(100_000, random_state=0)
    assert (np.exp(x).sum(axis=2) < 0.8).mean(axis=1).max() == pytest.approx(0.1, abs=0.004)

    assert fit.plot("residuals").axes[2].get_xlabel() == "Lag (months)"
    assert fit.plot("fits").axes[0].lines[-1].get_xdata()[0] == 2009.75
    assert fit.plot("seasons").axes[0].lines[0].get_ydata().tolist() == fit.seasons["level"][:12].tolist()


FORMS = ["%Y-%m-%d", "%Y-%m", "%d/%m/%Y", "%m/%d/%Y", "%b %Y", "%d %B %Y", "%Y%m%d", "%YM%m", "%m/%Y"]


def test_months_and_dates_in_any_form_give_the_same_steps_and_gaps(monthly):
    monthly = monthly.drop(index=[20, 21])
    expected = read(monthly).biomass
    assert len(expected) == 115 and expected["a"].isna().to_numpy().nonzero()[0].tolist() == [20, 21]
    dates, values = pd.to_datetime(monthly[["year", "month"]].assign(day=1)), monthly[["a", "b"]]
    tables = [values.assign(date=dates.dt.strftime(form)) for form in FORMS]
    tables += [values.assign(year=dates), values.set_index(pd.DatetimeIndex(dates).to_period("M"))]
    tables += [monthly.assign(month=dates.dt.month_name()).sample(frac=1, random_state=0)]
    tables += [values.assign(date=dates).melt("date", var_name="stock", value_name="biomass")]
    for table in tables:
        pd.testing.assert_frame_equal(read(table).biomass, expected)
    renamed = monthly.rename(columns={"month": "mo"})
    pd.testing.assert_frame_equal(read(renamed, month="mo").biomass, expected)


def test_the_step_is_the_longest_that_suits_every_row(monthly):
    quarterly = monthly[monthly["month"] % 3 == 2]
    assert read(quarterly).clock.seasons == ["Feb", "May", "Aug", "Nov"]
    numbered = quarterly.assign(quarter=quarterly["month"] // 3 + 1).drop(columns="month")
    assert read(numbered).clock.noun == "quarter" and read(numbered).biomass.notna().all().all()
    assert read(numbered[numbered["quarter"] % 2 == 1]).clock.seasons == ["Q1", "Q3"]
    across = monthly.assign(month=pd.to_datetime(monthly["month"].astype(str), format="%m").dt.month_name())
    assert (
        "each month was fitted as a stock"
        in read(across.pivot(index="year", columns="month", values="a")).notices[0]
    )
    # A yearly survey's month does not make the data monthly.
    yearly = read(monthly[monthly["month"] == 4 + monthly["year"] % 2])
    assert yearly.clock.noun == "year" and list(yearly.biomass) == ["a", "b"]


@given(st.dates(datetime.date(1800, 1, 1), datetime.date(2200, 1, 1)), st.text(max_size=12))
def test_a_date_is_read_in_any_form_and_other_text_raises_nothing(date, stray):
    for form in {*FORMS} - {"%d/%m/%Y", "%m/%d/%Y"}:
        parts = _parts(date.strftime(form))
        assert (int(parts["year"]), month_number(parts["month"])) == (date.year, date.month)
    assert month_number(_parts(stray).get("month", stray)) in (None, *range(1, 13))


@pytest.mark.slow
def test_lags_and_years_count_in_the_right_unit(quick_fit, monthly):
    fit = quick_fit(monthly, lag=2, years=(2002, 2007))
    assert fit.data["year"].values[[0, -1]].tolist() == [2002, 2007 + 11 / 12]
    used = fit.data.sel(driver="a.exploitation", year=2003.0)
    expected = monthly.set_index(["year", "month"])["a.exploitation"][2002, 11]
    assert float(used["drivers"] * used["driver_scale"] + used["driver_centre"]) == pytest.approx(expected)


@pytest.mark.slow
def test_advice_on_seasons_works(follow, monthly):
    monthly.to_csv("all.csv", index=False)
    monthly[monthly["month"] > 3].to_csv("no_winter.csv", index=False)
    assert "cycle" not in follow("seasonal cycle in a, b", "mar", "fit", "all.csv", *QUICK)[1].err
    follow("allows no more", "mar", "fit", "all.csv", "--season", "fourier", "--harmonics", 7, *QUICK)
    follow("Fourier terms", "mar", "fit", "all.csv", "--harmonics", 2, *QUICK)
    options = ["--season", "factor", "--method", "gls", *QUICK]
    follow("no values in Jan, Feb, Mar", "mar", "fit", "no_winter.csv", *options)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(month=t["month"].replace(12, 13)), {}, "'13' is not a month"),
        (lambda t: t.assign(a=t["a"].mask(t.index == 3, 0)), {}, "a is 0 in Jun 2000"),
        (lambda t: t[:6], {}, "Too few months"),
        (lambda t: t[t["month"] == 5], {"season": "factor"}, "several rows a year"),
        (lambda t: t, {"harmonics": 2}, "--season fourier"),
        (
            lambda t: t[["a", "b"]].set_index(pd.date_range("2000-01-01", periods=len(t), freq="14D")),
            {},
            "second row for Jan 2000",
        ),
        (
            lambda t: t[["a"]].assign(date=[f"{1 + k % 5}/{1 + k % 12}/{2000 + k // 12}" for k in t.index]),
            {},
            "the day or the month first",
        ),
    ],
)
def test_bad_times_are_refused_in_their_own_terms(quick_fit, monthly, change, options, message):
    with pytest.raises(fw.InputError, match=message):
        quick_fit(change(monthly), **options)


def test_a_summer_survey_gets_an_intercept_and_so_no_false_persistence():
    rng, months, level = np.random.default_rng(3), np.arange(480), np.zeros(480)
    for month in months[1:]:
        level[month] = 0.5 * level[month - 1] - 0.6 * np.cos(2 * np.pi * month / 12) + rng.normal(0, 0.1)
    table = pd.DataFrame({"year": 1980 + months // 12, "month": 1 + months % 12, "sprat": np.exp(level)})
    fit = fw.mar.fit(table[table["month"].between(4, 10)], season="fourier", replicates=0, holdout=0)
    assert fit.matrices["B"].item() == pytest.approx(0.5, abs=0.1) and fit.settings["intercept"]
    assert "Nothing was observed in Jan, Feb, Mar, Nov, Dec" in " ".join(fit.warnings)
