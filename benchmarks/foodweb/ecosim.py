"""An Ecopath model's sweep against scalar C with OpenMP and against the NumPy prototype.

python -m benchmarks.foodweb.ecosim [--steps 48] [--model eastern_bering_sea]

The grid is effort against vulnerability, for 50 years. Errors are those of each group's mean biomass, against
a tight run of the C program, and C gets the loosest tolerance at which it is as accurate as fishweb.
"""

import argparse
import ctypes
import importlib.util
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse

import fishweb as fw
from benchmarks._measure import SHARED, cold_and_warm, peak_megabytes, print_machine, timed

MODELS = SHARED / "ecopath" / "models"
YEARS, AVERAGED = 50, 30


def files_of(name):
    return [MODELS / f"{name}_{part}.csv" for part in ("model", "diet")]


def compiled_peer(flows):
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-fno-math-errno", "-fopenmp", "-shared", "-fPIC"]
        source, library = Path(__file__).with_suffix(".c"), f"{folder}/ecosim.so"
        subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", library, "-lm"], check=True)
        function = ctypes.CDLL(library).sweep
    b, matrices = flows.balanced, map(scipy.sparse.csr_array, (flows.eaten.T, flows.eaten))
    arrays = [part for m in matrices for part in (m.indptr.astype("i4"), m.indices.astype("i4"), m.data)]
    vectors = b.biomass, 1 / b.biomass, flows.outside, flows.efficiency, flows.unassimilated, b.m0
    vectors += (flows.landed + flows.discarded).sum(axis=1), flows.pace
    arrays += [
        np.array(x, float, order="C") for x in (*vectors, b.fate.T, (flows.discarded @ b.fleet_fate).T)
    ]

    class Web(ctypes.Structure):
        _fields_ = (("sizes", ctypes.c_int * 2), ("arrays", ctypes.c_void_p * len(arrays)))

    array, whole = np.ctypeslib.ndpointer(float, flags="C"), ctypes.c_int
    function.argtypes = [ctypes.POINTER(Web), whole, array, array, whole, whole, ctypes.c_double, array]

    def run(points, rtol):
        web = Web((flows.count, flows.living), tuple(part.ctypes.data for part in arrays))
        means = np.empty((points.shape[1], flows.count))
        function(web, len(means), *map(np.ascontiguousarray, points), YEARS, AVERAGED, rtol, means)
        return means

    return run


def prototype_seconds(name):
    """For one run by Rpath's default method, or None without the prototype."""
    if not (path := SHARED.parent / "prototypes" / "ecosim.py").exists():
        return None
    spec = importlib.util.spec_from_file_location("prototype", path)
    spec.loader.exec_module(prototype := importlib.util.module_from_spec(spec))
    dynamics = prototype.Ecosim(prototype.balance(prototype.read_rpath(MODELS / name)), 2.0)
    return cold_and_warm(lambda: dynamics.run(YEARS), repeats=2)[1]


def first_result(name):
    """Seconds from starting Python to the default map's table, with nothing cached, and the peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        fw.foodweb.ecopath(*files_of(name)).save(model := f"{folder}/web.toml")
        script = (
            "import atexit, sys; from benchmarks._measure import peak_megabytes;"
            "from fishweb.cli import main;"
            "atexit.register(lambda: print(peak_megabytes())); sys.exit(main())"
        )
        command = [sys.executable, "-c", script, "sweep", "--model", model, "-o", f"{folder}/map.csv"]
        environment = {key: value for key, value in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
        environment["XDG_CACHE_HOME"] = folder
        seconds, done = timed(
            lambda: subprocess.run(command, env=environment, check=True, capture_output=True, text=True)
        )
    return seconds, float(done.stdout.split()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=48)
    parser.add_argument("--model", default="eastern_bering_sea", help="One without stanzas.")
    options = parser.parse_args()
    print_machine()
    web = fw.foodweb.ecopath(*files_of(options.model)).web
    flows, names = web._model.flows, web._model.states
    axes = {"effort": np.linspace(0, 4, options.steps), "vulnerability": np.linspace(1.5, 9.5, options.steps)}
    points = np.array(np.meshgrid(*axes.values(), indexing="ij")).reshape(2, -1)
    peer, count = compiled_peer(flows), points.shape[1]
    exact = peer(points, 1e-10)

    def error(means):
        return np.max(np.abs(means - exact) / (exact + 1e-6 * flows.biomass))

    def report(name, seconds, means):
        print(f"{name:28} {1e3 * seconds / count:8.3f} ms a run, largest error {error(means):.1e}")

    print(f"{options.model}: {flows.count} groups, {len(flows.prey)} links, {count:,} runs of {YEARS} years")
    cold, ours, grid = cold_and_warm(lambda: fw.foodweb.sweep(web, axes, years=YEARS, progress=False))
    means = np.column_stack([grid[name].values.ravel() for name in names])
    report(f"fishweb ({grid.settings['engine']})", ours, means)
    tolerances = 10 ** -np.arange(2, 9.5, 0.5)
    rtol = next((each for each in tolerances if error(peer(points, each)) <= error(means)), tolerances[-1])
    _, theirs, found = cold_and_warm(lambda: peer(points, rtol), repeats=2)
    report(f"scalar C, rtol {rtol:.0e}", theirs, found)
    few = {path: values[:16] for path, values in axes.items()}
    _, plain, small = cold_and_warm(
        lambda: fw.foodweb.sweep(web, few, years=YEARS, engine="vmap", progress=False), repeats=1
    )
    print(f"{'fishweb (vmap)':28} {1e3 * plain / small['status'].size:8.3f} ms a run")
    print(f"fishweb is {theirs / ours:.1f} times as fast as C (target 3); compiling took {cold - ours:.1f} s")
    if seconds := prototype_seconds(options.model):
        print(f"Prototype: {seconds:.2f} s a run, {seconds * count / ours:,.0f} times as long (target 200)")
    seconds, megabytes = first_result(options.model)
    print(
        f"The default map with nothing cached: {seconds:.1f} s (target 20), {megabytes:.0f} MB (target 1,000)"
    )
    print(f"This process: {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    main()
