"""MAR search and bootstrap against NumPy loops, and the Kalman fit against statsmodels."""

import argparse
import inspect
import time
import warnings

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEModel

import fishweb as fw
from benchmarks._measure import cold_and_warm, peak_megabytes, print_machine, timed
from fishweb.mar._fit import least_squares, likelihood
from fishweb.mar._fit import search as _search
from fishweb.mar._fit.api import _set_up
from fishweb.mar._model.arguments import checked_fit_options


def simulated(size, years=40, noise=0.0, gaps=0.0):
    generator = np.random.default_rng(0)
    B = 0.6 * np.eye(size) - 0.2 * np.eye(size, k=1)
    u = generator.standard_normal((years, size))
    x = generator.multivariate_normal(np.zeros(size), 0.015 + 0.035 * np.eye(size), years) - 0.2 * u
    for year in range(1, years):
        x[year] += B @ x[year - 1]
    x += noise * generator.standard_normal(x.shape)
    x[1:-1][generator.random((years - 2, size)) < gaps] = np.nan
    columns = {f"s{k}": np.exp(x[:, k]) for k in range(size)}
    columns |= {f"s{k}.exploitation": 0.5 + 0.05 * u[:, k] for k in range(size)}
    return pd.DataFrame({"year": np.arange(years), **columns})


def design_of(table, **options):
    """The model that `fit` would estimate, so that the timings leave out reading and reporting."""
    arguments = inspect.signature(fw.mar.fit).bind(table, **options)
    arguments.apply_defaults()
    return _set_up(table, checked_fit_options(arguments.kwargs))[1]


def numpy_gls(AA, YA, YY, free):
    """Iterated GLS from sums of products, until ln|E'E| settles."""
    rows, columns = np.nonzero(free)
    pairs, products = np.ix_(rows, rows), AA[np.ix_(columns, columns)]
    W, precision, last = np.zeros(free.shape), np.eye(len(free)), np.inf
    while True:
        W[free] = np.linalg.solve(precision[pairs] * products, (precision @ YA)[free])
        cross = W @ YA.T
        EE = YY - cross - cross.T + W @ AA @ W.T
        precision, now = np.linalg.inv(EE), np.linalg.slogdet(EE)[1]
        if last - now < 1e-12:
            return W, now
        last = now


def numpy_search(design):
    A, Y = design.regressors, design.y[1:]
    sums, count = (A.T @ A, Y.T @ A, Y.T @ Y), design.searched.sum()
    penalties, aicc = design.penalty(np.arange(design.free.size + 1)), []
    for number in range(2**count):
        free = design.free.copy()
        free[design.searched] = number >> np.arange(count) & 1
        aicc.append(
            len(Y) * (numpy_gls(*sums, free)[1] - design.size * np.log(len(Y))) + penalties[free.sum()]
        )
    return np.sort(aicc)


def numpy_bootstrap(design, replicates):
    A, Y, size = design.regressors, design.y[1:], design.size
    W = numpy_gls(A.T @ A, Y.T @ A, Y.T @ Y, design.free)[0]
    residuals = Y - A @ W.T
    residuals -= residuals.mean(axis=0)
    generator, batch = np.random.default_rng(0), least_squares.REBUILT_AT_ONCE
    sizes = [min(batch, replicates - first) for first in range(0, replicates, batch)]
    B, push, draws = W[:, :size], design.inputs[1:] @ W[:, size:].T, []
    for picks in np.hstack([generator.integers(len(Y), size=(len(Y), count)) for count in sizes]).T:
        x = np.vstack([design.y[:1], push + residuals[picks]])
        for year in range(1, len(x)):
            x[year] += B @ x[year - 1]
        A = np.hstack([x[:-1], design.inputs[1:]])
        draws.append(numpy_gls(A.T @ A, x[1:].T @ A, x[1:].T @ x[1:], design.free)[0])
    return np.array(draws)


