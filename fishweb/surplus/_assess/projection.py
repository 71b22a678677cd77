"""The stock's future under constant catches."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishweb._core.errors import InputError, check_count, check_number
from fishweb.surplus._model.dynamics import trajectory
from fishweb.surplus._model.production import b_msy, f_msy

COLLAPSE = 0.2
"""A stock below this share of B_MSY has collapsed. It is a tenth of K on Schaefer's curve."""
_MOST_OPTIONS = 100
_MOST_YEARS = 100
_MOST_DRAWS = 20_000


def check_options(catches: Any, years: int) -> tuple[list[float] | None, int]:
    years = check_count("years", years, most=_MOST_YEARS)
    if catches is None:
        return None, years
    options = np.atleast_1d(np.asarray(catches, dtype=object))
    if not 1 <= len(options) <= _MOST_OPTIONS:
        raise InputError(f"catches has {len(options):,} options; give from 1 to {_MOST_OPTIONS}.")
    return list(dict.fromkeys(check_number("A catch option", value, least=0) for value in options)), years


def default_catches(last_catch: float, msy: float) -> list[float]:
    """No fishing, the last catch, and shares of MSY."""
    shares = [float(f"{share * msy:.3g}") for share in (0, 0.5, 0.75, 1, 1.25)]
    return sorted({*shares, float(last_catch)})


def projection_table(
    draws: xr.Dataset, catches: list[float], *, years: int, shape: float, seed: int
) -> pd.DataFrame:
    """Every option meets the same draws and the same process errors, so that they differ by catch alone."""
    stride = -(-draws["r"].size // _MOST_DRAWS)
    r, K, biomass, spread = (
        array.values.ravel()[::stride]
        for array in (
            draws["r"],
            draws["K"],
            draws["biomass"].isel(year=-1),
            draws.get("process_sd", 0 * draws["r"]),
        )
    )
    shocks = spread * np.random.default_rng(seed).normal(size=(years, len(r)))
    best_depletion, best_rate = float(b_msy(1.0, shape)), r * float(f_msy(1.0, shape))
    tables = []
    for catch in catches:
        removals = np.tile(catch / K, (years, 1))
        path = np.asarray(trajectory(biomass / K, r, 1.0, shape, catch=removals, deviates=shocks)["biomass"])
        with np.errstate(divide="ignore"):
            rate = catch / (K * path[:-1]) if catch else np.zeros_like(shocks)
        b_ratio, f_ratio = path[1:] / best_depletion, rate / best_rate
        table = {"catch": catch, "year": int(draws["year"][-1]) + np.arange(years)}
        for name, values in (("end_b_ratio", b_ratio), ("f_ratio", f_ratio)):
            # An empty stock's harvest rate is infinite, which interpolation would turn into NaN.
            ends = np.quantile(values, [0.5, 0.025, 0.975], axis=1, method="nearest")
            table |= dict(zip((name, f"{name}_lower", f"{name}_upper"), ends, strict=True))
        table |= {
            "p_below_b_msy": (b_ratio < 1).mean(1),
            "p_above_f_msy": (f_ratio > 1).mean(1),
            "p_collapse": (b_ratio < COLLAPSE).mean(1),
        }
        outcomes = [table["p_collapse"] > 0.5, table["p_below_b_msy"] > 0.5]
        table["outcome"] = np.select(outcomes, ["collapse", "below B_MSY"], "above B_MSY")
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)
