"""`fishweb read`."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from fishweb._core.errors import InputError
from fishweb._core.text import counted, some
from fishweb._options.outputs import Outputs
from fishweb._options.saving import saved
from fishweb._options.tables import Columns, TableFile, reads_tables

_SHOWN_ROWS, _SHOWN_COLUMNS = 8, 8


@reads_tables("file")
def read(
    file: Annotated[TableFile, typer.Argument(metavar="FILE", help="Any table that an analysis could read.")],
    stock: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Keep only this stock. Repeatable.")
    ] = None,
    columns: Columns = None,
    outputs: Outputs = None,
) -> None:
    """Show how a table is understood and which values look wrong, or write it as a plain .csv.

    An export of ICES, FAO or NOAA gains the columns stock, year and catch, among others.

    \b
    Example:
      fishweb example predators
      fishweb read predators.csv --stock cod -o cod.csv
    """
    import dataclasses

    from fishweb.io import read_table
    from fishweb.io._files import replacing
    from fishweb.io._write import write_csv

    targets: list[Path] = outputs or []
    for path in (path for path in targets if path.suffix.lower() != ".csv"):
        raise InputError(f"Cannot write {path}: a table is written as .csv. Change the suffix.")
    if stock:
        file = dataclasses.replace(
            file, where={**(file.where or {}), (columns or {}).get("stock", "stock"): stock}
        )
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always", UserWarning)
        table = read_table(file, tidy=True, columns=columns)

    def write(path: Path) -> None:
        with replacing(path) as draft:
            write_csv(table, draft)

    with saved(dict.fromkeys(targets, write)):
        print(f"{file.path} has {counted(len(table), 'row')}, and the columns {some(table.columns, 40)}.")
        for header in (header for header in table if str(header).casefold() == "stock"):
            print(f"Stocks: {some(table[header].dropna().unique(), 200)}.")
        print(table.iloc[:_SHOWN_ROWS, :_SHOWN_COLUMNS].to_string(index=False, na_rep="-"))
        for notice in notices:
            print(f"Warning: {notice.message}", file=sys.stderr)
