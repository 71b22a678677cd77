"""`assess_stocks`: the status of every stock in a table."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from fishweb._core.errors import FishwebError, InputError, check_float64, unknown_name
from fishweb._core.progress import progress_bar
from fishweb._core.text import counted, some
from fishweb.inference import PriorLike
from fishweb.io._cells import fold, trim
from fishweb.surplus._assess import continuous
from fishweb.surplus._assess.continuous_time import ContinuousModel, check_starts
from fishweb.surplus._assess.many.result import DOUBTFUL_START, QUANTITIES, Assessments
from fishweb.surplus._assess.method import Groups, Method, check_method
from fishweb.surplus._assess.quantities import estimate_table
from fishweb.surplus._assess.reading.files import Files, Sources, listed
from fishweb.surplus._assess.reading.records import Records, as_setting
from fishweb.surplus._assess.start import StartTest, untested
from fishweb.surplus._assess.yearly import YearlyModel

Model = TypeVar("Model", ContinuousModel, YearlyModel)
_FIGURES = [f"{name}{end}" for name in QUANTITIES for end in ("", "_lower", "_upper")]
_YEARS_PER_SIZE = 16  # Stocks are padded to a multiple of this, so that few sizes need compiling.
_MOST_WARNINGS = 10


class _Outcome(NamedTuple):
    status: str
    figures: Mapping[Any, Any] = {}
    start: StartTest = untested()
    notes: Sequence[str] = ()


def assess_stocks(
    data: Sources,
    *,
    stocks: Sequence[str] | None = None,
    indices: Sequence[str] | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    ignore: Sequence[str] | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
    errors: str = "state-space",
    shape: float | str | None = None,
    initial_depletion: float | str | None = None,
    priors: Mapping[str, PriorLike] | None = None,
    se_floor: float = 0.0,
    catch_se: float | None = None,
    biomass_cap: float | None = None,
    sd_factors: Mapping[str, float] | None = None,
    share_q: Groups | None = None,
    share_variance: Groups | None = None,
    robust: str | Sequence[str] | None = None,
    chains: int = 4,
    draws: int = 2000,
    warmup: int = 1000,
    replicates: int = 1000,
    seed: int = 0,
    progress: bool = True,
) -> Assessments:
    """The status and reference points of many stocks, with a row for each.

    A stock that cannot be read or fitted gets a row that says why, and the others are unaffected. With
    `errors="continuous"` the stocks are fitted as one batch, which is much the quickest.

    Args:
        data: As for `assess`, with a `stock` column in every table.
        stocks: The stocks to assess. By default, all.

    The other arguments are those of `assess`, and apply to every stock.

    Example:
        >>> import fishweb as fw
        >>> result = fw.surplus.assess_stocks(fw.datasets.path("stocks"), errors="continuous", progress=False)
        >>> list(result.table["stock"])
        ['hake', 'ling', 'plaice', 'whiting']
    """
    check_float64()
    method = check_method(
        errors=errors,
        shape=shape,
        initial_depletion=initial_depletion,
        priors=priors,
        se_floor=se_floor,
        catch_se=catch_se,
        biomass_cap=biomass_cap,
        sd_factors=sd_factors,
        share_q=share_q,
        share_variance=share_variance,
        robust=robust,
        peels=0,
        chains=chains,
        draws=draws,
        warmup=warmup,
        replicates=replicates,
        seed=seed,
    )
    files = Files(
        data,
        indices=indices,
        columns=columns,
        ignore=ignore,
        first_year=first_year,
        last_year=last_year,
        drop_zeros=errors == "continuous",
    )
    names = _chosen(files, stocks)
    if errors == "continuous":
        models, outcomes = _read(files, names, method, ContinuousModel)
        outcomes |= _continuous(models, progress)
    else:
        models, outcomes = _read(files, names, method, YearlyModel)
        outcomes |= _yearly(models, progress)
    rows = [_row(name, outcomes[name], models[name].records if name in models else None) for name in names]
    table = pd.DataFrame(rows).astype({"first_year": "Int64", "last_year": "Int64"})
    notes = [
        (name, note) for name in names for note in (*outcomes[name].start.warnings, *outcomes[name].notes)
    ]
    settings = {"data": _readings([model.records for model in models.values()]), "stocks": names}
    return Assessments(
        settings=settings | files.settings() | method.settings(method.priors),
        warnings=tuple(
            _warnings(table, [pair for pair in notes if pair[1] != outcomes[pair[0]].start.caution])
        ),
        stocks=table,
        notes=pd.DataFrame(notes, columns=["stock", "note"], dtype=str),
    )


def _chosen(files: Files, stocks: Sequence[str] | None) -> list[str]:
    files.check_stock_columns()
    every = files.stocks()
    if stocks is None:
        return every
    found = []
    for name in map(trim, listed(stocks)):
        alike = [own for own in every if fold(own) == fold(name)]
        if not alike:
            raise unknown_name("stock", name, every)
        found.append(name if name in alike else alike[0])
    if not found:
        raise InputError("stocks is empty. Name at least one, or leave it out.")
    return list(dict.fromkeys(found))


def _read(
    files: Files, names: list[str], method: Method, build: Callable[[Records, Method], Model]
) -> tuple[dict[str, Model], dict[str, _Outcome]]:
    models, refusals = {}, {}
    for name in names:
        try:
            models[name] = build(files.read(name), method)
        except InputError as error:
            refusals[name] = error
    # What is wrong with them all alike is wrong with the file or the options.
    if not models and len(set(map(str, refusals.values()))) == 1:
        raise refusals[names[0]]
    return models, {name: _Outcome(f"not read: {_reason(name, error)}") for name, error in refusals.items()}


def _reason(name: str, error: Exception) -> str:
    return str(error).removeprefix(f"{name}: ")


def _continuous(models: dict[str, ContinuousModel], progress: bool) -> dict[str, _Outcome]:
    if not models:
        return {}
    each = list(models.values())
    rows = continuous.summarise_stocks(
        [model.observations for model in each], [model.options for model in each], progress=progress
    ).to_dict("records")
    fixed = [
        {label: row[name] for name, label in QUANTITIES.items()} if row["status"] == "ok" else None
        for row in rows
    ]
    return {
        name: _Outcome(row["status"], row, start, [*model.notices, *filter(None, [row["warnings"]])])
        for (name, model), row, start in zip(models.items(), rows, check_starts(each, fixed), strict=True)
    }


def _yearly(models: dict[str, YearlyModel], progress: bool) -> dict[str, _Outcome]:
    found, advice = {}, "--errors continuous is much quicker."
    with progress_bar("Stocks", len(models), show=progress, advice=advice) as advance:
        for name, model in models.items():
            try:
                found[name] = _fit_yearly(model)
            except FishwebError as error:
                found[name] = _Outcome(f"failed: {_reason(name, error)}", notes=model.notices)
            advance(1)
    return found


def _fit_yearly(model: YearlyModel) -> _Outcome:
    stock = model.stock.padded(-(-model.stock.known // _YEARS_PER_SIZE) * _YEARS_PER_SIZE)
    fit = model.fit(stock)
    rows = estimate_table(fit, stock, model.method.shape).set_index("parameter")
    values = rows.loc[list(QUANTITIES.values()), ["estimate", "lower", "upper"]].to_numpy().ravel()
    return _Outcome(
        f"failed: {fit.fault}" if fit.fault else "ok",
        dict(zip(_FIGURES, values, strict=True)),
        model.check_start(stock, fit),
        [*model.notices, *fit.warnings],
    )


def _row(name: str, outcome: _Outcome, records: Records | None) -> dict[str, Any]:
    usable, start = outcome.status == "ok", outcome.start
    years = [None, None] if records is None else records.catch["year"].iloc[[0, -1]]
    freed = start.table.iloc[-1] if len(start.table) else {}
    return {
        "stock": name,
        "status": DOUBTFUL_START if usable and start.caution else outcome.status,
        **dict(zip(("first_year", "last_year"), years, strict=True)),
        **{column: outcome.figures[column] if usable else np.nan for column in _FIGURES},
        **{f"free_{column}": freed.get(column, np.nan) for column in ("b_ratio", "f_ratio")},
        "warnings": len(start.warnings) + len(outcome.notes),
    }


def _readings(records: list[Records]) -> dict[str, Any]:
    """What was read from each file, for any stock."""
    found: dict[str, Any] = {}
    for own in records:
        for name, reading in own.readings.items():
            known = found.setdefault(name, dict(reading))
            known["used"] = reading["used"] | known["used"]
            known["unused"] = list(dict.fromkeys([*known["unused"], *reading["unused"]]))
    return as_setting(found)


def _warnings(table: pd.DataFrame, notes: list[tuple[str, str]]) -> list[str]:
    lost = table.loc[table["b_ratio"].isna(), ["stock", "status"]]
    found = [
        f"{name} {'was ' * status.startswith('not')}{status}" for name, status in lost.itertuples(index=False)
    ]
    if len(found) > _MOST_WARNINGS:
        more = counted(len(found) - _MOST_WARNINGS, "more stock")
        found[_MOST_WARNINGS:] = [f"The column status says why there is no result for {more}."]
    if doubtful := list(table.loc[table["status"] == DOUBTFUL_START, "stock"]):
        found.insert(0, f"The status of {some(doubtful)} depends on the fixed initial depletion.")
    stocks: dict[str, list[str]] = {}
    for name, note in notes:
        stocks.setdefault(note, []).append(name)
    # A note that every stock has is about the file, and comes first.
    order = sorted(stocks, key=lambda note: -len(stocks[note]))
    found += [f"{some(stocks[note], 3)}: {note}" for note in order[:_MOST_WARNINGS]]
    if len(order) > _MOST_WARNINGS:
        found.append(f"The table notes has {counted(len(order) - _MOST_WARNINGS, 'more warning')}.")
    return found
