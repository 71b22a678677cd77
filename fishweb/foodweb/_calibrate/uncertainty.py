"""Intervals from the curvature at the optimum, and what the data leave undetermined."""

import dataclasses
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import special

from fishweb.foodweb._calibrate.free import Bounds
from fishweb.foodweb._calibrate.problem import LEAST_SIGMA, Point, Problem
from fishweb.inference import Covariance, covariance_from_hessian

# On the log scale, a 95% interval wider than 19-fold each way; on the logit scale, 90% of the range.
LARGEST_ERROR = 1.5
_AT_BOUND = 4.0
# How far the rise in the misfit at an interval's end may differ from a parabola's.
_MOST_BEND = 3.0


def _inverse(curvature: np.ndarray) -> Any:
    found = jax.device_get(covariance_from_hessian(curvature))
    return found._replace(determined=found.standard_errors < LARGEST_ERROR)


def _t(degrees: Any) -> Any:
    return special.stdtrit(degrees, 0.975)


def listed(names: Any) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


@dataclasses.dataclass(frozen=True, eq=False)
class Linearised:
    """The model as a straight line about `x`. Its unknowns are `x` and then the log of each index's scale."""

    problem: Problem
    point: Point
    rtol: float

    @property
    def x(self) -> np.ndarray:
        return self.point.x

    @cached_property
    def _fit(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        problem = self.problem
        predicted, slopes = self.point.predictions
        log_scales = problem.centred(np.log(problem.observed) - predicted)[1]
        by_scale = np.eye(len(problem.series))[:, problem.is_index]
        slopes = np.concatenate([slopes, np.broadcast_to(by_scale, (len(slopes), *by_scale.shape))], axis=2)
        return predicted + log_scales, slopes, log_scales[problem.is_index]

    @property
    def names(self) -> list[str]:
        scales = (f"scale[{name}]" for name in self.problem.series if name in self.problem.indices)
        return [*self.problem.free.paths, *scales]

    @property
    def centre(self) -> np.ndarray:
        return np.concatenate([self.x, self._fit[2]])

    @property
    def bounds(self) -> Bounds:
        own, more = self.problem.free.bounds, (0, len(self.problem.indices))
        return Bounds(np.pad(own.low, more), np.pad(own.high, more, constant_values=np.inf))

    @property
    def residuals(self) -> np.ndarray:
        return np.log(self.problem.observed) - self._fit[0]

    @cached_property
    def _squares(self) -> np.ndarray:
        return self.problem.sharing @ np.nansum(self.residuals**2, axis=0)

    @cached_property
    def _from_priors(self) -> np.ndarray:
        return np.diag(np.pad(self.problem.free.penalty(self.x)[2], (0, len(self.problem.indices))))

    def _information(self, degrees: np.ndarray) -> np.ndarray:
        """From the series that share each sigma: (sigmas, unknowns, unknowns)."""
        slopes = np.where(self.problem.seen[..., None] & ~self.at_bound, self._fit[1], 0.0)
        weights = self.problem.sharing / (self._squares / degrees + LEAST_SIGMA**2)[:, None]
        return np.einsum("gs,ysi,ysj->gij", weights, slopes, slopes)

    @cached_property
    def degrees(self) -> np.ndarray:
        """Each sigma's degrees of freedom: its points, less their share of the unknowns."""
        points = self.problem.sharing @ self.problem.counts
        parts = self._information(points)
        used = np.einsum("ij,gji->g", _inverse(parts.sum(axis=0) + self._from_priors).matrix, parts)
        return np.maximum(points - used, 1.0)

    @property
    def sigma(self) -> np.ndarray:
        return np.sqrt(self._squares / self.degrees + LEAST_SIGMA**2)

    @cached_property
    def _parts(self) -> np.ndarray:
        return self._information(self.degrees)

    @cached_property
    def inverse(self) -> Covariance:
        return _inverse(self._parts.sum(axis=0) + self._from_priors)

    @cached_property
    def _shares(self) -> np.ndarray:
        plain = np.asarray(self.inverse.matrix)
        return plain @ self._parts @ plain

    @cached_property
    def covariance(self) -> np.ndarray:
        """Widened as Kenward and Roger do, because the series' weights are themselves estimates."""
        plain = np.asarray(self.inverse.matrix)
        extra = np.einsum("g,gij->ij", 4 / self.degrees, self._shares - self._shares @ self._parts @ plain)
        return plain + (extra + extra.T) / 2 * np.outer(self.determined, self.determined)

    @cached_property
    def effective_degrees(self) -> np.ndarray:
        """Satterthwaite's, for each unknown."""
        shares = np.einsum("gii->gi", self._shares) / np.diag(self.inverse.matrix)
        return 1 / np.clip((1 / self.degrees) @ shares**2, 1e-6, 1.0)

    @cached_property
    def at_bound(self) -> np.ndarray:
        """The unknowns that lie within a small part of a standard error of a bound. They count as fixed."""
        problem, free = self.problem, self.problem.free
        fallen = self.x < free.bounds.position(free.start) - _AT_BOUND
        near = np.where(free.bounds.closed, np.abs(self.x) > _AT_BOUND, fallen)
        own = np.diag(self.point.curvature)
        near &= (own > 0) & (own < LARGEST_ERROR**-2)
        return np.pad(near, (0, len(problem.indices)))

    @property
    def determined(self) -> np.ndarray:
        return np.asarray(self.inverse.determined)

    @cached_property
    def by_data(self) -> Covariance:
        return _inverse(self._parts.sum(axis=0))

    def estimates(self) -> pd.DataFrame:
        reach = np.where(
            self.determined, _t(self.effective_degrees) * np.sqrt(np.diag(self.covariance)), np.nan
        )
        unknowns = [self.bounds.value(self.centre + side) for side in (0, -reach, reach)]
        ends = (np.sqrt(self.degrees / special.chdtri(self.degrees, tail)) for tail in (0.025, 0.975))
        sigmas = [self.sigma * factor for factor in (1, *ends)]
        estimate, lower, upper = np.hstack([unknowns, sigmas])
        names = self.names + [f"sigma[{name}]" for name in self.problem.sigmas]
        return pd.DataFrame({"parameter": names, "estimate": estimate, "lower": lower, "upper": upper})

    def correlation(self) -> np.ndarray:
        count = len(self.x)
        errors = np.sqrt(np.diag(self.covariance))
        return np.clip(self.covariance / np.outer(errors, errors), -1, 1)[:count, :count]

    def band(self) -> np.ndarray:
        """The fitted values and their 95% limits, as (3, years, series)."""
        predicted, slopes = self._fit[0], self._fit[1] * ~self.at_bound
        with np.errstate(all="ignore"):
            errors = np.sqrt(np.einsum("ysi,ij,ysj->ys", slopes, self.inverse.matrix, slopes))
            reach = np.nan_to_num(errors) * _t(self.degrees @ self.problem.sharing)
            return np.exp([predicted, predicted - reach, predicted + reach])

    def bent(self) -> list[str]:
        """The parameters at whose interval's ends the misfit is far from the parabola that gave them."""
        problem, count = self.problem, len(self.x)

        # The solver's error need only be small beside the observations'.
        rtol = max(self.rtol, min(1e-5, 1e-2 * self.sigma.min() ** 2))

        def misfit(x: np.ndarray) -> float:
            return problem.nll(x, rtol) + problem.free.penalty(x)[0]

        # Undetermined parameters stay where they are, since they would wander out of any linear range.
        kept = np.ix_(self.determined, self.determined)
        information = self._parts.sum(axis=0) + self._from_priors
        least, matrix, found = misfit(self.x), np.zeros_like(information), []
        matrix[kept] = np.linalg.inv(information[kept])
        points = problem.sharing @ problem.counts
        for at in np.flatnonzero(self.determined[:count]):
            move = 2 * matrix[at] / np.sqrt(matrix[at, at])
            squares = np.einsum("i,gij,j->g", move, self._parts, move)
            expected = points @ np.log1p(squares / self.degrees) / 2 + move @ self._from_priors @ move / 2
            rises = np.array([misfit(self.x + side * move[:count]) - least for side in (-1, 1)]) / expected
            if rises.min() < 1 / _MOST_BEND or rises.max() > _MOST_BEND:
                found.append(problem.free.paths[at])
        return found

    def flat_directions(self) -> list[str]:
        """What the data cannot determine, in words."""
        inverse, names, found = self.by_data, np.array(self.names), []
        values = self.bounds.value(self.centre)
        relative = self.bounds.slope(self.centre) / values
        lost = ~np.asarray(inverse.determined) & ~self.at_bound
        told = np.zeros_like(lost)
        variances, axes = np.linalg.eigh(np.asarray(inverse.matrix) * np.outer(lost, lost))
        for direction in axes.T[variances >= min(LARGEST_ERROR**2, variances[-1])][::-1]:
            involved = lost & (np.abs(direction) > 0.2 * np.abs(direction).max())
            if involved.sum() > 1:
                changes = (direction * relative)[involved]
                changes *= 10 / changes[np.abs(changes).argmax()]
                moves = (
                    f"{name} by {change:+.2g}%" for name, change in zip(names[involved], changes, strict=True)
                )
                found.append(
                    f"The data cannot separate {listed(names[involved])}: changing {listed(moves)} together "
                    "leaves the fit almost the same."
                )
                told |= involved
        if (lost & ~told).any():
            found.append(f"The data cannot determine {listed(names[lost & ~told])}.")
        return found
