"""NOAA Stock SMART's time series, which have a column for each stock and quantity."""

import collections
from collections.abc import Collection
from typing import Any

from fishweb.io._cells import Cells, Row, fold, label
from fishweb.io._exports.assessments import Assessment, Series, latest_assessments, with_role_columns
from fishweb.io._numbers import calendar_year

_STOCK, _ASSESSED = "Stock Name", "Assessment Year"
_LABELS = ("stock name", "parameter", "description", "unit")


def is_export(rows: list[Row]) -> bool:
    return fold(label(rows[0].cells[0])) == _LABELS[0] and set(_LABELS) <= _labelled(rows).keys()


def _labelled(rows: list[Row]) -> dict[str, Row]:
    return {fold(label(row.cells[0])): row for row in rows[:12] if row.cells[0] != ""}


def long_columns(rows: list[Row]) -> tuple[dict[str, list[Any]], list[int]]:
    """Columns by header, with a row for each assessment and year, and the file's row of each."""
    labelled = _labelled(rows)
    body = [row for row in rows if len(row.cells) > 1 and calendar_year(row.cells[1])]

    def cell(row: Row | None, at: int) -> Any:
        return row.cells[at] if row and at < len(row.cells) else ""

    assessments: dict[tuple[Any, Any], dict[str, int]] = collections.defaultdict(dict)
    for at in range(2, len(rows[0].cells)):
        if parameter := label(cell(labelled["parameter"], at)):
            own = assessments[cell(rows[0], at), cell(labelled.get(fold(_ASSESSED)), at)]
            earlier = sum(header.startswith(parameter) for header in own)
            own[f"{parameter} {earlier + 1}" if earlier else parameter] = at
    records, numbers = [], []
    for (stock, assessed), own in assessments.items():
        for row in body:
            if any(cell(row, at) != "" for at in own.values()):
                record = {_STOCK: stock, _ASSESSED: assessed, "Year": row.cells[1]}
                for header, at in own.items():
                    record[header] = cell(row, at)
                    record |= {f"{header} {part}": cell(labelled[part], at) for part in _LABELS[2:]}
                records.append(record)
                numbers.append(row.number)
    headers = dict.fromkeys(header for record in records for header in record)
    return {header: [record.get(header, "") for record in records] for header in headers}, numbers


def with_roles(table: Cells, wanted: Collection[str]) -> Cells | None:
    headers = [column.header for column in table.columns]
    if headers[:3] != [_STOCK, _ASSESSED, "Year"] or not any(h.endswith(" description") for h in headers):
        return None
    table = latest_assessments(table, _STOCK, [_ASSESSED])
    columns = {column.header: column.cells for column in table.columns}

    def assessment(rows: list[int]) -> Assessment:
        def series(header: str) -> Series:
            if header not in columns:
                return Series(header, [None] * len(rows))
            texts = (label(columns[f"{header} {part}"][rows[0]] or "") for part in _LABELS[2:])
            return Series(header, [columns[header][row] for row in rows], *texts)

        recruits = series("Recruitment")
        return Assessment(
            catch=series("Catch"),
            total_biomass=Series("Abundance", [None] * len(rows)),
            size=series("Abundance"),
            recruitment=recruits._replace(remark=f"the recruits are {recruits}, so check the lag.")
            if recruits
            else recruits,
            survey=series("Index"),
        )

    return with_role_columns(table, _STOCK, wanted, assessment)
