"""The stock from 1 January after the last catch: what a fit knows of it, and how it moves on."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fishweb.surplus._assess.continuous.elimination import Curvature, pivot
from fishweb.surplus._assess.continuous.problem import F_SD, PROCESS_SD, N, exprel
from fishweb.surplus._assess.continuous.quantities import Log, Quantities
from fishweb.surplus._assess.continuous.report import FinalState

_LEADING = ("production", "K", "n", "B/K", "F")
_ANCHORS = np.log(np.linspace(0.05, 0.9, 18))
_LOG_N_RANGE = (-12.0, 6.0)
_MOST_F, _MOST_F_RATIO = 5.0, 5.0
"""A fleet reaches at most the larger of this F and this multiple of F_MSY."""


def final_state(found: Quantities) -> FinalState:
    """The joint normal distribution of the logs in `_LEADING`, the seasons, and any known shocks.

    Production is taken at the depletion where it is best known, `anchor`. Draws of MSY and n would lose that
    knowledge, as the ridge between them is curved, and so overstate the risk of collapse.

    A survey after the last catch tells of the process noise up to its time. Those shocks come last, in
    standard units, as one of biomass and one of F for each step.
    """
    fit, grid = found.fit, found.grid
    sds = np.exp(fit.parameters[[PROCESS_SD, F_SD]])
    anchor = min(_ANCHORS, key=lambda z: found.sd(found.production(z)))
    logs = [found.production(anchor), found.k, found.parameter(N), found.depletion(grid.next_year)]
    logs += [found.f(grid.next_year), *found.seasons]
    steps, scales = found.problem.node_steps[grid.next_year + 1 :], sds / np.sqrt(grid.per_year)
    for step in steps:
        for name, place, scale in zip(("u", "v"), (PROCESS_SD, F_SD), scales, strict=True):
            shock = getattr(fit.states, name)[step] / scale
            gradient = (
                getattr(fit.sensitivities, name)[:, step] / scale - shock * found.parameter(place).gradient
            )
            logs.append(Log(shock, gradient))
    gradients = np.array([log.gradient for log in logs])
    covariance = gradients @ fit.covariance @ gradients.T
    random = [len(_LEADING) - 2, len(_LEADING) - 1, *range(len(logs) - 2 * len(steps), len(logs))]
    covariance[np.ix_(random, random)] += _given_parameters(found, steps, scales)
    return {
        "centre": np.array([log.value for log in logs]),
        "covariance": covariance,
        "season": grid.season,
        "anchor": float(anchor),
        "b_msy_factor": float(np.exp((found.b_msy - found.deterministic[0]).value)),
        "f_msy_factor": float(np.exp((found.f_msy - found.deterministic[1]).value)),
        "process_sd": float(sds[0]),
        "f_sd": float(sds[1]),
        "year": int(grid.year(grid.next_year)),
    }


def _given_parameters(found: Quantities, steps: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The covariance of z and f on 1 January and of the shocks after it."""
    fit, dt, size = found.fit, 1 / found.grid.per_year, 2 + 2 * len(steps)
    zz, zf, ff, _ = fit.state_covariance[:, found.problem.node_steps[found.grid.next_year]]
    covariance, states = np.zeros((size, size)), np.eye(2, size)
    covariance[:2, :2] = [[zz, zf], [zf, ff]]
    shape, r, seasons = (
        np.expm1(fit.parameters[N]),
        np.exp(found.r.value),
        [log.value for log in found.seasons],
    )
    multipliers = _multipliers(np.array(seasons)[:, None], found.grid.season)[:, 0]
    for turn, step in enumerate(steps):
        fished = dt * np.exp(fit.states.f[step] - fit.states.v[step]) * multipliers[turn % len(multipliers)]
        states = np.array([[1 - dt * r * np.exp(shape * fit.states.z0[step]), -fished], [0, 1]]) @ states
        after, new = Curvature(*fit.curvature[:, step]), slice(2 + 2 * turn, 4 + 2 * turn)
        zz, zf, ff, *_ = pivot(after, *scales**2)
        own = np.array([[zz, zf], [zf, ff]])
        response = -own @ np.array([[after.zz, after.zf], [after.zf, after.ff]]) @ states / scales[:, None]
        covariance[new] = response @ covariance
        covariance[:, new] = covariance[new].T
        covariance[new, new] = covariance[new] @ response.T + own / np.outer(scales, scales)
        states[:, new] += np.diag(scales)
    return covariance


