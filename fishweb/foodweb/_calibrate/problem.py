"""What is fitted to what, checked, and the likelihood of it."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fishweb._core.errors import InputError, check_float64, unknown_name
from fishweb.foodweb._calibrate.free import Free, checked_free
from fishweb.foodweb._models.patterns import matching
from fishweb.foodweb._models.web import FoodWeb, check_web
from fishweb.foodweb._models.yearly_table import YearlyTable, read_yearly
from fishweb.foodweb._solvers.tangent_run import TangentRun
from fishweb.inference import Prior

MOST_YEARS = 2000
# Error-free data would otherwise have no finite optimum, and the fit would chase the solver's error.
LEAST_SIGMA = 1e-3
# A series needs this many points beyond the parameters, or the fit could drive its own sigma to zero.
_SPARE_POINTS = 3


class Point(NamedTuple):
    """The fit at one value of the free parameters, with sigmas and index scales at their best."""

    x: np.ndarray
    value: float  # The negative log-likelihood, plus the priors' penalty. Infinite where the run failed.
    gradient: np.ndarray
    curvature: np.ndarray  # Gauss and Newton's.
    predictions: Any = None  # As from `Problem.log_predictions`.


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    web: FoodWeb
    free: Free
    sigma_prior: Prior
    table: YearlyTable
    indices: tuple[str, ...]
    tangent_run: TangentRun

    @cached_property
    def series(self) -> tuple[str, ...]:
        return tuple(self.table.observations)

    @cached_property
    def years(self) -> np.ndarray:
        return self.table.first_year + np.arange(len(self.tangent_run.table))

    @cached_property
    def observed(self) -> np.ndarray:
        """(years, series), NaN where missing."""
        return np.stack(list(self.table.observations.values()), axis=1)

    @cached_property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.observed)

    @cached_property
    def counts(self) -> np.ndarray:
        return self.seen.sum(axis=0)

    @cached_property
    def columns(self) -> list[int]:
        return [self.web.outputs.index(name) for name in self.series]

    @cached_property
    def is_index(self) -> np.ndarray:
        return np.isin(self.series, self.indices)

    @cached_property
    def short(self) -> tuple[str, ...]:
        """The series with too few points for a sigma of their own."""
        few = self.counts - self.is_index < len(self.free.paths) + _SPARE_POINTS
        return tuple(np.array(self.series)[few].tolist()) if len(self.series) > 1 else ()

    @cached_property
    def sigmas(self) -> tuple[str, ...]:
        return ("all",) if self.short else self.series

    @cached_property
    def sharing(self) -> np.ndarray:
        """(sigmas, series): 1 where a series has that sigma."""
        return np.ones((1, len(self.series))) if self.short else np.eye(len(self.series))

    def log_predictions(self, xs: np.ndarray, rtol: float) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each row, the log of each observed output as (years, series), and its derivatives."""
        outputs, slopes = (
            part[:, :, self.columns] for part in self.tangent_run.slopes(self.free.bounds.value(xs), rtol)
        )
        with np.errstate(all="ignore"):
            relative = slopes / outputs[..., None] * self.free.bounds.slope(xs)[:, None, None]
            return list(zip(np.log(outputs), relative, strict=True))

    def centred(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(years, series, ...) with zeros at the gaps and each index's mean removed, and those means."""
        with np.errstate(all="ignore"):
            values = np.where(self.seen.T, values.T, 0.0)
            means = np.where(self.is_index, values.sum(axis=-1) / self.counts, 0.0)
            return np.where(self.seen.T, values - means[..., None], 0.0).T, means.T

    def _misfit(self, residuals: np.ndarray, least: float) -> tuple[float, np.ndarray]:
        """The negative log-likelihood, and each series' variance."""
        points = self.sharing @ self.counts
        with np.errstate(all="ignore"):
            variances = self.sharing @ (residuals**2).sum(axis=0) / points + least**2
            value = points @ (np.log(2 * np.pi * variances) + 1) / 2 + np.nansum(np.log(self.observed))
            return (float(value) if np.isfinite(value) else np.inf), variances @ self.sharing

    def nll(self, x: np.ndarray, rtol: float) -> float:
        outputs = self.tangent_run.run(self.free.bounds.value(x), rtol)[0].outputs[:, self.columns]
        with np.errstate(all="ignore"):
            return self._misfit(self.centred(np.log(self.observed / outputs))[0], LEAST_SIGMA)[0]

    def at(self, xs: np.ndarray, rtol: float, least_sigma: float = LEAST_SIGMA) -> list[Point]:
        """The fit at each row. They are solved side by side."""
        pairs = zip(xs, self.log_predictions(xs, rtol), strict=True)
        return [self._point(x, predictions, least_sigma) for x, predictions in pairs]

    def _point(self, x: np.ndarray, predictions: tuple[np.ndarray, np.ndarray], least_sigma: float) -> Point:
        predicted, slopes = predictions
        residuals, slopes = self.centred(np.log(self.observed) - predicted)[0], self.centred(slopes)[0]
        value, variances = self._misfit(residuals, least_sigma)
        penalty, pull, stiffness = self.free.penalty(x)
        with np.errstate(all="ignore"):
            gradient = pull - np.einsum("ys,ysi->i", residuals / variances, slopes)
            curvature = np.einsum("ysi,ysj,s->ij", slopes, slopes, 1 / variances) + np.diag(stiffness)
        if not all(np.isfinite(part).all() for part in (value, penalty, gradient, curvature)):
            return Point(x, np.inf, np.zeros_like(x), np.eye(len(x)))
        return Point(x, value + penalty, gradient, curvature, predictions)


def checked_problem(
    web: FoodWeb,
    observations: Any,
    *,
    free: Any,
    indices: Sequence[str],
    priors: Any,
    bayes: bool,
    columns: Mapping[str, str] | None,
    ignore: Sequence[str],
    max_steps: int,
    engine: str,
) -> Problem:
    model = check_web(web)
    check_float64()
    free, sigma_prior = checked_free(web, free, priors, bayes=bayes)
    table = read_yearly(model, observations, columns=columns, ignore=ignore, observed="positive")
    name = table.source.name
    if not table.observations:
        raise InputError(
            f"{name} has no column named as an output, such as {model.headline_outputs[0]}. "
            "Add one, or map yours with --column (columns=)."
        )
    patterns = [indices] if isinstance(indices, str) else indices
    indices = tuple(
        dict.fromkeys(
            name for each in patterns for name in matching(each, table.observations, "observed series")
        )
    )
    for index in indices:
        if index not in table.observations:
            raise unknown_name("observed series for an index:", index, table.observations)
    for path in free.paths:
        if path in table.schedule:
            raise InputError(
                f"{path} is both free and scheduled in {name}. Fix it, or leave its column out with --ignore."
            )
    counts = {series: int(np.isfinite(values).sum()) for series, values in table.observations.items()}
    for series, count in counts.items():
        if count < 1 + (series in indices):
            found = "one value, which as an index only sets its own scale" if count else "no values"
            raise InputError(f"{name}: {series} has {found}. Leave it out with --ignore (ignore=).")
    if sum(counts.values()) <= len(free.paths) + len(indices):
        scales = f" and {len(indices)} index scales" if indices else ""
        raise InputError(
            f"{name} has {sum(counts.values())} observations, too few for {len(free.paths)} free parameters"
            f"{scales} and the error's spread. Free fewer parameters, or add data."
        )
    years = len(next(iter(table.observations.values())))
    if years > MOST_YEARS:
        raise InputError(
            f"{name} spans years {table.first_year} to {table.first_year + years - 1}. "
            f"Check the years, and keep to {MOST_YEARS:,}."
        )
    tangent_run = TangentRun.of(web, free.paths, years, table.schedule, max_steps, engine)
    return Problem(web, free, sigma_prior, table, indices, tangent_run)
