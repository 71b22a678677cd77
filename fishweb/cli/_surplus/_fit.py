"""`fishweb surplus fit` and `fishweb surplus power`."""

from typing import Annotated, Any

import typer

from fishweb._options.outputs import Outputs, finish
from fishweb._options.parsing import parse_values
from fishweb._options.sampling import Bayes, Chains, Draws, Priors, Seed, Warmup, parse_priors
from fishweb._options.tables import Columns, TableFile, reads_tables

Stocks = Annotated[
    TableFile,
    typer.Argument(
        metavar="FILE",
        help="A table with the roles year, biomass and catch, and optionally stock and production.",
    ),
]
Covariate = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The column, such as prey or temperature, that may drive production."),
]
Standardise = Annotated[
    str, typer.Option(metavar="z-score|centre|none", help="What to do to the covariate within each stock.")
]


def _shapes(text: str) -> Any:
    return parse_values("--shape", text) if ":" in text else text.split(",")


@reads_tables("file")
def fit(
    file: Stocks,
    covariate: Covariate = None,
    shape: Annotated[
        str,
        typer.Option(
            metavar="P",
            help="The curve's shape: 1 or schaefer, 0 or fox, or any other. "
            "A list such as 1,0.55,0.2, or LO:HI:N, is compared by AIC.",
        ),
    ] = "0.55",
    effects: Annotated[
        str,
        typer.Option(
            metavar="fixed|random", help="A separate effect for each stock, or effects from one distribution."
        ),
    ] = "fixed",
    standardise: Standardise = "z-score",
    penalty: Annotated[
        str,
        typer.Option(
            metavar="equal|paper",
            help="The penalty on very large K: the same for all stocks, or the paper's, "
            "which depends on their order in the file.",
        ),
    ] = "equal",
    bayes: Bayes = False,
    prior: Priors = None,
    chains: Chains = 4,
    draws: Draws = 1000,
    warmup: Warmup = 1000,
    seed: Seed = 0,
    columns: Columns = None,
    outputs: Outputs = None,
) -> None:
    """Fit production curves, and test whether prey or temperature drives them.

    Production is next year's biomass less this year's, plus catch, unless the table gives it.
    With --bayes, priors may be set for r, K_ratio, sigma_ratio, and theta or mu and tau.

    \b
    Example:
      fishweb example predators
      fishweb surplus fit predators.csv --covariate prey -o effects.csv -o effects.png
    """
    from fishweb import surplus

    result = surplus.fit(
        file,
        covariate=covariate,
        columns=columns,
        shape=_shapes(shape),
        effects=effects,
        standardise=standardise,
        penalty=penalty,
        bayes=bayes,
        priors=parse_priors(prior),
        chains=chains,
        draws=draws,
        warmup=warmup,
        seed=seed,
    )
    finish(result, outputs)


@reads_tables("file")
def power(
    file: Stocks,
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
        covariate=covariate,
        columns=columns,
        shape=_shapes(shape),
        theta=parse_values("--theta", theta),
        noise=None if noise is None else parse_values("--noise", noise),
        additive=additive,
        standardise=standardise,
        replicates=replicates,
        seed=seed,
    )
    finish(result, outputs)