def _multipliers(logs: np.ndarray, season: np.ndarray) -> np.ndarray:
    """Of F in each step of the year, with a mean of 1."""
    multipliers = np.exp(logs)[season] * (season >= 0)[:, None]
    return multipliers / multipliers.mean(0)


class Year(NamedTuple):
    """How a year ends: ln(B/K), the F that carries on, the mean F, the catch, and any shortfall."""

    z: np.ndarray
    f: np.ndarray
    mean_f: np.ndarray
    catch: np.ndarray
    short: np.ndarray


class Future:
    """Versions of the stock, along the last axis of every array.

    Args:
        state: From `final_state`.
        deviates: For each of its quantities, a row of standard normal values. The first column holds
            zeros, and so is the estimate.
    """

    def __init__(self, state: FinalState, deviates: np.ndarray) -> None:
        variances, directions = np.linalg.eigh(state["covariance"])
        root = (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T
        centre, season = state["centre"], state["season"]
        logs, seasons, known = np.split(
            centre[:, None] + root @ deviates, np.cumsum([len(_LEADING), season.max() + 1])
        )
        log_n, anchor = np.clip(logs[2], *_LOG_N_RANGE), state["anchor"]
        self.k, self.shape, self.z, self.f = np.exp(logs[1]), np.expm1(log_n), logs[3], np.exp(logs[4])
        self.r = np.exp(logs[0] - logs[1] - anchor) / (-anchor * exprel(self.shape * anchor))
        self.b_msy = self.k * np.exp(-1 / exprel(log_n)) * state["b_msy_factor"]
        self.f_msy = self.r * np.exp(-log_n) * state["f_msy_factor"]
        self.first_year, self.per_year = state["year"], len(season)
        self._multipliers, self._known = _multipliers(seasons, season), known.reshape(-1, 2, len(log_n))
        self._sds = state["process_sd"], state["f_sd"]
        self._most_f = max(_MOST_F, _MOST_F_RATIO * self.f_msy[0])

    def b_ratio(self, z: np.ndarray) -> np.ndarray:
        return self.k * np.exp(z) / self.b_msy

    def step(self, z: np.ndarray, f: Any, step: int, shock: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The next z, and the catch on the way to it."""
        dt, sd = 1 / self.per_year, self._sds[0]
        fished = dt * f * self._multipliers[step % self.per_year]
        # In extreme draws growth would overshoot K, and Euler's steps would explode.
        pull = np.minimum(dt * self.r * exprel(self.shape * z), 1)
        return z * (1 - pull) - fished + sd * (np.sqrt(dt) * shock - sd * dt / 2), fished * self.k * np.exp(z)

    def year(
        self,
        number: int,
        z: np.ndarray,
        f: Any,
        shocks: np.ndarray,
        *,
        quota: Any = None,
        wander: bool = False,
    ) -> Year:
        """Fish at `f`, which with `wander` goes on as a random walk, or else take a `quota` at an even pace.

        `shocks` is shaped (steps, 2, versions), and `number` counts years from `first_year`.
        """
        known = self._known[number * self.per_year :][: self.per_year]
        sum_f, catch, short = 0.0, 0.0, np.zeros((), bool)
        for step, (shock, f_shock) in enumerate([*known, *shocks[len(known) :]]):
            if quota is not None:
                needed = quota / (self.k * np.exp(np.maximum(z, -600)))
                f, short = np.minimum(needed, self._most_f), short | (needed > self._most_f)
            z, caught = self.step(z, f, step, shock)
            sum_f, catch = sum_f + f, catch + caught
            if wander:
                f = f * np.exp(self._sds[1] / np.sqrt(self.per_year) * f_shock)
        mean_f = sum_f / self.per_year + 0 * z
        return Year(z, f if quota is None else mean_f, mean_f, catch + 0 * z, np.broadcast_to(short, z.shape))

    def through(self, intermediate: Sequence[float | None], shocks: Sequence[np.ndarray]) -> Year:
        """The state after the intermediate years, in each of which F is held or a catch is taken."""
        now = Year(self.z, self.f, self.f, 0 * self.z, np.zeros(len(self.z), bool))
        for number, quota in enumerate(intermediate):
            then = self.year(number, now.z, now.f, shocks[number], quota=quota, wander=quota is None)
            now = then._replace(short=now.short | then.short)
        return now
