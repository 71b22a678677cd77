"""`limits`: the ecologically sustainable exploitation rates."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishweb._core.errors import (
    InputError,
    check_choice,
    check_count,
    check_float64,
    check_number,
    unknown_name,
)
from fishweb._core.progress import progress_bar
from fishweb.mar._fit.result import Fit
from fishweb.mar._limits.objectives import OBJECTIVES, Objective, build_objective
from fishweb.mar._limits.result import STATES, Limits
from fishweb.mar._limits.risk import Ranges
from fishweb.mar._limits.system import System, as_system
from fishweb.mar._model.arguments import as_mapping, as_names
from fishweb.mar._model.properties import TAILS, long_run
from fishweb.mar._model.seasons import yearly_cycle
from fishweb.mar._model.series import held_values

_DRAWS_AT_ONCE = 100
_FAR = 3.0
_MOST_MAP_POINTS = 100_000


def limits(
    source: Fit | str | os.PathLike[str] | Mapping[str, Any],
    *,
    alpha: float | None = None,
    limits: Mapping[str, float] | None = None,
    relative_limits: Mapping[str, float] | None = None,
    objective: str = "joint",
    groups: Mapping[str, Sequence[str]] | None = None,
    hold: Mapping[str, float] | None = None,
    map: Sequence[str] | None = None,
    levels: Sequence[float] = (-0.5, 0.0, 0.5),
    grid: int = 41,
    draws: int = 1000,
    progress: bool = True,
) -> Limits:
    """Find the exploitation rates at which the long-run risk of falling below a limit is at most `alpha`.

    Args:
        source: A fit, its `.nc` file, or matrices in a `.toml` file or a mapping with the same keys.
        alpha: The risk that is acceptable. It has no default, but a matrices file may state one.
        limits: Biomass limits by stock (or group), in the units of the fitted table.
        relative_limits: Limits as shares of a stock's (or group's) geometric mean biomass.
        objective: "joint" over all stocks, the joint risk within "each-group", or the joint risk of
            each "group-product" or "group-total" of biomass.
        groups: The stocks of each functional group. Any other stock is a group of its own.
        hold: Rates (by stock) and covariates to hold on the user's scale, in place of their means.
        map: The two stocks whose rates the map varies. By default the first two.
        levels: A map for each of these shifts of the remaining rates, in standard deviations.
        grid: Points along each side of a map.
        draws: The most bootstrap or posterior draws to use, evenly spaced.
        progress: Show progress on standard error.

    Example:
        >>> import fishweb as fw
        >>> ranges = fw.mar.limits(fw.datasets.path("baltic-mar"), alpha=0.1, grid=3).ranges
        >>> ranges["upper"].round(2).tolist()
        [0.85, 0.62, 0.39]
    """
    check_float64()
    check_choice("objective", objective, list(OBJECTIVES))
    settings: dict[str, Any] = {
        "limits": as_mapping("limits", limits),
        "relative_limits": as_mapping("relative_limits", relative_limits),
        "objective": objective,
        "groups": {name: as_names(f"group {name}", of) for name, of in as_mapping("groups", groups).items()},
        "hold": as_mapping("hold", hold),
        "levels": [check_number("A level", level, least=-50, most=50) for level in np.ravel(levels)],
        "grid": check_count("grid", grid, least=3, most=301),
        "draws": check_count("draws", draws, least=0),
    }
    if not 0 < len(settings["levels"]) * grid**2 <= _MOST_MAP_POINTS or len(settings["levels"]) > 12:
        raise InputError(
            f"Give 1 to 12 levels, and a grid that makes at most {_MOST_MAP_POINTS:,} map points."
        )
    system = as_system(source, draws)
    if alpha is None and system.alpha is None:
        raise InputError("Say what risk is acceptable with alpha (--alpha), such as 0.05 or 0.1.")
    alpha = check_number("alpha", system.alpha if alpha is None else alpha, least=0.001, most=0.999)
    goal = build_objective(
        system, objective, settings["groups"], settings["limits"], settings["relative_limits"]
    )
    pair = _mapped(system, map)
    held = _held(system, settings["hold"])
    settings |= {"source": system.source, "alpha": alpha, "map": [system.rates[k] for k in pair]}

    count, rates = len(system.W), len(system.rates)
    run = long_run(system.W, system.Sigma)
    stable = np.flatnonzero(~np.isnan(run.covariance[:, 0, 0]))
    base, slope = run.response[:, :, rates:] @ np.append(held[rates:], 1.0), run.response[:, :, :rates]
    held = held[:rates]
    B = system.W[:, :, : len(system.stocks)]
    cycle = yearly_cycle(B, system.seasonal, ~np.isnan(run.covariance[:, 0, 0]))
    at_once = _DRAWS_AT_ONCE // cycle.shape[1]

    def risk_of(which: np.ndarray, goal: Objective = goal, seasons: Any = slice(None)) -> Any:
        return goal.risk(
            base[which], slope[which], run.covariance[which], cycle[which][:, seasons], exact=which[0] == 0
        )

    found = [Ranges(np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, bool)) for _ in held]

    def find_ranges(which: np.ndarray) -> None:
        for rate, ranges in enumerate(found):
            lower, upper, ranges.split[which] = risk_of(which).ranges(held, rate, alpha)
            ranges.lower[which], ranges.upper[which] = held[rate] + lower, held[rate] + upper

    estimate, drawn = stable[stable == 0], stable[stable > 0]
    if len(estimate):
        find_ranges(estimate)
    zero_catch = -(system.driver_centre / system.driver_scale)[:rates]
    axes = np.array([_axis(r, zero, at, grid) for r, zero, at in zip(found, zero_catch, held, strict=True)])
    shifts = settings["levels"] if rates > 2 else [0.0]
    points = _points(held, axes, pair, shifts)
    risk = np.ones(len(points))
    if len(estimate):
        risk = dataclasses.replace(risk_of(estimate), exact=False).risk(points)[0]
        risk[0] = risk_of(estimate).risk(held[None])[0, 0]
    sustainable = np.zeros(len(points))
    with progress_bar("Draws", len(drawn), show=progress, advice="Fewer --draws make it shorter.") as advance:
        for first in range(0, len(drawn), at_once):
            which = drawn[first : first + at_once]
            find_ranges(which)
            sustainable += risk_of(which).sustainable(points, alpha).sum(axis=0)
            advance(len(which))
    probability = sustainable / (count - 1) if count > 1 else np.full(len(points), np.nan)

    states = np.array([_states(r, zero, stable) for r, zero in zip(found, zero_catch, strict=True)])
    alone = [
        risk_of(estimate, _one_limit(goal, row)).risk(held[None])[0, 0] if len(estimate) else 1.0
        for row in range(len(goal.names))
    ]
    timing = {"step": system.step}
    if system.seasons and len(estimate):
        by_season = [risk_of(estimate, seasons=[k]).risk(held[None])[0, 0] for k in range(cycle.shape[1])]
        timing["worst_season"] = system.seasons[np.argmax(by_season)]
    return Limits(
        settings=settings,
        warnings=(
            *system.warnings,
            *_warnings(system, goal, states, found),
            *_certain(system, goal, run.covariance[0]),
        ),
        ranges=_range_table(system, found, states[:, 0], held, zero_catch),
        risks=pd.DataFrame({"stock": goal.names, "limit": _in_biomass(system, goal), "risk": alone}),
        draw_states=_count_table(system, states[:, 1:]) if count > 1 else None,
        data=_surfaces(system, axes, pair, shifts, {"risk": risk, "probability": probability}),
        statistics={
            "alpha": alpha,
            "risk": float(risk[0]),
            "probability": float(probability[0]),
            "draws": count - 1,
            "non_stationary_draws": count - 1 - len(drawn),
            "draw_kind": system.draw_kind,
            "rate_unit": system.rate_unit,
            **timing,
        },
    )


def _mapped(system: System, given: Sequence[str] | None) -> list[int]:
    if given is None:
        return [0, 1] if len(system.rates) > 1 else []
    names = as_names("map", given)
    if len(names) != 2:
        raise InputError(f"map names {len(names)} stocks. Give two, such as cod,sprat.")
    for name in names:
        if name not in system.rates:
            raise unknown_name("fished stock in map:", name, system.rates)
    return [system.rates.index(name) for name in names]


def _held(system: System, hold: Mapping[str, float]) -> np.ndarray:
    values = held_values(hold, system.rates, system.covariates, system.driver_mean)
    if hold and np.isnan(system.driver_scale).any():
        raise InputError(
            "hold needs zero_catch, which ties rates to the model's scale. Add it to the matrices."
        )
    return np.nan_to_num((values - system.driver_centre) / system.driver_scale)


def _axis(ranges: Ranges, zero_catch: float, held: float, grid: int) -> np.ndarray:
    """Standardised rates from about zero catch to beyond the estimated range."""
    ends = np.array([ranges.lower[0], ranges.upper[0]])
    ends = np.append(ends[np.abs(ends) < 10], held)
    return np.linspace(np.fmax(zero_catch, min(-3.0, ends.min() - 1)), max(2.0, ends.max() + 1), grid)


def _points(held: np.ndarray, axes: np.ndarray, pair: list[int], shifts: Sequence[float]) -> np.ndarray:
    """Rates in rows: those held, then along each axis, then over each map."""
    own = np.eye(len(held), dtype=bool)[:, None]
    parts = [held, np.where(own, axes[:, :, None], held)]
    if pair:
        maps = np.tile(held + np.reshape(shifts, (-1, 1, 1, 1)), (1, axes.shape[1], axes.shape[1], 1))
        maps[..., pair[0]], maps[..., pair[1]] = np.meshgrid(*axes[pair])
        parts.append(maps)
    return np.concatenate([part.reshape(-1, len(held)) for part in parts])


def _surfaces(
    system: System,
    axes: np.ndarray,
    pair: list[int],
    shifts: Sequence[float],
    values: Mapping[str, np.ndarray],
) -> xr.Dataset:
    rates, grid = axes.shape
    user = system.driver_centre[:rates, None] + system.driver_scale[:rates, None] * axes
    along = ("stock", "point")
    parts: dict[str, Any] = {"standardised": (along, axes), "rate": (along, user)}
    coords: dict[str, Any] = {"stock": system.rates}
    for name, flat in values.items():
        parts[f"curve_{name}"] = (along, flat[1 : 1 + axes.size].reshape(axes.shape))
        if pair:
            parts[f"map_{name}"] = (("level", "y", "x"), flat[1 + axes.size :].reshape(-1, grid, grid))
            coords |= {"level": list(shifts), "x": axes[pair[0]], "y": axes[pair[1]]}
    return xr.Dataset(parts, coords=coords)


def _one_limit(goal: Objective, row: int) -> Objective:
    return dataclasses.replace(
        goal, weights=goal.weights[[row]], limits=goal.limits[[row]], blocks=[np.array([0])]
    )


def _in_biomass(system: System, goal: Objective) -> np.ndarray:
    if goal.kind == "group-total":
        return np.exp(goal.limits)
    return (np.exp if system.log else np.asarray)(goal.limits + goal.weights @ system.centre)


def _states(ranges: Ranges, zero_catch: float, stable: np.ndarray) -> np.ndarray:
    lower, upper, split = ranges
    cases = {
        "non-stationary": ~np.isin(np.arange(len(lower)), stable),
        "empty": np.isnan(lower),
        "split": split,
        "below-zero-catch": upper < zero_catch,
        "unbounded": np.isinf(lower) & np.isinf(upper),
        "upper-only": np.isinf(lower),
        "lower-below-zero-catch": lower < zero_catch,
        "lower-only": np.isinf(upper),
    }
    return np.select(list(cases.values()), list(cases), "bounded")


def _range_table(
    system: System, found: list[Ranges], states: np.ndarray, held: np.ndarray, zero_catch: np.ndarray
) -> pd.DataFrame:
    count = len(found)
    ends = {"lower": np.array([r.lower for r in found]), "upper": np.array([r.upper for r in found])}

    def as_rate(values: np.ndarray) -> np.ndarray:
        return np.maximum(system.driver_centre[:count] + system.driver_scale[:count] * values, 0.0)

    reachable = ~(ends["upper"][:, 0] < zero_catch)
    table = {
        "stock": system.rates,
        **{end: values[:, 0] for end, values in ends.items()},
        "state": states.tolist(),
    }
    table |= {
        f"{end}_rate": np.where(reachable, as_rate(values[:, 0]), np.nan) for end, values in ends.items()
    }
    table |= {"zero_catch": zero_catch, "held": held}
    if ends["lower"].shape[1] > 1:
        tails = {end: np.array([_tails(row[1:]) for row in values]).T for end, values in ends.items()}
        for suffix, convert in (("", np.asarray), ("_rate", as_rate)):
            for end, (low, high) in tails.items():
                table |= {f"{end}{suffix}_lo95": convert(low), f"{end}{suffix}_hi95": convert(high)}
    return pd.DataFrame(table)


def _tails(draws: np.ndarray) -> np.ndarray:
    ordered = np.sort(draws[~np.isnan(draws)])
    if 2 * len(ordered) < len(draws):
        return np.full(2, np.nan)
    # Without interpolation, since an end may be infinite.
    return ordered[np.rint(np.multiply(TAILS, len(ordered) - 1)).astype(int)]


def _count_table(system: System, states: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"stock": system.rates, **{state: (states == state).sum(axis=1) for state in STATES}})


def _certain(system: System, goal: Objective, V: np.ndarray) -> list[str]:
    steady = goal.weights.any(axis=0) & (np.diag(V) <= 1e-12 * np.trace(V))
    return [
        f"The model gives {', '.join(np.array(system.stocks)[steady])} no long-run variance, so the risk "
        "jumps from 0 to 1 where the mean meets the limit, and the ranges leave no margin for bad years."
    ] * bool(steady.any())


def _warnings(system: System, goal: Objective, states: np.ndarray, found: list[Ranges]) -> list[str]:
    notes = []
    if goal.unprotected:
        notes.append(
            f"There is no limit for {', '.join(goal.unprotected)}, so the risk takes no account of it."
        )
    if goal.kind == "group-product":
        notes.append("A product of biomasses ignores how large each stock is. For sums use group-total.")
    if states[0, 0] == "non-stationary":
        notes.append("The estimated model is not stationary, so no rate counts as sustainable.")
    lacking, distant = [], []
    for stock, state, ranges in zip(system.rates, states[:, 0], found, strict=True):
        if (none := np.isnan(ranges.lower[1:])).sum() > TAILS[0] * len(none):
            lacking.append(f"{stock} in {none.mean():.0%}")
        ends = [ranges.upper[0]] + [ranges.lower[0]] * (state in ("bounded", "lower-only"))
        if state != "below-zero-catch" and any(_FAR < abs(end) < np.inf for end in ends):
            distant.append(stock)
    if lacking:
        notes.append(
            f"There is no sustainable rate for {', '.join(lacking)} of draws. Intervals cover only the other "
            "draws, so they understate the doubt, and are left blank where those are fewer than half."
        )
    if distant:
        notes.append(
            f"A limit for {', '.join(distant)} lies over {_FAR:g} standard deviations from the mean rate, "
            "so it is an extrapolation."
        )
    return notes
