"""`fishweb age stock-recruit`."""

from typing import Annotated

import typer

from fishweb._options.outputs import Outputs, finish
from fishweb._options.tables import Columns, TableFile, reads_tables


@reads_tables("file")
def stock_recruit(
    file: Annotated[
        TableFile,
        typer.Argument(
            metavar="FILE", help="A table of ssb, recruits and perhaps year, or an ICES or NOAA export."
        ),
    ],
    model: Annotated[
        str, typer.Option(metavar="NAME", help="ricker, beverton-holt or hockey-stick.")
    ] = "ricker",
    noise: Annotated[str, typer.Option(metavar="NAME", help="lognormal or additive.")] = "lognormal",
    lag: Annotated[
        int | None,
        typer.Option(metavar="N", help="Years from spawning to recruitment. [default: each row is a pair]"),
    ] = None,
    stock: Annotated[
        str | None, typer.Option(metavar="NAME", help="The stock to fit, if the table has several.")
    ] = None,
    columns: Columns = None,
    outputs: Outputs = None,
) -> None:
    """Fit a stock-recruit curve.

    \b
    Example:
      fishweb example recruits
      fishweb age stock-recruit simulated_recruits.csv --lag 1 -o recruitment.nc
    """
    from fishweb import age

    finish(age.stock_recruit(file, model=model, noise=noise, lag=lag, stock=stock, columns=columns), outputs)
