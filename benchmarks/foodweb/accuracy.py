"""The default sweep's errors on seeded random webs: `python -m benchmarks.foodweb.accuracy [FIRST END]`.

The exact means are 200 plain years at rtol 1e-9. For one point of each web, SciPy checks those in turn.
"""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import tomli_w

import fishweb as fw
from benchmarks.foodweb.random_webs import random_web, scipy_run
from fishweb._core.runtime import core_count
from fishweb.foodweb._models.web import from_toml
from fishweb.foodweb._solvers.batch import Batch

NUDGE = 1e-4


def exact_means(web, vary):
    """The means, a measure of the distance from them, and whether each point is insensitive to its start."""
    batch = Batch.of(web, list(vary), rtol=1e-9)
    model, varied = batch.model, np.reshape(np.meshgrid(*vary.values(), indexing="ij"), (len(vary), -1))
    start = batch.start(varied)
    exact, nudged = (
        batch.advance(varied, start * (1 + nudge * np.cos(np.arange(len(start))))[:, None], 200)
        .outputs[80:]
        .mean(0)
        for nudge in (0, NUDGE)
    )
    owners = [[model.species_of(name) or name for name in names] for names in (model.outputs, model.states)]
    # An output that has fallen below 0.1% of its species' start is measured against that.
    size = np.maximum(exact, 1e-3 * np.equal.outer(*owners) @ start)

    def distance(means):
        return (np.abs(means - exact) / size).max(axis=0)

    return exact, distance, distance(nudged) < 3 * NUDGE


def sweep_errors(web, vary, **options):
    """The worst output's relative error, at each point that is insensitive to its start."""
    _, distance, insensitive = exact_means(web, vary)
    grid = fw.foodweb.sweep(web, vary, progress=False, **options)
    return distance(np.array([grid[name].values.ravel() for name in web.outputs]))[insensitive]


def measure(seed):
    model = random_web(seed)
    web = from_toml(tomli_w.dumps(model))
    errors = sweep_errors(web, {f"{name}.fishing": np.linspace(0, 2, 6) for name in web.species[-2:]})
    _, distance, insensitive = exact_means(web, {"season_days": [model["season_days"]]})
    if not insensitive[0]:
        return errors, np.nan
    by_scipy = scipy_run(model, 200)
    return errors, distance(np.array([[by_scipy[name][80:].mean()] for name in web.outputs]))[0]


def describe(name, errors):
    shares = f"95% below {np.quantile(errors, 0.95):.3%}, {np.mean(errors < 1e-3):.1%} below 0.1%"
    print(f"{name}: {len(errors):,} insensitive points; {shares}, the worst {errors.max():.3%}", flush=True)


def main():
    seeds = range(*map(int, sys.argv[1:] or (100, 116)))
    with ProcessPoolExecutor(core_count(), multiprocessing.get_context("spawn")) as pool:
        errors, checks = zip(*pool.map(measure, seeds), strict=True)
    describe(f"{len(seeds)} random webs", np.concatenate(errors))
    for seed, its in zip(seeds, errors, strict=True):
        if len(its) and its.max() > 1e-3:
            describe(f"  web {seed}", its)
    print(f"SciPy agrees with the exact means of {np.isfinite(checks).sum()} webs to {np.nanmax(checks):.0e}")
    rates = np.linspace(0, 2, 16)
    for density in (50, 98, 130, 160):
        web = fw.foodweb.baltic().set({"clupeid_food.max_density": density})
        describe(
            f"Baltic at productivity {density}",
            sweep_errors(web, {"cod.fishing": rates, "clupeid.fishing": rates}),
        )


if __name__ == "__main__":
    main()
