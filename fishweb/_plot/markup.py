"""Pieces of HTML. Every text passes through `escape`, so a user's label stays text."""

import math
import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from fishweb.io._write import with_labels

_MOST_ITEMS, _MOST_FOLDED_ITEMS = 12, 1000
_INITIALS = re.compile(r"\b(ssb|msy|cpue|spr|ypr|loo|f)\b")


def heading(name: str) -> str:
    """The name of a figure or table, such as `reference_points`, in words."""
    words = _INITIALS.sub(lambda match: match[0].upper(), re.sub(r"[_-]", " ", name))
    return escape(words[:1].upper() + words[1:])


def number(value: Any) -> str:
    """Four significant figures, but every digit of a whole number or a year."""
    if isinstance(value, numbers.Integral):
        return str(value)
    if math.isinf(value):
        return "\u221e" if value > 0 else "-\u221e"
    return f"{value:.0f}" if 1000 <= abs(value) < 1e10 else f"{value + 0.0:.4g}"


def _cell(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "\u2013"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return number(value) if isinstance(value, numbers.Real) else escape(str(value))


def table(frame: pd.DataFrame, *, most_rows: int, most_columns: int, rest: str) -> str:
    """A table, cut to size with a line that says so and where the `rest` is."""
    if frame.empty:
        return '<p class="note">This table has no rows.</p>'
    part = with_labels(frame.iloc[:most_rows, :most_columns])
    sides = ["" if pd.api.types.is_numeric_dtype(kind) else ' class="text"' for kind in part.dtypes]
    head = "".join(f"<th{side}>{escape(str(name))}</th>" for side, name in zip(sides, part, strict=True))
    body = "\n".join(
        f"<tr>{''.join(f'<td{side}>{_cell(cell)}</td>' for side, cell in zip(sides, row, strict=True))}</tr>"
        for row in part.itertuples(index=False, name=None)
    )
    cuts = [
        f"the first {most:,} of {size:,} {what}"
        for most, size, what in zip((most_rows, most_columns), frame.shape, ("rows", "columns"), strict=True)
        if size > most
    ]
    note = f'<p class="note">Showing {" and ".join(cuts)}. {escape(rest)}</p>' if cuts else ""
    return (
        f'<div class="scroll" tabindex="0"><table><thead><tr>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>{note}"
    )


def bullets(texts: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"


def settings(values: Mapping[str, Any]) -> str:
    rows = "\n".join(
        f"<dt>{escape(name)}</dt><dd>{_setting(value)}</dd>" for name, value in _flat(values, "")
    )
    return f"<dl>{rows}</dl>"


def _flat(values: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, list | tuple) and all(isinstance(item, Mapping) for item in value):
            value = dict(enumerate(value, 1))
        if isinstance(value, Mapping) and value:
            yield from _flat(value, f"{prefix}{name} \u203a ")
        else:
            yield f"{prefix}{name}", value


def _setting(value: Any) -> str:
    if isinstance(value, str) and "\n" in value.strip():
        lines = value.strip().count("\n") + 1
        return f"<details><summary>{lines} lines</summary><pre>{escape(value)}</pre></details>"
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple) and len(value) > _MOST_ITEMS and not isinstance(value[0], str):
        short = escape(f"{len(value):,} values, from {_in_full(value[0])} to {_in_full(value[-1])}")
        if len(value) > _MOST_FOLDED_ITEMS:
            return short
        return f"<details><summary>{short}</summary>{escape(_in_full(value))}</details>"
    return escape(_in_full(value))


def _in_full(value: Any) -> str:
    """Settings keep every digit, since someone may type them in again."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Mapping):
        return ", ".join(f"{name}: {_in_full(item)}" for name, item in value.items()) or "none"
    if not isinstance(value, list | tuple):
        return "none" if value is None else str(value)
    items = (
        f"({_in_full(item)})" if isinstance(item, list | tuple | Mapping) else _in_full(item)
        for item in value
    )
    return ", ".join(items) or "none"
