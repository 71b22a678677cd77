"""`fishweb age catch-curve`."""

from typing import Annotated

import typer

from fishweb._core.errors import InputError
from fishweb._options.outputs import Outputs, finish
from fishweb._options.parsing import parse_assignments
from fishweb._options.tables import Columns, reads_tables
from fishweb.age._options import CatchFile, PlusGroup, parse_ages


@reads_tables("file")
def catch_curve(
    file: CatchFile,
    ages: Annotated[
        str | None,
        typer.Option(
            metavar="LO:HI", help="Ages to fit; either end may be left out. [default: from the peak]"
        ),
    ] = None,
    ages_in: Annotated[
        list[str] | None,
        typer.Option(metavar="YEAR=LO:HI", help="Exact ages for one year or cohort. Repeatable."),
    ] = None,
    by: Annotated[str, typer.Option(metavar="year|cohort", help="What one curve follows.")] = "year",
    method: Annotated[
        str, typer.Option(metavar="NAME", help="regression, weighted or chapman-robson.")
    ] = "regression",
    zeros: Annotated[
        str | None,
        typer.Option(
            metavar="RULE",
            help="drop, keep, trim (keep all but those after the last fish) or refuse. "
            "[default: keep if the method can, else drop]",
        ),
    ] = None,
    offset: Annotated[float, typer.Option(metavar="X", help="Added to each catch before taking logs.")] = 0.0,
    natural_mortality: Annotated[
        float | None, typer.Option(metavar="M", help="Per year, for F = Z - M.")
    ] = None,
    plus_group: PlusGroup = None,
    dispersion: Annotated[
        str,
        typer.Option(
            metavar="RULE", help="Chapman-Robson's variance inflation: all-ages (as FSA), used-ages or none."
        ),
    ] = "all-ages",
    columns: Columns = None,
    outputs: Outputs = None,
) -> None:
    """Estimate mortality from the decline of catch with age.

    Column roles: year (optional), age, catch and natural_mortality (optional).

    \b
    Example:
      fishweb example riga
      fishweb age catch-curve riga_catch.csv --ages 3:11 --natural-mortality 0.15 -o curves.csv
    """
    from fishweb import age

    own_ages = {}
    for label, text in parse_assignments("--ages-in", ages_in, form="YEAR=LO:HI").items():
        if not label.isdecimal() or len(label) > 9:
            raise InputError(f"--ages-in: {label!r} is not a year. Write YEAR=LO:HI, such as 1966=3:11.")
        own_ages[int(label)] = parse_ages("--ages-in", text)
    curves = age.catch_curve(
        file,
        ages=parse_ages("--ages", ages),
        ages_in=own_ages,
        by=by,
        method=method,
        zeros=zeros,
        offset=offset,
        natural_mortality=natural_mortality,
        plus_group=plus_group,
        dispersion=dispersion,
        columns=columns,
    )
    finish(curves, outputs)
