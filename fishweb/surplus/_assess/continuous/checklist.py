"""The seven points on which a working group accepts a fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishweb._core.text import counted, some
from fishweb.surplus._assess.acceptance import (
    Verdict,
    curve_verdict,
    peel_verdict,
    residual_verdict,
    uncertainty_verdict,
    verdict_table,
)
from fishweb.surplus._assess.continuous.fit import Fit
from fishweb.surplus._assess.continuous.problem import OUTLIER
from fishweb.surplus._assess.continuous.quantities import Quantities
from fishweb.surplus._assess.continuous.residuals import TESTS

# Two fits agree if the logs of their reference points and ratios are this near.
_AGREEMENT = 0.01


def checklist(
    found: Quantities, checks: pd.DataFrame, mohn: pd.DataFrame, outside: Sequence[str], others: Sequence[Fit]
) -> pd.DataFrame:
    """`checks` holds the catch's tests and the indices', and `others` the fits from perturbed starts."""
    fit, status = found.fit, found.status(found.grid.now)
    limits = np.array([found.interval(status[name])[1:] for name in ("b_ratio", "f_ratio")])
    verdicts: dict[str, Verdict] = {
        "convergence": (fit.converged, f"objective {fit.nll:.4f}" if fit.converged else str(fit.fault)),
        "finite errors": _errors(fit),
        "residuals": residual_verdict(checks, TESTS),
        "retrospective": peel_verdict(mohn, outside),
        "production curve": curve_verdict(float(np.exp(found.b_msy.value - found.k.value))),
        "uncertainty": uncertainty_verdict(limits),
        "starting values": _starts(found, others),
    }
    return verdict_table(verdicts)


def _undetermined(fit: Fit) -> list[str]:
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
    if lost := _undetermined(fit):
        return False, f"the data do not determine {some(lost)}"
    return (
        True,
        f"the largest, on the log scale, is {np.sqrt(np.delete(np.diag(fit.covariance), OUTLIER).max()):.2g}",
    )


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
