"""`fishweb sweep`."""

from typing import Annotated

import typer

from fishweb._options.outputs import Outputs, finish, outputs_or
from fishweb._options.tables import Columns, reads_tables
from fishweb.foodweb._options import (
    Changes,
    CheckpointFolder,
    Engine,
    Ignore,
    MaxSteps,
    Model,
    ScheduleFile,
    Scheduler,
    Tolerance,
    Vary,
    cluster_client,
    given,
    load_web,
    parse_changes,
    parse_grid,
)


@reads_tables("schedule")
def sweep(
    vary: Vary = None,
    years: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Years at each point; the last 60% are averaged. "
            "With --long-run, the most years to wait. "
            "[default: 200 or the schedule's; 65536 with --long-run]",
        ),
    ] = None,
    model: Model = None,
    schedule: ScheduleFile = None,
    changes: Changes = None,
    follow: Annotated[
        str | None,
        typer.Option(
            metavar="PATH", help="Step this parameter up and then down, each run from the last's end."
        ),
    ] = None,
    long_run: Annotated[
        bool, typer.Option("--long-run", help="Find the attractor that each point really ends on.")
    ] = False,
    relative: Annotated[
        bool, typer.Option("--relative", help="Draw the map relative to the model's own parameter values.")
    ] = False,
    outputs: Outputs = None,
    checkpoint: CheckpointFolder = None,
    scheduler: Scheduler = None,
    precision: Annotated[
        str, typer.Option(metavar="float64|float32", help="float32 is faster and rougher.")
    ] = "float64",
    rtol: Tolerance = None,
    max_steps: MaxSteps = None,
    engine: Engine = None,
    columns: Columns = None,
    ignore: Ignore = None,
) -> None:
    """Run a food web over a grid of fishing rates or other parameters.

    With no options it maps cod and clupeid fishing from 0 to 2 in 64 steps each, for 200 years.
    For an Ecopath model it maps total yield and depleted groups over effort and vulnerability.
    Without -o it writes sweep.nc and sweep.png.

    \b
    Example:
      fishweb sweep --vary cod.fishing=0:2:16 --vary clupeid.fishing=0:2:16 -o map.png -o map.csv
    """
    outputs = outputs_or(outputs, "sweep.nc", "sweep.png")
    web = load_web(model, changes)
    # With --relative, a value that is set is the map's reference, and may well lie on an axis.
    kept = () if relative else parse_changes(changes)
    axes = parse_grid(vary, web, steps=64, kept=kept, long_run=long_run)
    from fishweb import foodweb

    with cluster_client(scheduler) as client:
        grid = foodweb.sweep(
            web,
            axes,
            schedule=schedule,
            columns=columns,
            follow=follow,
            long_run=long_run,
            relative=relative,
            precision=precision,
            checkpoint=checkpoint,
            client=client,
            **given(years=years, rtol=rtol, max_steps=max_steps, engine=engine, ignore=ignore),
        )
    finish(grid._result(), outputs)
