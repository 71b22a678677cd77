"""Which numbers a fit estimates, and what they are called."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, check_number, unknown_name
from fishweb.mar._model.constraints import common_labels, fixed_variances, matching, matrix_of
from fishweb.mar._model.covariance import covariance_basis, process_factor
from fishweb.mar._model.series import Series


class Parameters(NamedTuple):
    """One fit's numbers, or with a leading axis those of many draws.

    `W` is B followed by the effects of the design's inputs. `start` is the first year's expected state.
    """

    W: Any
    Sigma: Any
    R: Any
    offset: Any
    start: Any


class Estimate(NamedTuple):
    point: Parameters
    draws: Parameters
    warnings: tuple[str, ...] = ()
    converged: bool = True
    posterior: Any = None
    below_highest_peak: bool = False


@dataclasses.dataclass(frozen=True)
class Design:
    """A model's structure with its data.

    `inputs` has a row for each step: the drivers (NaN where unknown), then any intercept, trend and
    `seasons`. `free`, `fixed` and `searched` are shaped like W. Entries with the same name in
    `estimated_as` are one number. `process_variance` and `known_variance`, the diagonals of Sigma and R,
    are NaN where estimated. `redundant` marks the values of y that follow exactly from others.
    """

    y: np.ndarray
    inputs: np.ndarray
    state_of: np.ndarray
    free: np.ndarray
    fixed: np.ndarray
    searched: np.ndarray
    process_variance: np.ndarray
    known_variance: np.ndarray
    redundant: np.ndarray
    seasons: pd.DataFrame
    labels: list[str]
    estimated_as: list[str]
    names: list[str]
    states: list[str]
    method: str
    process_covariance: str
    observation_error: str
    initial: str
    peak: str
    step: str

    @property
    def size(self) -> int:
        return len(self.states)

    @property
    def first_series(self) -> np.ndarray:
        return np.unique(self.state_of, return_index=True)[1]

    @property
    def regressors(self) -> np.ndarray:
        """A row for each transition: last year's values and this year's inputs."""
        return np.hstack([self.y[:-1, self.first_series], self.inputs[1:]])

    @property
    def complete(self) -> np.ndarray:
        """Whether each transition has all its numbers."""
        return ~np.isnan(np.hstack([self.regressors, self.y[1:]]).sum(axis=1))

    @property
    def spread(self) -> np.ndarray:
        """Each series' standard deviation."""
        return np.nanstd(self.y, axis=0)

    @property
    def units(self) -> np.ndarray:
        """For each entry of W, the value at which its regressor alone would explain the response."""
        spread = self.spread[self.first_series]
        inputs = np.nanstd(self.inputs, axis=0)
        return spread[:, None] / np.concatenate([spread, np.where(inputs > 0, inputs, 1.0)])

    @property
    def observations(self) -> int:
        """How many numbers the likelihood explains."""
        if self.method != "kalman":
            return int(self.complete.sum()) * self.size
        return int((~np.isnan(self.y) & ~self.redundant)[int(self.initial == "conditional") :].sum())

    @property
    def coefficients(self) -> tuple[list[str], np.ndarray]:
        """The names of the numbers estimated in W, and for each a mask of the entries that it fills."""
        entries = np.reshape(self.estimated_as, self.free.shape)
        names = list(dict.fromkeys(entries[self.free].tolist()))
        return names, (np.array(names, str)[:, None, None] == entries) & self.free

    @property
    def parameters(self) -> int:
        return len(self.coefficients[0]) + self.other_parameters

    @property
    def needs_filter(self) -> bool:
        """Whether least squares cannot impose the form of Sigma, or the effects in common."""
        return (
            self.process_covariance not in ("full", "diagonal", "equal")
            or not np.isnan(self.process_variance).all()
            or self.estimated_as != self.labels
        )

    @property
    def other_parameters(self) -> int:
        """How many numbers are estimated beside W."""
        return (
            len(process_factor(self.process_covariance, self.process_variance)[1])
            + len(covariance_basis(self.observation_error, np.isnan(self.known_variance)))
            + (len(self.names) - self.size)
            + (0 if self.initial == "conditional" else self.size)
        )

    def penalty(self, entries: Any) -> np.ndarray:
        """What AICc adds for so many free entries of W; infinite if the data are too few."""
        count = np.asarray(entries) - self.free.sum() + self.parameters
        extra = 1 if self.method == "kalman" else self.other_parameters
        room = self.observations - count - extra
        return np.where(room > 0, 2 * count * (1 + (count + extra) / np.maximum(room, 1)), np.inf)

    def until(self, years: int) -> "Design":
        """The same model with every observation after the first `years` hidden."""
        return dataclasses.replace(self, y=np.where(np.arange(len(self.y))[:, None] < years, self.y, np.nan))


