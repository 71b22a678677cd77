"""`fishweb mar fit`."""

from typing import Annotated, Any

import typer

from fishweb._core.errors import InputError
from fishweb._options.outputs import Outputs, finish
from fishweb._options.parsing import parse_assignments, parse_number, parse_range
from fishweb._options.sampling import Bayes, Chains, Draws, Priors, Seed, Warmup, parse_priors
from fishweb._options.tables import Columns, TableFile, reads_tables
from fishweb.mar._options import Hold, parse_members, parse_names, parse_numbers, repeatable

Many = list[str] | None


def _option(metavar: str, help_text: str) -> Any:
    return typer.Option(metavar=metavar, help=help_text)


def _whole(option: str, number: float) -> int:
    if not number.is_integer():
        raise InputError(f"{option}: {number:g} is not a whole number. Give one.")
    return int(number)


@reads_tables("file")
def fit(
    file: Annotated[
        TableFile, typer.Argument(metavar="FILE", help="A long or wide table of biomass by year.")
    ],
    series: Annotated[
        Many, repeatable("--series", "A,B,C", "The series to fit. By default all but totals and the like.")
    ] = None,
    columns: Columns = None,
    years: Annotated[str | None, _option("FIRST:LAST", "The years to fit.")] = None,
    log: Annotated[bool, typer.Option(help="Take logs of the series.")] = True,
    standardise: Annotated[str, _option("z-score|centre|none", "What to do to each series.")] = "centre",
    exploitation: Annotated[
        str, _option("FROM", "given rates, catch over biomass, none, or auto for the first found.")
    ] = "auto",
    lag: Annotated[int, _option("N", "Time steps from a rate or covariate to the biomass it affects.")] = 0,
    covariates: Annotated[
        Many, repeatable("--covariate", "NAME[=LAG]", "A column that acts on every series.")
    ] = None,
    standardise_covariates: Annotated[bool, typer.Option(help="Standardise the covariates.")] = True,
    interactions: Annotated[str, _option("FORM", "B is full, diagonal or random-walk.")] = "full",
    intercept: Annotated[bool, typer.Option("--intercept", help="Add a constant, or drift.")] = False,
    trend: Annotated[bool, typer.Option("--trend", help="Add a term linear in time.")] = False,
    season: Annotated[
        str, _option("FORM", "Seasonal terms: none, factor (one for each month or quarter) or fourier.")
    ] = "none",
    harmonics: Annotated[int, _option("N", "Pairs of Fourier terms.")] = 1,
    common: Annotated[
        Many,
        repeatable(
            "--common", "NAME", "One effect for all series: drift, trend, season, B, D or a covariate."
        ),
    ] = None,
    forbid: Annotated[
        Many, repeatable("--forbid", "NAME", "Hold a coefficient at zero: 'B[cod,sprat]', or 'B[cod,*]'.")
    ] = None,
    force: Annotated[Many, repeatable("--force", "NAME", "Always estimate a coefficient.")] = None,
    fix: Annotated[
        Many,
        repeatable("--fix", "NAME=VALUE", "Hold a coefficient or variance at a value: 'Sigma[cod,cod]=0'."),
    ] = None,
    search: Annotated[bool, typer.Option("--search", help="Choose the interactions by AICc.")] = False,
    method: Annotated[
        str, _option("NAME", "gls, ols (per equation), kalman, or auto: gls wherever it can fit the model.")
    ] = "auto",
    process_covariance: Annotated[
        str, _option("FORM", "full, diagonal, equal, equalvarcov, shared (one shock for all) or zero.")
    ] = "full",
    observation_error: Annotated[
        str, _option("FORM", "none, equal, diagonal, equalvarcov or full.")
    ] = "none",
    observation_variance: Annotated[
        Many, repeatable("--observation-variance", "SERIES=VALUE", "A known variance of a logged series.")
    ] = None,
    states: Annotated[Many, repeatable("--state", "NAME=A,B", "Series that observe one population.")] = None,
    initial: Annotated[
        str, _option("HOW", "conditional on the first year, or estimate the year-before or first-year state.")
    ] = "conditional",
    peak: Annotated[
        str,
        _option(
            "WHICH",
            "highest, interior (no zero variance), prefer-interior, or auto: that, but highest in a search.",
        ),
    ] = "auto",
    replicates: Annotated[int, _option("N", "Bootstrap data sets; 0 for no intervals.")] = 500,
    holdout: Annotated[
        int | None,
        _option("N", "Final time steps to predict from a refit; 0 for none. By default about a third."),
    ] = None,
    forecast: Annotated[int, _option("N", "Time steps to forecast.")] = 5,
    hold: Hold = None,
    bayes: Bayes = False,
    stationary: Annotated[bool, typer.Option("--stationary", help="Keep the posterior stationary.")] = False,
    shrinkage: Annotated[
        bool, typer.Option("--shrinkage", help="Shrink the posterior's interactions towards zero.")
    ] = False,
    prior: Priors = None,
    chains: Chains = 4,
    draws: Draws = 1000,
    warmup: Warmup = 1000,
    seed: Seed = 0,
    outputs: Outputs = None,
) -> None:
    """Fit a MAR(1) model to the biomass of interacting stocks.

    A long table has the roles year, stock and biomass, and optionally exploitation or catch, and limit.
    A wide table has year and a column per series, and optionally roles such as cod.catch.
    With several rows a year, a column month, quarter or date sets the time step.

    \b
    Example:
      fishweb example simulated-mar
      fishweb mar fit simulated-mar.csv --series cod,sprat,herring --search -o fit.nc
    """
    from fishweb import mar

    with_lags = [text if "=" in text else f"{text}={lag}" for text in covariates or []]
    lags = parse_assignments("--covariate", with_lags, form="NAME or NAME=LAG")
    span: Any = years and tuple(_whole("--years", year) for year in parse_range("--years", years))
    result = mar.fit(
        file,
        series=[name for text in series for name in parse_names(text)] if series else None,
        columns=columns,
        years=span,
        log=log,
        standardise=standardise,
        exploitation=exploitation,
        lag=lag,
        covariates={name: _whole("--covariate", parse_number("--covariate", k)) for name, k in lags.items()},
        standardise_covariates=standardise_covariates,
        interactions=interactions,
        intercept=intercept,
        trend=trend,
        season=season,
        harmonics=harmonics,
        common=common or (),
        forbid=forbid or (),
        force=force or (),
        fix=parse_numbers("--fix", fix),
        search=search,
        method=method,
        process_covariance=process_covariance,
        observation_error=observation_error,
        observation_variance=parse_numbers("--observation-variance", observation_variance),
        states=parse_members("--state", states),
        initial=initial,
        peak=peak,
        replicates=replicates,
        holdout=holdout,
        forecast=forecast,
        hold=parse_numbers("--hold", hold),
        bayes=bayes,
        stationary=stationary,
        shrinkage=shrinkage,
        priors=parse_priors(prior),
        chains=chains,
        draws=draws,
        warmup=warmup,
        seed=seed,
    )
    finish(result, outputs)
