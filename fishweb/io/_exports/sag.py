"""ICES Stock Assessment Graphs, as the website and the icesSAG package write them."""

import operator
import re
from collections.abc import Collection

from fishweb.io._cells import Cells, fold, label, shown
from fishweb.io._exports.assessments import (
    Assessment,
    Series,
    combined,
    latest_assessments,
    with_role_columns,
)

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
        catch = _catch(table, series("Catches"), series("Landings"), series("Discards"))
        return Assessment(
            catch=(catch or _instead(catch, series("OfficialLandings")))._replace(unit=text(*_CATCH_UNITS)),
            total_biomass=series("TBiomass")._replace(unit=text("TotalBiomassUnits")),
            size=series("StockSize", "SSB")._replace(
                description=text("StockSizeDescription"), unit=text("StockSizeUnits")
            ),
            recruitment=series("Recruitment")._replace(
                remark=f"recruits are counted at age {age}, so check the lag."
                if age not in ("", "0")
                else None
            ),
            survey=Series("StockSize", [None] * len(rows)),
        )

    return with_role_columns(table, stock, wanted, assessment)


def _instead(empty: Series, other: Series) -> Series:
    remark = f"{shown(empty.header)} is empty, so the catch is {shown(other.header)}."
    return other._replace(remark=remark) if other else empty


def _catch(table: Cells, catches: Series, landings: Series, discards: Series) -> Series:
    if catches:
        more = catches.cells.count(None) - landings.cells.count(None)
        remark = (
            f"{shown(catches.header)} has {more} years fewer than {shown(landings.header)}, "
            f"which {table.file._mapping('catch', landings.header)} would take."
        )
        return catches._replace(remark=remark if more > 1 else None)
    known = [(a is None, b is None) for a, b in zip(landings.cells, discards.cells, strict=True)]
    if landings and (False, True) not in known:
        cells = combined(table, operator.add, landings, discards)
        landings = Series(f"{landings.header} + {discards.header}", cells)
    elif discards:
        partial = _instead(catches, landings)
        return partial._replace(remark=f"{partial.remark} Discards cover only some years, and were left out.")
    return _instead(catches, landings)
