"""The seed, and the options of sampling. Each command sets its own defaults:

bayes: Bayes = False, chains: Chains = 4, draws: Draws = 1000, warmup: Warmup = 1000, prior: Priors = None
"""

from collections.abc import Sequence
from typing import Annotated

import typer

from fishweb._options.parsing import parse_assignments

Bayes = Annotated[bool, typer.Option("--bayes", help="Sample the posterior with NUTS.")]
Chains = Annotated[int, typer.Option("--chains", metavar="N", help="Chains to run, side by side.")]
Draws = Annotated[int, typer.Option("--draws", metavar="N", help="Draws to keep from each chain.")]
Warmup = Annotated[int, typer.Option("--warmup", metavar="N", help="Tuning steps before each chain's draws.")]
Priors = Annotated[
    list[str] | None,
    typer.Option(
        "--prior",
        metavar="NAME=PRIOR",
        help="A prior, in quotes: 'NAME=lognormal(MEDIAN, LOG_SD)', or normal(MEAN, SD), uniform(LO, HI), "
        "loguniform(LO, HI), halfnormal(SD), exponential(RATE), gamma(SHAPE, RATE), invgamma(SHAPE, SCALE), "
        "beta(A, B). Repeatable.",
    ),
]


def parse_priors(texts: Sequence[str] | None) -> dict[str, str]:
    """Repeated `--prior` options as the `priors=` of an analysis, which reads and checks each one."""
    return parse_assignments("--prior", texts, form="'NAME=lognormal(0.3, 0.5)'")


Seed = Annotated[int, typer.Option(metavar="N", min=0, max=2**32 - 1, help="Seed for everything random.")]
