"""From observations to reports, for one stock or many. A stock that fails spoils no other."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError
from fishweb._core.progress import progress_bar
from fishweb.surplus._assess.continuous.cautions import cautions
from fishweb.surplus._assess.continuous.checklist import checklist
from fishweb.surplus._assess.continuous.fit import Fit, fit_all, fit_from
from fishweb.surplus._assess.continuous.future import final_state
from fishweb.surplus._assess.continuous.inputs import Observations, Options
from fishweb.surplus._assess.continuous.peels import peeled, retrospective
from fishweb.surplus._assess.continuous.priors import prior_table
from fishweb.surplus._assess.continuous.problem import Problem
from fishweb.surplus._assess.continuous.quantities import Quantities
from fishweb.surplus._assess.continuous.report import Report
from fishweb.surplus._assess.continuous.residuals import check_table, residual_tables
from fishweb.surplus._assess.continuous.tables import (
    estimate_table,
    kobe_table,
    state_table,
    trajectory_table,
)
from fishweb.surplus._assess.retrospective import mohn_table, with_mase

# Stocks fitted together. It bounds the memory that their fits hold.
_REPORTS_AT_ONCE, _SUMMARIES_AT_ONCE = 8, 256
# Each parameter of a perturbed start moves by up to this much, on the log scale.
_PERTURBATION = 1.0
_SUMMARY = ("MSY", "B_MSY", "F_MSY", "K", "r", "b_ratio", "f_ratio")


def _problems(stocks: Sequence[Observations], options: Options | Sequence[Options]) -> list[Problem | str]:
    found: list[Problem | str] = []
    for stock, own in zip(
        stocks, [options] * len(stocks) if isinstance(options, Options) else options, strict=True
    ):
        try:
            found.append(Problem.of(stock, own))
        except InputError as error:
            found.append(str(error))
    return found


def _fitted(problems: Sequence[Problem | str]) -> list[Fit | str]:
    """Each fit, or why there is none."""
    fits = iter(fit_all([problem for problem in problems if not isinstance(problem, str)]))
    found = [problem if isinstance(problem, str) else next(fits) for problem in problems]
    return [fit if isinstance(fit, str) or math.isfinite(fit.nll) else str(fit.fault) for fit in found]


def _kind(found: Quantities) -> str:
    return "stochastic" if found.stochastic else "deterministic"


def summarise_stocks(
    stocks: Sequence[Observations], options: Options | Sequence[Options], *, progress: bool = False
) -> pd.DataFrame:
    """A row for each stock, with its status, reference points and warnings, but no diagnostics."""
    problems, rows = _problems(stocks, options), []
    with progress_bar("Assessing", len(stocks), show=progress) as advance, np.errstate(all="ignore"):
        for first in range(0, len(stocks), _SUMMARIES_AT_ONCE):
            fits = _fitted(problems[first : first + _SUMMARIES_AT_ONCE])
            rows += [
                {"stock": stock.name} | _summary(fit)
                for stock, fit in zip(stocks[first:], fits, strict=False)
            ]
            advance(len(fits))
    figures = [name + ending for name in _SUMMARY for ending in ("", "_lower", "_upper")]
    return pd.DataFrame(
        rows, columns=["stock", "status", "time", "nll", "reference_points", *figures, "warnings"]
    )


def _summary(fit: Fit | str) -> dict[str, object]:
    if isinstance(fit, str):
        return {"status": f"failed: {fit}", "reference_points": "", "warnings": ""}
    found = Quantities(fit)
    status = found.status(found.grid.now)
    logs = found.msy, found.b_msy, found.f_msy, found.k, found.r, status["b_ratio"], status["f_ratio"]
    return {
        "status": f"failed: {fit.fault}" if fit.fault else "ok",
        "time": float(found.grid.time(found.grid.now)),
        "nll": fit.nll,
        "reference_points": _kind(found),
        **found.columns(dict(zip(_SUMMARY, logs, strict=True))),
        "warnings": " ".join(cautions(found)),
    }


def assess_stocks(
    stocks: Sequence[Observations],
    options: Options | Sequence[Options],
    *,
    peels: int = 5,
    starts: int = 10,
    residuals: bool = True,
    seed: int = 0,
    progress: bool = False,
) -> list[Report]:
    """A full report for each stock. The fit is the one that `summarise_stocks` finds, whatever the seed.

    Args:
        stocks: Their observations.
        options: For all of them, or for each.
        peels: Refits, each with a year fewer.
        starts: Refits from perturbed starting values.
        residuals: Whether to find one-step-ahead residuals.
        seed: Fixes the perturbations.
        progress: Show progress on standard error.
    """
    problems, reports = _problems(stocks, options), []
    with progress_bar("Assessing", len(stocks), show=progress) as advance, np.errstate(all="ignore"):
        for first in range(0, len(stocks), _REPORTS_AT_ONCE):
            pairs = list(zip(stocks[first:], problems[first : first + _REPORTS_AT_ONCE], strict=False))
            wanted = [
                peeled(stock, problem, peel) if peel and not isinstance(problem, str) else problem
                for stock, problem in pairs
                for peel in range(peels + 1)
            ]
            fits = iter(_fitted(wanted))
            for stock, _ in pairs:
                fit, *back = itertools.islice(fits, peels + 1)
                if isinstance(fit, str):
                    reports.append(Report.without_fit(stock.name, fit))
                else:
                    reports.append(
                        _report(stock.name, fit, back, _perturbed(fit.problem, starts, seed), residuals)
                    )
                advance(1)
    return reports


def _perturbed(problem: Problem, count: int, seed: int) -> list[Fit]:
    shifts = np.random.default_rng(seed).uniform(-_PERTURBATION, _PERTURBATION, (count, problem.size))
    return fit_from([problem] * count, list(problem.start + problem.free * shifts))


def _report(name: str, fit: Fit, peels: Sequence[Fit | str], others: Sequence[Fit], ahead: bool) -> Report:
    found = Quantities(fit)
    back, outside = retrospective(found, peels)
    residuals, catch_residuals = residual_tables(found, ahead=ahead)
    checks, catch_checks = (
        with_mase(check_table(table), back.hindcasts) for table in (residuals, catch_residuals)
    )
    mohn = mohn_table(back.peels)
    return Report(
        name=name,
        fault=fit.fault,
        warnings=tuple(cautions(found)),
        nll=fit.nll,
        time=float(found.grid.time(found.grid.now)),
        reference_points=_kind(found),
        estimates=estimate_table(found),
        trajectory=trajectory_table(found),
        states=state_table(found),
        kobe=kobe_table(found),
        priors=prior_table(fit.problem.priors, fit.problem.options),
        residuals=residuals,
        catch_residuals=catch_residuals,
        checks=checks,
        catch_checks=catch_checks,
        mohn=mohn,
        peels=back.peels,
        retrospective=back.paths,
        hindcasts=back.hindcasts,
        checklist=checklist(found, pd.concat([catch_checks, checks]), mohn, outside, others),
        final_state=final_state(found) if np.isfinite(fit.covariance).all() else None,
    )
