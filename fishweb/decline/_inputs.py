"""The user's tables: series with their pairs, or declines that were found earlier."""

import dataclasses
import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, unknown_name
from fishweb._core.text import some
from fishweb.decline._settings import DEFAULT_OVERLAP, Settings
from fishweb.decline._stocks import Catalogue
from fishweb.io import Table, TableSource, ram
from fishweb.io.ram import Role

Pairs = TableSource | Mapping[str, Sequence[str]]
Dropped = list[tuple[str, str, str]]

_PAIRS = {
    "piscivore": Role("text", ("piscivore_stockid", "predator", "stock")),
    "forage": Role("text", ("forage_stockid", "prey", "forage_stocks", "forage_stockids")),
    "overlap_a": Role("non-negative", ("overlap_fraction_a", "overlap")),
    "overlap_b": Role("non-negative", ("overlap_fraction_b",)),
}
_DECLINES = {
    "stock": Role("text", ("piscivore", "piscivore_stockid", "predator")),
    "start_year": Role("number"),
    "end_year": Role("number"),
    "biomass_ratio": Role("number", ("B_pi", "decline")),
    "piscivore_rate": Role("number", ("M_pi", "ER_pi")),
    "forage_rate": Role("number", ("M_ff", "ER_ff")),
    "status": Role("text"),
}
RESPONSES = ["biomass_ratio", "piscivore_rate", "forage_rate"]
_WHOLE_AREA = 1 + 1e-6  # Areas computed from polygons carry rounding error.


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """`groups` maps each predator to its forage stocks; `sources` records the files read."""

    stocks: Catalogue
    groups: dict[str, list[str]]
    dropped: Dropped
    warnings: list[str]
    sources: dict[str, Any]


def read_study(data: TableSource, pairs: Pairs, units: TableSource | None, settings: Settings) -> Study:
    columns = _checked_roles(settings.columns, [*ram.ROLES, *_PAIRS])
    source = _pairs_frame(pairs) if isinstance(pairs, Mapping) else pairs
    table = ram.read_aliased(
        source, _PAIRS, ["piscivore", "forage"], columns, complete=["piscivore", "forage"]
    )
    candidates, warnings = _candidates(table, settings.min_overlap)
    paired = candidates.loc[candidates["paired"]]
    used, named = _names(paired), _names(candidates)
    own = {role: columns[role] for role in ram.ROLES if role in columns}
    series = ram.read_series(
        data, columns=own, units=units, stocks=None if settings.assessments else list(used)
    )
    stocks = Catalogue(series.frame, settings)
    _check_exclusions(settings, [*series.every_stock, *named])
    known = {*stocks.names, *settings.exclusions}
    if unknown := [name for name in used if name not in known]:
        nearest = difflib.get_close_matches(unknown[0], series.every_stock, n=2)
        raise InputError(
            f"The pairs name the stock {unknown[0]!r}"
            + (f" (did you mean {' or '.join(nearest)}?)" if nearest else "")
            + f", which is not in the series ({series.name})"
            + (f"; nor {'is' if len(unknown) == 2 else 'are'} {some(unknown[1:])}" if unknown[1:] else "")
            + ". Correct the name or exclude the stock."
        )
    too_little = f"no pair overlaps by more than {settings.min_overlap:g}"
    dropped = [
        (name, role, too_little)
        for role in ("piscivore", "forage")
        for name in candidates.loc[~candidates[role].isin(paired[role]), role].unique()
    ]
    return Study(
        stocks=stocks,
        groups={
            str(name): list(rows.unique()) for name, rows in paired.groupby("piscivore", sort=False)["forage"]
        },
        dropped=dropped
        + [(name, "unpaired", "in no pair") for name in series.every_stock if name not in named],
        warnings=[*series.notices, *table.notices, *warnings],
        sources=series.settings | {"pairs": table.settings},
    )


def _checked_roles(columns: Mapping[str, str], roles: Sequence[str]) -> dict[str, str]:
    checked = {str(role).casefold(): str(header) for role, header in columns.items()}
    for role in (role for role in checked if role not in roles):
        raise unknown_name("column role", role, roles)
    return checked


def _check_exclusions(settings: Settings, known: Sequence[str]) -> None:
    for name in (name for name in settings.exclude if name not in known):
        raise unknown_name("excluded stock", name, dict.fromkeys(known))


def _names(pairs: pd.DataFrame) -> dict[str, None]:
    return dict.fromkeys(pairs[["piscivore", "forage"]].to_numpy().ravel())


