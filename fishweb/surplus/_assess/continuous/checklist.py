"""The seven points on which a working group accepts a fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishweb._core.text import counted, some
from fishweb.surplus._assess.continuous.fit import Fit
from fishweb.surplus._assess.continuous.problem import OUTLIER
from fishweb.surplus._assess.continuous.quantities import Quantities
from fishweb.surplus._assess.continuous.residuals import TESTS
from fishweb.surplus._assess.retrospective import USUAL_RHO

_LEVEL = 0.05
_SHARE_OF_K = (0.1, 0.9)
# Two fits agree if the logs of their reference points and ratios are this near.
_AGREEMENT = 0.01
Verdict = tuple[bool | None, str]


def checklist(
    found: Quantities, checks: pd.DataFrame, mohn: pd.DataFrame, outside: Sequence[str], others: Sequence[Fit]
) -> pd.DataFrame:
    """`checks` holds the catch's tests and the indices', and `others` the fits from perturbed starts."""
    share = float(np.exp(found.b_msy.value - found.k.value))
    verdicts: dict[str, Verdict] = {
        "convergence": (
            found.fit.converged,
            f"objective {found.fit.nll:.4f}" if found.fit.converged else str(found.fit.fault),
        ),
        "finite errors": _errors(found.fit),
        "residuals": _residuals(checks),
        "retrospective": _peels(mohn, outside),
        "production curve": (_SHARE_OF_K[0] <= share <= _SHARE_OF_K[1], f"B_MSY/K is {share:.2f}"),
        "uncertainty": _uncertainty(found),
        "starting values": _starts(found, others),
    }
    rows = [
        (check, "not run" if passed is None else "pass" if passed else "fail", evidence)
        for check, (passed, evidence) in verdicts.items()
    ]
    return pd.DataFrame(rows, columns=["check", "passed", "evidence"])


def undetermined(fit: Fit) -> list[str]:
    """The names of the parameters that lie along a flat direction."""
    problem = fit.problem
    names = ["MSY", "K", "n", "process_sd", "f_sd", "catch_sd", "outlier_factor"]
    names += [f"{kind}[{name}]" for name in problem.grid.names for kind in ("q", "observation_sd")]
    names += ["season"] * problem.grid.seasons
    return list(
        dict.fromkeys(names[at] for at in np.flatnonzero(~fit.determined & problem.free) if at != OUTLIER)
    )


def _errors(fit: Fit) -> Verdict:
    if not np.isfinite(fit.covariance).all():
        return False, "there are no standard errors"
    if lost := undetermined(fit):
        return False, f"the data do not determine {some(lost)}"
    return (
        True,
        f"the largest, on the log scale, is {np.sqrt(np.delete(np.diag(fit.covariance), OUTLIER).max()):.2g}",
    )


def _residuals(checks: pd.DataFrame) -> Verdict:
    tests = [
        (row[column], f"{label} of {row['index']}")
        for row in checks.to_dict("records")
        for column, label in TESTS.items()
        if not np.isnan(row[column])
    ]
    if not tests:
        return None, "there are no one-step-ahead residuals to test"
    if failed := [f"{name} (p = {p:.2g})" for p, name in tests if p <= _LEVEL]:
        return False, f"{len(failed)} of {len(tests)} tests fail: {some(failed, 4)}"
    return True, "the least p is {:.2g}, for {}".format(*min(tests))


def _peels(mohn: pd.DataFrame, outside: Sequence[str]) -> Verdict:
    biomass, f = mohn.to_dict("records")[:2]
    used, failed = biomass["peels"], biomass["failed_peels"]
    if not used:
        return (False, "every peel failed") if failed else (None, "there are no peels")
    evidence = [f"Mohn's rho is {biomass['rho']:+.2f} for B/B_MSY and {f['rho']:+.2f} for F/F_MSY"]
    evidence += [f"outside the intervals: {some(outside, 3)}"] * bool(outside) + [
        f"{counted(failed, 'peel')} failed"
    ] * bool(failed)
    steady = all(USUAL_RHO[0] <= row["rho"] <= USUAL_RHO[1] for row in (biomass, f))
    return steady and not outside and not failed, "; ".join(evidence)


def _uncertainty(found: Quantities) -> Verdict:
    status = found.status(found.grid.now)
    limits = np.array([found.interval(status[name])[1:] for name in ("b_ratio", "f_ratio")])
    evidence = "B/B_MSY is from {:.3g} to {:.3g}, and F/F_MSY from {:.3g} to {:.3g}".format(*limits.ravel())
    return bool((np.diff(np.floor(np.log10(limits))) <= 1).all()), evidence


def headline(fit: Fit) -> np.ndarray:
    """The logs of B/B_MSY, F/F_MSY, MSY and B_MSY."""
    found = Quantities(fit)
    status = found.status(found.grid.now)
    return np.array([log.value for log in (status["b_ratio"], status["f_ratio"], found.msy, found.b_msy)])


def _starts(found: Quantities, others: Sequence[Fit]) -> Verdict:
    if not others:
        return None, "no other starts were tried"
    converged, own = [fit for fit in others if fit.converged], headline(found.fit)
    apart = [fit for fit in converged if np.abs(headline(fit) - own).max() > _AGREEMENT]
    evidence = f"{len(converged)} of {counted(len(others), 'perturbed start')} converged"
    if not apart:
        return bool(converged), evidence + ", all to this fit" * bool(converged)
    best = min(apart, key=lambda fit: fit.nll)
    return False, (
        f"{evidence}, {len(apart)} of them elsewhere; the best of those has objective "
        f"{best.nll - found.fit.nll:+.2f} against this fit, and B/B_MSY {np.exp(headline(best)[0]):.2f}"
    )
