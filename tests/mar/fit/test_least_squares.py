import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.stattools import adfuller

import fishweb as fw
from fishweb.mar._fit import search as _search
from fishweb.mar._fit.unit_roots import null_distribution

STOCKS = ["cod", "sprat", "herring"]
LINKS = [f"B[{a},{b}]" for a, b in itertools.permutations(STOCKS, 2)]
SETUPS = {
    "landings_over_ssb_same_year": ({"catch": "landings_t"}, 0),
    "F_previous_year": ({"exploitation": "F"}, 1),
}


@pytest.fixture(scope="module")
def fit_baltic(shared, quick_fit):
    table = pd.read_csv(shared / "mar" / "baltic.csv")

    def fit(setup, **options):
        roles, lag = SETUPS[setup]
        columns = {"stock": "species", "biomass": "ssb_t", "limit": "blim_t", **roles}
        return quick_fit(table, series=STOCKS, columns=columns, years=(1988, 2014), lag=lag, **options)

    return fit


def links_off(key):
    return [link for link, flag in zip(LINKS, key, strict=True) if flag == "0"]


def column(table, prefix):
    return table["estimate"][table["parameter"].str.startswith(prefix)].to_numpy()


@pytest.mark.parametrize("setup", SETUPS)
@pytest.mark.parametrize(("method", "name"), [("ols", "ols"), ("gls", "ml")])
def test_baltic_reference(fit_baltic, reference, setup, method, name):
    expected = reference("baltic_reference")["setups"][setup][name]
    searched = fit_baltic(setup, method=method, search=True)
    keys = ["".join(str(int(link in on)) for link in LINKS) for on in searched.models["interactions"]]
    assert dict(zip(keys, searched.models["aicc"], strict=True)) == pytest.approx(
        expected["aicc_all"], abs=1e-8
    )
    assert searched.statistics["aicc"] == pytest.approx(expected["best"]["aicc"], abs=1e-8)

    for case in (expected["full"], expected["paper_structure"]):
        fit = fit_baltic(setup, method=method, forbid=links_off(case["key"]))
        pairs = {
            "B": fit.matrices["B"],
            "D": np.diag(fit.matrices["D"]),
            "Sigma": fit.matrices["Sigma"],
            "loglik": fit.statistics["log_likelihood"],
            "spectral_radius": column(fit.stability, "return_rate"),
            "conditional_r2": fit.checks["conditional_r2"],
            "residual_pacf_lag1": fit.checks["autocorrelation"],
            "shapiro_p": fit.checks["normality_p"],
            "sensitivity": fit.sensitivity["estimate"].to_numpy().reshape(3, 3),
        }
        for quantity, found in pairs.items():
            np.testing.assert_allclose(found, case[quantity], atol=1e-6, rtol=0, err_msg=quantity)
        np.testing.assert_allclose(
            column(fit.stationary, "V"), np.array(case["V"])[np.triu_indices(3)], atol=1e-8
        )

        shares = dict(zip(STOCKS, np.exp([-0.71, -0.98, -0.5]), strict=True))
        for key, relative in (("eser_with_blim", None), ("eser_with_paper_limits", shares)):
            found = fw.mar.limits(fit, alpha=0.1, relative_limits=relative, grid=3)
            ends = [[np.nan] * 2 if e == "empty" else [e[0] or -np.inf, e[1] or np.inf] for e in case[key]]
            np.testing.assert_allclose(found.table[["lower", "upper"]], ends, rtol=1e-4, atol=1e-4)
            if relative is None:
                assert found.statistics["risk"] == pytest.approx(case["risk_at_mean_rates"], abs=1e-5)


def test_baltic_bootstrap_and_out_of_sample(fit_baltic, reference):
    setup = "landings_over_ssb_same_year"
    case = reference("baltic_reference")["setups"][setup]["ols"]["best"]
    fit = fit_baltic(setup, method="ols", interactions="diagonal", replicates=5000, holdout=None)
    free = fit.table[fit.table["free"]][:6]
    for end, key in (("lower", "lo"), ("upper", "hi")):
        bounds = np.array(case["bootstrap"][key])
        np.testing.assert_allclose(free[end], [*np.diag(bounds), *np.diag(bounds[:, 3:])], atol=0.015)
    assert 5 <= fit.statistics["non_stationary_draws"] <= 35
    assert fit.holdout_paths["year"].min() == 2005
    path = np.log(fit.holdout_paths["estimate"].to_numpy().reshape(3, 10).T) - fit.data["centre"].values
    np.testing.assert_allclose(path, case["out_of_sample"]["forecast"], atol=1e-9)
    np.testing.assert_allclose(fit.holdout["rmse"], case["out_of_sample"]["rmse"], atol=1e-9)
    B, D = np.diag(case["out_of_sample"]["B"]), np.array(case["out_of_sample"]["D"])
    mean_rates = fit.data["drivers"].values[-10:].mean(axis=0)
    np.testing.assert_allclose(fit.holdout["stationary_mean"], D * mean_rates / (1 - B), atol=1e-9)
    assert any("contains the response" in warning for warning in fit.warnings)
    assert not any("contains the response" in warning for warning in fit_baltic("F_previous_year").warnings)


