"""The catches of each curve, from counts or from single fish."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb._core.text import counted, some
from fishweb.age._data.layout import Grouping
from fishweb.age._data.rows import Rows, read_rows
from fishweb.age._data.tables import lowestoft_kind, read_at_age
from fishweb.io import TableSource

_MOST_CELLS = 1_000_000


def read_catches(data: TableSource, columns: Mapping[str, str], grouping: Grouping, *, with_m: bool) -> Rows:
    """With natural mortality if it can be read, since Z does not need it."""
    if not with_m:
        return _read(data, [], {r: h for r, h in columns.items() if r != "natural_mortality"}, grouping)
    try:
        return _read(data, ["natural_mortality"], columns, grouping)
    except InputError as error:
        if "natural_mortality" in columns:
            raise
        rows = _read(data, [], columns, grouping)
        note = f"There is no F, as the natural mortality cannot be read. {error}"
        return dataclasses.replace(rows, notes=(*rows.notes, note))


def _read(data: TableSource, optional: Sequence[str], columns: Mapping[str, str], grouping: Grouping) -> Rows:
    if not lowestoft_kind(data):
        return read_rows(data, ["catch"], optional, columns, grouping)
    tables = read_at_age(data, ["catch"], optional)
    catch = tables["catch"]
    for name in (*grouping.by, *grouping.pool, *["fish"] * bool(grouping.per_fish)):
        if name not in ("year", "cohort"):
            raise InputError(
                f"{catch.source} has only years and ages, and no {name!r}. Go by year or cohort."
            )
    frame = catch.values.melt(value_name="catch", var_name="age", ignore_index=False).reset_index()
    frame = frame.astype({"age": int}).assign(plus=False)
    for name in tables.keys() - {"catch"}:
        frame[name] = tables[name].reported(frame)
    return Rows(
        frame=frame,
        source=catch.source,
        settings=catch.settings,
        notes=tuple(note for table in tables.values() for note in table.notes),
        has_years=True,
        from_lowestoft=True,
    )


def with_plus_groups(rows: Rows, plus_group: bool | None) -> pd.DataFrame:
    """The rows, with `plus` true for every fish in a plus group. Each group may have its own."""
    frame = rows.frame
    series = frame.groupby(list(rows.groups) or np.zeros(len(frame)))
    is_last, marked = frame["age"] == series["age"].transform("max"), series["plus"].transform("any")
    if plus_group is None and marked.to_numpy().any() and rows.plus_group:
        return frame.assign(plus=is_last & marked)
    # The oldest fish of a small sample are no plus group, unless they are the oldest of all.
    last = frame["age"] == frame["age"].max() if rows.per_fish else is_last
    return frame.assign(
        plus=(last | (is_last & marked)) & bool(rows.plus_group if plus_group is None else plus_group)
    )


def summed(frame: pd.DataFrame, keys: list[str], warnings: list[str], *, per_fish: bool) -> pd.DataFrame:
    """One row for each age of each of the `keys`. Ages from the youngest plus group on become one."""
    series = [frame[key] for key in keys] or np.zeros(len(frame))
    youngest_plus = frame["age"].where(frame["plus"]).groupby(series).transform("min")
    is_plus = frame["age"] >= youngest_plus
    frame = frame.assign(age=frame["age"].mask(is_plus, youngest_plus), plus=is_plus)
    cells = frame.groupby([*keys, "age"])
    sums = pd.DataFrame({"catch": cells["catch"].sum(min_count=1), "plus": cells["plus"].any()})
    if "natural_mortality" in frame:
        sums["natural_mortality"] = cells["natural_mortality"].mean()
    if not per_fish:
        parts = cells["catch"].count().reset_index()
        parts = parts.loc[(parts["catch"] > 0) & ~sums["plus"].to_numpy()]
        most = parts.groupby(keys or np.zeros(len(parts)))["catch"].transform("max")
        if len(ages := np.unique(parts["age"][parts["catch"] < most]).astype(int)):
            warnings.append(
                f"Some of the pooled series do not report age {some(ages)}, and add no fish there. "
                "Unless they had none, that distorts Z."
            )
    return sums.reset_index()


def with_zeros(counts: pd.DataFrame, keys: list[str], ends: Sequence[int], source: str) -> pd.DataFrame:
    """Among counted fish, an age that does not occur has none. `ends` are further ages to reach."""
    known = [*np.unique(counts["age"]).astype(int).tolist(), *ends]
    samples: Any = counts.assign(plus=counts["age"].where(counts["plus"])).groupby(keys)["plus"].min()
    if len(samples) * (max(known) - min(known) + 1) > _MOST_CELLS:
        raise InputError(
            f"{source} has more than {_MOST_CELLS:,} curves times ages. Ask for fewer of either."
        )
    grid = samples.reset_index().merge(pd.DataFrame({"age": range(min(known), max(known) + 1)}), how="cross")
    grid = grid.loc[~(grid["age"] > grid["plus"])].assign(plus=lambda grid: grid["age"] == grid["plus"])
    filled = grid.merge(counts.drop(columns="plus").astype({"age": int}), how="left")
    return filled.fillna({"catch": 0.0})


def unaged_warning(frame: pd.DataFrame) -> list[str]:
    counts = frame["catch"].to_numpy()
    unaged, total = int(np.nansum(counts[frame["age"].isna()])), int(np.nansum(counts))
    blank = int(np.isnan(counts).sum())
    warnings = [f"Left out for want of a count: {counted(blank, 'row')}."] * bool(blank)
    if unaged:
        warnings.append(
            f"{unaged:,} of {total:,} fish have no age and were left out. If the aged fish were chosen by "
            "length, Z is biased: apply an age-length key first."
        )
    return warnings