class NoisyMar(MLEModel):
    """Full B, diagonal D and Sigma, one observation variance, and fishweb's treatment of the first year."""

    def __init__(self, design):
        size, self.design = design.size, design
        super().__init__(design.y, k_states=size, loglikelihood_burn=1)
        self["design"] = self["selection"] = np.eye(size)
        self.ssm.initialize_known(np.nanmean(design.y, axis=0), np.diag(4 * design.spread**2))
        self.next_rates = np.roll(design.inputs, -1, axis=0).T

    def update(self, params, **options):
        params, size = super().update(params, **options), self.k_states
        B, D, sd, noise = np.split(params, size * size + np.array([0, size, 2 * size]))
        self["transition"], self["state_intercept"] = B.reshape(size, size), D[:, None] * self.next_rates
        self["state_cov"], self["obs_cov"] = np.diag(sd**2), noise**2 * np.eye(size)

    def maximum(self):
        guess, left = likelihood.first_guess(self.design)
        size, sd = self.k_states, self.design.spread * np.sqrt(left / 2)
        start = np.concatenate([guess.W[:, :size].ravel(), np.diag(guess.W[:, size:]), sd, [sd.mean()]])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return self.loglike(self.fit(start, disp=False, maxiter=500, return_params=True))


def compare(name, ours, theirs, peer, target, difference, repeats):
    cold, warm, found = cold_and_warm(ours, repeats)
    peer_seconds, expected = min((timed(theirs) for _ in range(repeats)), key=lambda run: run[0])
    print(
        f"{name}: {warm * 1e3:.1f} ms warm ({cold - warm:.1f} s to compile); "
        f"{peer} {peer_seconds * 1e3:.0f} ms; "
        f"ratio {peer_seconds / warm:.1f} (target {target}); {difference(found, expected)}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="One repeat, and 1/32 of the five-series search."
    )
    parser.add_argument("--cpu", action="store_true", help="Count CPU seconds, for use on a busy machine.")
    arguments = parser.parse_args()
    repeats = 1 if arguments.quick else 3
    if arguments.cpu:
        time.perf_counter = time.process_time
    print_machine()

    four = design_of(simulated(4))
    compare(
        "Search of 4,096 models",
        lambda: _search.search(four, progress=False).models["aicc"].to_numpy(),
        lambda: numpy_search(four),
        "NumPy loop",
        "at least 10",
        lambda ours, theirs: f"AICc differs by {np.abs(ours - theirs[: len(ours)]).max():.0e}",
        repeats,
    )
    compare(
        "500 bootstrap refits of four series",
        lambda: least_squares.estimate(four, replicates=500, generator=np.random.default_rng(0)).draws.W,
        lambda: numpy_bootstrap(four, 500),
        "NumPy loop",
        "at least 10",
        lambda ours, theirs: f"coefficients differ by {np.abs(ours - theirs).max():.0e}",
        repeats,
    )

    forced = ["B[s0,*]", "B[s1,s2]"] if arguments.quick else []
    seconds, fit = timed(lambda: fw.mar.fit(simulated(5), search=True, force=forced))
    print(
        f"Five-series fit with a search of {fit.statistics['models']:,} models: {seconds:.1f} s in all; "
        f"peak memory {peak_megabytes():.0f} MB (target under 2,000)"
    )

    options = {"process_covariance": "diagonal", "observation_error": "equal"}
    noisy = design_of(simulated(3, years=50, noise=0.2, gaps=0.1), **options)
    peer = NoisyMar(noisy)

    def log_likelihood(estimate):
        W, size = estimate.point.W, noisy.size
        variances = np.append(np.diag(estimate.point.Sigma), estimate.point.R[0, 0])
        return peer.loglike(np.concatenate([W[:, :size].ravel(), np.diag(W[:, size:]), np.sqrt(variances)]))

    compare(
        "Kalman fit of three noisy series with gaps",
        lambda: likelihood.estimate(noisy, replicates=0, generator=np.random.default_rng(0), progress=False),
        peer.maximum,
        "statsmodels from one start",
        "at least 1",
        lambda ours, theirs: f"log-likelihood {log_likelihood(ours):.6f} against {theirs:.6f}",
        repeats,
    )


if __name__ == "__main__":
    main()
