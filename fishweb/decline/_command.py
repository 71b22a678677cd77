"""`fishweb decline`."""

import csv
from typing import Annotated

import typer

from fishweb._core.errors import InputError
from fishweb._options.outputs import Outputs, finish
from fishweb._options.tables import Columns, TableFile, reads_tables


@reads_tables("file", "pairs", "units")
def decline(
    file: Annotated[
        TableFile,
        typer.Argument(
            metavar="FILE",
            help="Stock time series: RAM Legacy's workbook or tables, or a table with stock, year, biomass "
            "(or ssb) and exploitation_rate. Without --pairs, a table of declines to regress.",
        ),
    ],
    pairs: Annotated[
        TableFile | None,
        typer.Option(
            metavar="FILE", help="A table of piscivore and forage, perhaps with overlap_a and overlap_b."
        ),
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="raw|spline|regression", help="What picks the steepest decline.")
    ] = "raw",
    lengths: Annotated[
        str | None,
        typer.Option(metavar="LO:HI", help="The shortest and longest window in years.  [default: 5:15]"),
    ] = None,
    variant: Annotated[
        str, typer.Option(metavar="standard|thesis", help="The paper's method or its forerunner.")
    ] = "standard",
    min_years: Annotated[
        int | None,
        typer.Option(metavar="N", help="The fewest usable years of a predator.  [default: 21; thesis 15]"),
    ] = None,
    min_overlap: Annotated[
        float, typer.Option(metavar="FRACTION", help="Both overlaps of a pair must exceed this.")
    ] = 0.5,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="STOCK,...", help="Stocks to leave out. Repeatable.")
    ] = None,
    without: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STOCK,...", help="Predators to leave out of one more robustness check. Repeatable."
        ),
    ] = None,
    robustness: Annotated[
        bool, typer.Option(help="Refit for each method and range of lengths, and without each predator.")
    ] = True,
    published_exclusions: Annotated[
        bool,
        typer.Option("--published-exclusions", help="Leave out the RAM Legacy stocks that the authors did."),
    ] = False,
    significant_figures: Annotated[
        int | None, typer.Option(metavar="N", help="Round the series first. The published figures need 3.")
    ] = None,
    missing_rate: Annotated[
        str,
        typer.Option(
            metavar="skip|zero",
            help="Skip a forage stock with F but no exploitation rate, or count it as unfished (the paper).",
        ),
    ] = "skip",
    units: Annotated[
        TableFile | None,
        typer.Option(metavar="FILE", help="Each stock's units, as in timeseries_units_views."),
    ] = None,
    assessments: Annotated[
        list[str] | None,
        typer.Option(metavar="ID,...", help="Assessments to use in place of the latest. Repeatable."),
    ] = None,
    columns: Columns = None,
    outputs: Outputs = None,
) -> None:
    """Regress predators' steepest declines on the fishing of predator and prey.

    Put a stock's name in double quotation marks if it holds a comma.

    \b
    Example:
      fishweb example decline-simulated
      fishweb decline simulated_stocks.csv --pairs simulated_pairs.csv -o declines.csv
    """
    window = None if lengths is None else _lengths(lengths)

    from fishweb.decline._api import analyse

    result = analyse(
        file,
        pairs,
        columns=columns,
        variant=variant,
        method=method,
        lengths=window,
        min_years=min_years,
        min_overlap=min_overlap,
        exclude=[name for names in _lists(exclude) for name in names],
        published_exclusions=published_exclusions,
        robustness=robustness,
        without=_lists(without),
        significant_figures=significant_figures,
        missing_rate=missing_rate,
        units=units,
        assessments=[name for names in _lists(assessments) for name in names],
    )
    finish(result, outputs)


def _lengths(text: str) -> tuple[int, int]:
    ends = [end.strip() for end in text.split(":")]
    if len(ends) > 2 or not all(end.isdecimal() and len(end) < 9 for end in ends):
        raise InputError(f"--lengths: {text!r} is malformed. Write LO:HI in whole years, such as 5:15.")
    return int(ends[0]), int(ends[-1])


def _lists(texts: list[str] | None) -> list[list[str]]:
    rows = csv.reader((" ".join(text.splitlines()) for text in texts or []), skipinitialspace=True)
    return [[name.strip() for name in row if name.strip()] for row in rows]
