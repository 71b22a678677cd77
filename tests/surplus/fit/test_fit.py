import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import fishweb as fw
from fishweb.surplus import fit
from fishweb.surplus._fit import api

Z = stats.norm.ppf(0.975)


def curve(years, r, K, theta, shape=0.55):
    biomass, x = years
    return r / shape * biomass * (1 - (biomass / K) ** shape) * np.exp(theta * x)


def own(result, stock):
    years = result.years[result.years["stock"] == stock]
    row = result.table.set_index("stock").loc[stock]
    return row, years[["biomass", "covariate"]].to_numpy().T, years["production"].to_numpy()


def test_the_simulated_truth_is_recovered(prey_fit, predator_truth):
    table = prey_fit.table.set_index("stock")
    assert (table["status"] == "ok").all()
    assert (abs(table["theta"] - predator_truth["theta"]) < 3 * table["theta_se"]).all()
    for name in ("r", "K", "sigma"):
        se = np.log(table[f"{name}_upper"] / table[name]) / Z
        assert (abs(np.log(table[name] / predator_truth[name])) < 3 * se).all()


def test_estimates_equal_scipys_least_squares(prey_fit):
    for stock in prey_fit.table["stock"]:
        row, years, produced = own(prey_fit, stock)
        best = optimize.curve_fit(curve, years, produced, [0.3, years[0].max(), 0], xtol=1e-13, ftol=1e-13)[0]
        assert row[["r", "K", "theta"]].tolist() == pytest.approx(best, rel=1e-4, abs=1e-5)
        residual = produced - curve(years, *best)
        assert row["sigma"] == pytest.approx(np.sqrt(np.mean(residual**2)))
        ours = prey_fit.years["residual"][prey_fit.years["stock"] == stock].to_numpy()
        assert ours == pytest.approx(residual, abs=1e-3 * row["sigma"])


def test_reference_points_and_their_intervals_by_reparameterising(prey_fit):
    from statsmodels.tools.numdiff import approx_hess

    row, years, produced = own(prey_fit, "hake")
    grid = np.linspace(0, row["K"], 200_001)
    heights = curve((grid, 0), row["r"], row["K"], 0)
    assert (row["MSY"], row["B_MSY"]) == pytest.approx((heights.max(), grid[heights.argmax()]), rel=1e-4)
    assert row["F_MSY"] == pytest.approx(row["MSY"] / row["B_MSY"])

    def nll(point):
        top, peak, sigma = np.exp(point[:3])
        mean = curve(years, 1.55 * top / peak, peak * 1.55 ** (1 / 0.55), point[3])
        return -stats.norm.logpdf(produced, mean, sigma).sum()

    point = np.append(np.log(row[["MSY", "B_MSY", "sigma"]].astype(float)), row["theta"])
    se = np.sqrt(np.diag(np.linalg.inv(approx_hess(point, nll))))
    upper = np.log(row[["MSY_upper", "B_MSY_upper", "sigma_upper"]].astype(float))
    assert np.append(upper, row["theta_upper"]) - point == pytest.approx(Z * se, rel=1e-3)
    band = prey_fit.curves.sel(stock="hake")
    width = np.interp(row["B_MSY"], band["biomass"], band["upper"] - band["production"])
    assert width == pytest.approx(Z * se[0] * row["MSY"], rel=5e-3)


def test_likelihood_ratio_tests_and_aic(predators, prey_fit):
    gain = 2 * (fit(predators).table["nll"] - prey_fit.table["nll"])
    assert prey_fit.table["lr_p"].to_numpy() == pytest.approx(stats.chi2.sf(gain, 1))
    models = prey_fit.models
    assert models["parameters"].tolist() == [24, 32]
    assert models["aic"][1] == pytest.approx(2 * prey_fit.table["nll"].sum() + 64)
    assert models["lr_p"][1] == pytest.approx(stats.chi2.sf(gain.sum(), 8), rel=1e-6, abs=0)


def test_the_best_shape_by_aic_is_reported(predators):
    compared = fit(predators, shape=["schaefer", 0.4, "Fox", -0.5])
    alone = {shape: fit(predators, shape=shape) for shape in (1, 0.4, 0, -0.5)}
    assert compared.models["aic"].tolist() == [one.models["aic"][0] for one in alone.values()]
    assert compared.shape == compared.models["shape"][compared.models["aic"].idxmin()] == 0.4
    pd.testing.assert_frame_equal(compared.table, alone[0.4].table)


@settings(max_examples=10)
@given(st.floats(1e-6, 1e6), st.floats(0.01, 100), st.floats(-1e3, 1e3), st.integers(0, 99))
def test_units_and_row_order_change_nothing_but_the_unit(predators, prey_fit, unit, stretch, shift, seed):
    changed = predators.sample(frac=1, random_state=seed)
    changed[["biomass", "catch"]] *= unit
    table = fit(changed.assign(prey=changed["prey"] * stretch + shift), covariate="prey").table
    for name in ("K", "MSY", "B_MSY", "sigma", "MSY_upper"):
        assert table[name].to_numpy() == pytest.approx(prey_fit.table[name].to_numpy() * unit, rel=1e-5)
    for name in ("r", "theta", "theta_lower", "nll"):
        assert table[name].to_numpy() == pytest.approx(prey_fit.table[name].to_numpy(), abs=1e-5)


