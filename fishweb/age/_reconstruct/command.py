"""`fishweb age reconstruct` and `fishweb age ssb-from-share`."""

import os
from typing import Annotated, Any

import typer

from fishweb._options.outputs import Outputs, finish
from fishweb._options.tables import Columns, TableFile, reads_tables
from fishweb.age._options import BiologyFile, CatchFile, PlusGroup, parse_biology


@reads_tables("file", "biology", "fishing")
def reconstruct(
    file: CatchFile,
    fishing: Annotated[
        TableFile,
        typer.Option(
            metavar="FILE|F", help="Saved catch curves (.nc), a table of year and f, or one F for all years."
        ),
    ],
    biology: BiologyFile = None,
    catch_scale: Annotated[
        float, typer.Option(metavar="X", help="Multiplies the catch, to make it thousands of fish.")
    ] = 1.0,
    natural_mortality: Annotated[
        float | None, typer.Option(metavar="M", help="Use Baranov's harvest fraction instead of 1 - exp(-F).")
    ] = None,
    plus_group: PlusGroup = None,
    columns: Columns = None,
    outputs: Outputs = None,
) -> None:
    """Estimate spawning biomass from the catch and F.

    It also gives the immature share of the catch. Column roles: year, age, catch, weight, maturity and f.

    \b
    Example:
      fishweb example riga
      fishweb age reconstruct riga_catch.csv --biology riga_biology.csv --fishing 0.58 --catch-scale 100
    """
    from fishweb import age

    try:
        rates: Any = float(os.fspath(fishing))
    except ValueError:
        rates = fishing
    estimate = age.reconstruct(
        file,
        fishing=rates,
        biology=parse_biology(biology),
        catch_scale=catch_scale,
        natural_mortality=natural_mortality,
        plus_group=plus_group,
        columns=columns,
    )
    finish(estimate, outputs)


@reads_tables("file")
def ssb_from_share(
    file: Annotated[
        TableFile, typer.Argument(metavar="FILE", help="A table of year, companion_ssb and percent.")
    ],
    columns: Columns = None,
    outputs: Outputs = None,
) -> None:
    """Estimate spawning biomass from a companion stock's.

    percent is this stock's share of the two stocks' joint catch.

    \b
    Example:
      fishweb example riga
      fishweb age ssb-from-share riga_shares.csv
    """
    from fishweb import age

    finish(age.ssb_from_share(file, columns=columns), outputs)
