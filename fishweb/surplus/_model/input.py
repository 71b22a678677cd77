"""Reading and checking the stocks, shapes and numbers that an analysis is given."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fishweb._core.errors import InputError, check_number
from fishweb.io import TableSource, read_roles
from fishweb.surplus._model.stocks import Stocks, as_stocks

DEFAULT_SHAPE = 0.55
NAMED_SHAPES = {"schaefer": 1.0, "fox": 0.0}
_MOST_VALUES = 100


def _listed(name: str, values: Any) -> list[Any]:
    listed = np.ravel(np.asarray(values, dtype=object)).tolist()
    if not 1 <= len(listed) <= _MOST_VALUES:
        raise InputError(f"{name} has {len(listed):,} values. Give from 1 to {_MOST_VALUES}.")
    return listed


def check_numbers(name: str, values: Any, *, least: float, most: float) -> list[float]:
    """One number or several, without repeats."""
    return list(dict.fromkeys(check_number(name, v, least=least, most=most) for v in _listed(name, values)))


def check_shape(shape: float | str) -> float:
    try:
        return check_number("shape", NAMED_SHAPES.get(str(shape).strip().lower(), shape), least=-0.9, most=10)
    except InputError:
        raise InputError(f"shape is {shape!r}; give schaefer, fox or a number from -0.9 to 10.") from None


def check_shapes(shape: Any) -> list[float]:
    return list(dict.fromkeys(map(check_shape, _listed("shape", shape))))


def read_stocks(
    data: TableSource,
    columns: Mapping[str, str] | None,
    covariate: str | None,
    standardise: str,
    *,
    stock: str | Sequence[str] | None = None,
    for_simulation: bool = False,
) -> tuple[Stocks, str, dict[str, Any]]:
    """The stocks, what messages call their source, and the settings that describe both."""
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError(f"columns is {columns!r}; give a mapping such as {{'year': 'Yr'}}.")
    columns = dict(columns or {})
    if covariate is not None:
        if not isinstance(covariate, str):
            raise InputError(f"covariate is {covariate!r}; give the header of one column.")
        if columns.setdefault("covariate", covariate) != covariate:
            raise InputError(
                f"The covariate is both {covariate!r} and {columns['covariate']!r}. Name it once."
            )
    chosen = None if stock is None else np.ravel(np.asarray(stock, dtype=object)).tolist()
    # Signs and repeated years are checked stock by stock, so that one bad stock does not stop the rest.
    table = read_roles(
        data,
        {"year": "year", "biomass": "number"},
        optional={"stock": "text", "catch": "number", "production": "number", "covariate": "number"},
        columns=columns,
        complete=("stock",),
        stocks=chosen,
        independent=True,
    )
    covariate = table.headers.get("covariate")
    if for_simulation and covariate is None:
        raise InputError(
            f"A power analysis needs a covariate. Name its column in {table.name} with --covariate NAME."
        )
    notices = list(table.notices)
    frame = table.frame.drop_duplicates()
    if len(frame) < len(table.frame):
        first = table.place(table.frame.index.difference(frame.index)[0], "year")
        notices.append(f"Rows that repeat an earlier one were left out, the first at {first}.")
    if "production" not in frame:
        notices += [
            f"The column {header!r} is not used. If it holds production, add "
            f"{table.column_advice('production', header)}."
            for header in table.unused
            if "production" in header.casefold()
        ][:1]
    stocks = as_stocks(frame, table, standardise=standardise, needs_catch=for_simulation)
    settings = {
        "data": table.settings,
        "production_given": "production" in frame,
        "covariate": covariate,
        "standardise": standardise,
    } | ({"stock": chosen} if chosen else {})
    return dataclasses.replace(stocks, warnings=(*stocks.warnings, *notices)), table.name, settings
