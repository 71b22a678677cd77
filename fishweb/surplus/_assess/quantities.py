"""Reference points, status and fitted indices from a fit."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from fishweb.inference import DRAW_DIMS, posterior_table
from fishweb.surplus._assess.fit import Fit
from fishweb.surplus._assess.stock import Stock
from fishweb.surplus._model.production import b_msy, f_msy


def reference_points(values: xr.Dataset, shape: float) -> tuple[xr.DataArray, xr.DataArray]:
    """B_MSY and F_MSY."""
    return values["K"] * float(b_msy(1.0, shape)), values["r"] * float(f_msy(1.0, shape))


def yearly(values: xr.Dataset, stock: Stock, shape: float) -> xr.Dataset:
    """Biomass at the start of each year, the harvest rate during it, and both over their MSY values."""
    best_biomass, best_rate = reference_points(values, shape)
    biomass = values["biomass"]
    rate = xr.DataArray(np.append(stock.catch, np.nan), {"year": stock.years}) / biomass
    return xr.Dataset(
        {"biomass": biomass, "f": rate, "b_ratio": biomass / best_biomass, "f_ratio": rate / best_rate}
    )


def _headline(values: xr.Dataset, stock: Stock, shape: float) -> xr.Dataset:
    best_biomass, best_rate = reference_points(values, shape)
    series = yearly(values, stock, shape)
    last, following = (series.isel(year=position, drop=True) for position in (-2, -1))
    found = {
        "r": values["r"],
        "K": values["K"],
        "MSY": best_biomass * best_rate,
        "B_MSY": best_biomass,
        "F_MSY": best_rate,
        "B": last["biomass"],
        "B/K": last["biomass"] / values["K"],
        "B/B_MSY": last["b_ratio"],
        "F": last["f"],
        "F/F_MSY": last["f_ratio"],
        "B_next": following["biomass"],
        "B_next/K": following["biomass"] / values["K"],
        "B_next/B_MSY": following["b_ratio"],
        "q": values["q"],
        "E_MSY": best_rate / values["q"],
    }
    rest = ("observation_sd", "process_sd", "initial_depletion")
    return xr.Dataset(found | {name: values[name] for name in rest if name in values})


def _flat(values: xr.Dataset) -> list[float]:
    return [float(value) for array in values.values() for value in array.values.ravel()]


def estimate_table(fit: Fit, stock: Stock, shape: float) -> pd.DataFrame:
    draws = _headline(fit.draws, stock, shape)
    table = posterior_table({"posterior": draws})
    if fit.optimum is None:
        table.insert(4, "mean", _flat(draws.mean(DRAW_DIMS)))
        return table
    return table.drop(columns=["r_hat", "ess"]).assign(estimate=_flat(_headline(fit.optimum, stock, shape)))


def central(fit: Fit, compute: Callable[[xr.Dataset], xr.Dataset]) -> xr.Dataset:
    """Quantities at the optimum, or their posterior medians."""
    if fit.optimum is not None:
        return compute(fit.optimum)
    return compute(fit.draws).median(DRAW_DIMS, skipna=False)


def _with_intervals(fit: Fit, compute: Callable[[xr.Dataset], xr.Dataset]) -> pd.DataFrame:
    middle, ends = central(fit, compute), compute(fit.draws).quantile([0.025, 0.975], DRAW_DIMS, skipna=False)
    columns = {}
    for name in middle:
        lower, upper = (ends[name].isel(quantile=end, drop=True) for end in (0, 1))
        columns |= {name: middle[name], f"{name}_lower": lower, f"{name}_upper": upper}
    return xr.Dataset(columns).to_dataframe().reset_index()


def trajectory_table(fit: Fit, stock: Stock, shape: float) -> pd.DataFrame:
    table = _with_intervals(fit, lambda values: yearly(values, stock, shape))
    table.insert(1, "catch", np.append(stock.catch, np.nan))
    return table


def fitted_indices(values: xr.Dataset) -> xr.Dataset:
    return xr.Dataset({"fitted": values["q"] * values["biomass"]})


def residual_table(fit: Fit, stock: Stock) -> pd.DataFrame:
    table = _with_intervals(fit, fitted_indices).set_index(["index", "year"])
    observed = pd.DataFrame(stock.index, stock.years, list(stock.index_names)).unstack()
    table = table.reindex(observed.index.set_names(["index", "year"]))
    table.insert(0, "observed", observed.to_numpy())
    return table.assign(residual=np.log(table["observed"] / table["fitted"])).reset_index()


def kobe_table(fit: Fit, stock: Stock, shape: float) -> pd.DataFrame:
    """The probability of each quadrant in the last year of catch."""
    last = yearly(fit.draws, stock, shape).isel(year=-2)
    rows = [
        (low, high, float((((last["b_ratio"] < 1) == low) & ((last["f_ratio"] > 1) == high)).mean()))
        for low in (False, True)
        for high in (False, True)
    ]
    return pd.DataFrame(rows, columns=["below_b_msy", "above_f_msy", "probability"])
