"""Reference points, status and fitted indices from a fit."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from fishweb.inference import DRAW_DIMS, posterior_table
from fishweb.surplus._assess.fit import Fit
from fishweb.surplus._assess.reading.records import Records
from fishweb.surplus._assess.stock import Stock
from fishweb.surplus._assess.timing import log_depletion_when_measured, next_log_depletion
from fishweb.surplus._model.production import b_msy, f_msy

_LONG_UNSEEN = 10
_WIDE = 5


def shape_of(values: xr.Dataset, shape: float | str | None) -> xr.DataArray:
    """The estimated shape if there is one, and otherwise the fixed `shape`."""
    return values["shape"] if "shape" in values else xr.DataArray(shape)


def catch_of(values: xr.Dataset, stock: Stock) -> xr.DataArray:
    """The estimated catch if there is one, and otherwise the stock's. The year after the last has none."""
    given = xr.DataArray(np.append(stock.catch, np.nan), {"year": stock.years})
    return values["catch"] + 0 * given if "catch" in values else given


def reference_points(values: xr.Dataset, shape: float | str | None) -> tuple[xr.DataArray, xr.DataArray]:
    """B_MSY and F_MSY."""
    p = shape_of(values, shape)
    depletion, rate = (p.copy(data=np.asarray(point(1.0, p.values))) for point in (b_msy, f_msy))
    return values["K"] * depletion, values["r"] * rate


def yearly(values: xr.Dataset, stock: Stock, shape: float | None) -> xr.Dataset:
    """Biomass at the start of each year, the harvest rate during it, and both over their MSY values."""
    best_biomass, best_rate = reference_points(values, shape)
    biomass = values["biomass"]
    rate = catch_of(values, stock) / biomass
    return xr.Dataset(
        {"biomass": biomass, "f": rate, "b_ratio": biomass / best_biomass, "f_ratio": rate / best_rate}
    )


def _headline(values: xr.Dataset, stock: Stock, shape: float | None) -> xr.Dataset:
    best_biomass, best_rate = reference_points(values, shape)
    series = yearly(values, stock, shape)
    last, following = (series.isel(year=position, drop=True) for position in (stock.known - 1, stock.known))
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
    rest = ("observation_sd", "process_sd", "initial_depletion", "shape", "n")
    return xr.Dataset(found | {name: values[name] for name in rest if name in values})


def _flat(values: xr.Dataset) -> list[float]:
    return [float(value) for array in values.values() for value in array.values.ravel()]


def estimate_table(fit: Fit, stock: Stock, shape: float | None) -> pd.DataFrame:
    draws = _headline(fit.draws, stock, shape)
    table = posterior_table({"posterior": draws})
    if fit.optimum is None:
        table.insert(4, "mean", _flat(draws.mean(DRAW_DIMS)))
        return table
    return table.drop(columns=["r_hat", "ess"]).assign(estimate=_flat(_headline(fit.optimum, stock, shape)))


def point_estimates(fit: Fit, stock: Stock, shape: float | None) -> dict[str, float]:
    """The estimates that concern the whole stock, without intervals."""
    found = central(fit, lambda values: _headline(values, stock, shape).drop_dims("index"))
    return {str(name): float(value) for name, value in found.items()}


def width_warnings(estimates: pd.DataFrame, records: Records) -> list[str]:
    """An estimate on one side of B_MSY is easily quoted without the interval that undoes it."""
    lower, upper = estimates.set_index("parameter").loc["B/B_MSY", ["lower", "upper"]]
    if not (lower < 1 < upper and upper > _WIDE * lower):
        return []
    start = min(rows["year"].to_numpy().min() for rows in records.indices.values())
    unseen = start - records.catch["year"].to_numpy().min()
    return [
        f"The data hardly tell the status: B/B_MSY may be anywhere from {lower:.2g} to {upper:.2g}. Do not "
        "quote the estimate alone, and see how it moves with the priors and the model."
        + (
            f" No index covers the first {unseen} years of catch, so compare --first-year {start} "
            "--initial-depletion estimate."
        )
        * int(unseen >= _LONG_UNSEEN)
    ]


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


