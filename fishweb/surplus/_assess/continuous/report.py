"""Everything that a continuous-time assessment finds, as tables."""

import dataclasses
import math
from typing import Any

import pandas as pd

FinalState = dict[str, Any]
"""Arrays and numbers that a result file can hold. See `future.final_state`."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Report:
    """One stock's assessment. Where there is no fit at all, `fault` says why and the tables are empty.

    Intervals hold 95%, and F is an instantaneous rate without its seasonal pattern.

    Attributes:
        name: The stock.
        fault: Why the estimates cannot be used, or None if they can.
        warnings: Sentences for the user, apart from the fault.
        nll: The least objective: the negative log of the marginal likelihood times the priors.
        time: When status is given: the last step of the grid that the data reach, such as 1989.94.
        reference_points: "stochastic" or "deterministic": which of the two the ratios use.
        estimates: `parameter, estimate, lower, upper`. `B`, `F` and their ratios are at `time`, and
            `B_next` is on 1 January after the last year of catch.
        trajectory: `year, catch`, then `biomass, f, b_ratio, f_ratio` on 1 January and `fitted_catch`
            over the year, each with `_lower` and `_upper`. It ends with the year after the last catch.
        states: `time`, then `biomass, f, b_ratio, f_ratio` with intervals, at every step of the grid.
        kobe: `below_b_msy, above_f_msy, probability`, at `time`.
        priors: `parameter, prior, lower, upper, default`.
        residuals: `index, year, observed, fitted, fitted_lower, fitted_upper, residual, time,
            osa_residual`, a row for each observation of an index. `residual` is the log of their ratio.
        catch_residuals: The same for the catches, with "catch" as `index`.
        checks: `index, points, rmse, runs_p, ljung_box_p, normality_p, mase, hindcasts, bias_p`, a row
            for each index. All but `rmse` and `mase` are tests of one-step-ahead residuals.
        catch_checks: The same for the catches.
        mohn, peels, retrospective, hindcasts: As in `Assessment`.
        checklist: `check, passed, evidence`: the seven points of acceptance. `passed` is "pass", "fail"
            or "not run".
        final_state: Plain arrays from which `project` and `advise` work, without a refit. None if the
            fit has no standard errors.
    """

    name: str
    fault: str | None
    warnings: tuple[str, ...]
    nll: float
    time: float
    reference_points: str
    estimates: pd.DataFrame
    trajectory: pd.DataFrame
    states: pd.DataFrame
    kobe: pd.DataFrame
    priors: pd.DataFrame
    residuals: pd.DataFrame
    catch_residuals: pd.DataFrame
    checks: pd.DataFrame
    catch_checks: pd.DataFrame
    mohn: pd.DataFrame
    peels: pd.DataFrame
    retrospective: pd.DataFrame
    hindcasts: pd.DataFrame
    checklist: pd.DataFrame
    final_state: FinalState | None

    @classmethod
    def without_fit(cls, name: str, fault: str) -> "Report":
        tables = {
            field.name: pd.DataFrame() for field in dataclasses.fields(cls) if field.type is pd.DataFrame
        }
        return cls(
            name=name,
            fault=fault,
            warnings=(),
            nll=math.nan,
            time=math.nan,
            reference_points="",
            final_state=None,
            **tables,
        )
