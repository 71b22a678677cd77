"""`fishweb show`."""

from pathlib import Path
from typing import Annotated

import typer

from fishweb._core.errors import InputError, unknown_name
from fishweb._options.outputs import Outputs, print_finding, writers_of
from fishweb._options.saving import saved


def show(
    file: Annotated[Path, typer.Argument(metavar="RESULT.nc", help="A result saved by any command.")],
    table: Annotated[
        str | None, typer.Option(metavar="NAME", help="Print this table, or write it to a .csv output.")
    ] = None,
    figure: Annotated[
        str | None, typer.Option(metavar="NAME", help="Draw this figure to a .png, .pdf or .svg output.")
    ] = None,
    outputs: Outputs = None,
) -> None:
    """Reopen a saved result: list its tables and figures, or write any of them.

    \b
    Example:
      fishweb simulate --years 5 --samples 20 -o run.nc
      fishweb show run.nc --figure seasons -o seasons.png -o run.html
    """
    from fishweb._plot.style import as_image
    from fishweb._result import read_result
    from fishweb.io._files import FIGURE_SUFFIXES, replacing, write_bytes
    from fishweb.io._write import with_labels, write_csv

    result, outputs = read_result(file), outputs or []
    tables = result.tables()
    if table is not None and table not in tables:
        raise unknown_name("table", table, tables)
    drawn = [path for path in outputs if figure and path.suffix.lower() in FIGURE_SUFFIXES]
    listed = [path for path in outputs if table and path.suffix.lower() == ".csv"]
    if figure and not drawn:
        raise InputError("--figure needs somewhere to go. Add -o FILE.png, .pdf or .svg.")
    figures = result.figures()
    if figure and figure not in figures:
        raise unknown_name("figure", figure, figures)

    def write_figure(path: Path) -> None:
        write_bytes(path, as_image(result.plot(figure), path.suffix))

    def write_table(path: Path) -> None:
        with replacing(path) as draft:
            write_csv(tables[str(table)], draft)

    chosen = dict.fromkeys(drawn, write_figure) | dict.fromkeys(listed, write_table)
    with saved({**writers_of(result, outputs), **chosen}):
        print(f"Tables: {', '.join(tables)}. Figures: {', '.join(figures)}.")
        if table and not listed:
            print(with_labels(tables[table]).to_string(index=False))
        print_finding(result)
    if result.failed:
        raise typer.Exit(1)
