"""`fishweb surplus power`."""

from typing import Annotated

import typer

from fishweb._options.outputs import Outputs, finish
from fishweb._options.parsing import parse_values
from fishweb._options.sampling import Seed
from fishweb._options.tables import Columns, reads_tables
from fishweb.surplus._options import Chosen, Covariate, Standardise, Stocks, shapes


@reads_tables("file")
def power(
    file: Stocks,
    stock: Chosen = None,
    covariate: Covariate = None,
    theta: Annotated[
        str, typer.Option(metavar="LIST", help="Effect sizes, as a,b,c or LO:HI:N. Zero is always added.")
    ] = "0.25,0.5,0.75,1",
    noise: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Noise levels.  [default: 0.1,0.2,0.3,0.4, or 1 with --additive]"),
    ] = None,
    additive: Annotated[
        bool,
        typer.Option(
            "--additive",
            help="Add normal noise, in multiples of each stock's fitted sigma, "
            "in place of the paper's lognormal multiplier.",
        ),
    ] = False,
    replicates: Annotated[int, typer.Option(metavar="N", help="Simulations of each stock per cell.")] = 100,
    shape: Annotated[str, typer.Option(metavar="P", help="The curve's shape, as for fit.")] = "0.55",
    standardise: Standardise = "z-score",
    seed: Seed = 0,
    columns: Columns = None,
    outputs: Outputs = None,
) -> None:
    """Find how often an effect of a given size would be detected, and how often a false one.

    \b
    Example:
      fishweb example predators
      fishweb surplus power predators.csv --covariate prey --additive -o power.png
    """
    from fishweb import surplus

    result = surplus.power(
        file,
        stock=stock,
        covariate=covariate,
        columns=columns,
        shape=shapes(shape),
        theta=parse_values("--theta", theta),
        noise=None if noise is None else parse_values("--noise", noise),
        additive=additive,
        standardise=standardise,
        replicates=replicates,
        seed=seed,
    )
    finish(result, outputs)
