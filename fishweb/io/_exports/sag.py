"""ICES Stock Assessment Graphs, as the website and the icesSAG package write them."""

import re
from collections.abc import Collection

import numpy as np

from fishweb._core.text import counted
from fishweb.io._cells import Cells, fold, label, shown
from fishweb.io._exports.assessments import (
    Assessment,
    Series,
    combined,
    latest_assessments,
    with_role_columns,
)
from fishweb.io._units import tonnes

_CATCH_UNITS = "CatchesLadingsUnits", "CatchesLandingsUnits", "units"  # The first is ICES's own spelling.


def _plain(header: str) -> str:
    return re.sub("[ ._]", "", fold(header))


def with_roles(table: Cells, wanted: Collection[str]) -> Cells | None:
    headers = {_plain(column.header): column.header for column in table.columns}
    stock = headers.get("fishstock") or headers.get("stockkeylabel")
    if not stock or "year" not in headers or not headers.keys() & {"stocksize", "ssb"}:
        return None
    if not any(_plain(header).startswith(("assessmentkey", "assessmentyear")) for header in wanted):
        identity = [
            headers[name] for name in ("purpose", "assessmentyear", "assessmentkey") if name in headers
        ]
        table = latest_assessments(table, stock, identity)
    columns = {_plain(column.header): column for column in table.columns}

    def assessment(rows: list[int]) -> Assessment:
        def series(*names: str) -> Series:
            for column in (columns[_plain(name)] for name in names if _plain(name) in columns):
                return Series(column.header, [column.cells[row] for row in rows])
            return Series(names[0], [None] * len(rows))

        def text(*names: str) -> str:
            return next((label(cell) for cell in series(*names).cells if cell is not None), "")

        age = text("RecruitmentAge")
        landings = series("Landings") or series("OfficialLandings")
        catch = _catch(
            table, series("Catches"), [landings, *map(series, ("Discards", "IBC", "Unallocated_Removals"))]
        )
        size_unit = text("StockSizeUnits")
        return Assessment(
            catch=catch._replace(unit=text(*_CATCH_UNITS)),
            total_biomass=series("TBiomass")._replace(
                unit=text("TotalBiomassUnits") or (size_unit if tonnes(size_unit) else "tonnes")
            ),
            size=series("StockSize", "SSB")._replace(
                description=text("StockSizeDescription"), unit=size_unit
            ),
            recruitment=series("Recruitment")._replace(
                remark=f"recruits are counted at age {age}, so check the lag."
                if age not in ("", "0")
                else None
            ),
            survey=Series("StockSize", [None] * len(rows)),
        )

    return with_role_columns(table, stock, wanted, assessment)


def _catch(table: Cells, catches: Series, parts: list[Series]) -> Series:
    """`Catches`, but in a year where that is empty or 0, the sum of the parts, led by the landings."""
    parts = [parts[0], *filter(None, parts[1:])]

    def filled(whole: np.ndarray, landings: np.ndarray, *more: np.ndarray) -> np.ndarray:
        removals = landings + np.nansum([np.zeros_like(landings), *more], axis=0)
        return np.where(np.isnan(whole) | ((whole == 0) & (removals > 0)), removals, whole)

    lacking = [
        at for at, cell in enumerate(catches.cells) if cell is None or re.fullmatch("[0.,]+", label(cell))
    ]
    if all(parts[0].cells[at] is None for at in lacking):
        return catches
    cells, header = combined(table, filled, catches, *parts), " + ".join(part.header for part in parts)
    if not (years := sum(bool(cells[at]) for at in lacking)):
        return catches
    if not catches:
        return Series(
            header, cells, remark=f"{shown(catches.header)} is empty, so the catch is {shown(header)}."
        )
    remark = (
        f"{shown(catches.header)} is empty or 0 in {counted(years, 'year')}, whose catch is {shown(header)}."
    )
    return Series(catches.header, cells, remark=remark)
