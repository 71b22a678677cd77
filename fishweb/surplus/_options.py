"""Options that `fit` and `power` share."""

from typing import Annotated, Any

import typer

from fishweb._options.parsing import parse_values
from fishweb._options.tables import TableFile

Stocks = Annotated[
    TableFile,
    typer.Argument(
        metavar="FILE",
        help="A table with the roles year, biomass and catch, and optionally stock and production.",
    ),
]

Chosen = Annotated[
    list[str] | None, typer.Option("--stock", metavar="NAME", help="Read only this stock. Repeatable.")
]

Covariate = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The column, such as prey or temperature, that may drive production."),
]

Standardise = Annotated[
    str, typer.Option(metavar="z-score|centre|none", help="What to do to the covariate within each stock.")
]


def shapes(text: str) -> Any:
    return parse_values("--shape", text) if ":" in text else text.split(",")
