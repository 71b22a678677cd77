"""The 64 x 64 x 200-year Baltic sweep against its peers: `python -m benchmarks.foodweb.sweep [PART ...]`.

fishweb runs at its default settings. Each peer gets the loosest tolerance at which 90% of the grid's errors
are below 0.05, where 1 is 0.1% plus 1e-4. Jobs take turns, and each one's best time counts, so that a machine
whose speed wanders is fair to all. The parts are warm, process and python; all by default.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import fishweb as fw
from benchmarks._measure import cold_and_warm, print_machine, timed
from benchmarks.foodweb import peers
from benchmarks.foodweb.growth import web_of
from fishweb._core.runtime import core_count

AXIS = np.linspace(0, 2, 64)
VARY = {"cod.fishing": AXIS, "clupeid.fishing": AXIS}
POINTS = np.array(np.meshgrid(AXIS, AXIS, indexing="ij")).reshape(2, -1)
TOLERANCES = (3e-4, 2e-4, 1.5e-4, 1e-4, 7e-5, 5e-5, 3e-5, 2e-5, 1e-5, 3e-6, 1e-6)
WEB = fw.foodweb.baltic()


def errors(means, exact):
    """Each point's worst error, where 1 is the reference's tolerance of 0.1% plus 1e-4."""
    return (np.abs(means - exact) / (1e-3 * np.abs(exact) + 1e-4)).max(axis=1)


def loosest(peer, exact, sample=slice(None)):
    for rtol in TOLERANCES:
        if np.quantile(errors(peer(*POINTS[:, sample], rtol), exact[sample]), 0.9) < 0.05:
            return rtol
    raise SystemExit("A peer does not reach the accuracy.")


def ours(vary=VARY, **options):
    grid = fw.foodweb.sweep(WEB, vary, progress=False, **options)
    return np.column_stack([grid[name].values.ravel() for name in peers.OUTPUTS])


def report(name, seconds, note):
    print(f"{name:34}{seconds:8.2f} s  {note}", flush=True)


def in_turns(jobs, rounds=3):
    """The best time and the value of each job."""
    runs = [{name: timed(job) for name, job in jobs.items()} for _ in range(rounds)]
    return {name: (min(run[name][0] for run in runs), runs[0][name][1]) for name in jobs}


def warm(exact, scalar):
    vectorised = peers.in_c("vectorised")
    rtol = loosest(vectorised, exact)
    ours_90 = np.quantile(errors(ours(), exact), 0.9)
    matched = next(
        r for r in TOLERANCES if np.quantile(errors(vectorised(*POINTS, r), exact), 0.9) <= ours_90
    )
    jobs = {
        "scalar C": scalar,
        "vectorised C": partial(vectorised, *POINTS, rtol),
        "vectorised C, at our error": partial(vectorised, *POINTS, matched),
        "fishweb": ours,
        "fishweb, float32": partial(ours, precision="float32"),
        "fishweb, long run": partial(ours, long_run=True),
    }
    print(f"vectorised C runs at rtol {rtol:g}, and at {matched:g} to match fishweb's error")
    times = in_turns(jobs, rounds=4)
    for name, (seconds, means) in times.items():
        error = (
            "" if "long" in name else f"; 90% of errors below {np.quantile(errors(means, exact), 0.9):.3f}"
        )
        speeds = (f"{times[peer][0] / seconds:.2f} times {peer}" for peer in ("scalar C", "vectorised C"))
        report(name, seconds, ", ".join(speeds) + error)
    print("Targets: 1.3 times vectorised C; float32 7 times scalar C; the long run 1 times scalar C")


def process(*command, cache=None):
    """Run fishweb as a user would, with the given cache or an empty one. Returns its peak megabytes."""
    measured = (
        "import atexit, fishweb.cli, benchmarks._measure as m\n"
        "atexit.register(lambda: print(m.peak_megabytes())); fishweb.cli.main()"
    )
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {
            "XDG_CACHE_HOME": cache or folder,
            "PYTHONPATH": str(Path(__file__).parents[2]),
        }
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        arguments = [sys.executable, "-c", measured, *command]
        done = subprocess.run(arguments, cwd=folder, env=environment, capture_output=True, check=True)
    return float(done.stdout.split()[-1])


def whole_processes(scalar):
    with tempfile.TemporaryDirectory() as cache:
        web_of(21).save(f"{cache}/large.toml")
        process("sweep", cache=cache)
        first = (
            "--model",
            f"{cache}/large.toml",
            "--vary",
            "predator0.fishing=0:2:8",
            "--years",
            "10",
            "-o",
            "a.csv",
        )
        jobs = {
            "scalar C": scalar,
            "sweep, cache warm (target 1.1)": partial(process, "sweep", cache=cache),
            "sweep, nothing cached": partial(process, "sweep"),
            "long run, nothing cached (3)": partial(process, "sweep", "--long-run"),
            "21 species, nothing cached (3)": partial(process, "sweep", *first),
        }
        times = in_turns(jobs)
    c = times.pop("scalar C")[0]
    for name, (seconds, megabytes) in times.items():
        report(name, seconds, f"the time of {seconds / c:.2f} scalar C sweeps; {megabytes:.0f} MB")


def against_python(exact, warm):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(core_count()) as threads, ProcessPoolExecutor(core_count(), spawn) as pool:
        tiled = peers.with_vmap(threads)
        rtol = loosest(tiled, exact, slice(None, None, 17))
        print(f"diffrax runs at rtol {rtol:g}")
        for name, peer, count, tolerance in (
            ("plain vmap", peers.with_vmap(), 1024, rtol),
            ("vmap in tiles on threads", tiled, 256, rtol),
            ("solve_ivp", peers.with_scipy(pool), 8, 1e-4),
        ):
            sample = np.random.default_rng(0).choice(POINTS.shape[1], count, replace=False)
            peer(*POINTS[:, sample], 1e-2)  # Compiles, or starts the processes.
            seconds, means = timed(partial(peer, *POINTS[:, sample], tolerance))
            seconds *= POINTS.shape[1] / count
            note = f"scaled from {count} points; median error {np.median(errors(means, exact[sample])):.3f}"
            report(name, seconds, f"{note}; fishweb is {seconds / warm:.1f} times as fast")


def main():
    parts = sys.argv[1:] or ["warm", "process", "python"]
    print_machine()
    exact, c = peers.in_c("vectorised")(*POINTS, 1e-9), peers.in_c("scalar")
    rtol = loosest(c, exact)
    print(f"scalar C runs at rtol {rtol:g}")
    if "warm" in parts:
        warm(exact, partial(c, *POINTS, rtol))
    if "process" in parts:
        whole_processes(partial(c, *POINTS, rtol))
    if "python" in parts:
        against_python(exact, cold_and_warm(ours)[1])


if __name__ == "__main__":
    main()
