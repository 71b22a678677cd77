"""The points of the acceptance checklist that are judged alike in every model."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fishweb._core.text import counted, some
from fishweb.surplus._assess.retrospective import USUAL_RHO

Verdict = tuple[bool | str | None, str]
"""Whether a check passed, None if it was not run, or "not applicable"; and the evidence."""
_LEVEL = 0.05
_LAGS, _FITTED_DEGREES, _FEWEST = 4, 1, 5
_SHARE_OF_K = (0.1, 0.9)


def verdict_table(verdicts: Mapping[str, Verdict]) -> pd.DataFrame:
    words: dict[bool | str | None, str] = {True: "pass", False: "fail", None: "not run"}
    rows = [(check, words.get(passed, passed), evidence) for check, (passed, evidence) in verdicts.items()]
    return pd.DataFrame(rows, columns=["check", "passed", "evidence"])


def bias_test(residuals: np.ndarray) -> float:
    """Student's t test that the mean is zero."""
    from scipy import special

    if len(residuals) < _FEWEST or not np.ptp(residuals) > 0:
        return math.nan
    t = residuals.mean() * math.sqrt(len(residuals)) / residuals.std(ddof=1)
    return float(2 * special.stdtr(len(residuals) - 1, -abs(t)))


def box_test(residuals: np.ndarray) -> float:
    """The test for autocorrelation up to lag 4, with one degree of freedom taken as fitted."""
    from scipy import special

    if (count := len(residuals)) < _FEWEST or not np.ptp(residuals) > 0:
        return math.nan
    centred, lags = residuals - residuals.mean(), np.arange(1, _LAGS + 1)
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    return float(special.chdtrc(_LAGS - _FITTED_DEGREES, count * (correlations**2).sum()))


def residual_verdict(checks: pd.DataFrame, columns: Mapping[str, str]) -> Verdict:
    """`columns` names the test whose p-values each of them holds."""
    tests = [
        (row[column], f"{label} of {row['index']}")
        for row in checks.to_dict("records")
        for column, label in columns.items()
        if not np.isnan(row[column])
    ]
    if not tests:
        return None, "there are no one-step-ahead residuals to test"
    if failed := [f"{name} (p = {p:.2g})" for p, name in tests if p <= _LEVEL]:
        return False, f"{len(failed)} of {len(tests)} tests fail: {some(failed, 4)}"
    return True, "the least p is {:.2g}, for {}".format(*min(tests))


def peel_verdict(mohn: pd.DataFrame, outside: Sequence[str]) -> Verdict:
    """`outside` has a phrase for each ratio of a peel that ends outside the full fit's interval."""
    biomass, f = mohn.to_dict("records")[:2]
    used, failed = biomass["peels"], biomass["failed_peels"]
    if not used:
        return (False, "every peel failed") if failed else (None, "there are no peels")
    evidence = [f"Mohn's rho is {biomass['rho']:+.2f} for B/B_MSY and {f['rho']:+.2f} for F/F_MSY"]
    evidence += [f"outside the intervals: {some(outside, 3)}"] * bool(outside)
    evidence += [f"{counted(failed, 'peel')} failed"] * bool(failed)
    steady = all(USUAL_RHO[0] <= row["rho"] <= USUAL_RHO[1] for row in (biomass, f))
    return steady and not outside and not failed, "; ".join(evidence)


def curve_verdict(share: float) -> Verdict:
    return bool(_SHARE_OF_K[0] <= share <= _SHARE_OF_K[1]), f"B_MSY/K is {share:.2f}"


def uncertainty_verdict(limits: np.ndarray) -> Verdict:
    """`limits` has the 95% limits of B/B_MSY in its first row, and those of F/F_MSY in its second."""
    evidence = "B/B_MSY is from {:.3g} to {:.3g}, and F/F_MSY from {:.3g} to {:.3g}".format(*limits.ravel())
    orders = np.floor(np.log10(np.maximum(limits, 1e-300)))
    return bool((np.diff(orders) <= 1).all()), evidence
