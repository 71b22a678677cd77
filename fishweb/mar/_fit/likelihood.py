"""Maximum likelihood through the Kalman filter, with a parametric bootstrap."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fishweb._core.errors import ComputationError
from fishweb._core.progress import progress_bar
from fishweb._core.threads import check_stop, compile_and_map, interruptibly, parallel_map
from fishweb.inference import Minimum, covariance_from_hessian, minimise
from fishweb.mar._model.design import Design, Estimate, Parameters, covariance_basis
from fishweb.mar._model.state_space import Observed, filter_and_smooth, observed, usual_start, yearly_terms

# With observation error the likelihood often has two peaks, so fits start with the noise shared three ways.
_OBSERVATION_SHARES = (0.5, 0.1, 0.9)
_STEP = 1e-6
_ZERO = 1e-5  # A standard deviation that has shrunk to this share of its first guess is zero.
_SIGNIFICANT = 1.92  # Half the 95% point of chi-squared on one degree of freedom.
_VANISHED = 1e-6  # A variance this small beside its series' is taken as zero.


class Layout(NamedTuple):
    """Maps the optimiser's vector x to parameters, as `base + basis @ x` for each part.

    Covariances are held as Cholesky factors, not logs, so that a variance of zero is an ordinary optimum.
    """

    base: Parameters
    basis: Parameters
    known_variance: Any
    is_sd: Any
    unused: Any

    def parameters(self, x: Any) -> Parameters:
        W, process, noise, offset, start = (
            base + (basis * x).sum(axis=-1) for base, basis in zip(self.base, self.basis, strict=True)
        )
        Sigma, R = ((factor[:, None] * factor).sum(axis=2) for factor in (process, noise))
        return Parameters(W, Sigma, R + self.known_variance, offset, start)


def _objective(x: Array, layout: Layout, data: Observed) -> Array:
    return (layout.unused * x**2).sum() - yearly_terms(layout.parameters(x), data).sum()


def _curvature(x: Array, layout: Layout, data: Observed) -> Array:
    # Differences of exact gradients compile and run faster than second derivatives, to the same optimum.
    nearby = x + _STEP * jnp.eye(len(x) + 1, len(x))
    slopes = jax.lax.map(lambda at: jax.grad(_objective)(at, layout, data), nearby)
    hessian = (slopes[:-1] - slopes[-1]) / _STEP
    return (hessian + hessian.T) / 2


@jax.jit
def _minimum(start: Array, layout: Layout, data: Observed) -> Minimum:
    return minimise(_objective, start, layout, data, curvature=_curvature, max_move=1.0)


def first_guess(design: Design) -> tuple[Parameters, np.ndarray]:
    """Least squares on the series with gaps bridged, and each state's share of variance left over."""
    years, first = np.arange(len(design.y)), design.first_series
    means = np.nanmean(design.y, axis=0)
    offset = means - means[first][design.state_of]
    bridged = (
        np.array([np.interp(years, years[~np.isnan(y)], y[~np.isnan(y)]) for y in design.y.T]).T - offset
    )
    Z = np.eye(design.size)[design.state_of]
    x = bridged @ Z / Z.sum(axis=0)
    last = np.flatnonzero(~np.isnan(design.y).all(axis=1))[-1] + 1
    A, Y = np.hstack([x[: last - 1], observed(design).inputs[1:last]]), x[1:last]
    W = design.fixed.copy()
    for row, free in enumerate(design.free):
        W[row, free] = np.linalg.lstsq(A[:, free], Y[:, row] - A @ design.fixed[row])[0]
    left = np.maximum(np.mean((Y - A @ W.T) ** 2, axis=0) / design.spread[first] ** 2, 0.01)
    start = usual_start(design) if design.initial == "conditional" else x[0]
    return Parameters(W, np.zeros((design.size,) * 2), np.zeros((len(means),) * 2), offset, start), left


