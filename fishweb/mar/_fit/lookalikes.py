"""Columns that sit beside the stocks and are not stocks: totals, row numbers, errors, catches and rates."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.text import some
from fishweb.io import counts_rows

_TOTAL = {"total", "totals", "tot", "subtotal", "sum", "all", "combined", "overall", "mean", "average"}
_GENERIC = {"grand", "of", "biomass", "ssb", "abundance", "stock", "stocks", "species", "fish", "areas"}
_UNITS = {"t", "kt", "kg", "mt", "tonnes", "tons", "thousand", "1000", "log", "ln"}
_ERRORS = {"se", "sd", "cv", "sem", "std", "stderr", "stdev", "stddev", "error", "err", "var", "variance"}
_LOWER = {"lower", "low", "lo", "lcl", "lci", "lwr", "lb", "min", "l95", "025", "05"}
_UPPER = {"upper", "high", "hi", "up", "ucl", "uci", "upr", "ub", "max", "u95", "975"}
_EITHER = {"ci", "cl", "conf", "confidence", "95", "90"}
_FILLERS = {"standard", "deviation", "dev", "limit", "bound", "interval", "pct", "q", "p"}
_COUNTS = {"n", "hauls", "tows", "stations", "samples"}
_COUNTERS = {"id", "row", "rowid", "rownumber", "no", "nr", "obs", "time", "day", "week"}
_RATES = {"f", "fbar", "fishing", "fishingpressure", "exploitation", "harvest", "hr", "effort"}
_CATCHES = {"catch", "catches", "landings", "landing", "yield", "removals"}
_OF_FISHING = {"rate", "ratio", "mortality", "pressure", "mean", "total", "official", "bar"} | _UNITS


def words(header: str) -> list[str]:
    """`codSE`, `cod_se` and `Cod (SE)` alike. The quantiles 2.5 and 97.5 become 025 and 975."""
    header = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold()
    header = re.sub(r"(?<!\d)2[._]5(?!\d)", " 025 ", re.sub(r"97[._]5", " 975 ", header))
    return re.findall(r"[lu]95|[^\W\d_]+|\d+", header)


def _words_beside(header: str, names: Iterable[str]) -> set[str]:
    """`Fcod` and `secod` are two words where `cod` is among the names."""
    for name in (name.casefold() for name in names if name != header and len(name) > 2):
        for rest in (header.casefold().removesuffix(name), header.casefold().removeprefix(name)):
            if rest != header.casefold() and rest in _RATES | _ERRORS | _CATCHES:
                return {rest, *words(name)}
    return set(words(header))


def fishing_role(header: str, series: Sequence[str]) -> tuple[str, str | None] | None:
    """The role that a header such as `F` or `landings_cod` suggests, and the series that it names."""
    own = _words_beside(header, series)
    named = [name for name in series if name != header and set(words(name)) < own]
    stock = max(named, key=len, default=None)
    rest = {word for word in own - set(words(stock or "")) if not word.isdecimal()} - _OF_FISHING
    if rest and rest <= _RATES:
        return "exploitation", stock
    return ("catch", stock) if rest and rest <= _CATCHES else None


def not_stocks(table: pd.DataFrame, *, wide: bool) -> dict[str, str]:
    """The columns to leave out, each with what it seems to be."""
    found: dict[str, str] = {}
    names = list(table.columns)
    for name in names:
        own = set(words(name))
        if wide and (counts_rows(table[name]) or "".join(words(name)) in _COUNTERS):
            found[name] = "numbers the rows"
        elif wide and _counts_samples(name, names):
            found[name] = "looks like a number of samples"
        elif kind := _uncertainty(name, table):
            found[name] = f"looks like {kind}"
        elif wide and fishing_role(name, names) and not _are_codes(name, names):
            found[name] = "looks like a measure of fishing"
        elif own & _TOTAL and own <= _TOTAL | _GENERIC | _UNITS:
            found[name] = "is named as a total or mean"
    if len(found) == len(names):  # Then these are what there is to fit.
        found = {n: why for n, why in found.items() if not why.endswith(("fishing", "total or mean"))}
    left: Any = table.drop(columns=list(found))
    for name in left.abs().sum().sort_values(ascending=False).index:
        if parts := _parts(left[name].to_numpy(), left.drop(columns=name)):
            found[name], left = f"is the sum of {some(parts)}", left.drop(columns=name)
    return found


def may_be_uncertainty(name: str) -> bool:
    """For a column that is fitted, because no other is clearly the one that it describes."""
    own = words(name)
    return len(own) > 1 and bool({own[0], own[-1]} & (_ERRORS | {"ci", "lcl", "ucl", "lwr", "upr"}) - {"sd"})


def _are_codes(name: str, names: Sequence[str]) -> bool:
    """Sites may be called A to F, or N and S, or NW and SE."""
    codes = {other.casefold() for other in names} - {name.casefold()}
    return bool(codes & {"f": {"e"}, "n": {"s", "m"}, "se": {"sw", "ne", "nw"}}.get(name.casefold(), set()))


def _counts_samples(name: str, names: Sequence[str]) -> bool:
    own = set(words(name))
    subject = own - _COUNTS - {"number", "of", "no"}
    # `cod_N` may be an abundance, or the north, unless there is also `cod`.
    of_another = not subject or any(subject == set(words(other)) for other in names)
    return bool(own & _COUNTS) and (of_another or bool(own & _COUNTS - {"n"})) and not _are_codes(name, names)


def _uncertainty(name: str, table: pd.DataFrame) -> str | None:
    marks = _ERRORS | _LOWER | _UPPER | _EITHER
    own = _words_beside(name, table.columns)
    if not own & marks or _are_codes(name, list(table.columns)):
        return None
    subject = own - marks - _FILLERS - _UNITS
    described = [
        other
        for other in table.columns
        if subject <= set(words(other))
        and other != name
        and not own & marks <= set(words(other))
        and not (set(words(other)) - subject) & marks
    ]
    if own & _ERRORS:
        return "a standard error or the like" if described else None
    for other in described:
        excess = (table[name] - table[other]).dropna().to_numpy()
        below, above = (excess <= 0).all() and not own & _UPPER, (excess >= 0).all() and not own & _LOWER
        if below or above:
            return f"a confidence limit of {other}"
    return None


def _parts(total: np.ndarray, others: pd.DataFrame) -> list[str]:
    """Two or more of the others that add up to `total`, to within the rounding of a printed table."""
    from scipy.optimize import nnls

    values = others.to_numpy()
    rows = np.isfinite(total) & ~np.isinf(values).any(axis=1)
    complete = rows & ~np.isnan(values).any(axis=1)
    rows = complete if complete.sum() > max(values.shape[1], 4) else rows
    if rows.sum() < 5 or values.shape[1] < 2 or not np.ptp(total[rows]):
        return []
    total, values = total[rows], np.nan_to_num(values[rows])
    size = np.abs(total).max()
    whole = float((total == np.rint(total)).all())
    allowed = min(0.005 * size + whole, 0.05 * total.std())
    for chosen in (values.any(axis=0), nnls(values / size, total / size, maxiter=10_000)[0] > 0.5):
        # A slip in a row or two of a total leaves it a total.
        if chosen.sum() > 1 and np.mean(np.abs(total - values @ chosen) <= allowed) >= 0.9:
            return np.array(others.columns)[chosen].tolist()
    return []