def build(
    series: Series,
    *,
    interactions: str,
    intercept: bool,
    trend: bool,
    seasons: pd.DataFrame,
    common: Sequence[str],
    forbid: Sequence[str],
    force: Sequence[str],
    fix: Mapping[str, float],
    method: str,
    process_covariance: str,
    observation_error: str,
    observation_variance: Mapping[str, float],
    initial: str,
    peak: str,
) -> Design:
    states, size = series.states, len(series.states)
    inputs = input_rows(series, len(series.steps), intercept=intercept, trend=trend, seasons=seasons)
    templates = [("B", name) for name in states] + [("D", name) for name in series.rates]
    templates += [("C", name) for name in series.covariates]
    templates += [("intercept", None)] * intercept + [("trend", None)] * trend
    templates += [("season", name) for name in seasons.columns]
    labels = [
        f"{matrix}[{state}]" if name is None else f"{matrix}[{state},{name}]"
        for state in states
        for matrix, name in templates
    ]
    own = np.eye(size, len(templates), dtype=bool)
    in_B = np.tile(np.arange(len(templates)) < size, (size, 1))
    free = np.array([[m != "D" or name == state for m, name in templates] for state in states])
    free &= {"full": True, "diagonal": own | ~in_B, "random-walk": ~in_B}[interactions]
    fixed = np.where(own & (interactions == "random-walk"), 1.0, 0.0)

    def chosen(option: str, patterns: Iterable[str]) -> np.ndarray:
        found = [matching(f"coefficient in {option}:", pattern, labels) for pattern in patterns]
        return np.any([np.zeros(len(labels), bool), *found], axis=0).reshape(free.shape)

    variances = {
        pattern: value
        for pattern, value in (*fix.items(), *dict.fromkeys(forbid, 0.0).items())
        if matrix_of(pattern) in ("Sigma", "R")
    }
    forbid = [pattern for pattern in forbid if pattern not in variances]
    fix = {pattern: value for pattern, value in fix.items() if pattern not in variances}
    forbidden, forced, pinned = chosen("forbid", forbid), chosen("force", force), chosen("fix", fix)
    clash = np.sum([forbidden, forced, pinned], axis=0) > 1
    if clash.any():
        raise InputError(f"{labels[clash.argmax()]} is in two of forbid, force and fix. Name it in one.")
    free = (free | forced) & ~forbidden & ~pinned
    fixed[forbidden | forced] = 0.0
    for pattern, value in fix.items():
        fixed[chosen("fix", [pattern])] = check_number(f"fix for {pattern}", value)

    process = fixed_variances("Sigma", states, process_covariance, variances)
    known = fixed_variances("R", series.names, observation_error, variances)
    process[np.isnan(process) & (process_covariance == "zero")] = 0.0
    known[np.isnan(known) & (observation_error == "none")] = 0.0
    for name, value in observation_variance.items():
        if name not in series.names:
            raise unknown_name("series in observation_variance:", name, series.names)
        place = series.names.index(name)
        variance = check_number(f"observation_variance for {name}", value, least=0)
        known[place] = variance / series.scale[place] ** 2
    exact = np.bincount(series.state_of, known == 0)
    if (exact > 1).any():
        raise InputError(
            f"{states[exact.argmax()]} is seen by several series, which cannot all be exact. "
            "Set observation_error to equal or diagonal."
        )
    hidden = (known != 0).any() or initial != "conditional"
    if hidden and method in ("gls", "ols"):
        raise InputError(f"method {method} allows no observation error or estimated start. Use kalman.")
    shared = common_labels(common, states, templates)
    design = Design(
        y=series.values,
        inputs=inputs,
        state_of=series.state_of,
        free=free,
        fixed=fixed,
        searched=free & in_B & ~own & ~forced,
        process_variance=process,
        known_variance=known,
        redundant=np.zeros(series.values.shape, bool),
        seasons=seasons,
        labels=labels,
        estimated_as=[one or label for one, label in zip(shared, labels, strict=True)],
        names=series.names,
        states=states,
        method=method,
        process_covariance=process_covariance,
        observation_error=observation_error,
        initial=initial,
        peak=peak,
        step=series.clock.noun,
    )
    if design.needs_filter and method in ("gls", "ols"):
        raise InputError(
            f"method {method} allows no fixed variances, no effects in common, and no Sigma but full, "
            "diagonal and equal. Use --method kalman."
        )
    if method == "auto":
        gaps = np.isnan(series.values).any() or np.isnan(inputs[1:]).any()
        method = "kalman" if hidden or gaps or design.needs_filter else "gls"
    return dataclasses.replace(design, method=method)


def input_rows(
    series: Series, count: int, *, intercept: bool, trend: bool, seasons: pd.DataFrame
) -> np.ndarray:
    """The inputs for `count` steps from the first, NaN where a driver is unknown."""
    drivers = np.full((count, series.drivers.shape[1]), np.nan)
    drivers[: len(series.drivers)] = series.drivers[:count]
    from_middle = np.arange(count) - (len(series.steps) - 1) / 2
    seasonal = seasons.to_numpy()[(series.steps[0] + np.arange(count)) % len(seasons)]
    return np.column_stack([drivers, *[np.ones(count)] * intercept, *[from_middle] * trend, seasonal])