def _lay_out(design: Design) -> tuple[Layout, list[np.ndarray]]:
    """The layout, and the points to start from."""
    guess, left = first_guess(design)
    spread, size, count = design.spread, design.size, len(design.names)

    def factors(structure: str, estimated: np.ndarray, sd: np.ndarray) -> np.ndarray:
        return covariance_basis(structure, estimated) * (sd.mean() if structure == "equal" else sd[:, None])

    step_sd = spread[design.first_series] * np.sqrt(left)
    coefficients = np.eye(design.free.size)[design.free.ravel()].reshape(-1, *design.free.shape)
    blocks = Parameters(
        W=coefficients * design.units,
        Sigma=factors(design.process_covariance, np.ones(size, bool), step_sd),
        R=factors(design.observation_error, np.isnan(design.known_variance), step_sd[design.state_of]),
        offset=np.delete(np.diag(spread), design.first_series, axis=0).reshape(-1, count),
        start=np.diag(spread[design.first_series])[: 0 if design.initial == "conditional" else size],
    )
    ends = np.cumsum([len(block) for block in blocks])
    basis = [
        np.moveaxis(
            np.insert(np.zeros((ends[-1] - len(b), *b.shape[1:])), [end - len(b)] * len(b), b, 0), 0, -1
        )
        for b, end in zip(blocks, ends, strict=True)
    ]
    known = np.diag(np.nan_to_num(design.known_variance))
    process, noise = (np.trace(part) != 0 for part in basis[1:3])
    layout = Layout(guess, Parameters(*basis), known, process | noise, np.zeros(ends[-1]))
    shares = _OBSERVATION_SHARES if noise.any() else (0.0,)
    return layout, [np.sqrt(1 - share) * process + np.sqrt(share) * noise for share in shares]


def _maximum(layout: Layout, data: Observed, start: np.ndarray) -> Minimum:
    check_stop()
    end = jax.device_get(_minimum(start, layout, data))
    return end._replace(x=np.where(layout.is_sd & (np.abs(end.x) < _ZERO), 0.0, end.x))


def _maxima(layout: Layout, data: Observed, starts: Sequence[np.ndarray]) -> list[Minimum]:
    """The peak reached from each start, the preferred one first.

    Short series often have a peak at which a variance is zero. It would claim certainty, so it is
    preferred only if a likelihood-ratio test rejects every peak with positive variances.
    """

    def rank(end: Minimum) -> tuple[bool, float]:
        penalty = _SIGNIFICANT * (end.x[layout.is_sd] == 0).any()
        return not end.converged, float(np.nan_to_num(end.value, nan=np.inf) + penalty)

    return sorted((_maximum(layout, data, start) for start in starts), key=rank)


def score(design: Design, patterns: np.ndarray) -> np.ndarray:
    """The AICc of each pattern of free coefficients within `design.free`; NaN where the fit fails."""
    (layout, starts), data = _lay_out(design), observed(design)

    def deviance(pattern: np.ndarray) -> float:
        # Dropped coefficients keep their place in x, so that every pattern shares one compilation.
        dropped = design.free & ~pattern
        narrowed = layout._replace(
            base=layout.base._replace(W=np.where(dropped, 0.0, layout.base.W)),
            basis=layout.basis._replace(W=np.where(dropped[:, :, None], 0.0, layout.basis.W)),
            unused=layout.basis.W[dropped].any(axis=0).astype(float),
        )
        end = _maxima(narrowed, data, starts)[0]
        return 2 * float(end.value) if end.converged else np.nan

    return np.array(compile_and_map(deviance, list(patterns))) + design.penalty(patterns.sum(axis=(1, 2)))


