"""An assessment by the continuous-time model: from a stock's records to that model, and back to a result."""

import dataclasses
import shlex

import numpy as np
import pandas as pd

from fishweb._core.errors import ComputationError
from fishweb._core.text import some
from fishweb.surplus._assess import continuous
from fishweb.surplus._assess.method import Method
from fishweb.surplus._assess.quantities import width_warnings, with_catch_gaps_filled
from fishweb.surplus._assess.reading.records import (
    Records,
    check_largest_catch,
    checked,
    gap_years,
    has_any,
    series_table,
)
from fishweb.surplus._assess.result import Assessment
from fishweb.surplus._assess.retrospective import diagnostic_warnings
from fishweb.surplus._assess.start import StartTest, compare_starts, untested

# An index value is an outlier if it is missed by this much on the log scale, and this many times the median.
_LARGE_MISS, _OUTLYING = 1.0, 7.0


class ContinuousModel:
    """One stock, checked against the method, in the terms of the continuous-time model."""

    def __init__(self, records: Records, method: Method) -> None:
        self.records = records = checked(records, beyond_catch=True).with_factors(method.sd_factors)
        self.robust = [records.series_named(name, "robust", with_catch=True) for name in method.robust]
        if method.se_floor and not any(has_any(rows, "se") for rows in records.indices.values()):
            raise records.error(
                "no index has standard errors for se_floor (--se-floor) to raise. Leave it out."
            )
        catch = records.catch
        self.observations = continuous.Observations(
            records.name,
            continuous.Catches(
                *(catch[name].to_numpy(float) for name in ("start", "length", "value")),
                weights=_weights(catch, 0.0),
            ),
            tuple(
                continuous.Index(
                    name,
                    rows["time"].to_numpy(float),
                    rows["value"].to_numpy(float),
                    _weights(rows, method.se_floor),
                    name in self.robust,
                )
                for name, rows in records.indices.items()
            ),
        )
        self.options = continuous.Options(
            shape=method.shape,
            initial_depletion=method.initial_depletion,
            priors=continuous.read_priors(method.priors, list(records.indices)),
            robust_catch="catch" in self.robust,
        )
        self.notices = [*records.notices, *check_largest_catch(records, refuse="K" not in method.priors)]
        if len(gaps := gap_years(records)):
            self.notices.append(f"Catch is missing in {some(gaps)}, and was estimated.")

    @property
    def first_year(self) -> int:
        return min(int(rows["year"].iloc[0]) for rows in (self.records.catch, *self.records.indices.values()))


def _weights(rows: pd.DataFrame, floor: float) -> np.ndarray | None:
    """Standard errors count only in relation to each other, so that priors on spreads keep their sense."""
    if not has_any(rows, "se") and not has_any(rows, "factor"):
        return None
    errors = np.hypot(rows["se"], floor)
    return ((errors / errors.mean()).fillna(1).clip(lower=0.01) * rows["factor"].fillna(1)).to_numpy(float)


def points(report: continuous.Report) -> dict[str, float]:
    return dict(zip(report.estimates["parameter"], report.estimates["estimate"], strict=True))


def check_starts(models: list[ContinuousModel], fixed: list[dict[str, float] | None]) -> list[StartTest]:
    """Refit with the start free. `fixed` holds each stock's estimates, or None if its fit failed."""
    assumed = models[0].options.initial_depletion if models else None
    if assumed is None:
        return [untested() for _ in models]
    options = [dataclasses.replace(model.options, initial_depletion=None) for model in models]
    reports = continuous.assess_stocks(
        [model.observations for model in models], options, peels=0, starts=0, residuals=False
    )
    return [
        compare_starts(model.first_year, assumed, own, report.fault or points(report))
        for model, own, report in zip(models, fixed, reports, strict=True)
    ]


def assess_continuous(records: Records, method: Method, *, progress: bool) -> Assessment:
    """The assessment, without projections."""
    model = ContinuousModel(records, method)
    (report,) = continuous.assess_stocks(
        [model.observations],
        model.options,
        peels=method.peels,
        seed=method.sampling["seed"],
        progress=progress,
    )
    remedy = "Fix the shape, as with --shape schaefer, or give a prior for r or initial_depletion."
    if report.estimates.empty:
        raise ComputationError(f"{records.name}: {report.fault}.")
    (start,) = check_starts([model], [None if report.fault else points(report)])
    warnings = [
        *start.warnings,
        *([f"The fit failed: {report.fault}. {remedy}"] if report.fault else []),
        *["There are no standard errors, and so no projections or advice."] * (report.final_state is None),
        *([] if report.fault else width_warnings(report.estimates, model.records)),
        *model.notices,
        *report.warnings,
        *([] if report.fault else _outliers(report.residuals, model.robust)),
        *diagnostic_warnings(report.peels, report.mohn, report.checks),
    ]
    settings = {"indices": list(model.records.indices)}
    settings |= dataclasses.replace(method, robust=model.robust).settings(model.options.priors)
    same = ("estimates", "kobe", "priors", "residuals", "mohn", "peels", "retrospective", "hindcasts", "nll")
    same += ("fault", "checklist", "states", "catch_residuals", "final_state")
    return Assessment(
        settings=settings | {"status_time": report.time, "reference_points": report.reference_points},
        warnings=tuple(dict.fromkeys(warnings)),
        stock=records.name,
        trajectory=_with_estimated_catches(report.trajectory, model.records),
        projections=pd.DataFrame(),
        checks=_with_shared_names(report.checks),
        catch_checks=_with_shared_names(report.catch_checks),
        bootstrap=None,
        prior_quantiles=None,
        posterior_groups=None,
        caution=start.caution,
        start_test=start.table,
        series=series_table(model.records),
        **{name: getattr(report, name) for name in same},
    )


def _outliers(residuals: pd.DataFrame, robust: list[str]) -> list[str]:
    said = []
    for name, own in residuals.groupby("index", sort=False):
        misses = np.abs(own["residual"].to_numpy())
        if name not in robust and misses.max() > max(_LARGE_MISS, _OUTLYING * np.median(misses)):
            worst = own.iloc[misses.argmax()]
            said.append(
                f"The {name} of {worst['year']}, {worst['observed']:g}, is far from the fitted "
                f"{worst['fitted']:.3g}, which makes all its values seem uncertain. Check it, or allow for "
                f"outliers with --robust {shlex.quote(str(name))}."
            )
    return said


def _with_estimated_catches(trajectory: pd.DataFrame, records: Records) -> pd.DataFrame:
    known = (trajectory["catch"] > 0) & ~trajectory["year"].isin(list(gap_years(records)))
    return with_catch_gaps_filled(
        trajectory.assign(catch=trajectory["catch"].where(known)), trajectory["fitted_catch"]
    )


def _with_shared_names(checks: pd.DataFrame) -> pd.DataFrame:
    """Here every test is of one-step-ahead residuals, so each also goes under the name that says so."""
    shared = {"osa_autocorrelation_p": checks["ljung_box_p"], "osa_normality_p": checks["normality_p"]}
    return checks.rename(columns={"bias_p": "osa_bias_p"}).assign(**shared)
