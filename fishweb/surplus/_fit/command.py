"""`fishweb surplus fit`."""

from typing import Annotated

import typer

from fishweb._options.outputs import Outputs, finish
from fishweb._options.sampling import Bayes, Chains, Draws, Priors, Seed, Warmup, parse_priors
from fishweb._options.tables import Columns, reads_tables
from fishweb.surplus._options import Chosen, Covariate, Standardise, Stocks, shapes


@reads_tables("file")
def fit(
    file: Stocks,
    stock: Chosen = None,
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
        stock=stock,
        covariate=covariate,
        columns=columns,
        shape=shapes(shape),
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
