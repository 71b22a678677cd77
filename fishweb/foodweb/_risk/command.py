"""`fishweb risk`."""

from pathlib import Path
from typing import Annotated

import typer

from fishweb._options.outputs import Outputs, finish, outputs_or
from fishweb._options.sampling import Seed
from fishweb.foodweb._options import (
    Changes,
    CheckpointFolder,
    Engine,
    MaxSteps,
    Scheduler,
    Tolerance,
    Vary,
    cluster_client,
    given,
    parse_changes,
    parse_grid,
)


def risk(
    file: Annotated[Path, typer.Argument(metavar="FIT.nc", help="A result saved by fishweb calibrate.")],
    vary: Vary = None,
    draws: Annotated[int, typer.Option(metavar="N", help="Parameter sets to run at each point.")] = 200,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For a fit of your own equations, their .py file.")
    ] = None,
    changes: Changes = None,
    threshold: Annotated[
        bool, typer.Option(help="Find where a slow rise in the first varied parameter causes a collapse.")
    ] = True,
    years: Annotated[
        int | None,
        typer.Option(metavar="N", help="The most years to wait for a run to settle. [default: 3000]"),
    ] = None,
    horizon: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Judge collapse after N years, by 0.1% of the start. "
            "[default: in the long run; 200 with stanzas]",
        ),
    ] = None,
    seed: Seed = 0,
    outputs: Outputs = None,
    checkpoint: CheckpointFolder = None,
    scheduler: Scheduler = None,
    rtol: Tolerance = None,
    max_steps: MaxSteps = None,
    engine: Engine = None,
) -> None:
    """Map the probability of collapse that a calibration implies.

    --vary and --set apply after the last fitted year. Without -o it writes risk.nc and risk.png.

    \b
    Example:
      fishweb example calibration
      fishweb calibrate simulated_baltic.csv --index clupeid.adults --free clupeid_food.max_density -o fit.nc
      fishweb risk fit.nc --vary cod.fishing=0.4:1:7 --draws 100 --no-threshold -o risk.png
    """
    outputs = outputs_or(outputs, "risk.nc", "risk.png")
    values = parse_changes(changes)
    from fishweb import foodweb
    from fishweb.foodweb._risk.draws import checked_fit

    web = None if model is None else foodweb.load(model)
    fit = checked_fit(file)
    axes = parse_grid(vary, fit.web, steps=11, kept=[*values, *fit.settings["free"]], long_run=True)
    with cluster_client(scheduler) as client:
        result = foodweb.risk(
            fit,
            axes,
            web=web,
            draws=draws,
            changes=values,
            threshold=threshold,
            seed=seed,
            checkpoint=checkpoint,
            client=client,
            **given(years=years, horizon=horizon, rtol=rtol, max_steps=max_steps, engine=engine),
        )
    finish(result, outputs)
