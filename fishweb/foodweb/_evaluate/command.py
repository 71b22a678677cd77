"""`fishweb evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from fishweb._options.outputs import Outputs, finish, outputs_or
from fishweb._options.parsing import parse_assignments, parse_number, parse_values
from fishweb._options.sampling import Seed
from fishweb.foodweb._options import (
    CheckpointFolder,
    Engine,
    MaxSteps,
    Model,
    Scheduler,
    Tolerance,
    cluster_client,
    given,
    load_web,
    parse_changes,
)


def evaluate(
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="PATH=VALUE",
            help="Fix a setting or a parameter, as in cod.rule.target=0.4. Repeatable.",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            "--vary",
            metavar="PATH=LO:HI:N",
            help="A setting or a parameter and N even steps, or a list PATH=a,b,c. Repeatable.",
        ),
    ] = None,
    replicates: Annotated[int, typer.Option(metavar="N", help="Runs of each rule.")] = 200,
    years: Annotated[int, typer.Option(metavar="N", help="Years in each run; the last 60% are judged.")] = 50,
    seed: Seed = 0,
    model: Model = None,
    fit: Annotated[
        Path | None,
        typer.Option(metavar="FIT.nc", help="A saved calibration, from which each replicate takes a draw."),
    ] = None,
    max_risk: Annotated[
        float, typer.Option(metavar="X", help="A rule is safe if every species' risk is below this.")
    ] = 0.05,
    samples: Annotated[
        int, typer.Option(metavar="N", help="Replicates of one rule to keep year by year.")
    ] = 100,
    samples_at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH=VALUE", help="Choose that rule by a varied path. Repeatable. [default: the best]"
        ),
    ] = None,
    outputs: Outputs = None,
    checkpoint: CheckpointFolder = None,
    scheduler: Scheduler = None,
    rtol: Tolerance = None,
    max_steps: MaxSteps = None,
    engine: Engine = None,
) -> None:
    """Test harvest rules against a food web, under noise.

    Rules and noise are paths for --set and --vary. Without -o it writes evaluate.nc and evaluate.png.

    \b
    The rule:         SPECIES.rule.target, .trigger, .cutoff
    Watching another: SPECIES.rule.OTHER.trigger, .cutoff, .factor
    Quotas:           SPECIES.rule.quota=1, .max_change, .max_fishing
    Errors:           SPECIES.rule.observation_sd, .bias, .lag, .implementation_sd
    Recruitment:      SPECIES.recruitment_sd, .recruitment_autocorrelation,
                      .recruitment_correlation.OTHER
    Any parameter:    PARAMETER.sd, .absolute_sd, .autocorrelation
    Judging:          SPECIES.limit, .collapse_limit, .price

    \b
    Example:
      fishweb evaluate --vary cod.rule.target=0.2:1:5 --set cod.rule.trigger=4 --set cod.recruitment_sd=0.5
    """
    outputs = outputs_or(outputs, "evaluate.nc", "evaluate.png")
    values = parse_changes(changes)
    texts = parse_assignments("--vary", vary, form="PATH=LO:HI:N")
    axes = {path: parse_values(f"--vary {path}", text) for path, text in texts.items()}
    texts = parse_assignments("--samples-at", samples_at, form="PATH=VALUE")
    place = {path: parse_number(f"--samples-at {path}", text) for path, text in texts.items()}
    web = None if fit is not None and model is None else load_web(model, None)
    from fishweb import foodweb

    with cluster_client(scheduler) as client:
        result = foodweb.evaluate(
            web,
            axes,
            changes=values,
            fit=fit,
            replicates=replicates,
            years=years,
            seed=seed,
            max_risk=max_risk,
            samples=samples,
            samples_at=place,
            checkpoint=checkpoint,
            client=client,
            **given(rtol=rtol, max_steps=max_steps, engine=engine),
        )
    finish(result, outputs)
