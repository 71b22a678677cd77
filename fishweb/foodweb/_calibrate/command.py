"""`fishweb calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from fishweb._options.outputs import Outputs, finish, outputs_or
from fishweb._options.sampling import Bayes, Chains, Draws, Priors, Seed, Warmup, parse_priors
from fishweb._options.tables import Columns, TableFile, reads_tables
from fishweb.foodweb._options import (
    Changes,
    Engine,
    Ignore,
    MaxSteps,
    Model,
    Tolerance,
    given,
    load_web,
    parse_free,
)


@reads_tables("file")
def calibrate(
    file: Annotated[
        TableFile,
        typer.Argument(
            metavar="FILE",
            help="A table by year, with columns named as outputs (observed) or as parameters (scheduled).",
        ),
    ],
    free: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH[=LO:HI]", help="A parameter to fit, perhaps within a range. Repeatable."),
    ] = None,
    index: Annotated[
        list[str] | None,
        typer.Option(metavar="OUTPUT", help="An observed series whose scale is unknown. Repeatable."),
    ] = None,
    model: Model = None,
    changes: Changes = None,
    prior: Priors = None,
    starts: Annotated[int, typer.Option(metavar="N", help="Points that the search starts from.")] = 6,
    bayes: Bayes = False,
    chains: Chains = 4,
    draws: Draws = 400,
    warmup: Warmup = 150,
    seed: Seed = 0,
    outputs: Outputs = None,
    save_model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the fitted model as a .toml model file.")
    ] = None,
    rtol: Tolerance = None,
    max_steps: MaxSteps = None,
    engine: Engine = None,
    columns: Columns = None,
    ignore: Ignore = None,
) -> None:
    """Fit a food web's parameters to yearly observations.

    The model's own values are the first guess. Without -o it writes calibrate.nc and calibrate.png.

    \b
    Example:
      fishweb example calibration
      fishweb calibrate simulated_baltic.csv --index clupeid.adults --free clupeid_food.max_density -o fit.png
    """
    from fishweb.io._files import check_output

    outputs = outputs_or(outputs, "calibrate.nc", "calibrate.png")
    model_file = None if save_model is None else check_output(save_model, [".toml"])
    ranges, priors = parse_free(free), parse_priors(prior)
    web = load_web(model, changes)
    from fishweb import foodweb
    from fishweb.foodweb._models.web import check_savable

    if model_file is not None:
        check_savable(web)

    fit = foodweb.calibrate(
        web,
        file,
        free=ranges,
        priors=priors,
        starts=starts,
        bayes=bayes,
        chains=chains,
        draws=draws,
        warmup=warmup,
        seed=seed,
        columns=columns,
        **given(indices=index, ignore=ignore, rtol=rtol, max_steps=max_steps, engine=engine),
    )
    finish(fit, outputs, others={model_file: lambda path: fit.web.save(path)} if model_file else None)