def test_baltic_unit_roots(fit_baltic, reference):
    found = fit_baltic("F_previous_year").unit_roots.set_index("series")
    for stock, case in reference("baltic_reference")["unit_root_log_ssb"].items():
        expected = [case[key] for key in ("df_t", "df_n_rho", "pp_z_t", "pp_z_rho")]
        np.testing.assert_allclose(
            found.loc[stock, ["df_t", "df_bias", "pp_t", "pp_bias"]], expected, atol=1e-9
        )


@pytest.mark.filterwarnings("ignore:adfuller:FutureWarning")
def test_unit_root_tests_allow_for_centring(example_fit):
    critical_t, critical_bias = np.quantile(null_distribution((True,) * 27)[:2], 0.05, axis=1)
    assert critical_t == pytest.approx(-3.0, abs=0.06)
    assert critical_bias == pytest.approx(-12.1, abs=0.3)
    sprat, row = example_fit.data["observed"].values[:, 1], example_fit.unit_roots.iloc[1]
    assert row["df_t"] == pytest.approx(adfuller(sprat, 0, "n", None)[0])
    assert row["df_t_p"] == pytest.approx(adfuller(sprat, 0, "c", None)[1], abs=0.04)


@pytest.mark.slow
def test_plankton_with_gaps_intercepts_and_covariates(shared, reference, quick_fit):
    case = reference("reference")["least_squares"]["ives_2003"]
    expected, names = case["computed_least_squares"], case["order"]
    table = pd.read_csv(shared / "mar" / "ives_west_long_lake.csv")[names + case["covariates"]]
    table[case["covariates"]] = np.log(table[case["covariates"]])
    blocks = {"B": names, "C": case["covariates"]}
    forbid = [
        f"{matrix}[{names[i]},{predictors[j]}]"
        for matrix, predictors in blocks.items()
        for i, j in np.argwhere(np.array(expected[matrix]) == 0)
    ]
    options = {"standardise": "none", "standardise_covariates": False, "intercept": True, "method": "ols"}
    fit = quick_fit(table.reset_index(names="year"), covariates=case["covariates"], forbid=forbid, **options)
    assert fit.statistics["observations"] == 4 * expected["n_transitions"]
    for name in ("B", "C", "intercept"):
        np.testing.assert_allclose(fit.matrices[name], expected[name], atol=1e-8)


def test_a_forbidden_coefficient_is_zero_and_uncounted(quick_fit, wide_table):
    table = wide_table[:27]
    fits = [quick_fit(table, forbid=links_off(key)) for key in ("000000", "100101", "111111")]
    assert fits[1].matrices["B"].sel(response="sprat", predictor="cod") == 0
    penalties = [fit.statistics["aicc"] - 26 * np.linalg.slogdet(fit.matrices["Sigma"])[1] for fit in fits]
    assert penalties == pytest.approx([31.2, 41.0526, 52.0], abs=1e-4)
    assert quick_fit(table, forbid=" B[cod, sprat] ").statistics["parameters"] == 17


def test_fixing_a_coefficient_at_its_estimate_changes_nothing_else(quick_fit, wide_table):
    free = quick_fit(wide_table)
    fixed = quick_fit(wide_table, fix={"B[cod,sprat]": float(free.matrices["B"][0, 1])})
    np.testing.assert_allclose(fixed.table["estimate"], free.table["estimate"], atol=1e-8)
    assert fixed.table["free"].sum() == free.table["free"].sum() - 1


def test_forced_and_forbidden_coefficients_stay_out_of_the_search(quick_fit, wide_table):
    fit = quick_fit(
        wide_table, search=True, force=["B[sprat,cod]", "D[cod,sprat]"], forbid=["B[herring,cod]"]
    )
    assert fit.statistics["models"] == 16
    assert fit.matrices["B"][1, 0] != 0 and fit.matrices["D"][0, 1] != 0 and fit.matrices["B"][2, 0] == 0


def test_stepwise_search_finds_the_exhaustive_best(quick_fit, wide_table, example_fit, monkeypatch):
    monkeypatch.setattr(_search, "MOST_EXHAUSTIVE", 5)
    fit = quick_fit(wide_table, search=True)
    assert fit.statistics["search"] == "stepwise" and fit.statistics["models"] < 64
    assert fit.models["interactions"][0] == example_fit.models["interactions"][0]


@pytest.mark.parametrize("covariance", ["diagonal", "equal"])
def test_search_scores_match_fits_with_simpler_covariances(quick_fit, wide_table, covariance):
    fit = quick_fit(wide_table, search=True, process_covariance=covariance)
    variances = np.nanmean(fit.data["residual"] ** 2, axis=0)
    expected = np.eye(3) * (variances if covariance == "diagonal" else variances.mean())
    np.testing.assert_allclose(fit.matrices["Sigma"], expected)
    assert fit.models["aicc"][0] == pytest.approx(fit.statistics["aicc"])