def estimate(design: Design, *, replicates: int, generator: np.random.Generator, progress: bool) -> Estimate:
    (layout, starts), data = _lay_out(design), observed(design)
    end, *others = interruptibly(lambda: _maxima(layout, data, starts))
    if not np.isfinite(end.value):
        raise ComputationError(
            f"The likelihood of {', '.join(design.names)} is undefined where the fit starts. "
            "Check any fixed coefficients and variances."
        )
    point = layout.parameters(end.x)
    warnings = _faults(design, layout, end)
    if higher := [other.value for other in others if other.converged and other.value < end.value - 1e-3]:
        warnings += (
            f"The likelihood has another peak, at {-min(higher):.3f}, where a variance is zero. It is not "
            "significantly higher, so the peak with positive variances is reported.",
        )
    if not end.converged or not replicates:
        none = Parameters(*(np.zeros((0, *part.shape)) for part in point))
        return Estimate(point, none, warnings, bool(end.converged))

    # A variance of zero is a stationary point, so a refit that began there would never leave it.
    restart = np.where(layout.is_sd, np.copysign(np.maximum(np.abs(end.x), 0.2), end.x), end.x)

    with progress_bar("Bootstrap", replicates, show=progress) as advance:

        def refit(y: np.ndarray) -> Minimum:
            found = _maximum(layout, data._replace(y=y), restart)
            advance(1)
            return found

        refits = parallel_map(refit, _simulated(design, point, replicates, generator))
    draws = [layout.parameters(found.x) for found in refits if found.converged]
    stacked = (np.reshape([draw[k] for draw in draws], (-1, *part.shape)) for k, part in enumerate(point))
    return Estimate(point, Parameters(*stacked), warnings)


def _simulated(design: Design, point: Parameters, count: int, generator: np.random.Generator) -> np.ndarray:
    """Data sets from the fitted model, with the gaps of the real one."""
    data, size, years = observed(design), design.size, len(design.y)

    def noise(covariance: np.ndarray, *shape: int) -> np.ndarray:
        zero = np.zeros(len(covariance))
        return generator.multivariate_normal(zero, covariance, shape, method="eigh", check_valid="ignore")

    if design.initial == "conditional":
        means, covariances = jax.device_get(filter_and_smooth(point, data)[1])
        x = [means[0] + noise(covariances[0], count)]
    else:
        x = [point.start + data.start_has_error * noise(point.Sigma, count)]
    inputs = data.inputs + np.sqrt(data.input_variance) * generator.standard_normal(
        (count, *data.inputs.shape)
    )
    forcing = inputs @ point.W[:, size:].T + noise(point.Sigma, count, years)
    for year in range(1, years):
        x.append(x[-1] @ point.W[:, :size].T + forcing[:, year])
    y = np.stack(x, axis=1)[:, :, design.state_of] + point.offset + noise(point.R, count, years)
    return np.where(np.isnan(design.y), np.nan, y)


def _faults(design: Design, layout: Layout, end: Minimum) -> tuple[str, ...]:
    point, spread, found = layout.parameters(end.x), design.spread, []
    exact = np.isnan(design.known_variance) & (np.diag(point.R) < _VANISHED * spread**2)
    steady = np.diag(point.Sigma) < _VANISHED * spread[design.first_series] ** 2
    if design.initial == "first-year" and design.observation_error != "none":
        found.append(
            "With initial 'first-year' the likelihood grows without bound as observation error shrinks, so "
            "this fit is degenerate or at best a local peak. Use 'conditional' or 'year-before'."
        )
    if not end.converged:
        return (
            *found,
            "The fit did not converge, so its numbers are not estimates and have no intervals. Simplify the "
            "model: forbid interactions, make the variances equal, or give the observation variances.",
        )
    for vanished, names, source in ((exact, design.names, "observation"), (steady, design.states, "process")):
        if vanished.any():
            found.append(
                f"The {source} variance of {', '.join(np.array(names)[vanished])} is estimated as zero: the "
                "data hardly separate process from observation error. Its interval is too narrow; give "
                "observation_variance if known, or make a Bayesian fit."
            )
    sd = np.sqrt(np.diag(point.Sigma))
    if not steady.any() and np.linalg.eigvalsh(point.Sigma / np.outer(sd, sd))[0] < _VANISHED:
        found.append(
            "The process errors are estimated as perfectly correlated. Try process_covariance diagonal."
        )
    lost = ~np.asarray(covariance_from_hessian(end.hessian, tolerance=1e-6).determined)
    if (unknown := layout.basis.W[:, :, lost].any(axis=2).ravel()).any():
        found.append(
            f"The data do not determine {', '.join(np.array(design.labels)[unknown])}: other values fit as "
            "well, whatever the intervals say. Forbid or fix some of them."
        )
    return tuple(found)