def trajectory_table(fit: Fit, stock: Stock, shape: float | None) -> pd.DataFrame:
    def series(values: xr.Dataset) -> xr.Dataset:
        found = yearly(values, stock, shape)
        return found.assign(fitted_catch=catch_of(values, stock)) if "catch" in values else found

    table = _with_intervals(fit, series)
    table.insert(1, "catch", np.append(stock.reported, np.nan))
    return with_catch_gaps_filled(table, table.get("fitted_catch", np.append(stock.catch, np.nan)))


def with_catch_gaps_filled(trajectory: pd.DataFrame, estimates: Any) -> pd.DataFrame:
    gaps = trajectory["catch"].isna() & (trajectory["year"] < trajectory["year"].max())
    return trajectory.assign(catch=trajectory["catch"].mask(gaps, estimates), catch_estimated=gaps)


def _by_draw(values: xr.Dataset, stock: Stock, shape: float | None) -> tuple[np.ndarray, ...]:
    """ln(B/K), catch over K, r and the shape, with the draws along one leading axis."""
    biomass, r = values["biomass"].transpose(..., "year"), values["r"]
    series: Any = (np.log(biomass / values["K"]), (catch_of(values, stock) / values["K"]))
    x, removals = (part.transpose(*biomass.dims).values.reshape(r.size, -1) for part in series)
    return x, removals[:, :-1], r.values.ravel(), shape_of(values, shape).broadcast_like(r).values.ravel()


@jax.jit
def _when_measured(timing: Any, known: Any, *draws: Any) -> Any:
    return jax.vmap(
        lambda x, removals, r, shape: log_depletion_when_measured(
            x, timing, known, r=r, shape=shape, removals=removals
        )
    )(*draws)


def fitted_indices(values: xr.Dataset, stock: Stock, shape: float | None) -> xr.Dataset:
    """What each index is expected to be, at the time of year at which it is measured."""
    biomass = values["biomass"]
    if stock.timing.any():
        measured = np.asarray(_when_measured(stock.timing, stock.known, *_by_draw(values, stock, shape)))
        layout = (*values["r"].shape, *stock.timing.shape)
        biomass = values["K"] * xr.DataArray(
            np.exp(measured).reshape(layout), {"year": stock.years}, (*values["r"].dims, "year", "index")
        )
    return xr.Dataset({"fitted": values["q"] * biomass})


def foreseen_indices(values: xr.Dataset, peeled: Stock, ahead: np.ndarray, shape: float | None) -> xr.Dataset:
    """Each index at `ahead` years past the end of the last year of catch, whose harvest rate goes on."""
    x, removals, r, p = _by_draw(values, peeled, shape)
    rate, path = removals[:, peeled.known - 1] / np.exp(x[:, peeled.known - 1]), [x[:, peeled.known]]
    for _ in range(int(np.ceil(ahead.max()))):
        path.append(np.asarray(next_log_depletion(path[-1], rate, r, p)))
    shares = np.maximum(0, 1 - np.abs(np.arange(len(path))[:, None] - ahead))
    depletion = np.exp(np.transpose(path) @ shares).reshape(*values["r"].shape, -1)
    return xr.Dataset(
        {"fitted": values["q"] * values["K"] * xr.DataArray(depletion, dims=(*values["r"].dims, "index"))}
    )


def residual_table(fit: Fit, stock: Stock, shape: float | None) -> pd.DataFrame:
    table = _with_intervals(fit, lambda values: fitted_indices(values, stock, shape))
    table = table.set_index(["index", "year"])
    observed = pd.DataFrame(stock.index, stock.years, list(stock.index_names)).unstack()
    table = table.reindex(observed.index.set_names(["index", "year"]))
    table.insert(0, "observed", observed.to_numpy())
    times = (stock.years[:, None] + stock.timing).T.ravel()
    return table.assign(residual=np.log(table["observed"] / table["fitted"]), time=times).reset_index()


def kobe_table(fit: Fit, stock: Stock, shape: float | None) -> pd.DataFrame:
    """The probability of each quadrant in the last year of catch."""
    last = yearly(fit.draws, stock, shape).isel(year=-2)
    rows = [
        (low, high, float((((last["b_ratio"] < 1) == low) & ((last["f_ratio"] > 1) == high)).mean()))
        for low in (False, True)
        for high in (False, True)
    ]
    return pd.DataFrame(rows, columns=["below_b_msy", "above_f_msy", "probability"])
