"""A table of any layout as rows of group, year and age."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.age._data.layout import Grouping, Layout, find_layout
from fishweb.io import Table, TableSource, read_roles
from fishweb.io._doubts import doubts
from fishweb.io._layout import AGE_LABEL

SHARES = ("maturity", "f_before_spawning", "m_before_spawning")
LARGEST = 1e30
_OLDEST = 300
_TOTALS = ("total", "sum", "all")
_BLANK = "(blank)"


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Rows:
    """Checked values in long form.

    Attributes:
        frame: The groups, `year` (0 if there are none), `age`, `plus`, which marks a plus group, and the
            quantities. With a row for each fish, `age` is NaN where it is unknown.
        groups: The user's header for each column of `frame` that names a group.
        plus_group: Whether there is a plus group; None if the table does not say.
    """

    frame: pd.DataFrame
    source: str
    settings: dict[str, Any]
    notes: tuple[str, ...]
    has_years: bool
    plus_group: bool | None = None
    groups: dict[str, str] = dataclasses.field(default_factory=dict)
    per_fish: bool = False
    from_lowestoft: bool = False


def read_rows(
    source: TableSource,
    needed: Sequence[str],
    optional: Sequence[str],
    columns: Mapping[str, str],
    grouping: Grouping | None = None,
) -> Rows:
    if isinstance(source, pd.DataFrame):
        source = _with_named_ages(source, columns)
    layout = find_layout(source, [*needed, *optional], columns, grouping)
    # A header may be any word, even the name of a role.
    groups = {f"{header} group": header for header in layout.groups}
    if layout.per_fish:
        table = read_roles(
            source,
            {"age": "text", **dict.fromkeys(groups, "text")},
            optional={"year": "year", needed[0]: "non-negative"},
            columns={role: header for role, header in layout.columns.items() if role not in optional}
            | groups,
        )
    else:
        table = _read_counts(source, needed, optional, layout, groups)
    frame, notes = table.frame.copy(), [*table.notices, *layout.notes]
    quantities = [name for name in (*needed, *optional) if name in frame]
    check_values(table, quantities)
    if "year" not in frame and not layout.per_fish:  # The ages are then the only series to judge by.
        notes += doubts(
            table._cells, frame, {name: table._columns[name] for name in quantities}, list(groups)
        )
    settings = _settings(table, layout, groups, columns)
    if layout.across:
        groups["group"] = layout.across
    for group in groups:
        totals = frame[group].astype(str).str.lower().isin(_TOTALS)
        if totals.any() and frame.loc[~totals, group].nunique() > 1:
            notes.append(
                f"{table.name}: left out {frame.loc[totals, group].iloc[0]!r}, a total and no group."
            )
            frame = frame.loc[~totals]
    if layout.per_fish:
        notes += _count_fish(frame, table, needed[0], groups)

    has_years = "year" in frame
    frame = _with_ages(
        frame.assign(year=frame.get("year", 0)), table, list(groups), notes, per_fish=layout.per_fish
    )
    plus_group = True if frame["plus"].to_numpy().any() else None
    if "plus_group" in frame:
        plus_group = bool(frame["plus_group"].astype(str).str.lower().isin(["1", "1.0", "true", "yes"]).any())
    repeated = frame.duplicated([*groups, "year", "age"]) & (not layout.per_fish)
    for age in frame["age"][repeated][:1]:
        labels = some(map(repr, dict.fromkeys(table.frame["age"][frame.index[frame["age"] == age]])))
        raise InputError(f"{table.name}: age {age:g} occurs twice, as {labels}. Keep one of them.")
    for name in needed:
        if frame[name].isna().to_numpy().all():
            raise InputError(f"{table.name} has no values of {name}. Fill them in.")
    return Rows(
        frame=frame.loc[:, list(dict.fromkeys([*groups, "year", "age", "plus", *needed, *quantities]))],
        source=table.name,
        settings=settings,
        notes=tuple(notes),
        has_years=has_years,
        plus_group=plus_group,
        groups=groups,
        per_fish=layout.per_fish,
    )


def _with_named_ages(frame: pd.DataFrame, columns: Mapping[str, str]) -> pd.DataFrame:
    """A matrix of ages by years has its ages in the index, often without a name."""
    has_ages = "age" in columns or any(str(header).lower() == "age" for header in frame.columns)
    dated = all(
        str(header).removeprefix("X").isdecimal() and len(str(header)) > 3 for header in frame.columns
    )
    counts_from_0 = isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0
    if dated and not has_ages and not counts_from_0 and frame.index.names == [None]:
        return frame.rename_axis("age")
    return frame


def _read_counts(
    source: TableSource,
    needed: Sequence[str],
    optional: Sequence[str],
    layout: Layout,
    groups: dict[str, str],
) -> Table:
    labels = [*groups, *["group"] * bool(layout.across)]
    mapping = layout.columns | groups | ({"slot": layout.slots} if layout.slots and layout.is_flr else {})
    return read_roles(
        source,
        {**dict.fromkeys(["age", *labels], "text"), **dict.fromkeys(needed, "non-negative")},  # pyright: ignore
        optional={"year": "year", "plus_group": "text", **dict.fromkeys(optional, "non-negative")},  # pyright: ignore
        columns=mapping,
        key=[*labels, *["year"] * layout.has_years, "age"],
        stack=("group" if layout.across else "age", needed[0]) if len(needed) == 1 else None,
        spread=("slot", "data") if layout.is_flr else None,
    )


def _settings(
    table: Table, layout: Layout, groups: Mapping[str, str], columns: Mapping[str, str]
) -> dict[str, Any]:
    """The table's own, in the user's terms."""
    settings = {name: value for name, value in table.settings.items() if name != "columns"}
    used = {groups.get(role, role): source for role, source in settings["used"].items()}
    if layout.across:
        used[layout.across] = used.pop("group")
    for role in {"year", "age", layout.across} & used.keys():
        if not layout.slots and list(used.values()).count(used[role]) > 1:
            used[role] = "the headers"
    if layout.is_flr:
        used |= {role: layout.columns.get(role, role) for role in used if used[role] == "data"}
    return settings | ({"columns": dict(columns)} if columns else {}) | {"used": used}


def _count_fish(frame: pd.DataFrame, table: Table, counts: str, groups: Mapping[str, str]) -> list[str]:
    """Give each row a count, and each fish a group."""
    if counts in frame:
        notes = [f"{table.name}: the counts of its {len(frame):,} rows were added up."]
    else:
        frame[counts] = 1.0
        notes = [f"{table.name} has no column {counts!r}, so each of its {len(frame):,} rows was one fish."]
    for role, header in groups.items():
        frame[role] = frame[role].fillna(_BLANK)
        first: dict[str, str] = {}
        notes += [
            f"{table.name}, column {header!r}: {twin!r} and {name!r} count as two. Spell them alike if "
            "they are one."
            for name in frame[role].unique()
            if (twin := first.setdefault(name.casefold(), name)) != name
        ]
    return notes


def check_values(table: Table, names: Sequence[str]) -> None:
    for name in names:
        is_share = name in SHARES
        for row in np.flatnonzero(table.frame[name].abs() > (1 if is_share else LARGEST))[:1]:
            problem = (
                "outside 0 to 1. Give a share, not a percentage" if is_share else "too large. Correct it"
            )
            raise table.error(row, name, f"the {name} is {table.frame[name][row]:g}, {problem}.")


def _with_ages(
    frame: pd.DataFrame, table: Table, groups: list[str], notes: list[str], *, per_fish: bool
) -> pd.DataFrame:
    """Numbers for the labels of age, a mark on each series' plus group, and no totals."""
    labels: Any = frame["age"]
    ages, marked = {}, set()
    for row, label in labels.dropna().drop_duplicates().items():
        if (match := AGE_LABEL.fullmatch(label)) and int(match[1]) <= _OLDEST:
            ages[label] = int(match[1])
            marked |= {label} if match[2] else set()
        elif label.lower() == "+gp":
            marked.add(label)
        elif label.lower() not in _TOTALS:
            unknown = f" If it means unknown, give {table._cells.file._option('missing', label[:200])}."
            raise table.error(
                row,
                "age",
                f"{label[:40]!r} is not an age from 0 to {_OLDEST}, such as 3, age3 or 8+. Correct it."
                + unknown * per_fish,
            )
    if not ages:
        raise InputError(f"{table.name} has no ages. Add a column named age, or a column for each age.")
    if len(marked) > 1 and marked == set(ages):  # In fresh water, 2+ is a fish in its third summer.
        marked = set()
    frame = frame.assign(age=labels.map(ages).astype(float), plus=labels.isin(list(marked)))
    is_total = labels.notna() & frame["age"].isna() & ~frame["plus"]
    if frame.loc[is_total].select_dtypes("float").notna().to_numpy().any():
        notes.append(f"{table.name}: totals were left out.")
    frame = frame.loc[~is_total]

    def oldest() -> Any:
        return frame.groupby(groups or np.zeros(len(frame)))["age"].transform("max")

    frame = frame.assign(age=frame["age"].mask(frame["plus"] & frame["age"].isna(), oldest() + 1))
    last = oldest()
    for row in frame.index[frame["plus"] & (frame["age"] != last)][:1]:
        raise table.error(
            row, "age", f"{labels[row]} is a plus group, but the ages run to {last[row]:g}. Use one last age."
        )
    *younger, highest = sorted(set(ages.values()))
    if younger and highest > 2 * younger[-1] + 10:
        place = table.place(frame.index[frame["age"] == highest][0], "age")
        advice = table.missing_advice(highest) * per_fish
        notes.append(f"{place}: {highest} is far above the other ages, but was read as an age.{advice}")
    return frame
