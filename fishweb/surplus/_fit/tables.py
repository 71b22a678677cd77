"""Estimates as tables in the user's units."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, ArrayLike
from scipy.special import chdtrc

from fishweb.inference import Z95, runs_test
from fishweb.surplus._model.estimate import Estimates, degeneracies
from fishweb.surplus._model.likelihood import K_CEILING, expected_production, stock_nll
from fishweb.surplus._model.production import b_msy, f_msy, production
from fishweb.surplus._model.stocks import Stocks, name_order

# Estimate, lower and upper, along the first axis.
Intervals = dict[str, np.ndarray]
_LEADING = ["stock", "r", "K", "sigma", "theta", "theta_lower", "theta_upper", "nll", "status", "effect"]
_QUANTILES = [0.5, 0.025, 0.975]
_CURVE = np.linspace(0.0, 1.05, 43)
_MOST_CURVE_DRAWS = 1000

_expected = jax.jit(expected_production)
_stock_nlls = jax.jit(jax.vmap(stock_nll, (0, 0, None)))


@jax.jit
def _msy_factors(shape: ArrayLike) -> tuple[Array, Array]:
    return f_msy(1.0, shape), b_msy(1.0, shape)


def _log_linear(shape: float, largest: np.ndarray) -> dict[str, tuple[np.ndarray, Any]]:
    """Each positive quantity as weights on (ln r, ln K, ln sigma, theta), and a factor."""
    rate, depletion = (float(value) for value in _msy_factors(shape))
    r, K, sigma, _ = np.eye(4)
    return {
        "r": (r, 1.0),
        "K": (K, largest),
        "sigma": (sigma, largest),
        "MSY": (r + K, rate * depletion * largest),
        "B_MSY": (K, depletion * largest),
        "F_MSY": (r, rate),
    }


def _wald(estimate: np.ndarray, variance: np.ndarray) -> np.ndarray:
    reach = Z95 * np.sqrt(variance)
    return np.stack([estimate, estimate - reach, estimate + reach])


def likelihood_intervals(estimates: Estimates, stocks: Stocks, shape: float) -> Intervals:
    """Intervals from the inverse Hessian, on the log scale for all but theta."""
    found = {}
    with np.errstate(over="ignore", invalid="ignore"):
        for name, (weights, factor) in _log_linear(shape, stocks.largest).items():
            logs = _wald(estimates.parameters @ weights, weights @ estimates.covariance @ weights)
            found[name] = np.exp(logs) * factor
    found["theta"] = _wald(estimates.parameters[:, 3], estimates.covariance[:, 3, 3])
    return found


def posterior_quantities(draws: np.ndarray, stocks: Stocks, shape: float) -> dict[str, np.ndarray]:
    """The positive quantities, from draws whose last axes are stock and (ln r, ln K, ln sigma, theta)."""
    quantities = _log_linear(shape, stocks.largest).items()
    return {name: np.exp(draws @ weights) * factor for name, (weights, factor) in quantities}


def posterior_intervals(posterior: xr.Dataset, names: list[str]) -> Intervals:
    return {name: np.quantile(posterior[name].values, _QUANTILES, axis=(0, 1)) for name in names}


def _curves(stocks: Stocks, band: np.ndarray) -> xr.Dataset:
    values = dict(zip(("production", "lower", "upper"), band, strict=True)) | {"biomass": _CURVE}
    return xr.Dataset(
        {name: (("stock", "point"), scaled * stocks.largest[:, None]) for name, scaled in values.items()},
        coords={"stock": stocks.names},
    )


@jax.jit
def _curve_slopes(parameters: Array, shape: ArrayLike) -> tuple[Array, Array]:
    def curve(point: Array) -> tuple[Array, Array]:
        r, K = jnp.exp(point)
        heights = production(_CURVE, r, K, shape)
        return heights, heights

    return jax.vmap(jax.jacfwd(curve, has_aux=True))(parameters[:, :2])


def likelihood_curves(estimates: Estimates, stocks: Stocks, shape: float) -> xr.Dataset:
    """Each stock's production curve at a covariate of zero, with a band by the delta method."""
    slopes, curve = jax.device_get(_curve_slopes(estimates.parameters, shape))
    with np.errstate(over="ignore", invalid="ignore"):
        band = _wald(curve, np.sum(slopes @ estimates.covariance[:, :2, :2] * slopes, axis=2))
    return _curves(stocks, band)


