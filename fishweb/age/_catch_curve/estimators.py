"""One catch curve: which ages count, and the estimators of total mortality."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fishweb.inference import Z95

AgeRange = tuple[int | None, int | None]
_FEWEST_AGES = 3
_ROUNDING = 1e-12


@dataclasses.dataclass(frozen=True)
class Rules:
    method: str
    zeros: str
    offset: float
    dispersion: str


@dataclasses.dataclass(frozen=True)
class Curve:
    """A row of results, the points, warnings, and the `cause` if there is no usable mortality."""

    row: dict[str, Any]
    points: pd.DataFrame
    remarks: list[str]
    cause: str


class _NoFit(Exception):
    """Carries a short status and a sentence on the cause."""


def fit_one(points: pd.DataFrame, span: AgeRange, rules: Rules, *, exact: bool) -> Curve:
    """Fit the rows of one curve. `exact` keeps zeros at the end of the span."""
    points = points.sort_values("age")
    ages, catch = points["age"].to_numpy(float), points["catch"].to_numpy()
    pooled, remarks = points["plus"].to_numpy(), []
    used = _descending_limb(ages, catch, pooled, span, rules, exact)
    if pooled.any() and span[1] is not None and span[1] >= ages[-1]:
        remarks.append(f"Age {ages[-1]:g} is a plus group and was left out")
    zero = used & (catch == 0)
    if rules.zeros == "drop" and zero.any():
        used &= ~zero
        remarks.append("Zero catches have no logarithm and were dropped, which tends to lower Z")
    first, last = (ages[used][0], ages[used][-1]) if used.any() else (np.nan, np.nan)
    row: dict[str, Any] = {"first_age": first, "last_age": last, "n_ages": int(used.sum())}
    try:
        if not len(ages):
            raise _NoFit("no catch", "no catch has a known age. Fill in the ages and the counts")
        if rules.zeros == "refuse" and zero.any():
            raise _NoFit("zero catch", f"the catch at age {ages[zero][0]:g} is 0. Change ages or zeros")
        offered = ~pooled & (ages <= (np.inf if span[1] is None else span[1]))
        if span[0] is None and offered.sum() >= _FEWEST_AGES and np.all(np.diff(catch[offered]) >= 0):
            raise _NoFit("rising", _rising(ages[offered]))
        row |= _estimate(ages, catch, used, rules, remarks)
    except _NoFit as failure:
        status, cause = failure.args
        row |= dict.fromkeys(("z", "z_se", "z_lower", "z_upper"), np.nan) | {"status": status}
        return Curve(row, points.assign(used=False, fitted=np.nan), [f"No estimate: {status}"], cause)

    status, cause = "ok", ""
    if "natural_mortality" in points:
        # Mortality at the last age acts only after the last catch on the curve.
        natural = points["natural_mortality"].to_numpy()[(ages >= first) & (ages < last)].mean()
        if np.isnan(natural):
            remarks.append("There is no F, as the natural mortality is missing at a fitted age")
        row |= {"f": row["z"] - natural, "f_se": row["z_se"]}
        row |= {f"f_{end}": row[f"z_{end}"] - natural for end in ("lower", "upper")} | {"m": natural}
    if row["z"] <= 0:
        status = "rising"
        cause = _rising(ages[used])
        remarks.append("The catch curve is rising, so its Z is no mortality and any F from it is negative")
    elif row.get("f", 0) < 0:
        status = "negative F"
        remarks.append("F is negative because Z is below natural mortality; check M and the ages")
    fitted = np.where(used, np.exp(row["intercept"] - row["z"] * np.clip(ages, first, last)), np.nan)
    points = points.assign(used=used, fitted=fitted - rules.offset)
    return Curve(row | {"status": status}, points, remarks, cause)


def _rising(ages: np.ndarray) -> str:
    return (
        f"the catch curve is rising or level from age {ages[0]:g} to {ages[-1]:g}, so it shows no mortality. "
        "Use only ages that are fully selected"
    )


def _descending_limb(
    ages: np.ndarray, catch: np.ndarray, pooled: np.ndarray, span: AgeRange, rules: Rules, exact: bool
) -> np.ndarray:
    first, last = span
    used = ~pooled & (ages <= (np.inf if last is None else last))
    if rules.zeros == "trim" and not exact:
        used &= ages <= ages[catch > 0].max(initial=-1)
    if first is None and len(ages):
        # Smith et al. (2012) advise the peak for regressions, and one age more for Chapman-Robson.
        first = ages[np.argmax(np.where(used, catch, -1))] + (rules.method == "chapman-robson")
    return used & (ages >= (first or 0))


def _estimate(
    ages: np.ndarray, catch: np.ndarray, used: np.ndarray, rules: Rules, remarks: list[str]
) -> dict[str, float]:
    x, y = ages[used], catch[used]
    if len(x) < _FEWEST_AGES or np.count_nonzero(y) < 2:
        raise _NoFit(
            "too few ages",
            f"too few ages: {np.count_nonzero(y)} in range have a catch, and a catch curve needs "
            f"{_FEWEST_AGES}. Widen ages (--ages), which by default start at the peak catch",
        )
    if rules.method == "chapman-robson":
        return _from_mean_age(ages, catch, used, rules.dispersion, remarks)
    logs = np.log(y + rules.offset)
    fit = _regression(x, logs, np.ones(len(x)))
    if rules.method == "weighted":
        weights = np.maximum(fit["intercept"] - fit["z"] * x, 0)
        if np.count_nonzero(weights) < _FEWEST_AGES:
            raise _NoFit(
                "too few weighted ages",
                f"the weights are log catches, and fewer than {_FEWEST_AGES} are above 0. "
                "Give counts of fish",
            )
        fit = _regression(x, logs, weights)
    return fit | {"z": 0.0} if abs(fit["z"]) < _ROUNDING else fit


def _from_mean_age(
    ages: np.ndarray, catch: np.ndarray, used: np.ndarray, dispersion: str, remarks: list[str]
) -> dict[str, float]:
    x, y = ages[used], catch[used]
    if y[0] == 0:
        raise _NoFit(
            "no fish at the first age", f"there are no fish at age {x[0]:g}. Start at an age with fish"
        )
    if y.sum() <= 2 or (x - x[0]) @ y < 1:
        raise _NoFit(
            "too few fish", "Chapman-Robson needs counts of fish, and there are too few. Give counts"
        )
    # The mean age gives a positive Z even when catches rise, so the trend is checked apart.
    if (x - x.mean()) @ y >= 0:
        raise _NoFit("rising", _rising(x))
    freedom = {"all-ages": len(ages) - 1, "used-ages": len(x) - 1, "none": None}[dispersion]
    if dispersion == "all-ages" and len(x) < len(ages):
        remarks.append(
            "As in FSA, unused ages count as degrees of freedom and shrink the standard error of Z; "
            "dispersion used-ages avoids that"
        )
    if np.any(np.diff(x) > 1):
        remarks.append("Chapman-Robson treats the unreported ages inside the range as having no fish")
    if np.any(catch[ages > x[-1]] > 0):
        remarks.append("Chapman-Robson assumes no upper age, so leaving out older fish raises Z")
    if np.any(y % 1):
        remarks.append("Chapman-Robson assumes counts of aged fish, and these catches are not whole numbers")
    return _chapman_robson(x, y, freedom)


def _regression(ages: np.ndarray, log_catch: np.ndarray, weights: np.ndarray) -> dict[str, float]:
    """Least squares of log catch on age. Ages of zero weight give no degrees of freedom."""
    freedom = np.count_nonzero(weights) - 2
    mean_age, mean_log = np.average(ages, weights=weights), np.average(log_catch, weights=weights)
    spread = weights @ (ages - mean_age) ** 2
    slope = weights @ ((ages - mean_age) * (log_catch - mean_log)) / spread
    intercept = mean_log - slope * mean_age
    unexplained = weights @ (log_catch - intercept - slope * ages) ** 2
    rmse = np.sqrt(unexplained / freedom)
    z_se = rmse / np.sqrt(spread)
    reach = special.stdtrit(freedom, 0.975) * z_se
    with np.errstate(divide="ignore", invalid="ignore"):  # A perfect or a level line.
        r2 = 1 - unexplained / (weights @ (log_catch - mean_log) ** 2)
        p_value = 2 * special.stdtr(freedom, -np.abs(slope) / z_se)
    return {
        "z": -slope,
        "z_se": z_se,
        "z_lower": -slope - reach,
        "z_upper": -slope + reach,
        "intercept": intercept,
        "intercept_se": rmse * np.sqrt(1 / weights.sum() + mean_age**2 / spread),
        "r2": r2,
        "r2_adj": 1 - (1 - r2) * (freedom + 1) / freedom,
        "rmse": rmse,
        "p_value": p_value,
    }


def _chapman_robson(ages: np.ndarray, catch: np.ndarray, freedom: int | None) -> dict[str, float]:
    """Survival from the mean age, with the bias correction and variance inflation of Smith et al. (2012).

    `freedom` divides the chi-square that inflates the variance of Z; None leaves the variance as it is.
    """
    steps = ages - ages[0]
    n, total = catch.sum(), steps @ catch
    survival = total / (n + total - 1)
    z = -np.log(survival) - (n - 1) * (n - 2) / (n * (total + 1) * (n + total - 1))
    expected = catch[0] * survival**steps
    inflation = 1.0 if freedom is None else np.sum((catch - expected) ** 2 / expected) / freedom
    z_se = -np.expm1(-z) / np.sqrt(n * np.exp(-z)) * np.sqrt(inflation)
    return {
        "z": z,
        "z_se": z_se,
        "z_lower": z - Z95 * z_se,
        "z_upper": z + Z95 * z_se,
        # The line through the expected catches, whose sum is the observed one.
        "intercept": np.log(n / np.exp(-z * steps).sum()) + z * ages[0],
        "survival": survival,
        "survival_se": np.sqrt(survival * (survival - (total - 1) / (n + total - 2))),
    }
