"""What the user should be told about a fit."""

import numpy as np

from fishweb.inference import Z95
from fishweb.surplus._assess.continuous.checklist import headline
from fishweb.surplus._assess.continuous.problem import CATCH_SD, PROCESS_SD, N
from fishweb.surplus._assess.continuous.quantities import Quantities

_START_ADVICE = "--prior 'initial_depletion=lognormal(0.9, 0.2)'"
_PLAUSIBLE_START = (0.05, 2.0)
# Two approximations disagree if a ratio differs by this much on the log scale.
_DISAGREEMENT = 0.2
_HIGHEST_F_MSY = 2.0
# Process noise below this spread has as good as vanished. Data that allow the second cannot show that it has.
_SLIGHT_PROCESS_SD, _REAL_PROCESS_SD = 0.03, 0.05
# A catch that is missed by this much on the log scale, and this many spreads, is an outlier.
_LARGE_MISS, _OUTLYING = 1.0, 3.0


def cautions(found: Quantities) -> list[str]:
    fit, grid, problem = found.fit, found.grid, found.problem
    said = list(grid.notices)
    remedy = (
        f"Say what is known of the start, such as {_START_ADVICE} for a stock that had been little fished, "
        "or leave out the years before the first index."
    )
    if problem.gauss_newton:
        said.append(
            "The data leave the biomass of some years so open that Laplace's approximation broke down. "
            f"Gauss-Newton's curvature was used in it instead, so the objective is not SPiCT's. {remedy}"
        )
    elif fit.rival and np.abs(headline(fit.rival) - headline(fit))[:2].max() > _DISAGREEMENT:
        own, other = np.exp(headline(fit)), np.exp(headline(fit.rival))
        said.append(
            f"The status depends on how the likelihood is approximated: B/B_MSY is {own[0]:.2f} and F/F_MSY "
            f"{own[1]:.2f} by Laplace's method, but {other[0]:.2f} and {other[1]:.2f} with Gauss-Newton's "
            f"curvature. {remedy}"
        )
    if fit.fault:
        return said
    start = float(np.exp(found.depletion(0).value))
    unsaid = problem.options.initial_depletion is None and problem.priors["initial_depletion"].default
    if unsaid and not _PLAUSIBLE_START[0] < start < _PLAUSIBLE_START[1]:
        said.append(
            f"The stock is estimated to have begun {grid.first_year} at {start:.2g} times K. {remedy}"
        )
    if (f_msy := np.exp(found.f_msy.value)) > _HIGHEST_F_MSY:
        said.append(
            f"F_MSY is estimated at {f_msy:.3g} a year, which few stocks could bear. Say what is known of "
            "its growth, such as --prior 'r=lognormal(0.5, 0.5)'."
        )
    said += _spreads(found)
    if found.beyond_formulas:
        sd, n = np.exp(fit.parameters[[PROCESS_SD, N]])
        said.append(
            f"The formulas for stochastic reference points do not hold at a process spread of {sd:.2g}, n of "
            f"{n:.2g} and F_MSY of {f_msy:.2g}. The deterministic ones were used, which may overstate MSY."
        )
    logs = {"r": found.r, "initial_depletion": found.depletion(0), "initial_f": found.f(0)}
    for name, prior in problem.priors.items():
        value = (logs.get(name) or found.named(name)).value
        if not prior.default and abs(value - prior.mean) > Z95 * prior.sd:
            low, high = np.exp(prior.mean + Z95 * prior.sd * np.array([-1, 1]))
            said.append(
                f"The data pull {name} to {np.exp(value):.3g}, outside its prior's 95% range of {low:.3g} to "
                f"{high:.3g}. Check the prior, and how much the result moves with it."
            )
    return said


def _spreads(found: Quantities) -> list[str]:
    """Estimates of the errors that are known to spoil the rest."""
    grid, options, said = found.grid, found.problem.options, []
    sd, _, upper = found.interval(found.parameter(PROCESS_SD))
    if sd < _SLIGHT_PROCESS_SD and upper > _REAL_PROCESS_SD and "process_sd" not in found.problem.priors:
        said.append(
            f"The process spread is estimated at only {sd:.2g}, though the data allow {upper:.2g}. Such "
            "estimates are often too low, and the intervals are then too narrow. See how they change with "
            "--prior 'process_sd=lognormal(0.15, 0.5)'."
        )
    misses = np.abs(np.log(grid.intervals.value) - found.catches.value)
    worst = int(np.nanargmax(misses))
    spread = np.exp(found.fit.parameters[CATCH_SD]) * grid.intervals.weight[worst]
    if not options.robust_catch and misses[worst] > max(_LARGE_MISS, _OUTLYING * spread):
        time, fitted = grid.time(grid.intervals.first[worst]), np.exp(found.catches.value[worst])
        said.append(
            f"The catch of {time:g}, {grid.intervals.value[worst]:g}, is far from the fitted {fitted:.3g}, "
            "which makes every catch seem uncertain. Check it, or allow for outliers with --robust catch."
        )
    return said
