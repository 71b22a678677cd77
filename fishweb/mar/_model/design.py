"""Which numbers a fit estimates, what they are called, and whether the data can tell them apart."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fishweb._core.errors import InputError, check_number, unknown_name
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


@dataclasses.dataclass(frozen=True)
class Design:
    """A model's structure with its data.

    `inputs` has a row for each year: the drivers (NaN where unknown), then any intercept and trend.
    `free`, `fixed` and `searched` are shaped like W. `known_variance` is NaN where R is estimated.
    """

    y: np.ndarray
    inputs: np.ndarray
    state_of: np.ndarray
    free: np.ndarray
    fixed: np.ndarray
    searched: np.ndarray
    known_variance: np.ndarray
    labels: list[str]
    names: list[str]
    states: list[str]
    method: str
    process_covariance: str
    observation_error: str
    initial: str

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
        return int((~np.isnan(self.y[1:] if self.initial == "conditional" else self.y)).sum())

    @property
    def other_parameters(self) -> int:
        """How many numbers are estimated beside W."""
        return (
            len(covariance_basis(self.process_covariance, np.ones(self.size, bool)))
            + len(covariance_basis(self.observation_error, np.isnan(self.known_variance)))
            + (len(self.names) - self.size)
            + (0 if self.initial == "conditional" else self.size)
        )

    def penalty(self, coefficients: Any) -> np.ndarray:
        """What AICc adds for so many free entries of W; infinite if the data are too few."""
        count = np.asarray(coefficients) + self.other_parameters
        extra = 1 if self.method == "kalman" else self.other_parameters
        room = self.observations - count - extra
        return np.where(room > 0, 2 * count * (1 + (count + extra) / np.maximum(room, 1)), np.inf)

    def until(self, years: int) -> "Design":
        """The same model with every observation after the first `years` hidden."""
        return dataclasses.replace(self, y=np.where(np.arange(len(self.y))[:, None] < years, self.y, np.nan))


def covariance_basis(structure: str, estimated: np.ndarray) -> np.ndarray:
    """Matrices whose weighted sums are the Cholesky factors that a covariance structure allows."""
    size, places = len(estimated), np.flatnonzero(estimated)
    if structure == "none" or not len(places):
        return np.zeros((0, size, size))
    if structure == "equal":
        return np.diag(estimated.astype(float))[None]
    unit = np.eye(size)
    pairs = [(i, j) for i in places for j in places if i == j or (structure == "full" and j < i)]
    return np.array([np.outer(unit[i], unit[j]) for i, j in pairs])


def matching(kind: str, pattern: str, labels: Sequence[str]) -> np.ndarray:
    """Which labels a name such as `B[cod,sprat]` or `B[cod,*]` means."""

    def tidy(text: str) -> str:
        return re.sub(r"\s*([\[\],])\s*", r"\1", text.strip())

    pieces = re.split(r"\*+", tidy(str(pattern)))
    if len(pieces) > 3:
        raise InputError(f"{pattern!r} has too many stars. Use one for each name, as in B[*,*].")
    wanted = re.compile(".*".join(map(re.escape, pieces)), re.DOTALL)
    found = np.array([wanted.fullmatch(tidy(label)) is not None for label in labels], bool)
    if not found.any():
        raise unknown_name(kind, pattern, labels)
    return found


def build(
    series: Series,
    *,
    interactions: str,
    intercept: bool,
    trend: bool,
    forbid: Sequence[str],
    force: Sequence[str],
    fix: Mapping[str, float],
    method: str,
    process_covariance: str,
    observation_error: str,
    observation_variance: Mapping[str, float],
    initial: str,
) -> Design:
    states, years = series.states, len(series.years)
    size, inputs = len(states), input_rows(series, years, intercept=intercept, trend=trend)
    templates = [("B", name) for name in states] + [("D", name) for name in series.rates]
    templates += [("C", name) for name in series.covariates]
    templates += [("intercept", None)] * intercept + [("trend", None)] * trend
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

    forbidden, forced, pinned = chosen("forbid", forbid), chosen("force", force), chosen("fix", fix)
    clash = np.sum([forbidden, forced, pinned], axis=0) > 1
    if clash.any():
        raise InputError(f"{labels[clash.argmax()]} is in two of forbid, force and fix. Name it in one.")
    free = (free | forced) & ~forbidden & ~pinned
    fixed[forbidden | forced] = 0.0
    for pattern, value in fix.items():
        fixed[chosen("fix", [pattern])] = check_number(f"fix for {pattern}", value)

    known = np.full(len(series.names), 0.0 if observation_error == "none" else np.nan)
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
    if method == "auto":
        method = "kalman" if hidden or np.isnan(series.values).any() or np.isnan(inputs[1:]).any() else "gls"
    return Design(
        y=series.values,
        inputs=inputs,
        state_of=series.state_of,
        free=free,
        fixed=fixed,
        searched=free & in_B & ~own & ~forced,
        known_variance=known,
        labels=labels,
        names=series.names,
        states=states,
        method=method,
        process_covariance=process_covariance,
        observation_error=observation_error,
        initial=initial,
    )


def input_rows(series: Series, count: int, *, intercept: bool, trend: bool) -> np.ndarray:
    """The inputs for `count` years from the first, NaN where a driver is unknown."""
    drivers = np.full((count, series.drivers.shape[1]), np.nan)
    drivers[: len(series.drivers)] = series.drivers[:count]
    from_middle = np.arange(count) - (len(series.years) - 1) / 2
    return np.column_stack([drivers, *[np.ones(count)] * intercept, *[from_middle] * trend])


def shortfall(design: Design) -> str | None:
    """Why the data cannot support the design, with the remedy; None if they can."""
    coefficients, complete = int(design.free.sum()), design.complete
    remedy = "Give more years or fewer series, forbid interactions, or set process_covariance to diagonal."
    too_few = bool(np.isinf(design.penalty(coefficients)))
    if design.process_covariance == "full" and design.method != "ols":
        # With fewer transitions some blend of the series is fitted exactly, and the likelihood is unbounded.
        seen = complete if design.method == "gls" else ~np.isnan(design.y[1:]).all(axis=1)
        too_few |= seen.sum() < design.free.any(axis=0).sum() + design.size
    if too_few:
        return (
            f"Too few years of {', '.join(design.names)}: {design.observations} usable values cannot support "
            f"{coefficients + design.other_parameters} parameters. {remedy}"
        )
    counts = np.bincount(design.state_of, (~np.isnan(design.y[1:])).sum(axis=0))
    for state, count, row in zip(design.states, counts, design.free, strict=True):
        if count < row.sum() + 2:
            return f"Too few years of {state}: {count:.0f} values for {row.sum()} coefficients. {remedy}"
    if (np.isnan(design.y).sum(axis=0) > len(design.y) - 2).any():
        return f"{design.names[np.isnan(design.y).sum(axis=0).argmax()]} has too few values. {remedy}"
    return _collinearity(design)


def _collinearity(design: Design) -> str | None:
    labels = np.reshape(design.labels, design.free.shape)
    response = design.y[:, design.first_series]
    if involved := _dependent(response - np.nanmean(response, axis=0), design.states):
        return f"The series {involved} are collinear: one is a blend of the others. Leave one out."
    for row, (state, free, fixed) in enumerate(zip(design.states, design.free, design.fixed, strict=True)):
        if involved := _dependent(design.regressors[:, free], labels[row, free]):
            return f"{involved} cannot be told apart: their predictors are collinear. Forbid one of them."
        unexplained = response[1:, row] - design.regressors[:, fixed != 0] @ fixed[fixed != 0]
        if _dependent(
            np.column_stack([design.regressors[:, free], unexplained]), [*labels[row, free], state]
        ):
            return f"{state} is predicted without error, so it has no variance to estimate. Leave it out."
    return None


def _dependent(columns: np.ndarray, names: Any) -> str:
    """The names of columns that are linearly dependent, where there are rows enough to tell."""
    rows = columns[~np.isnan(columns).any(axis=1)]
    if not 0 < rows.shape[1] < len(rows) - 1:
        return ""
    norms = np.linalg.norm(rows, axis=0)
    _, singular, vectors = np.linalg.svd(rows / np.where(norms > 0, norms, 1.0), full_matrices=False)
    if singular[-1] > 1e-6:
        return ""
    return " and ".join(name for name, weight in zip(names, vectors[-1], strict=True) if abs(weight) > 1e-3)
