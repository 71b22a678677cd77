"""An assessment by either of the models with yearly steps."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.errors import FishwebError
from fishweb._core.text import some
from fishweb.inference import Prior, residual_checks
from fishweb.surplus._assess.checklist import checklist, one_step_tests
from fishweb.surplus._assess.fit import Fit
from fishweb.surplus._assess.method import Method, leaders
from fishweb.surplus._assess.observation import fit_observation_error, relative_spreads
from fishweb.surplus._assess.one_step import one_step_residuals
from fishweb.surplus._assess.priors import (
    prior_quantiles,
    prior_table,
    prior_warnings,
    read_priors,
    with_defaults,
)
from fishweb.surplus._assess.quantities import (
    central,
    estimate_table,
    kobe_table,
    point_estimates,
    residual_table,
    trajectory_table,
    width_warnings,
)
from fishweb.surplus._assess.reading.records import (
    FEWEST_YEARS,
    Records,
    check_largest_catch,
    checked,
    doubtful_zeros,
    gap_years,
    has_any,
    series_table,
)
from fishweb.surplus._assess.result import Assessment
from fishweb.surplus._assess.retrospective import (
    diagnostic_warnings,
    mohn_table,
    retrospective,
    with_mase,
)
from fishweb.surplus._assess.start import StartTest, compare_starts, differ, untested
from fishweb.surplus._assess.state_space import fit_state_space
from fishweb.surplus._assess.stock import Stock, in_whole_years

# Half the 99% point of chi-squared with one degree of freedom.
_CLEARLY_BETTER = 3.32


class YearlyModel:
    """One stock, checked against the method, and ready to be fitted in whole or in part."""

    def __init__(self, records: Records, method: Method) -> None:
        self.method, self.bayes = method, method.errors == "state-space"
        records = checked(records, beyond_catch=False).with_factors(method.sd_factors)
        if method.catch_se is not None and has_any(records.catch, "se"):
            raise records.error(
                "the catch has standard errors in the table too. Leave out catch_se (--catch-se)."
            )
        if method.catch_se:
            records = dataclasses.replace(records, catch=records.catch.assign(se=method.catch_se))
        self.records = records
        self.stock, notices = in_whole_years(records)
        self.given = read_priors(method.priors, self.stock)
        self.leaders = {
            "q": leaders(method.share_q, records, "share_q"),
            "observation_sd": leaders(method.share_variance, records, "share_variance"),
        }
        self.notices = [
            *method.notices,
            *records.notices,
            *notices,
            *self._catch_notices(records.catch),
            *check_largest_catch(records, refuse="K" not in self.given),
        ]
        if not self.bayes:
            self._check_for_likelihood()

    def _catch_notices(self, catch: pd.DataFrame) -> list[str]:
        found, has_errors = [], has_any(catch, "se")
        if any(
            key.partition(":")[0].strip().casefold() == "catch" for key in self.method.sd_factors
        ) and not (has_errors and self.bayes):
            raise self.stock.error(
                "the catch is exact in this model, so it has no spread for an sd factor to multiply. Leave "
                "that out, or use --errors continuous."
            )
        if len(gaps := gap_years(self.records)):
            how = "estimated, about" if self.bayes else "taken as exact, on"
            found.append(
                f"The catch of {some(gaps)} is missing, and was {how} a line between its neighbours."
            )
        if zeros := doubtful_zeros(self.records):
            found.append(
                f"The catch of {some(zeros)} is 0 between years of large catches, and was taken as no "
                "fishing. If it is unknown, leave it blank or give --missing 0, and it will be estimated."
            )
        if not self.bayes and has_errors:
            found.append("The observation-error model takes the catch as exact, so its errors were not used.")
        elif not has_errors and len(set(catch["factor"].dropna())) > 1:
            found.append("The catch was taken as exact, so its stdevfac was not used.")
        return found

    def _check_for_likelihood(self) -> None:
        stock = self.stock
        for name, values in zip(stock.index_names, stock.index.T, strict=True):
            if len(years := stock.years[np.isfinite(values)]) < FEWEST_YEARS:
                raise stock.error(
                    f"the index {name} has values only in {', '.join(map(str, years))}; maximum likelihood "
                    f"needs {FEWEST_YEARS}. Leave it out, or use the state-space model."
                )
        if self.method.se_floor and not stock.se.any():
            raise stock.error(
                "no index has standard errors for se_floor (--se-floor) to raise. Leave it out."
            )

    def priors(self, stock: Stock, initial_depletion: float | None) -> dict[str, Prior]:
        return with_defaults(
            self.given,
            stock,
            shape=self.method.shape,
            initial_depletion=initial_depletion,
            leaders=self.leaders,
        )

    def fit(self, stock: Stock, *, progress: bool = False, free_start: bool = False, **changes: Any) -> Fit:
        method = self.method
        first = None if free_start else method.initial_depletion
        options = {"shape": method.shape, "initial_depletion": first, "se_floor": method.se_floor}
        options |= method.sampling | changes | {"progress": progress}
        if self.bayes:
            options |= {"biomass_cap": method.biomass_cap, "leaders": self.leaders}
            return fit_state_space(stock, self.priors(stock, first), **options)
        return fit_observation_error(stock, **options)

    def lighter(self, draws: int) -> dict[str, Any]:
        """The options of a fit whose intervals are not needed."""
        if not self.bayes:
            return {"replicates": 0}
        return {
            "chains": min(self.method.sampling["chains"], 2),
            "draws": min(self.method.sampling["draws"], draws),
        }

    def check_start(self, stock: Stock, fit: Fit, *, progress: bool = False) -> StartTest:
        if self.method.initial_depletion is None:
            return untested()
        options = self.lighter(1000) | ({"description": "Testing the start"} if self.bayes else {})
        fixed = None if fit.fault else point_estimates(fit, stock, self.method.shape)
        try:
            refit = self.fit(stock, free_start=True, progress=progress, **options)
        except FishwebError as error:
            reason = str(error).removeprefix(f"{stock.name}: ").partition(". ")[0]
            return compare_starts(int(stock.years[0]), self.method.initial_depletion, fixed, reason)
        freed, fault, rejected = point_estimates(refit, stock, self.method.shape), refit.fault, False
        if fit.optimum is not None and refit.optimum is not None:
            rejected = float(fit.optimum["nll"] - refit.optimum["nll"]) > _CLEARLY_BETTER
            # Long before the indices begin, the start has no best value, and no effect either.
            fault = None if fixed and not differ(fixed, freed) else fault
        return compare_starts(
            int(stock.years[0]), self.method.initial_depletion, fixed, fault or freed, rejected=rejected
        )

    def failure(self, fit: Fit) -> list[str]:
        remedy = "Raise warmup and draws, or tighten the priors."
        if not self.bayes:
            remedy = (
                "Check the initial depletion, or use the state-space model, whose priors supply what the "
                "data lack."
            )
        return [f"The fit failed: {fit.fault}. {remedy}"] if fit.fault else []

    def one_step_residuals(self, fit: Fit) -> np.ndarray:
        stock, method, values = self.stock, self.method, central(fit, lambda values: values)
        spread = values["observation_sd"].values
        if self.bayes:
            spreads = np.sqrt((spread * stock.factor) ** 2 + stock.se**2 + method.se_floor**2)
        else:
            spreads = spread * relative_spreads(stock, method.se_floor)
        return one_step_residuals(values, stock, spreads, shape=method.shape, first=method.initial_depletion)


def assess_yearly(records: Records, method: Method, *, progress: bool) -> Assessment:
    """The assessment, without projections."""
    model = YearlyModel(records, method)
    stock, shape = model.stock, method.shape
    fit = model.fit(stock, progress=progress)
    start = model.check_start(stock, fit, progress=progress)
    estimates, trajectory = estimate_table(fit, stock, shape), trajectory_table(fit, stock, shape)
    residuals = residual_table(fit, stock, shape).assign(osa_residual=model.one_step_residuals(fit).T.ravel())
    back = retrospective(
        stock,
        trajectory,
        lambda peeled: model.fit(peeled, **model.lighter(1000)),
        shape=shape,
        peels=method.peels,
        progress=progress,
    )
    checks = residual_checks(
        {str(name): rows["residual"] for name, rows in residuals.groupby("index", sort=False)}
    )
    checks = with_mase(checks.rename(columns={"series": "index"}), back.hindcasts).join(
        one_step_tests(residuals)
    )
    mohn = mohn_table(back.peels)
    used = model.priors(stock, method.initial_depletion) if model.bayes else {}
    quantiles = prior_quantiles(used) if model.bayes else None
    warnings = [
        *start.warnings,
        *model.failure(fit),
        *([] if fit.fault else width_warnings(estimates, model.records)),
        *model.notices,
        *fit.warnings,
        *([] if quantiles is None else prior_warnings(used, quantiles, estimates)),
        *diagnostic_warnings(back.peels, mohn, checks),
    ]
    return Assessment(
        settings={"indices": list(stock.index_names)} | method.settings(model.given),
        warnings=tuple(warnings),
        stock=stock.name,
        estimates=estimates,
        trajectory=trajectory,
        kobe=kobe_table(fit, stock, shape),
        projections=pd.DataFrame(),
        priors=prior_table(used, model.given),
        residuals=residuals,
        checks=checks,
        mohn=mohn,
        peels=back.peels,
        retrospective=back.paths,
        hindcasts=back.hindcasts,
        nll=None if fit.optimum is None else float(fit.optimum["nll"]),
        fault=fit.fault,
        bootstrap=None if model.bayes else fit.draws,
        prior_quantiles=quantiles,
        posterior_groups=fit.groups,
        caution=start.caution,
        start_test=start.table,
        checklist=checklist(fit, estimates, trajectory, checks, back.paths, mohn),
        series=series_table(model.records),
    )
