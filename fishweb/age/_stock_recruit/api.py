"""Fitting stock-recruit curves."""

import shlex
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from fishweb._core.errors import InputError, check_choice, check_count, check_float64
from fishweb._core.text import some
from fishweb.age._data.tables import check_roles, read_yearly
from fishweb.age._model.recruitment import MODELS, NOISES, Recruitment
from fishweb.age._stock_recruit.profile import CurveFit, fit_curve
from fishweb.age._stock_recruit.result import StockRecruitFit
from fishweb.inference import residual_checks
from fishweb.io import TableSource
from fishweb.io._cells import fold, fold_punctuation, label
from fishweb.io._numbers import is_numeric
from fishweb.io._open import open_cells
from fishweb.io._roles import Request, assign

_FEWEST_PAIRS = 5


def stock_recruit(
    data: TableSource,
    *,
    model: str = "ricker",
    noise: str = "lognormal",
    lag: int | None = None,
    stock: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> StockRecruitFit:
    """Fit a stock-recruit curve by maximum likelihood, with profile limits.

    Args:
        data: A table of `ssb` and `recruits`, with or without `year`, or an export of ICES or NOAA.
        model: "ricker", a S exp(-b S); "beverton-holt", a S / (1 + b S); or "hockey-stick", a min(S, b).
        noise: "lognormal" or "additive".
        lag: Pair each year's recruits with the spawners this many years earlier. If left out, each
            row is a pair.
        stock: The one to fit, if the table has several.
        columns: Headers for the roles `stock`, `year`, `ssb` and `recruits`.
    """
    check_float64()
    check_choice("model", model, MODELS)
    check_choice("noise", noise, NOISES)
    check_roles(columns, ["stock", "ssb", "recruits"])
    if stock is not None and not isinstance(stock, str):
        raise InputError(f"stock is {stock!r}; give the name of one stock.")
    stock = stock or _only_stock(data, columns or {})
    table = read_yearly(data, ["ssb", "recruits"], columns=columns, year_optional=not lag, stock=stock)
    stock = table.frame["stock"].iloc[0] if stock else None
    pairs, warnings = _pairs(
        table.frame.drop(columns="stock", errors="ignore"),
        f"{table.name}, stock {stock}" if stock else table.name,
        None if lag is None else check_count("lag", lag, least=0),
        noise,
    )
    ssb, recruits, n = pairs["ssb"].to_numpy(), pairs["recruits"].to_numpy(), len(pairs)
    fits = {candidate: fit_curve(candidate, noise, ssb, recruits) for candidate in MODELS}
    fit, freedom = fits[model], n - 2
    sigma = np.sqrt(fit.squares / np.array([freedom, *special.chdtri(freedom, [0.025, 0.975])]))
    estimates = pd.DataFrame([fit.a, fit.b, sigma], columns=["estimate", "lower", "upper"])
    estimates.insert(0, "parameter", ["a", "b", "sigma"])

    # The Jacobian puts both kinds of noise on the scale of recruits, so that their AICc compare.
    jacobian = np.log(recruits).sum() if noise == "lognormal" else 0.0
    models = pd.DataFrame(
        [(other, one.a[0], one.b[0], np.sqrt(one.squares / freedom)) for other, one in fits.items()],
        columns=["model", "a", "b", "sigma"],
    )
    variances = np.maximum([one.squares / n for one in fits.values()], 1e-300)
    models["nll"] = n / 2 * (np.log(2 * np.pi * variances) + 1) + jacobian
    models["aicc"] = 2 * models["nll"] + 6 + 24 / (n - 4)

    fitted = np.asarray(Recruitment(model, a=fit.a[0], b=fit.b[0])(ssb))
    pairs = pairs.assign(
        fitted=fitted, residual=np.log(recruits / fitted) if noise == "lognormal" else recruits - fitted
    )
    residuals = pairs["residual"]
    if "year" in pairs:
        years = pairs["year"].to_numpy()
        residuals = residuals.set_axis(years).reindex(range(years[0], years[-1] + 1))
    checks = residual_checks({"recruits": residuals})
    warnings += _fit_warnings(fit)
    if "year" in pairs and checks["ljung_box_p"].iloc[0] < 0.05:
        warnings.append(
            "Residuals are correlated between years, so the limits and projected risks are too narrow."
        )
    return StockRecruitFit(
        estimates=estimates,
        models=models,
        pairs=pairs,
        checks=checks,
        settings={"data": table.settings, "model": model, "noise": noise, "lag": lag, "stock": stock},
        warnings=(*table.notices, *warnings),
    )


def _only_stock(data: TableSource, columns: Mapping[str, str]) -> str | None:
    """The name of the table's one stock, if it has names at all."""
    headers = {role: str(columns.get(role, role)) for role in ("stock", "year", "ssb", "recruits")}
    others = {role: header for role, header in columns.items() if role != "stock"}
    request = Request(
        {"ssb": "number", "recruits": "number"}, {"year": "year"}, others, ("year",), None, None, None
    )
    table = open_cells(
        data, set(map(fold_punctuation, headers.values())), lambda sheet: assign(sheet, request)
    )
    column = next(iter(table.find(headers["stock"])), None)
    # In many stock-recruit tables, "stock" is the number of spawners.
    if column is None or (is_numeric(column) and "stock" not in columns):
        return None
    names = [label(cell) for cell in dict.fromkeys(column.cells) if cell is not None]
    if len(set(map(fold, names))) > 1:
        raise InputError(
            f"{table.name} has {len(names):,} stocks: {some(names, 100)}. "
            f"Choose one, as with --stock {shlex.quote(names[0])} (stock= in Python)."
        )
    return next(iter(names), None)


def _pairs(table: pd.DataFrame, name: str, lag: int | None, noise: str) -> tuple[pd.DataFrame, list[str]]:
    """Complete pairs, under the year of the recruits."""
    warnings = []
    noun, labels = (
        ("year", table["year"]) if "year" in table else ("pair", pd.Series(range(1, len(table) + 1)))
    )
    if lag is None and "year" in table:
        warnings.append(
            "Recruits were paired with the SSB in the same row. "
            "If rows give the year of recruitment, set lag "
            "to the age at recruitment; if they give the year class, set it to 0."
        )
    for role in ("ssb", "recruits"):
        if table[role].isna().to_numpy().all():
            raise InputError(f"{name} has no values of {role}. Give a table that has them.")
    expected = np.ones(len(table), dtype=bool)
    if lag:
        expected = labels.to_numpy() >= labels.min() + lag
        table = table.assign(ssb=table.set_index("year")["ssb"].reindex(labels - lag).to_numpy())
    complete = table.notna().to_numpy().all(axis=1)
    for role in ("ssb", "recruits") if noise == "lognormal" else ():
        if (zero := complete & (table[role].to_numpy() == 0)).any():
            own = labels[zero] - (lag or 0) * (role == "ssb")
            raise InputError(
                f"{name}, {noun} {some(own)}: {role} is 0, which lognormal noise cannot give. "
                "Use additive noise, or leave the value blank."
            )
    if (expected & ~complete).any():
        warnings.append(f"Left out for want of SSB or recruits: {noun} {some(labels[expected & ~complete])}.")
    pairs = table.loc[complete].reset_index(drop=True)
    if len(pairs) < _FEWEST_PAIRS:
        raise InputError(f"{name} has {len(pairs)} pairs of ssb and recruits. Give at least {_FEWEST_PAIRS}.")
    spawning = pairs[pairs["ssb"] > 0]
    if len(set(spawning["ssb"])) < 3:
        raise InputError(f"{name}: ssb has fewer than 3 different values above 0, too few to shape a curve.")
    if not np.any(spawning["recruits"]):
        raise InputError(f"{name}: recruits is 0 throughout. Check that column.")
    return pairs, warnings


def _fit_warnings(fit: CurveFit) -> list[str]:
    found = []
    if fit.may_be_straight:
        found.append(
            "The data allow recruits in proportion to SSB, so they set no ceiling: b and Fmsy are unsure."
        )
    if fit.may_be_level:
        found.append(
            "The data allow recruits unrelated to SSB, so a has no upper limit and Fcrash is unsure."
        )
    if fit.at_edge:
        found.append("The best fit lies at the edge of the range searched for b. Do not quote its estimates.")
    return found
