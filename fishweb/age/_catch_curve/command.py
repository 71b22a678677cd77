"""`fishweb age catch-curve`."""

import itertools
import re
import shlex
from typing import Annotated

import typer

from fishweb._options.outputs import Outputs, command_line, finish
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
        typer.Option(metavar="NAME=LO:HI", help="Exact ages for one year, cohort or group. Repeatable."),
    ] = None,
    by: Annotated[
        str,
        typer.Option(
            metavar="NAMES", help="What one curve follows: year or cohort, and any columns, as in lake,sex."
        ),
    ] = "year",
    pool: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Columns over which to add up the counts, such as year."),
    ] = None,
    per_fish: Annotated[
        bool | None,
        typer.Option(
            "--per-fish", help="Each row is one fish. [default: if ages repeat and there are no counts]"
        ),
    ] = None,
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

    Column roles: year (optional), age, catch and natural_mortality (optional). Without catch, each row
    is one fish.

    \b
    Example:
      fishweb example riga
      fishweb age catch-curve riga_catch.csv --ages 3:11 --natural-mortality 0.15 -o curves.csv
      fishweb example lakes
      fishweb age catch-curve simulated_lakes.csv --by lake,sex --pool year --method chapman-robson
    """
    from fishweb import age

    own_ages = {
        int(label) if re.fullmatch("[1-9][0-9]{3}", label) else label: parse_ages("--ages-in", text)
        for label, text in parse_assignments("--ages-in", ages_in, form="NAME=LO:HI").items()
    }
    # The parser keeps only the last --by, which would pool the other groups unasked.
    words = shlex.split(command_line.get() or "")
    every_by = [after for word, after in itertools.pairwise(words) if word == "--by"]
    every_by += [word.removeprefix("--by=") for word in words if word.startswith("--by=")]
    curves = age.catch_curve(
        file,
        ages=parse_ages("--ages", ages),
        ages_in=own_ages,
        by=",".join(every_by) or by,
        pool=",".join(pool) if pool else (),
        per_fish=per_fish,
        method=method,
        zeros=zeros,
        offset=offset,
        natural_mortality=natural_mortality,
        plus_group=plus_group,
        dispersion=dispersion,
        columns=columns,
    )
    finish(curves, outputs)
