"""`analyse`: tables in, a labelled result out."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, unknown_name
from fishweb._core.progress import progress_bar
from fishweb._core.text import some
from fishweb.decline._inputs import RESPONSES, Dropped, Pairs, Study, read_declines, read_study
from fishweb.decline._regression import MODELS, UnfittableError, aic, choose, cooks_distances, fit_models
from fishweb.decline._result import DeclineAnalysis
from fishweb.decline._robustness import GRID, plan_refits, run_grid, run_refits
from fishweb.decline._selection import Case, Selection
from fishweb.decline._settings import DEFAULT_OVERLAP, Settings, check_settings
from fishweb.decline._windows import METHODS
from fishweb.io import TableSource

_FEW_PREDATORS = 12  # Three for each coefficient of the interaction model.
_MOST_PREDATORS = 2000  # Leaving each one out costs the square of their number.


def analyse(
    data: TableSource,
    pairs: Pairs | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    variant: str = "standard",
    method: str = "raw",
    lengths: tuple[int, int] | None = None,
    min_years: int | None = None,
    min_overlap: float = DEFAULT_OVERLAP,
    exclude: Iterable[str] | Mapping[str, str] = (),
    published_exclusions: bool = False,
    robustness: bool = True,
    without: Iterable[Iterable[str] | str] = (),
    significant_figures: int | None = None,
    missing_rate: str = "skip",
    units: TableSource | None = None,
    assessments: Iterable[str] = (),
    progress: bool = True,
) -> DeclineAnalysis:
    """Regress predators' steepest declines on the fishing of predator and prey (Soudijn et al. 2021).

    Args:
        data: Stock time series, in a RAM Legacy layout or as a tidy table. Without `pairs`, a table
            of declines found earlier, which is only regressed.
        pairs: A table of `piscivore` and `forage` stocks, perhaps with two columns of area overlap,
            or a mapping from each piscivore to its forage stocks.
        columns: Headers by role, for any of the tables.
        variant: "standard", or "thesis" for the method's forerunner.
        method: What picks the window: the "raw" biomass ratio, the ratio of a "spline", or the
            slope of a "regression" on year.
        lengths: The shortest and longest window in years; (5, 15) by default.
        min_years: The fewest usable years of a predator; 21 by default, and 15 for the thesis.
        min_overlap: Both overlap fractions of a pair must exceed this.
        exclude: Stocks to leave out, or a mapping from them to reasons. A predator keeps its window.
        published_exclusions: Also leave out the RAM Legacy stocks that the authors removed by name.
        robustness: Refit for every method and range of lengths, and without each predator.
        without: Sets of predators, each to be left out of one more refit.
        significant_figures: Round the series first. The published figures need 3.
        missing_rate: A forage stock with biomass but no exploitation rate is left out ("skip"), or
            weighted as if unfished ("zero"), as the published figures need.
        units: RAM Legacy's table of units, if `data` is its wide layout and not the workbook.
        assessments: Assessments to use in place of their stocks' latest.
        progress: Show the progress of the refits.

    Example:
        >>> import fishweb as fw
        >>> stocks, pairs = fw.datasets.files("decline-simulated")
        >>> result = fw.decline.analyse(stocks, pairs)
        >>> list(result.table.columns[:4])
        ['stock', 'start_year', 'end_year', 'biomass_ratio']
    """
    settings = check_settings(
        columns=columns,
        variant=variant,
        method=method,
        lengths=lengths,
        min_years=min_years,
        min_overlap=min_overlap,
        exclude=exclude,
        published_exclusions=published_exclusions,
        robustness=robustness,
        without=without,
        significant_figures=significant_figures,
        missing_rate=missing_rate,
        assessments=assessments,
    )
    if pairs is None:
        series_options = {
            "method": method != "raw",
            "lengths": lengths is not None,
            "min_years": min_years is not None,
            "min_overlap": min_overlap != DEFAULT_OVERLAP,
            "significant_figures": significant_figures is not None,
            "missing_rate": missing_rate != "skip",
            "units": units is not None,
            "assessments": bool(settings.assessments),
        }
        for option in (option for option, given in series_options.items() if given):
            raise InputError(f"{option} applies to time series. Give the pairs too, or leave it out.")
        windows, table = read_declines(data, settings)
        cases, dropped, warnings, sources = {}, [], list(table.notices), {"data": table.settings}
    else:
        study = read_study(data, pairs, units, settings)
        cases, dropped, warnings = _select(study, settings)
        windows, sources = _window_table(cases), study.sources

    windows["status"] = [_status(row, settings) for row in windows.to_dict("records")]
    included = (windows["status"] == "included").to_numpy()
    left_out = windows.loc[~included, ["stock", "status"]].to_numpy()
    dropped = [(stock, "piscivore", status) for stock, status in left_out] + dropped
    stocks = list(windows.loc[included, "stock"])
    _check_refits(stocks, settings)

    distances = np.full(len(windows), np.nan)
    try:
        fits = fit_models(variant, windows.loc[included, RESPONSES].to_numpy())
        distances[included] = cooks_distances(list(fits.values())[-1])
        warnings += _regression_warnings(windows.loc[included], variant)
    except UnfittableError as reason:
        fits = {}
        warnings.append(f"No regression was possible: {reason} ({some(stocks) or 'all are left out'}).")
    windows.insert(list(windows).index("status"), "cooks_distance", distances)

    checked = robustness and bool(fits)
    predators = {name: cases[name].predator for name in stocks if cases}
    plan = plan_refits(windows, predators, settings) if checked else []
    gridded = predators if checked and variant == "standard" else {}
    with progress_bar(
        "Refitting",
        len(plan) + bool(gridded) * len(METHODS) * len(GRID),
        show=progress,
        advice="--no-robustness skips it.",
    ) as advance:
        refits, grid = run_refits(plan, variant, advance), run_grid(gridded, advance)
    if short := np.count_nonzero(grid["predators"] < len(stocks)):
        warnings.append(
            f"{short} cells of the robustness grid leave out predators with no run of years as long as "
            "their shortest window. The grid's predators column gives the counts."
        )

    model = choose({name: aic(fit) for name, fit in fits.items()}) if fits else None
    return DeclineAnalysis(
        settings=sources | dataclasses.asdict(settings),
        warnings=tuple(warnings),
        windows=windows,
        model=model,
        models=_model_table(fits, model),
        coefficients=_coefficient_table(fits, variant),
        dropped=pd.DataFrame(list(dict.fromkeys(dropped)), columns=["stock", "role", "reason"]),
        refits=refits,
        grid=grid,
        series=_series_table(cases, with_spline=method == "spline" or bool(gridded)),
    )


def _select(study: Study, settings: Settings) -> tuple[dict[str, Case], Dropped, list[str]]:
    selection = Selection(study.stocks, settings)
    for name, forage in study.groups.items():
        selection.consider(name, forage)
    settled = {name for case in selection.cases.values() for name in case.forage}
    settled |= {name for name, role, _ in selection.dropped if role == "forage"}
    orphans = [name for forage in study.groups.values() for name in forage if name not in settled]
    dropped = selection.dropped + [(name, "forage", "its predators were dropped") for name in orphans]
    dropped += study.stocks.passed_over + study.dropped
    if not selection.cases:
        reasons = some(
            (f"{stock} ({reason})" for stock, role, reason in dropped if role == "piscivore"), most=3
        )
        raise InputError(
            f"No predator passes the selection rules: {reasons}. Check the pairs and the series."
        )
    warnings = study.warnings + selection.warnings
    if reassessed := dict.fromkeys(stock for stock, _, _ in study.stocks.passed_over):
        warnings.append(
            f"One of several assessments was chosen (see the stocks left out) for: {some(reassessed)}."
        )
    return selection.cases, dropped, warnings


def _status(row: Mapping[Any, Any], settings: Settings) -> str:
    if settings.variant == "thesis":
        if row["biomass_ratio"] > 1:
            return "dropped: biomass does not decline"
        if min(row["piscivore_rate"], row["forage_rate"]) == 0:
            return "dropped: a mean rate of zero has no logarithm"
    reason = settings.exclusions.get(row["stock"])
    return row["status"] if reason is None else f"excluded: {reason}"


def _check_refits(stocks: list[str], settings: Settings) -> None:
    for name in (name for names in settings.without for name in names if name not in stocks):
        raise unknown_name("predator in without:", name, stocks)
    if settings.robustness and len(stocks) > _MOST_PREDATORS:
        raise InputError(
            f"The robustness checks take at most {_MOST_PREDATORS:,} predators, and there are "
            f"{len(stocks):,}. Turn the checks off."
        )


def _regression_warnings(fitted: pd.DataFrame, variant: str) -> list[str]:
    found = []
    if len(fitted) < _FEW_PREDATORS and variant == "standard":
        found.append(f"With only {len(fitted)} predators the AIC rule often picks too large a model.")
    rising = fitted.loc[fitted["biomass_ratio"] >= 1, "stock"]
    if len(rising):
        found.append(f"The regression includes predators that do not decline: {some(rising)}.")
    return found


def _window_table(cases: Mapping[str, Case]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "stock": name,
            **case.decline._asdict(),
            "length": case.decline.end_year - case.decline.start_year + 1,
            "biomass_measure": case.measure,
            "biomass_unit": case.stock.units[case.measure],
            "assessment": case.stock.assessment,
            "forage_stocks": ";".join(case.forage),
            "forage_weight": case.weight,
            "status": "included",
        }
        for name, case in cases.items()
    )


def _series_table(cases: Mapping[str, Case], *, with_spline: bool) -> pd.DataFrame:
    names = ["biomass", "piscivore_rate", "forage_rate", *["smoothed"] * with_spline]
    frames = [
        pd.DataFrame(
            {"stock": stock, "year": case.predator.years}
            | {name: getattr(case.predator, name) for name in names}
        )
        for stock, case in cases.items()
    ]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["stock", "year", *names])


def _model_table(fits: Mapping[str, Any], chosen: str | None) -> pd.DataFrame:
    lowest = min(map(aic, fits.values()), default=np.nan)
    return pd.DataFrame(
        [
            (name, int(fit.nobs), fit.rsquared, fit.rsquared_adj, aic(fit), aic(fit) - lowest, name == chosen)
            for name, fit in fits.items()
        ],
        columns=["model", "predators", "r2", "adjusted_r2", "aic", "delta_aic", "chosen"],
    )


def _coefficient_table(fits: Mapping[str, Any], variant: str) -> pd.DataFrame:
    return pd.DataFrame(
        [
            (name, *row)
            for name, fit in fits.items()
            for row in zip(
                MODELS[variant][name],
                fit.params,
                *fit.conf_int().T,
                fit.bse,
                fit.tvalues,
                fit.pvalues,
                strict=True,
            )
        ],
        columns=["model", "parameter", "estimate", "lower", "upper", "se", "t", "p_value"],
    )
