"""One-step-ahead residuals of the yearly models, from a Kalman filter about the fitted path.

Unlike residuals from that path, which has seen every value, they are independent and standard normal if
the model is right. Parameters are held at their estimates.
"""

import numpy as np
import xarray as xr

from fishweb.surplus._assess.quantities import catch_of, fitted_indices, shape_of
from fishweb.surplus._assess.stock import Stock
from fishweb.surplus._model.production import relative_growth


def one_step_residuals(
    values: xr.Dataset, stock: Stock, spreads: np.ndarray, *, shape: float | None, first: float | None
) -> np.ndarray:
    """Each index value's surprise, given those before it, in units of its spread. Gaps are NaN.

    `values` holds one set of estimates, and `spreads` the observation error of each value.
    """
    r, K, p = float(values["r"]), float(values["K"]), float(shape_of(values, shape))
    process_variance = float(values.get("process_sd", 0.0)) ** 2
    depletion = values["biomass"].values / K
    x, growth = np.log(depletion), np.asarray(relative_growth(np.log(depletion), p))
    left = np.maximum(depletion[:-1] * (1 + r * growth[:-1]) - stock.catch / K, 0.05 * depletion[1:])
    # The state is the distance of ln(B/K) from the fitted path, at the start and the end of a year.
    slopes = depletion[:-1] * (1 + r * ((1 + p) * growth[:-1] - 1)) / left
    drifts = np.log(left) - x[1:]
    caught = catch_of(values, stock).values[:-1] / K
    noises = process_variance + ("catch" in values) * (stock.catch_spread * caught / left) ** 2
    misfit = np.log(
        stock.index / fitted_indices(values, stock, shape)["fitted"].transpose("year", ...).values
    )

    found = np.full(stock.index.shape, np.nan)
    mean, variance = np.log(first or float(values["initial_depletion"])) - x[0], process_variance
    steps = zip(np.append(slopes, 1), np.append(drifts, 0), np.append(noises, process_variance), strict=True)
    for year, (slope, drift, noise) in enumerate(steps):
        means = np.array([mean, slope * mean + drift])
        covariance = variance * np.outer([1, slope], [1, slope]) + np.diag([0, noise])
        for column in np.argsort(stock.timing[year], kind="stable"):
            if np.isfinite(misfit[year, column]):
                shares = np.array([1 - stock.timing[year, column], stock.timing[year, column]])
                linked = covariance @ shares
                total, surprise = (
                    shares @ linked + spreads[year, column] ** 2,
                    misfit[year, column] - shares @ means,
                )
                found[year, column] = surprise / np.sqrt(total)
                means, covariance = (
                    means + linked * surprise / total,
                    covariance - np.outer(linked, linked) / total,
                )
        mean, variance = means[1], covariance[1, 1]
    return found