@pytest.mark.slow
def test_four_series_search_recovers_the_true_links(quick_fit, simulate):
    B = 0.4 * np.eye(4) + np.diag([0.4, -0.4, 0.4], 1)
    fit = quick_fit(simulate(0, B, np.full(4, -0.3), 0.02 + 0.02 * np.eye(4), years=200), search=True)
    assert fit.statistics["models"] == 4096
    assert (fit.matrices["B"].values[B != 0] != 0).all()
    np.testing.assert_allclose(fit.matrices["B"], B, atol=0.1)


def test_estimates_do_not_depend_on_units(quick_fit, wide_table):
    rescaled = wide_table.assign(cod=1000 * wide_table["cod"])
    rescaled["sprat.exploitation"] *= 100
    np.testing.assert_allclose(quick_fit(rescaled).table["estimate"], quick_fit(wide_table).table["estimate"])


@pytest.mark.slow
def test_stationary_mean_and_forecast_follow_an_uncentred_covariate():
    generator = np.random.default_rng(0)
    warmth, x = generator.normal(5, 1, 4000), np.zeros(4000)
    for year in range(1, 4000):
        x[year] = 0.6 * x[year - 1] + 0.2 * warmth[year - 1] + 0.1 * generator.standard_normal()
    table = pd.DataFrame({"year": np.arange(4000), "a": np.exp(x), "warmth": warmth})[50:]
    options = {
        "covariates": {"warmth": 1},
        "standardise": "none",
        "standardise_covariates": False,
        "replicates": 50,
    }
    assert column(fw.mar.fit(table, **options).stationary, "mean") == pytest.approx(x[50:].mean(), abs=0.01)
    warm = fw.mar.fit(table, hold={"warmth": 7}, forecast=40, **options)
    path = np.log(warm.forecast[["estimate", "lower", "upper"]].to_numpy())
    assert path[0, 0] == pytest.approx(0.6 * x[-1] + 0.2 * warmth[-1], abs=0.01)
    assert path[-1] == pytest.approx(3.5 + np.array([0, -1.96, 1.96]) * 0.1 / 0.8, abs=0.03)


def test_forecast_starts_from_the_last_year_and_uses_known_lagged_rates(quick_fit, wide_table):
    fit = quick_fit(wide_table, lag=1, forecast=2, hold={"cod": 0.0})
    rates = wide_table[[f"{stock}.exploitation" for stock in STOCKS]]
    B, D, Sigma = (fit.matrices[name].values for name in ("B", "D", "Sigma"))
    first = B @ fit.data["observed"].values[-1] + D @ ((rates.iloc[-1] - rates.mean()) / rates.std())
    second = B @ first - D[:, 0] * (rates.mean() / rates.std()).iloc[0]
    found = {end: np.log(fit.forecast[end].to_numpy().reshape(3, 2).T) for end in ("estimate", "upper")}
    np.testing.assert_allclose(found["estimate"] - fit.data["centre"].values, [first, second])
    sd = np.sqrt([np.diag(Sigma), np.diag(B @ Sigma @ B.T + Sigma)])
    np.testing.assert_allclose(found["upper"] - found["estimate"], 1.959964 * sd, atol=1e-6)


def test_held_out_years_do_not_reach_their_own_prediction(quick_fit, wide_table):
    changed = wide_table.copy()
    changed.loc[30:, "cod"] *= 3
    paths = [
        quick_fit(table, holdout=10, standardise="none").holdout_paths for table in (wide_table, changed)
    ]
    np.testing.assert_array_equal(paths[0]["estimate"], paths[1]["estimate"])


def test_stability_measures(example_fit):
    B, Sigma = example_fit.matrices["B"].values, example_fit.matrices["Sigma"].values
    V = np.linalg.solve(np.eye(9) - np.kron(B, B), Sigma.ravel()).reshape(3, 3)
    expected = [
        np.abs(np.linalg.eigvals(B)).max(),
        np.abs(np.linalg.eigvals(np.kron(B, B))).max(),
        -np.trace(Sigma) / np.trace(V),
        np.linalg.eigvalsh(B.T @ B)[-1] - 1,
        (np.linalg.det(V - Sigma) / np.linalg.det(V)) ** (1 / 3),
    ]
    np.testing.assert_allclose(example_fit.stability["estimate"], expected)
    np.testing.assert_array_equal(example_fit.model.B, B)


def test_the_seed_fixes_the_bootstrap(quick_fit, wide_table):
    first, again, other = (quick_fit(wide_table, replicates=20, seed=seed).table for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


def test_a_saved_fit_reopens_equal(example_fit, tmp_path):
    example_fit.save(tmp_path / "fit.nc")
    loaded = fw.load(tmp_path / "fit.nc")
    assert loaded.summary() == example_fit.summary() and loaded.settings == example_fit.settings
    assert loaded.draws.equals(example_fit.draws)
    for name, table in example_fit.tables().items():
        pd.testing.assert_frame_equal(loaded.tables()[name], table)


def test_an_unconverged_fit_gives_no_limits(example_fit):
    failed = dataclasses.replace(example_fit, statistics=example_fit.statistics | {"converged": False})
    with pytest.raises(fw.InputError, match="did not converge"):
        fw.mar.limits(failed, alpha=0.1)