def _pairs_frame(pairs: Mapping[str, Any]) -> pd.DataFrame:
    rows = []
    for predator, forage in pairs.items():
        names = list(forage) if isinstance(forage, Iterable) and not isinstance(forage, str) else [forage]
        if not names:
            raise InputError(f"The predator {predator} has no forage stock. Give it one or leave it out.")
        rows += [(predator, name) for name in names]
    if not rows:
        raise InputError("The mapping holds no pairs. Give one such as {'cod': ['herring', 'sprat']}.")
    return pd.DataFrame(rows, columns=["piscivore", "forage"])


def _candidates(table: Table, min_overlap: float) -> tuple[pd.DataFrame, list[str]]:
    """One row per piscivore and forage stock, with whether their areas overlap enough."""
    frame = table.frame
    overlaps = [role for role in ("overlap_a", "overlap_b") if role in frame]
    unmapped = [header for header in table.unused if "overlap" in header.casefold()]
    if unmapped and len(overlaps) < 2:
        raise InputError(
            f"{table.name} has the column {unmapped[0]!r}, which would be ignored. "
            "Give it the role overlap_a or overlap_b, or remove it."
        )
    if not overlaps and min_overlap != DEFAULT_OVERLAP:
        raise InputError("min_overlap is given, but the pairs have no overlaps. Add overlap_a and overlap_b.")
    for role in overlaps:
        for row in frame.loc[frame[role] > _WHOLE_AREA].index[:1]:
            raise table.error(
                row, role, f"{frame.at[row, role]:g} is above 1. Give the overlap as a fraction."
            )
    candidates = frame.assign(
        forage=[
            [name.strip() for name in cell.split(";") if name.strip()] or [cell] for cell in frame["forage"]
        ],
        paired=(frame[overlaps] > min_overlap).all(axis="columns"),
        unknown=frame[overlaps].isna().any(axis="columns"),
    ).explode("forage")
    itself = candidates["paired"] & (candidates["piscivore"] == candidates["forage"])
    for row in candidates.loc[itself].index[:1]:
        raise table.error(
            row, "forage", f"{frame.at[row, 'piscivore']} is paired with itself. Remove the pair."
        )
    unknown = [
        " with ".join(pair)
        for pair in candidates.loc[candidates["unknown"], ["piscivore", "forage"]].to_numpy()
    ]
    return candidates, [f"An overlap is missing, so these are not paired: {some(unknown)}."] * bool(unknown)


def read_declines(data: TableSource, settings: Settings) -> tuple[pd.DataFrame, Table]:
    """A table of declines as the windows of a result, and the table that it was read from."""
    roles = _DECLINES | {"year": Role("year", ("tsyear",)), "stockid": Role("text")}
    start = ram.peek(data, roles, [], {role.casefold(): header for role, header in settings.columns.items()})
    found = ram.find_headers(start, roles, settings.columns)
    if "biomass_ratio" not in found and {"year", "stockid"} & set(found):
        raise InputError(
            f"{start.name} holds time series. Give the pairs of predators and forage stocks too."
        )
    columns = _checked_roles(settings.columns, list(_DECLINES))
    table = ram.read_aliased(data, _DECLINES, ["stock", *RESPONSES], columns, start=start, complete=["stock"])
    windows = table.frame.reindex(columns=list(_DECLINES))
    _check_exclusions(settings, list(windows["stock"]))

    def refuse(wrong: Any, role: str, problem: str) -> None:
        for row in windows.index[wrong][:1]:
            cell = windows.at[row, role]
            found = "no value" if pd.isna(cell) else cell
            raise table.error(
                row, role, f"stock {windows.at[row, 'stock']} has {found} as its {role}. {problem}"
            )

    totals = windows["stock"].str.fullmatch(r"(?i)(grand )?(totals?|sum|mean|average):?")
    for row in windows.index[totals][:1]:
        raise table.error(row, "stock", f"{windows.at[row, 'stock']!r} is no predator. Delete the row.")
    for row in windows.index[windows["stock"].duplicated()][:1]:
        raise table.error(
            row, "stock", f"{windows.at[row, 'stock']} comes twice. Give one decline per predator."
        )
    refuse(
        ~(windows["biomass_ratio"] > 0), "biomass_ratio", "Give the last biomass over the first, above zero."
    )
    for role in RESPONSES[1:]:
        refuse(~(windows[role] >= 0), role, "Give a mean exploitation rate of zero or more.")
    for role in ("start_year", "end_year"):
        refuse(windows[role].notna() & ~np.isin(windows[role], np.arange(10_000)), role, "Give a whole year.")
        windows[role] = windows[role].astype("Int64" if np.any(windows[role].isna()) else "int64")
    status = windows["status"].astype(object).fillna("included").astype(str)
    status = status.str.replace(
        r"(?i)^(included$|excluded|dropped)", lambda word: word[0].lower(), regex=True
    )
    refuse(
        ~status.str.match("included$|excluded|dropped"),
        "status",
        "Write included or excluded, or rename the column.",
    )
    return windows.assign(status=status), table
