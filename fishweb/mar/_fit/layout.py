"""The vector that the optimiser moves, and the points from which it starts."""

from typing import Any, NamedTuple

import numpy as np

from fishweb.mar._model.covariance import ONE_VARIANCE, covariance_basis, process_factor
from fishweb.mar._model.design import Design, Parameters
from fishweb.mar._model.state_space import observed, usual_start

_OBSERVATION_SHARES = (0.5, 0.1, 0.9)
_SCATTERED_SHARES = (0.002, 0.5, 0.998, 0.998)


class Layout(NamedTuple):
    """Maps the optimiser's vector x to parameters, as `base + basis @ x` for each part.

    Covariances are held as factors, not logs, so that a variance of zero is an ordinary optimum.
    """

    base: Parameters
    basis: Parameters
    process_variance: Any
    known_variance: Any
    is_sd: Any
    unused: Any

    def parameters(self, x: Any, xp: Any = np) -> Parameters:
        W, process, noise, offset, start = (
            base + (basis * x).sum(axis=-1) for base, basis in zip(self.base, self.basis, strict=True)
        )
        Sigma, R = ((factor[:, None] * factor).sum(axis=2) for factor in (process, noise))
        if self.process_variance is not None:
            given = self.process_variance > 0
            sd = xp.sqrt(xp.where(given, self.process_variance, 1.0) / xp.where(given, xp.diag(Sigma), 1.0))
            Sigma = xp.where(xp.diag(given), xp.diag(self.process_variance), Sigma * xp.outer(sd, sd))
        return Parameters(W, Sigma, R + self.known_variance, offset, start)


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
    for entries in design.coefficients[1]:
        W[entries] = W[entries].mean()
    left = np.maximum(np.mean((Y - A @ W.T) ** 2, axis=0) / design.spread[first] ** 2, 0.01)
    start = usual_start(design) if design.initial == "conditional" else x[0]
    return Parameters(W, np.zeros((design.size,) * 2), np.zeros((len(means),) * 2), offset, start), left


def lay_out(design: Design) -> Layout:
    """Each element of x is scaled to the data, so that a fit does not depend on their units."""
    guess, left = first_guess(design)
    spread, size, count = design.spread, design.size, len(design.names)
    step_sd = spread[design.first_series] * np.sqrt(left)

    def scaled(factors: np.ndarray, form: str, sd: np.ndarray) -> np.ndarray:
        return factors * (sd.mean() if form in ONE_VARIANCE else sd[:, None])

    constant, process = (
        scaled(part, design.process_covariance, step_sd)
        for part in process_factor(design.process_covariance, design.process_variance)
    )
    noise = covariance_basis(design.observation_error, np.isnan(design.known_variance))
    entries = design.coefficients[1]
    units = (entries * design.units).sum(axis=(1, 2)) / entries.sum(axis=(1, 2))
    blocks = Parameters(
        W=entries * units[:, None, None],
        Sigma=process,
        R=scaled(noise, design.observation_error, step_sd[design.state_of]),
        offset=np.delete(np.diag(spread), design.first_series, axis=0).reshape(-1, count),
        start=np.diag(spread[design.first_series])[: 0 if design.initial == "conditional" else size],
    )
    ends = np.cumsum([len(block) for block in blocks])
    # Interactions that a search has dropped keep a place in x, so that all its models share one compilation.
    width = ends[-1] + (design.searched & ~design.free).sum()
    basis = Parameters(*(np.zeros((*block.shape[1:], width)) for block in blocks))
    for part, block, end in zip(basis, blocks, ends, strict=True):
        part[..., end - len(block) : end] = np.moveaxis(block, 0, -1)
    return Layout(
        base=guess._replace(Sigma=constant),
        basis=basis,
        process_variance=np.nan_to_num(design.process_variance) if constant.any() else None,
        known_variance=np.diag(np.nan_to_num(design.known_variance)),
        is_sd=(np.trace(basis.Sigma) != 0) | (np.trace(basis.R) != 0),
        unused=(np.arange(width) >= ends[-1]).astype(float),
    )


def plain_starts(design: Design, layout: Layout) -> list[np.ndarray]:
    """The least-squares coefficients, with their errors shared in a few ways between Sigma and R."""
    shares = _OBSERVATION_SHARES if layout.basis.R.any() else (0.0,)
    return [_with_shares(design, layout, np.full(design.size, share)) for share in shares]


def scattered_starts(design: Design, layout: Layout, count: int) -> list[np.ndarray]:
    """Starts at which each state's error is nearly all of one kind, or half of each, and B is any stable one.

    A series without process error follows a smooth path, which may decay, alternate or cycle with the
    others. Each such path can be a peak, far from the least-squares B. The starts are always the same.
    """
    generator, size, starts = np.random.default_rng(0), design.size, []
    units, basis = design.units[:, :size], layout.basis.W[:, :size]
    free, guess = design.free[:, :size], layout.base.W[:, :size]
    lengths = (basis**2).sum(axis=(0, 1))
    for number in range(count):
        shares = generator.choice(_SCATTERED_SHARES, size)
        B = generator.normal(0, generator.choice([0.3, 1.0]) / np.sqrt(size), (size, size)) * units
        np.fill_diagonal(B, np.sin(generator.uniform(-np.pi / 2, np.pi / 2, size)))
        if number % 4 == 0:
            B = guess + (0.9 * np.eye(size) - guess) * generator.random((size, 1))
        B = np.where(free, B, guess)
        B = np.where(free, B * min(1, 0.98 / (np.abs(np.linalg.eigvals(B)).max() + 1e-9)), guess)
        moves = np.einsum("ij,ijk->k", B - guess, basis) / np.where(lengths > 0, lengths, 1.0)
        starts.append(moves + _with_shares(design, layout, shares))
    return starts


def _with_shares(design: Design, layout: Layout, shares: np.ndarray) -> np.ndarray:
    """The x at which observation error has these shares of each state's unexplained variance."""

    def sds(basis: np.ndarray, variances: np.ndarray) -> np.ndarray:
        weights = np.abs(np.diagonal(basis))
        return weights @ np.sqrt(variances) / np.where(weights.any(axis=1), weights.sum(axis=1), 1.0)

    return sds(layout.basis.Sigma, 1 - shares) + sds(layout.basis.R, shares[design.state_of])
