"""Next year's catch by the rule of ICES, and under the options that go with it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishweb.surplus._assess.continuous.future import Future, Year
from fishweb.surplus._assess.continuous.report import FinalState
from fishweb.surplus._assess.scenarios import NO_INTERMEDIATE_CATCH

TRIGGER, LIMIT = 0.5, 0.3
"""Shares of B_MSY. Below the first the target F falls in proportion, and below the second it is zero."""
_PERCENTILE_35 = -0.385320466
_DIFFERENCE = 1e-5
_REFINEMENTS = 20


def advise(state: FinalState, *, intermediate: Sequence[float | None] = ()) -> pd.DataFrame:
    """The catch in the year after the intermediate ones, in each of which F is held (None) or a catch taken.

    The rule gives the 35th percentile of the catch at the target F. Its error is by the delta method, and
    includes the random walk of F.
    """
    number, known, per_year = len(intermediate), len(state["centre"]), len(state["season"])
    # The estimate, and then a version for each source of error.
    sources = known + (number + 1) * per_year * 2
    deviates = _DIFFERENCE * np.eye(sources, sources + 1, 1)
    shocks = deviates[known:].reshape(number + 1, per_year, 2, -1)
    with np.errstate(all="ignore"):
        future = Future(state, deviates[:known])
        start = future.through(intermediate, list(shocks))
        relative = start.f / start.f[0] if start.f[0] > 0 else np.ones_like(start.f)

        def fished(f: float) -> Year:
            return future.year(number, start.z, f * relative, shocks[-1], wander=True)

        b_ratio, f_msy = future.b_ratio(start.z)[0], future.f_msy[0]
        f = f_msy * min(1, b_ratio / TRIGGER) * (b_ratio >= LIMIT)
        if f > 0:
            catch = np.log(fished(f).catch)
            advised = catch[0] + _PERCENTILE_35 * np.linalg.norm(catch[1:] - catch[0]) / _DIFFERENCE
            for _ in range(_REFINEMENTS):
                f *= np.exp(advised) / fished(f).catch[0]
        rows = []
        status = NO_INTERMEDIATE_CATCH if start.short[0] else "ok"
        for scenario, rate in {
            "ICES rule": f,
            "F_MSY": f_msy,
            "current F": start.f[0],
            "no fishing": 0.0,
        }.items():
            year = fished(rate)
            ratios = year.mean_f[0] / f_msy, b_ratio, future.b_ratio(year.z)[0]
            rows.append(
                (scenario, future.first_year + number, year.catch[0], year.mean_f[0], *ratios, status)
            )
    return pd.DataFrame(
        rows, columns=["scenario", "year", "catch", "f", "f_ratio", "start_b_ratio", "end_b_ratio", "status"]
    )
