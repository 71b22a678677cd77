"""Maximum likelihood through the Kalman filter, with a parametric bootstrap."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from fishweb._core.errors import ComputationError
from fishweb._core.progress import progress_bar
from fishweb._core.threads import compile_and_map, parallel_map
from fishweb.inference import Minimum, covariance_from_hessian
from fishweb.mar._fit.layout import Layout, first_guess, lay_out
from fishweb.mar._fit.peaks import MARGINS, SAME_HEIGHT, SIGNIFICANT, chosen_peak, find_peaks, nearest_peak
from fishweb.mar._model.design import Design, Estimate, Parameters
from fishweb.mar._model.state_space import filter_and_smooth, observed

__all__ = ["estimate", "first_guess", "score"]

_VANISHED = 1e-6  # A variance this small beside its series' is taken as zero.


def score(design: Design, patterns: np.ndarray) -> np.ndarray:
    """The AICc of each pattern of free coefficients, in a column for each of `MARGINS`; NaN if it fails."""
    data = observed(design)

    def deviances(pattern: np.ndarray) -> list[float]:
        narrowed = dataclasses.replace(design, free=pattern)
        layout = lay_out(narrowed)
        ends = find_peaks(narrowed, layout, data)
        chosen = (chosen_peak(layout, ends, peak) for peak in MARGINS)
        return [2 * float(end.value) if end.converged else np.nan for end in chosen]

    penalties = design.penalty(patterns.sum(axis=(1, 2)))
    return np.array(compile_and_map(deviances, list(patterns))) + penalties[:, None]


def estimate(design: Design, *, replicates: int, generator: np.random.Generator, progress: bool) -> Estimate:
    layout, data = lay_out(design), observed(design)
    ends = find_peaks(design, layout, data)
    end = chosen_peak(layout, ends, design.peak)
    if not np.isfinite(end.value):
        raise ComputationError(
            f"The likelihood of {', '.join(design.names)} is undefined where the fit starts. "
            "Check any fixed coefficients and variances."
        )
    point = layout.parameters(end.x)
    warnings = _faults(design, layout, end) + _rivals(design, layout, end, ends)
    lower = bool(chosen_peak(layout, ends, "highest").value < end.value - SAME_HEIGHT)
    if not end.converged or not replicates:
        none = Parameters(*(np.zeros((0, *part.shape)) for part in point))
        return Estimate(point, none, warnings, bool(end.converged), below_highest_peak=lower)

    # A variance of zero is a stationary point, so a refit that began there would never leave it.
    restart = np.where(layout.is_sd, np.copysign(np.maximum(np.abs(end.x), 0.2), end.x), end.x)

    with progress_bar(
        "Bootstrap", replicates, show=progress, advice="Fewer --replicates make it shorter."
    ) as advance:

        def refit(y: np.ndarray) -> Minimum:
            found = nearest_peak(layout, data._replace(y=y), restart)
            advance(1)
            return found

        refits = parallel_map(refit, _simulated(design, point, replicates, generator))
    draws = [layout.parameters(found.x) for found in refits if found.converged]
    stacked = (np.reshape([draw[k] for draw in draws], (-1, *part.shape)) for k, part in enumerate(point))
    return Estimate(point, Parameters(*stacked), warnings, below_highest_peak=lower)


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
    return np.where(np.isnan(data.y), np.nan, y)


def _rivals(design: Design, layout: Layout, end: Minimum, ends: Sequence[Minimum]) -> tuple[str, ...]:
    """What a user should know of the peaks that are not reported."""
    highest, interior = (chosen_peak(layout, ends, peak) for peak in ("highest", "interior"))
    found = []
    if highest.value < end.value - SAME_HEIGHT:
        aicc = 2 * highest.value + design.penalty(design.free.sum())
        why = f"It is less than {SIGNIFICANT} higher, so" if design.peak == "prefer-interior" else "As asked,"
        found.append(
            f"The likelihood has another peak, at {-highest.value:.3f} (AICc {aicc:.2f}), where a variance "
            f"is zero. {why} the peak with positive variances is reported, which is not the maximum. "
            "For the maximum use --peak highest."
        )
    elif interior.value > end.value + SAME_HEIGHT:
        found.append(
            f"The likelihood also has a peak with positive variances, {interior.value - end.value:.2f} lower "
            f"at {-interior.value:.3f}. Long-run risk may be far higher there; see it with --peak interior."
        )
    climbs = [other.value for other in ends if not other.converged and other.value < highest.value - 0.1]
    if climbs and end.converged:
        found.append(
            f"From another start the log-likelihood rose to {-min(climbs):.3f} without reaching a peak, so "
            "this fit is only a local maximum. Simplify the model, or make a Bayesian fit."
        )
    return tuple(found)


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
    for vanished, names, source in (
        (exact, design.names, "observation"),
        (steady & np.isnan(design.process_variance), design.states, "process"),
    ):
        if vanished.any():
            found.append(
                f"The {source} variance of {', '.join(np.array(names)[vanished])} is estimated as zero: the "
                "data hardly separate process from observation error. Its interval is too narrow; give "
                "observation_variance if known, or make a Bayesian fit."
            )
    if design.process_covariance != "shared":
        found += _singular(design, point.Sigma[~steady][:, ~steady])
    lost = ~np.asarray(covariance_from_hessian(end.hessian, tolerance=1e-6).determined)
    if (unknown := layout.basis.W[:, :, lost].any(axis=2).ravel()).any():
        found.append(
            f"The data do not determine {', '.join(np.array(design.labels)[unknown])}: other values fit as "
            "well, whatever the intervals say. Forbid or fix some of them."
        )
    return tuple(found)


def _singular(design: Design, Sigma: np.ndarray) -> list[str]:
    sd = np.sqrt(np.diag(Sigma))
    correlation = Sigma / np.outer(sd, sd)
    if len(sd) < 2 or np.linalg.eigvalsh(correlation)[0] >= _VANISHED:
        return []
    fault = "Sigma is estimated as singular: some blend of the process errors is perfectly correlated."
    if correlation.min() <= 0 or (design.process_variance > 0).any():
        return [f"{fault} The data cannot support its covariances. Try --process-covariance diagonal."]
    noise = " --observation-error equal" * (design.observation_error == "none")
    return [f"{fault} The series move together, as under one shock. Try --process-covariance shared{noise}."]
