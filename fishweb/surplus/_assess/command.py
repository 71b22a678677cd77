"""`fishweb surplus assess`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fishweb._core.errors import InputError
from fishweb._options.outputs import Outputs, finish
from fishweb._options.parsing import parse_values
from fishweb._options.sampling import Chains, Draws, Priors, Seed, Warmup, parse_priors
from fishweb._options.tables import Columns, TableFile, reads_tables

if TYPE_CHECKING:
    from fishweb.surplus._assess.result import Assessment


@reads_tables("file")
def assess(
    file: Annotated[
        TableFile,
        typer.Argument(
            metavar="FILE",
            help="A table of year, catch and indices, or a saved .nc assessment to project again.",
        ),
    ],
    index: Annotated[
        list[str] | None,
        typer.Option(
            "--index",
            metavar="NAME",
            help="An index's header. Repeatable. [default: those with index, cpue or survey in them]",
        ),
    ] = None,
    stock: Annotated[
        str | None, typer.Option(metavar="NAME", help="The stock, if the file has several.")
    ] = None,
    shape: Annotated[
        str, typer.Option(metavar="P", help="schaefer (1), fox (0), or any Pella-Tomlinson shape.")
    ] = "1",
    errors: Annotated[
        str,
        typer.Option(
            metavar="state-space|observation",
            help="Bayesian with process error, or maximum likelihood without.",
        ),
    ] = "state-space",
    initial_depletion: Annotated[
        float, typer.Option(metavar="RATIO", help="B/K in the first year, unless it has a prior.")
    ] = 1.0,
    prior: Priors = None,
    peels: Annotated[int, typer.Option(metavar="N", help="Retrospective refits; 0 skips them.")] = 5,
    catches: Annotated[
        str | None,
        typer.Option(
            metavar="a,b,c|LO:HI:N", help="Catches to project. [default: 0, the last catch, shares of MSY]"
        ),
    ] = None,
    years: Annotated[int, typer.Option(metavar="N", help="Years to project.")] = 10,
    chains: Chains = 4,
    draws: Draws = 2000,
    warmup: Warmup = 1000,
    replicates: Annotated[
        int, typer.Option(metavar="N", help="Bootstrap refits for --errors observation.")
    ] = 1000,
    seed: Seed = 0,
    columns: Columns = None,
    outputs: Outputs = None,
) -> None:
    """Stock status, reference points and catch options from catch and abundance indices.

    Priors may be given for r, K, q, process_sd, observation_sd and initial_depletion.

    \b
    Example:
      fishweb example assessment
      fishweb surplus assess simulated_stock.csv --peels 0 --draws 500 -o stock.nc
      fishweb surplus assess stock.nc --catches 0,600,800 -o status.png
    """
    from fishweb import surplus

    options = None if catches is None else parse_values("--catches", catches).tolist()
    fitting: dict[str, Any] = {
        "indices": index or None,
        "stock": stock,
        "columns": columns or None,
        "shape": 1.0 if shape == "1" else shape,
        "errors": errors,
        "initial_depletion": initial_depletion,
        "priors": parse_priors(prior) or None,
        "peels": peels,
        "chains": chains,
        "draws": draws,
        "warmup": warmup,
        "replicates": replicates,
        "seed": seed,
    }
    if Path(file).suffix.lower() == ".nc":
        result = _saved(Path(file), fitting).project(options, years=years)
    else:
        result = surplus.assess(file, catches=options, years=years, **fitting)
    finish(result, outputs)


def _saved(path: Path, fitting: dict[str, Any]) -> "Assessment":
    from fishweb import load, surplus

    defaults = surplus.assess.__kwdefaults__ or {}
    if changed := [name for name, value in fitting.items() if value != defaults[name]]:
        raise InputError(
            f"{path} is already fitted, so its {changed[0]} cannot change. Give only --catches, --years and "
            "-o with it, or assess the table again."
        )
    result = load(path)
    if not isinstance(result, surplus.Assessment):
        raise InputError(f"{path} is not an assessment. Give a file saved by fishweb surplus assess.")
    return result