def test_a_stock_alone_fits_as_it_does_among_others(predators, prey_fit):
    alone = fit(predators[predators["stock"] == "cod"].drop(columns="stock"), covariate="prey")
    pd.testing.assert_frame_equal(alone.table.iloc[:, 1:], prey_fit.table.iloc[:1, 1:])
    assert "F_MSY" in alone.summary()


def test_an_unstandardised_covariate_gives_theta_per_unit(predators):
    scores, centred, raw = (
        fit(predators, covariate="temperature", standardise=how) for how in ("z-score", "centre", "none")
    )
    moments = raw.years.groupby("stock")["covariate"].agg(["mean", "std"]).reset_index()
    for other in (centred, raw):
        assert (other.table["theta"] * moments["std"]).tolist() == pytest.approx(
            scores.table["theta"].tolist()
        )
        assert other.years["fitted"].tolist() == pytest.approx(scores.years["fitted"].tolist())
    at_mean = raw.table["r"] * np.exp(raw.table["theta"] * moments["mean"])
    assert at_mean.tolist() == pytest.approx(scores.table["r"].tolist())
    assert "outside the data" in raw.warnings[-1]


def test_no_point_of_a_dense_grid_beats_the_search():
    generator = np.random.default_rng(5)
    biomass, x = generator.uniform(0.2, 1, (2, 40, 36))
    biomass[:, 0] = 1
    produced = curve((biomass, x), 0.3, 0.9, 0.5) + generator.normal(0, 0.2, biomass.shape)
    stock, year = np.indices(biomass.shape)
    columns = {"stock": stock, "year": 2000 + year, "biomass": biomass, "production": produced, "x": x}
    result = fit(pd.DataFrame({name: values.ravel() for name, values in columns.items()}), covariate="x")
    K, theta = np.geomspace(0.1, 10, 80)[:, None], np.linspace(-3, 3, 81)
    for name in result.table["stock"]:
        row, (b, z), y = own(result, name)
        shapes, boosts = curve((b, 0), 1, K, 0), np.exp(np.outer(z, theta))
        squares = y @ y - np.maximum(shapes * y @ boosts, 0) ** 2 / (shapes**2 @ boosts**2)
        grid = 18 * (np.log(2 * np.pi * squares / 36) + 1) + 0.01 * np.maximum(K - 4.999, 0) ** 2
        assert row["nll"] <= grid.min() + 1e-8


@pytest.mark.parametrize(
    ("production", "status", "words"),
    [
        (lambda b, noise: 0.1 * b + noise, "K on penalty", "K rests on the penalty for cod"),
        (lambda b, noise: -0.1 * b + noise, "degenerate", "degenerate for cod"),
        (lambda b, noise: curve((b, 0), 0.3, 4e5, 0), "degenerate", "passes through every year"),
    ],
)
def test_fits_that_mean_little_are_flagged(predators, production, status, words):
    cod = predators[predators["stock"] == "cod"]
    noise = 3000 * np.random.default_rng(0).normal(size=len(cod))
    result = fit(cod.assign(production=production(cod["biomass"], noise)), covariate="prey")
    assert result.table["status"][0] == status
    assert (result.table["effect"][0] == "unknown") == (status == "degenerate")
    assert words in " ".join(result.warnings)


def test_a_search_that_stops_short_is_a_failure(predators, monkeypatch):
    estimate = api.estimate_base
    monkeypatch.setattr(
        api,
        "estimate_base",
        lambda *given: dataclasses.replace(estimate(*given), converged=np.arange(8) > 0),
    )
    result = fit(predators)
    assert result.failed
    assert result.table["status"].tolist() == ["not converged"] + ["ok"] * 7
    assert "did not converge for cod." in result.warnings[0]


def test_runs_of_residuals_are_reported(predators):
    cod = predators[predators["stock"] == "cod"]
    result = fit(
        cod.assign(production=curve((cod["biomass"], 0), 0.3, 4e5, 0) + 9e3 * np.sin(cod["year"] / 2))
    )
    assert "years on end in cod" in result.warnings[0]


def test_saving_and_loading(predators, tmp_path):
    result = fit(pd.concat([predators, predators[:3].assign(stock="short")]), covariate="prey")
    result.save(tmp_path / "fit.nc")
    again = fw.load(tmp_path / "fit.nc")
    assert repr(again) == repr(result)
    pd.testing.assert_frame_equal(again.table, result.table)
    xr.testing.assert_equal(again.curves, result.curves)
    with pytest.raises(fw.InputError, match="no posterior"):
        again.loo()
