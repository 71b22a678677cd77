"""Gradients, calibration and NUTS against their targets: `python -m benchmarks.calibration [--quick]`."""

import argparse
import time

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import fishweb as fw
from benchmarks._measure import cold_and_warm, print_machine, timed
from benchmarks.foodweb import peers

WEB = fw.foodweb.baltic()
EXAMPLE = fw.datasets.path("calibration")
SCHEDULE = pd.read_csv(EXAMPLE)[["year", "cod.fishing", "clupeid.fishing"]]
TRUTH = {
    "clupeid_food.max_density": 110.0,
    "young_cod_food.max_density": 1.15,
    "clupeid.juvenile.biomass": 17.0,
    "cod.juvenile.biomass": 5.0,
    "cod.small_adult.biomass": 3.5,
}


def gradient():
    import jax
    import jax.numpy as jnp

    paths, schedule = list(WEB.parameters), {path: SCHEDULE[path].to_numpy() for path in SCHEDULE.columns[1:]}
    paths = [path for path in paths if path not in schedule]

    def total_yield(values):
        web = WEB.set(dict(zip(paths, values, strict=True)))
        return fw.foodweb.simulate(web, schedule=schedule)["cod.yield"].sum()

    values = jnp.array([WEB[path] for path in paths])
    value, slope = jax.jit(total_yield), jax.jit(jax.grad(total_yield))
    steps = np.diag(1e-4 * np.asarray(values))
    # A share of exactly 0 or 1 cannot move both ways, so the differences are spared those.
    movable = [at for at, step in enumerate(steps) if step.any() and values[at] != 1]
    points = [np.asarray(values) + side * steps[at] for at in movable for side in (1, -1)]
    _, differences, ends = cold_and_warm(lambda: np.array([value(point) for point in points]), 1)
    cold, warm, exact = cold_and_warm(lambda: np.asarray(slope(values)))
    estimated = (ends[::2] - ends[1::2]) / 2
    gap = np.abs(estimated - (steps @ exact)[movable]).max() / np.abs(estimated).max()
    print(f"Gradient of the yield by {len(paths)} parameters: {warm * 1e3:.0f} ms (first call {cold:.0f} s)")
    print(f"  central differences for {len(movable)} of them: {differences * 1e3:.0f} ms, within {gap:.0e}")
    print(f"  {differences / warm:.1f} times cheaper")


def scipy_outputs(values, rtol):
    """`peers.OUTPUTS` in every year, for the values of the parameters in TRUTH."""

    def field(_, y, cod, clupeid):
        change = peers.rates(y.tolist(), cod, clupeid, lambda x: max(x, 0.0), peers._transition)
        change[0] += 0.1 * (values[0] - 98)
        change[1] += 0.1 * (values[1] - 1)
        return change

    state, outputs = list(peers.START), []
    state[3], state[6], state[7] = values[2:]
    for fishing in (SCHEDULE.to_numpy()[:, 1:] / peers.SEASON).tolist():
        start, accuracy = state + [0.0] * 11, {"rtol": rtol, "atol": peers.ATOL_SHARE * rtol}
        end = solve_ivp(field, (0, peers.SEASON), start, args=fishing, **accuracy).y[:, -1]
        state = peers._spawned(end)
        outputs.append(end[13:])
    return np.array(outputs)


def scipy_fit(observed, rtol):
    def residuals(logs):
        errors = np.log(observed / scipy_outputs(np.exp(logs).tolist(), rtol))
        squares = (errors**2).sum(axis=0)
        # With these weights, least squares is maximum likelihood with a sigma for each series.
        return (errors * np.sqrt(np.exp(np.log(squares).mean()) / squares)).ravel()

    start = np.log([float(WEB[path]) for path in TRUTH])
    found = least_squares(
        lambda x: residuals(x + start - 1), np.ones(5), diff_step=rtol**0.5, ftol=1e-5, xtol=1e-4
    )
    return found.x + start - 1


def calibration(quick):
    noise = 0.05 * np.random.default_rng(0).standard_normal((len(SCHEDULE), len(peers.OUTPUTS)))
    observed = scipy_outputs(list(TRUTH.values()), 1e-8) * np.exp(noise)
    table = SCHEDULE.join(pd.DataFrame(observed, columns=peers.OUTPUTS))

    def ours(**options):
        return fw.foodweb.calibrate(WEB, table, free=list(TRUTH), progress=False, **options)

    cold, several, fit = cold_and_warm(ours, 1 if quick else 3)
    single = cold_and_warm(lambda: ours(starts=1), 1 if quick else 3)[1]
    errors = np.sqrt(np.diag(fit.approximation["covariance"]))
    print(
        f"Five parameters, 30 years: {several:.2f} s by default (first call {cold:.0f} s), "
        f"{single:.2f} s from one start"
    )
    # SciPy gets the loosest tolerance at which it finds the same optimum.
    for rtol in (1e-6,) if quick else (1e-5, 1e-6, 1e-7):
        seconds, logs = timed(lambda rtol=rtol: scipy_fit(observed, rtol))
        gap = np.abs((logs - fit.approximation["centre"]) / errors).max()
        print(
            f"  least_squares around solve_ivp, one start, rtol {rtol:g}: {seconds:.1f} s, "
            f"{gap:.3f} standard errors away"
        )
        if gap < 0.05:
            break
    print(
        f"  {seconds / single:.1f} times faster from one start, "
        f"{seconds / several:.1f} from the default six (target 20)"
    )


def nuts(quick):
    free = pd.read_csv(fw.datasets.files("calibration")[1])["parameter"][:3].tolist()
    sampling = {"chains": 2, "draws": 20, "warmup": 20} if quick else {}
    began = time.perf_counter()
    fit = fw.foodweb.calibrate(WEB, EXAMPLE, free=free, indices=["clupeid.adults"], bayes=True, **sampling)
    seconds, table = time.perf_counter() - began, fit.table
    print(f"NUTS on the bundled example: {seconds:.0f} s with compiling")
    print(
        f"  least effective size {table['ess'].min():.0f}, {table['ess'].min() / seconds:.1f} a second; "
        f"largest R-hat {table['r_hat'].max():.3f}"
    )


if __name__ == "__main__":
    parts = {"gradient": lambda quick: gradient(), "calibration": calibration, "nuts": nuts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    print_machine()
    for name in [arguments.only] if arguments.only else parts:
        parts[name](arguments.quick)
