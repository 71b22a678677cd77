"""Values that look like a code for missing or a slip of the unit. They are named, and never changed."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishweb._core.text import some
from fishweb.io._cells import Cells, Column, rows_named, shown
from fishweb.io._source import TableFile

_NINES = [10.0**digits - 1 + tail for digits in range(2, 10) for tail in (0, 0.9, 0.99)]
_CODES = np.array(
    [*_NINES, *(-code for code in _NINES), -1, -9, -88, -888, -8888, -777, -998, -32767, -32768]
)
_FEWEST = 5  # Values needed to know what is usual.
_LEVELS = math.log(500) / 4  # The usual step of a series that mostly stays level, as a schedule does.
_MOST_REMARKS = 8
_LARGE, _SMALL = math.log(100), math.log(7)


class _Slip(NamedTuple):
    position: int
    ratio: float
    lasts: bool


def if_missing(file: TableFile, value: float) -> str:
    advice = file._option("missing", f"{value:.10g}")
    return f" If it is a code for missing, give {advice}." if value in _CODES else ""


def remarks(table: Cells, columns: Iterable[Column]) -> list[str]:
    """What was assumed in deriving these columns, with the stocks that it concerns."""
    found: dict[str, dict[Any, None]] = {}
    for column in (column for column in columns if column.remarks):
        names = (table.find(table.export_stock or "") or table.find("stock"))[0].cells
        for name, remark in zip(names, column.remarks or (), strict=True):
            if remark:
                found.setdefault(remark, {})[name] = None
    lines = [f"{table.name}, {some(names, 4)}: {remark}" for remark, names in found.items()]
    if others := {name: None for names in list(found.values())[_MOST_REMARKS:] for name in names}:
        lines[_MOST_REMARKS:] = [f"There is more to know about {some(others, 4)}. Read one stock to see it."]
    return lines


def doubts(table: Cells, frame: pd.DataFrame, columns: Mapping[str, Column], groups: list[str]) -> list[str]:
    """Notices for the `columns` of a frame, in which the roles in `groups` tell the series apart."""
    series = frame.groupby(groups, sort=False, dropna=False).ngroup() if groups else np.zeros(len(frame), int)
    years = frame["year"].to_numpy() if "year" in frame and frame["year"].dtype.kind == "i" else None
    return [
        notice
        for name, column in columns.items()
        for notice in _doubts(table, column, frame[name].to_numpy(), np.asarray(series), years)
    ]


def _doubts(
    table: Cells, column: Column, values: np.ndarray, groups: np.ndarray, years: np.ndarray | None
) -> list[str]:
    """Notices for one column. `groups` numbers its series; without `years` only codes are sought."""
    order = np.flatnonzero(~np.isnan(values))
    order = order[np.lexsort((groups[order],) if years is None else (years[order], groups[order]))]
    known, owners = values[order], groups[order]

    def series(marked: np.ndarray) -> Iterator[np.ndarray]:
        for owner in np.unique(owners[marked]):
            yield np.arange(*np.searchsorted(owners, [owner, owner + 1]))

    coded = np.zeros(len(known), bool)
    for members in series(np.isin(known, _CODES)):
        coded[members] = _codes(known[members])
    notices = []
    for code in np.unique(known[coded]):
        positions = np.sort(order[coded & (known == code)])
        more = list(dict.fromkeys(column.rows[position] for position in positions[1:]))
        also = f" (also in {rows_named(more)})" if more else ""
        notices.append(
            f"{table.place(column, positions[0])}: {code:.10g}{also} is unlike the other values, "
            f"but was read as a number.{if_missing(table.file, code)}"
        )
    if years is None:
        return notices
    usable = ~coded & (known != 0)
    order, known, owners = order[usable], known[usable], owners[usable]
    logs = np.log(np.abs(known))
    steps = np.where(np.diff(owners) == 0, np.abs(np.diff(logs)), np.nan)
    usual = np.asarray(pd.Series(steps).groupby(owners[1:]).transform("median"))
    signed = np.isin(owners[1:], owners[known < 0])
    jumps = np.flatnonzero(steps > np.where(signed, _SMALL, _least_jump(usual)))
    slips = [
        slip._replace(position=order[members[slip.position]])
        for members in series(jumps)
        for slip in _slips(logs[members], signed=bool(known[members].min() < 0 < known[members].max()))
    ]
    if slips:
        (position, ratio, lasts), size = slips[0], max(slips[0].ratio, 1 / slips[0].ratio)
        step = f"about {float(f'{size:.2g}'):,.0f} times {'larger' if ratio > 1 else 'smaller'}"
        found = (
            f"from {years[position]} on, the values are {step} than before"
            if lasts
            else f"{values[position]:g} in {years[position]} is {step} than the values around it"
        )
        more = [f"{years[slip.position]} (row {column.rows[slip.position]})" for slip in slips[1:]]
        notices.append(
            f"{table.place(column, position)}: {found}. Check the unit and the decimal point."
            + f" {shown(column.header)} also jumps in {some(dict.fromkeys(more))}." * bool(more)
        )
    return notices


def _codes(values: np.ndarray) -> np.ndarray:
    """Which values of one series are usual codes, and unlike the rest of it."""
    candidates = np.isin(values, _CODES)
    rest = values[~candidates]
    if len(rest) < 3:
        return candidates & (values <= -99)
    low, high = rest.min(), rest.max()
    apart = np.maximum(low - values, values - high) > np.maximum(high - low, 0.2 * np.abs(values))
    wrong_sign = (low >= 0) & ((values <= -99) | (-values < low / 10))
    nines = candidates & (np.abs(values) >= 9999)
    found, counts = np.unique(values[nines], return_counts=True)
    twice = np.isin(values, found[counts > 1])
    apart |= (values > 0) & (values < low / 5)
    return candidates & (apart | (wrong_sign & (values < 0)) | twice)


def _ratio(log: float) -> float:
    """Two numbers that a float can hold may have a ratio that it cannot."""
    return math.exp(min(max(log, -700), 700))


def _large_jump(usual: Any) -> Any:
    return np.maximum(_LARGE, 4 * usual)


def _least_jump(usual: Any) -> Any:
    """The smallest step of the logarithm that is looked into."""
    return np.clip(9 * usual, _SMALL, _large_jump(usual))


def _slips(logs: np.ndarray, *, signed: bool) -> list[_Slip]:
    """Jumps that are large in themselves, and beside the series' own usual step."""
    if len(logs) < _FEWEST:
        return []
    steps = np.diff(logs)
    usual = np.median(np.abs(steps)) or _LEVELS
    if signed:  # Such a series passes close to zero, so only its largest value can be judged.
        second, largest = np.argsort(logs)[-2:]
        excess = logs[largest] - logs[second]
        return [_Slip(int(largest), _ratio(float(excess)), False)] * bool(excess > math.log(30))
    large, found, explained = _large_jump(usual), [], set()
    jumps = np.flatnonzero(np.abs(steps) > _least_jump(usual))
    for at in np.union1d(jumps, jumps + 1).tolist():
        rises = logs[at] - logs[[near for near in (at - 1, at + 1) if 0 <= near < len(logs)]]
        least, sign = np.abs(rises).min(), np.sign(rises[0])
        if least <= _SMALL or np.any(np.sign(rises) != sign) or at - 1 in explained:
            continue
        # A fishery may begin or end with a tiny catch, so at either end only a large jump counts.
        alone = len(rises) == 2 and (sign * (logs[at] - np.delete(logs, at))).min() > math.log(3)
        beside_spike = len(rises) == 1 and abs(logs[at] - logs[2 if at == 0 else -3]) < _SMALL
        if not beside_spike and (least > large or (alone and least > 10 * usual)):
            found.append(_Slip(at, _ratio(rises.mean()), False))
            explained |= {at - 1, at}
    found += [
        _Slip(int(at) + 1, _ratio(steps[at]), True)
        for at in np.flatnonzero(np.abs(steps) > large)
        if at not in explained
        and abs(np.median(logs[at + 1 : at + 4]) - np.median(logs[max(at - 2, 0) : at + 1])) > large
    ]
    return sorted(found)