def posterior_curves(draws: np.ndarray, stocks: Stocks, shape: float) -> xr.Dataset:
    """The median and 95% band of each stock's production curve at a covariate of zero."""
    pooled = draws.reshape(-1, *draws.shape[2:])
    thinned = np.exp(pooled[:: -(-len(pooled) // _MOST_CURVE_DRAWS), :, :2])
    bands = [
        np.quantile(
            np.asarray(_expected(_CURVE, 0.0, own[:, :1], own[:, 1:], 0.0, shape)), _QUANTILES, axis=0
        )
        for own in thinned.swapaxes(0, 1)
    ]
    return _curves(stocks, np.stack(bands, axis=1))


def year_table(parameters: np.ndarray, stocks: Stocks, shape: float) -> pd.DataFrame:
    """The fitted years, with the production expected in each."""
    series = stocks.series
    log_r, log_K, _, theta = parameters.T[:, :, None]
    # ln r joins the exponent, since an uncentred covariate can put r itself out of range.
    boost = np.where(series.observed, log_r + theta * series.covariate, 0.0)
    expected = np.asarray(_expected(series.biomass, boost, 1.0, np.exp(log_K), 1.0, shape))
    fitted = (expected * stocks.largest[:, None])[series.observed]
    return stocks.rows.assign(fitted=fitted, residual=stocks.rows["production"] - fitted)


def unpenalised_nll(parameters: np.ndarray, stocks: Stocks, shape: float) -> np.ndarray:
    series = stocks.series._replace(penalty_weight=np.zeros(len(parameters)))
    return np.asarray(_stock_nlls(parameters, series, shape))


def likelihood_flags(estimates: Estimates, stocks: Stocks) -> dict[str, np.ndarray]:
    """Each stock's status, and what lies behind it."""
    reason = degeneracies(estimates, stocks.series)
    degenerate, on_penalty = reason != "", estimates.parameters[:, 1] > np.log(K_CEILING)
    faults = [degenerate, ~estimates.converged, on_penalty]
    return {
        "status": np.select(faults, ["degenerate", "not converged", "K on penalty"], "ok"),
        "degenerate": degenerate,
        "K_on_penalty": on_penalty,
        "note": reason,
    }


def likelihood_ratio(gain: Any, extra_parameters: Any) -> tuple[np.ndarray, np.ndarray]:
    """The statistic and p-value for a gain in log-likelihood."""
    statistic = np.maximum(2 * gain, 0.0)
    return statistic, chdtrc(extra_parameters, statistic)


def model_table(fits: Mapping[tuple[float, str], Estimates]) -> pd.DataFrame:
    """Every fit by shape and effects, with its AIC and its test against no covariate at that shape."""
    rows = []
    for (shape, effects), estimates in fits.items():
        count, nll = len(estimates.nll), estimates.nll.sum()
        extra = {"none": 0, "fixed": count, "random": 2}[effects]
        statistic, p = np.nan, np.nan
        if effects != "none":
            # tau = 0 is on the edge of its range, so its degree of freedom counts half the time.
            freedom = [1, 2] if effects == "random" else [extra]
            statistic, tails = likelihood_ratio(fits[shape, "none"].nll.sum() - nll, freedom)
            p = tails.mean()
        rows.append((shape, effects, 3 * count + extra, nll, 2 * nll + 2 * (3 * count + extra), statistic, p))
    table = pd.DataFrame(
        rows, columns=["shape", "effects", "parameters", "nll", "aic", "lr_statistic", "lr_p"]
    )
    table.insert(5, "delta_aic", table["aic"] - table["aic"].min())
    return table


def stock_table(
    stocks: Stocks, years: pd.DataFrame, intervals: Intervals, more: Mapping[str, Any]
) -> pd.DataFrame:
    """A row for every stock in the file, fitted or not."""
    columns: dict[str, Any] = {"stock": stocks.names}
    for name, (estimate, lower, upper) in (
        {"theta": np.full((3, len(stocks.names)), np.nan)} | intervals
    ).items():
        columns |= {name: estimate, f"{name}_lower": lower, f"{name}_upper": upper}
    unsound = np.isin(more["status"], ["degenerate", "not converged"])
    signs = [unsound, columns["theta_lower"] > 0, columns["theta_upper"] < 0]
    columns["effect"] = (
        np.select(signs, ["unknown", "positive", "negative"], "none") if "theta" in intervals else ""
    )
    residuals = np.split(years["residual"].to_numpy(), np.cumsum(stocks.years)[:-1])
    columns |= {"years": stocks.years, "runs_p": [runs_test(own) for own in residuals], **more}
    table = pd.DataFrame({name: columns[name] for name in dict.fromkeys([*_LEADING, *columns])})
    if not stocks.skipped:
        return table
    blanks = {name: False for name in table.select_dtypes(bool)} | {"effect": "", "years": 0}
    skipped = {"stock": list(stocks.skipped), "status": "skipped", "note": list(stocks.skipped.values())}
    table = pd.concat([table, pd.DataFrame(skipped | blanks)], ignore_index=True)
    keys = [name_order(name) for name in table["stock"]]
    return table.iloc[sorted(range(len(keys)), key=keys.__getitem__)].reset_index(drop=True)
