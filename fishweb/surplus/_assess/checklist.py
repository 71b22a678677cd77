"""The seven points on which a working group accepts a fit, as they apply to the yearly models."""

import numpy as np
import pandas as pd

from fishweb._core.text import some
from fishweb.inference import normality_test
from fishweb.surplus._assess import acceptance
from fishweb.surplus._assess.acceptance import Verdict
from fishweb.surplus._assess.fit import Fit

_RATIOS = {"B/B_MSY": "b_ratio", "F/F_MSY": "f_ratio"}
_TESTS = {"osa_bias_p": "bias", "osa_autocorrelation_p": "autocorrelation", "osa_normality_p": "normality"}
_MOST_R_HAT = 1.01
_SAME_NLL = 0.01


def one_step_tests(residuals: pd.DataFrame) -> pd.DataFrame:
    """The p-values of the three tests, with a row for each index."""
    tests = acceptance.bias_test, acceptance.box_test, normality_test
    each = (rows["osa_residual"].dropna().to_numpy() for _, rows in residuals.groupby("index", sort=False))
    return pd.DataFrame([[test(values) for test in tests] for values in each], columns=list(_TESTS))


def checklist(
    fit: Fit,
    estimates: pd.DataFrame,
    trajectory: pd.DataFrame,
    checks: pd.DataFrame,
    peeled_paths: pd.DataFrame,
    mohn: pd.DataFrame,
) -> pd.DataFrame:
    rows = estimates.set_index("parameter")
    engine = "the sampler" if fit.optimum is None else "the search"
    verdicts: dict[str, Verdict] = {
        "convergence": (fit.fault is None, fit.fault or f"{engine} converged"),
        "finite errors": _finite(rows),
        "residuals": acceptance.residual_verdict(checks, _TESTS),
        "retrospective": acceptance.peel_verdict(mohn, _outside(trajectory, peeled_paths)),
        "production curve": acceptance.curve_verdict(rows.at["B_MSY", "estimate"] / rows.at["K", "estimate"]),
        "uncertainty": acceptance.uncertainty_verdict(rows.loc[list(_RATIOS), ["lower", "upper"]].to_numpy()),
        "starting values": _starts(fit, rows),
    }
    return acceptance.verdict_table(verdicts)


def _finite(rows: pd.DataFrame) -> Verdict:
    if open_ended := list(rows.loc[~np.isfinite(rows["upper"] - rows["lower"])].index):
        return False, f"there is no finite interval for {some(open_ended, 4)}"
    return True, "every interval is finite"


def _outside(trajectory: pd.DataFrame, peeled_paths: pd.DataFrame) -> list[str]:
    full = trajectory.set_index("year")
    return [
        f"{label} in {end['year']}"
        for end in peeled_paths.groupby("peel").tail(1).to_dict("records")
        for label, name in _RATIOS.items()
        if not full.at[end["year"], f"{name}_lower"] <= end[name] <= full.at[end["year"], f"{name}_upper"]
    ]


def _starts(fit: Fit, rows: pd.DataFrame) -> Verdict:
    if fit.searches is not None:
        same = int((fit.searches < fit.searches.min(initial=np.inf) + _SAME_NLL).sum())
        return 0 < same == len(fit.searches), f"{same} of the {len(fit.searches)} starts that converged agree"
    if fit.draws.sizes["chain"] == 1:
        return "not applicable", "there is one chain"
    worst = rows["r_hat"].max()
    return bool(worst <= _MOST_R_HAT), f"chains from scattered starts have R-hat up to {worst:.3f}"
