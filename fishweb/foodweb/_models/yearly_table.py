"""Tables by year, in which a column named as a parameter is a schedule and one named as an output is data."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fishweb._core.errors import InputError, unknown_name
from fishweb.foodweb._models.interface import Model
from fishweb.io import Table, TableSource, read_roles

_MOST_YEARS = 1_000_000


class YearlyTable(NamedTuple):
    """Arrays over every year from the table's first to its last."""

    first_year: int
    schedule: dict[str, np.ndarray]
    observations: dict[str, np.ndarray]  # NaN where missing.
    source: Table


def _words(name: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", name.casefold()))


def read_yearly(
    model: Model,
    data: TableSource,
    *,
    columns: Mapping[str, str] | None,
    ignore: Sequence[str],
    observed: Any = "number",
) -> YearlyTable:
    """Read a table whose observations are of the kind `observed`. Any other column must be in `ignore`."""
    ignored = {name.casefold() for name in ([ignore] if isinstance(ignore, str) else ignore)}
    known = dict.fromkeys(model.settable, "number") | dict.fromkeys(model.outputs, observed)
    optional: Any = {name: kind for name, kind in known.items() if name.casefold() not in ignored}
    table = read_roles(data, {"year": "year"}, optional=optional, columns=columns, key=["year"])
    # Users head their columns as their own model names things, such as "Lg.-mouth flatfish yield".
    labelled = {_words(model.label(name)): name for name in optional if name not in table.frame}
    if own := {
        labelled[_words(header)]: header
        for header in table.unused
        if _words(header) in labelled and header.casefold() not in ignored
    }:
        columns = own | dict(columns or {})
        table = read_roles(data, {"year": "year"}, optional=optional, columns=columns, key=["year"])
    ignored |= {header.casefold() for header in table.settings.get("where", ())}
    for header in table.unused:
        if header.casefold() not in {*ignored, "status"}:
            raise InputError(
                f"{table.name}: {unknown_name('column', header, known)} Rename it, map it with "
                "--column (columns=), or leave it out with --ignore (ignore=)."
            )
    frame = table.frame
    first, last = int(frame["year"].iloc[0]), int(frame["year"].iloc[-1])
    if last - first >= _MOST_YEARS:
        raise InputError(f"{table.name} spans years {first} to {last}. Keep to {_MOST_YEARS:,} years.")
    scheduled = [path for path in model.settable if path in frame]
    for row in np.flatnonzero(np.diff(frame["year"]) > 1)[:1] if scheduled else ():
        raise InputError(
            f"{table.name} has no row for year {frame['year'][row] + 1}, so the schedule of {scheduled[0]} "
            "has a gap. Give a value for every year."
        )
    for path in scheduled:
        if path in model.start_paths:
            raise InputError(
                f"{table.name}: {path} sets only the start and cannot follow a schedule. Set it once."
            )
        for row in np.flatnonzero(~model.allowed(path).holds(frame[path].to_numpy()))[:1]:
            value, year = frame[path][row], frame["year"][row]
            problem = (
                f"the schedule has a gap in {year}" if np.isnan(value) else f"{path} is {value:g} in {year}"
            )
            raise table.error(row, path, f"{problem}. Give {model.allowed(path)}.")
    by_year = frame.set_index("year").reindex(range(first, last + 1))
    return YearlyTable(
        first,
        {path: by_year[path].to_numpy() for path in scheduled},
        {name: by_year[name].to_numpy() for name in model.outputs if name in frame},
        table,
    )
