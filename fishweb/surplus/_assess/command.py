"""`fishweb surplus assess`."""

import dataclasses
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fishweb._core.errors import InputError
from fishweb._options.outputs import Outputs, finish
from fishweb._options.parsing import parse_assignments, parse_number, parse_values
from fishweb._options.sampling import Chains, Draws, Priors, Seed, Warmup, parse_priors
from fishweb._options.tables import Columns, TableFile, reads_tables

if TYPE_CHECKING:
    from fishweb.surplus._assess.result import Assessment


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


@reads_tables("file")
def assess(
    file: Annotated[
        TableFile,
        typer.Argument(
            metavar="FILE",
            help="A table of year, catch and indices, or a saved .nc assessment to project again.",
        ),
    ],
    more: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...", help="Further tables, such as cpue.csv and se.csv, joined by year."
        ),
    ] = None,
    index: Annotated[
        list[str] | None,
        _option(
            "--index",
            "NAME",
            "An index's header. Repeatable. [default: those with index, cpue or survey in them]",
        ),
    ] = None,
    ignore: Annotated[
        list[str] | None, _option("--ignore", "NAME", "A column or series to leave out. Repeatable.")
    ] = None,
    stock: Annotated[
        list[str] | None,
        _option("--stock", "NAME", "The stock, if the file has several. Repeat it for a row each."),
    ] = None,
    all_stocks: Annotated[
        bool, typer.Option("--all-stocks", help="Assess every stock, with a row for each.")
    ] = False,
    first_year: Annotated[int | None, _option("--first-year", "YEAR", "Leave out earlier data.")] = None,
    last_year: Annotated[int | None, _option("--last-year", "YEAR", "Leave out later data.")] = None,
    errors: Annotated[
        str,
        _option(
            "--errors",
            "continuous|state-space|observation",
            "In continuous time; yearly and Bayesian; or yearly without process error.",
        ),
    ] = "state-space",
    shape: Annotated[
        str | None,
        _option(
            "--shape",
            "P|estimate",
            "schaefer (1), fox (0), or any Pella-Tomlinson shape. [default: 1, or estimate if continuous]",
        ),
    ] = None,
    initial_depletion: Annotated[
        str | None,
        _option(
            "--initial-depletion",
            "RATIO|estimate",
            "B/K in the first year. [default: 1, or estimate if continuous]",
        ),
    ] = None,
    prior: Priors = None,
    se_floor: Annotated[
        float, _option("--se-floor", "SE", "A log standard error that every index value has, beside its own.")
    ] = 0.0,
    catch_se: Annotated[
        float | None, _option("--catch-se", "SE", "The log standard error of every catch (state-space).")
    ] = None,
    biomass_cap: Annotated[
        float | None,
        _option("--biomass-cap", "RATIO", "Penalise B/K above this, as JABBA does (state-space)."),
    ] = None,
    sd_factor: Annotated[
        list[str] | None,
        _option("--sd-factor", "NAME:YEARS=X", "Trust some years less, as in catch:1950-1970=3. Repeatable."),
    ] = None,
    share_q: Annotated[
        list[str] | None,
        _option("--share-q", "A,B|all", "Indices with one catchability (state-space). Repeatable."),
    ] = None,
    share_variance: Annotated[
        list[str] | None,
        _option(
            "--share-variance", "A,B|all", "Indices with one estimated variance (state-space). Repeatable."
        ),
    ] = None,
    robust: Annotated[
        list[str] | None,
        _option("--robust", "NAME", "An index, or catch, that may hold outliers (continuous). Repeatable."),
    ] = None,
    peels: Annotated[int, _option("--peels", "N", "Retrospective refits; 0 skips them.")] = 5,
    catches: Annotated[
        str | None,
        _option(
            "--catches", "a,b,c|LO:HI:N", "Catches to project. [default: 0, the last catch, shares of MSY]"
        ),
    ] = None,
    fishing: Annotated[
        str | None, _option("--fishing", "a,b,c", "Constant F to project, such as 0.2,msy,0.8msy,current.")
    ] = None,
    years: Annotated[int, _option("--years", "N", "Years to project.")] = 10,
    intermediate_years: Annotated[
        int | None,
        _option("--intermediate-years", "N", "Years at current F before the scenarios and the advice."),
    ] = None,
    intermediate_catch: Annotated[
        str | None, _option("--intermediate-catch", "a,b", "The catch in those years, instead of current F.")
    ] = None,
    chains: Chains = 4,
    draws: Draws = 2000,
    warmup: Warmup = 1000,
    replicates: Annotated[
        int, _option("--replicates", "N", "Bootstrap refits for --errors observation.")
    ] = 1000,
    seed: Seed = 0,
    columns: Columns = None,
    outputs: Outputs = None,
) -> None:
    """Stock status, reference points and catch advice from catch and abundance indices.

    Beside an index X, X_se holds its log standard error and X_time its time in decimal years. Sum fleets with
    --column catch=A+B. Priors may be given for r, K, q, process_sd, observation_sd, initial_depletion and n,
    the shape plus 1.

    \b
    Example:
      fishweb example assessment
      fishweb surplus assess simulated_stock.csv --errors continuous -o stock.nc
      fishweb surplus assess stock.nc --catches 0,600,800 --intermediate-years 1 -o status.png
    """
    from fishweb import surplus

    factors = parse_assignments("--sd-factor", sd_factor, form="catch:1950-1970=3")
    fitting: dict[str, Any] = {
        "indices": index or None,
        "columns": columns or None,
        "ignore": ignore or None,
        "first_year": first_year,
        "last_year": last_year,
        "errors": errors,
        "shape": shape,
        "initial_depletion": initial_depletion,
        "priors": parse_priors(prior) or None,
        "se_floor": se_floor,
        "catch_se": catch_se,
        "biomass_cap": biomass_cap,
        "sd_factors": {key: parse_number("--sd-factor", text) for key, text in factors.items()} or None,
        "share_q": [group.split(",") for group in share_q or ()] or None,
        "share_variance": [group.split(",") for group in share_variance or ()] or None,
        "robust": robust or None,
        "chains": chains,
        "draws": draws,
        "warmup": warmup,
        "replicates": replicates,
        "seed": seed,
    }
    future: dict[str, Any] = {
        "catches": _values("--catches", catches),
        "fishing": fishing,
        "years": years,
        "intermediate_years": intermediate_years,
        "intermediate_catch": _values("--intermediate-catch", intermediate_catch),
    }
    data = [file, *(dataclasses.replace(file, path=path) for path in more)] if more else file
    if Path(file).suffix.lower() == ".nc":
        others = {"data": more or None, "stock": stock or all_stocks or None, "peels": peels}
        result = _saved(Path(file), fitting | others).project(**future)
    elif all_stocks or len(stock or ()) > 1:
        for name in _changed(future | {"peels": peels or 5})[:1]:
            raise InputError(
                f"--{name.replace('_', '-')} applies to one stock, and several get only a row each. Leave it "
                "out, or choose one with --stock NAME."
            )
        if all_stocks and stock:
            raise InputError("--all-stocks and --stock contradict each other. Keep one of them.")
        result = surplus.assess_stocks(data, stocks=stock or None, **fitting)
    else:
        result = surplus.assess(data, stock=stock[0] if stock else None, peels=peels, **fitting, **future)
    finish(result, outputs)


def _values(flag: str, text: str | None) -> list[float] | None:
    if grouped := re.search(r"(?<![\d.])[1-9]\d{0,2},0\d\d(?!\d)", text or ""):
        raise InputError(
            f"{flag}: commas separate the values, so {grouped[0]} would be two. Write it as "
            f"{grouped[0].replace(',', '')}."
        )
    return None if text is None else parse_values(flag, text).tolist()


def _changed(options: dict[str, Any]) -> list[str]:
    from fishweb import surplus

    defaults = surplus.assess.__kwdefaults__ or {}
    return [name for name, value in options.items() if value != defaults.get(name)]


def _saved(path: Path, fitting: dict[str, Any]) -> "Assessment":
    from fishweb import load, surplus

    if changed := _changed(fitting):
        raise InputError(
            f"{path} is already fitted, so its {changed[0]} cannot change. Give only --catches, --fishing, "
            "--years, --intermediate-years, --intermediate-catch and -o with it, or assess the table again."
        )
    result = load(path)
    if not isinstance(result, surplus.Assessment):
        raise InputError(f"{path} is not an assessment. Give a file saved by fishweb surplus assess.")
    return result
