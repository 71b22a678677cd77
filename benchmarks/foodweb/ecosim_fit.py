"""Fitting 20 vulnerabilities of the Bering Sea: speed beside SciPy, and how often the intervals hold.

    python -m benchmarks.foodweb.ecosim_fit [SEEDS]

The peer is `scipy.optimize.least_squares` around the NumPy prototype in ../shared, by Runge-Kutta steps of
half a month. It is told each series' true error, which fishweb must estimate. Both start once, from 2.
"""

import runpy
import sys
import time

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import fishweb as fw
from benchmarks._measure import SHARED

MODEL = SHARED / "ecopath" / "models" / "eastern_bering_sea"
YEARS, PREDATORS, STEPS = 40, 20, 24
INDEX_SD, CATCH_SD = 0.15, 0.075
EFFORT = 1 + 2 * np.sin(np.pi * np.arange(YEARS) / YEARS) ** 2


def simulated(web, names, seed):
    """Random vulnerabilities, and the surveys and landings that they give."""
    generator = np.random.default_rng(seed)
    truth = {f"{name}.vulnerability": 1 + np.exp(generator.normal(0, 0.9)) for name in names}
    run = fw.foodweb.simulate(web.set(truth), years=YEARS, schedule={"effort": EFFORT}).table
    errors = dict.fromkeys(names, INDEX_SD)
    errors |= {f"{name}.yield": CATCH_SD for name in names if run[f"{name}.yield"].min() > 0}
    series = {name: run[name] * generator.lognormal(0, sd, YEARS) for name, sd in errors.items()}
    return truth, pd.DataFrame({"year": run["year"], "effort": EFFORT, **series})


def by_scipy(web, names, table):
    prototype = runpy.run_path(str(SHARED.parent / "prototypes" / "ecosim.py"))
    balanced = prototype["balance"](prototype["read_rpath"](MODEL))
    model, rows = prototype["Ecosim"](balanced), [web.species.index(name) for name in names]
    landed = [at for at, name in enumerate(names) if f"{name}.yield" in table]
    index, catch = np.log(table[names].to_numpy()), np.log(table[[f"{names[at]}.yield" for at in landed]])
    per_effort = (balanced.landings.sum(axis=1) / balanced.B)[rows][landed]

    def residuals(x):
        for row, value in zip(rows, 1 + np.exp(x), strict=True):
            model.v[(model.pred == row) & (model.prey < model.n)] = value
        biomass, means, h = balanced.B, np.zeros((YEARS, model.n)), 1 / STEPS
        for year in range(YEARS):
            model.effort[:] = EFFORT[year]
            for _ in range(STEPS):
                k1 = model.rate(biomass)
                k2 = model.rate(biomass + h / 2 * k1)
                k3 = model.rate(biomass + h / 2 * k2)
                means[year] += h * (biomass + h * (k1 + k2 + k3) / 6)
                biomass = biomass + h / 6 * (k1 + 2 * k2 + 2 * k3 + model.rate(biomass + h * k3))
        surveys = index - np.log(means[:, rows])
        landings = catch.to_numpy() - np.log(means[:, rows][:, landed] * per_effort * EFFORT[:, None])
        return np.append((surveys - surveys.mean(axis=0)) / INDEX_SD, landings / CATCH_SD)

    # It stops once a step gains under 0.01 in the log-likelihood, which is looser than fishweb's rule.
    found = least_squares(residuals, np.zeros(len(names)), ftol=0.02 / table.iloc[:, 2:].size)
    return 1 + np.exp(found.x)


def main(seeds):
    web = fw.foodweb.ecopath(f"{MODEL}_model.csv", f"{MODEL}_diet.csv").web
    names = [name for name in web._model.headline_outputs if f"{name}.vulnerability" in web._model.settable]
    names, fits, seconds = names[:PREDATORS], [], []
    for seed in [0, *range(seeds)]:
        truth, table = simulated(web, names, seed)
        began = time.perf_counter()
        fit = fw.foodweb.calibrate(web, table, free=list(truth), indices="*", starts=1, progress=False)
        seconds.append(time.perf_counter() - began)
        fits.append(fit.estimates.head(PREDATORS).assign(truth=truth.values(), converged=fit.converged))
    began = time.perf_counter()
    peer = by_scipy(web, names, simulated(web, names, 0)[1])
    slow = time.perf_counter() - began
    print(
        f"First fit {seconds[0]:.1f} s, again {seconds[1]:.2f} s; "
        f"SciPy {slow:.1f} s: {slow / seconds[1]:.0f} times"
    )
    apart = (peer - fits[0]["estimate"]).abs() / (fits[0]["upper"] - fits[0]["lower"])
    print(f"The two differ by at most {apart.max():.2f} of an interval's width")
    every = pd.concat(fits[1:])
    known = every.dropna(subset="lower")
    held = known["truth"].between(known["lower"], known["upper"])
    print(
        f"{seeds} data sets, {every['converged'].mean():.0%} converged: "
        f"{len(every) - len(known)} of {len(every)} undetermined"
    )
    print(f"{held.sum()} of the other {len(known)} intervals hold the truth ({held.mean():.1%})")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
