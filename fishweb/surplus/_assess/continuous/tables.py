"""A fit's estimates, trajectory and status as tables."""

import math

import numpy as np
import pandas as pd

from fishweb.surplus._assess.continuous.problem import OUTLIER
from fishweb.surplus._assess.continuous.quantities import Log, Quantities

_QUADRATURE_POINTS = 200


def estimate_table(found: Quantities) -> pd.DataFrame:
    grid, options = found.grid, found.problem.options
    now, following = found.status(grid.now), found.status(grid.next_year)
    logs = {
        "r": found.r,
        "K": found.k,
        "MSY": found.msy,
        "B_MSY": found.b_msy,
        "F_MSY": found.f_msy,
        "B": now["biomass"],
        "B/K": found.depletion(grid.now),
        "B/B_MSY": now["b_ratio"],
        "F": now["f"],
        "F/F_MSY": now["f_ratio"],
        "B_next": following["biomass"],
        "B_next/K": found.depletion(grid.next_year),
        "B_next/B_MSY": following["b_ratio"],
    }
    logs |= {f"q[{name}]": found.named(f"q[{name}]") for name in grid.names}
    logs |= {f"E_MSY[{name}]": found.f_msy - logs[f"q[{name}]"] for name in grid.names}
    spreads = [*(f"observation_sd[{name}]" for name in grid.names), "process_sd", "f_sd", "catch_sd"]
    logs |= {name: found.named(name) for name in spreads}
    if options.initial_depletion is None:
        logs["initial_depletion"] = found.depletion(0)
    if options.shape is None:
        logs |= {"n": found.named("n"), "shape": found.named("n")}
    logs["B_MSY/K"] = found.b_msy - found.k
    if found.stochastic:
        biomass, f, msy = found.deterministic
        logs |= {"MSY_deterministic": msy, "B_MSY_deterministic": biomass, "F_MSY_deterministic": f}
    if found.problem.robust:
        logs["outlier_factor"] = found.parameter(OUTLIER)
    if grid.seasons > 1:
        begins = np.flatnonzero((grid.season != np.roll(grid.season, 1)) & (grid.season >= 0))
        logs |= {f"season[{step / grid.per_year:.3g}]": found.seasons[grid.season[step]] for step in begins}
    offsets = {"shape": -1, "outlier_factor": 1}
    rows = [(name, *np.add(found.interval(log), offsets.get(name, 0))) for name, log in logs.items()]
    return pd.DataFrame(rows, columns=["parameter", "estimate", "lower", "upper"])


def state_table(found: Quantities) -> pd.DataFrame:
    nodes = np.arange(found.grid.nodes)
    return pd.DataFrame({"time": found.grid.time(nodes), **found.columns(found.status(nodes))})


def trajectory_table(found: Quantities) -> pd.DataFrame:
    """A catch belongs to the year in which its interval begins."""
    grid, intervals, catches = found.grid, found.grid.intervals, found.catches
    nodes = np.arange(0, grid.next_year + 1, grid.per_year)
    within = grid.year(intervals.first) == grid.year(nodes)[:, None]
    within[-1] = False
    open_steps = np.cumsum(np.append(0, np.resize(grid.season >= 0, grid.nodes)))
    fished, seen = open_steps[intervals.last] > open_steps[intervals.first], ~np.isnan(intervals.value)
    complete = (within & seen).any(1) & ~(within & fished & ~seen).any(1)
    parts = within * np.exp(catches.value)
    total = np.where(within.any(1), parts.sum(1), np.nan)
    shares = parts / total[:, None]
    # Seasons are taken to err together, which can only widen a year's interval.
    yearly = Log(np.log(total), shares @ catches.gradient, (shares @ np.sqrt(np.abs(catches.variance))) ** 2)
    observed = np.where(complete, within @ np.nan_to_num(intervals.value), np.nan)
    columns = found.columns(found.status(nodes) | {"fitted_catch": yearly})
    return pd.DataFrame({"year": grid.year(nodes), "catch": observed, **columns})


def kobe_table(found: Quantities) -> pd.DataFrame:
    """From the joint normal distribution of the logs of the two ratios."""
    from scipy import special

    status, fit = found.status(found.grid.now), found.fit
    b, f = status["b_ratio"], status["f_ratio"]
    b_sd, f_sd = found.sd(b), found.sd(f)
    shared = fit.state_covariance[1, found.problem.node_steps[found.grid.now]]
    correlation = np.clip((shared + b.gradient @ fit.covariance @ f.gradient) / (b_sd * f_sd), -1, 1)
    x, y = -b.value / b_sd, -f.value / f_sd
    # Plackett's identity: the joint probability's derivative in the correlation is the density.
    angles = (np.arange(_QUADRATURE_POINTS) + 0.5) / _QUADRATURE_POINTS * np.arcsin(correlation)
    density = np.exp(-(x**2 + y**2 - 2 * x * y * np.sin(angles)) / (2 * np.cos(angles) ** 2))
    excess = density.mean() * np.arcsin(correlation) / (2 * math.pi)
    rows = [
        (
            low,
            high,
            special.ndtr(x if low else -x) * special.ndtr(-y if high else y)
            + (excess if low != high else -excess),
        )
        for low in (False, True)
        for high in (False, True)
    ]
    table = pd.DataFrame(rows, columns=["below_b_msy", "above_f_msy", "probability"])
    return table.assign(probability=table["probability"].clip(0, 1))
