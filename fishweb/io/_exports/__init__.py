"""Exports of the field's databases, which gain a column for each role that they can fill."""

from collections.abc import Collection

from fishweb.io._cells import Cells
from fishweb.io._exports import fishstatj, sag, stocksmart

ROLES = ("stock", "year", "catch", "biomass", "ssb", "recruits")


def with_roles(table: Cells, wanted: Collection[str]) -> Cells:
    """The table itself, unless it is such an export. `wanted` holds the folded headers sought."""
    for export in (sag, fishstatj, stocksmart):
        if found := export.with_roles(table, wanted):
            return found
    return table
