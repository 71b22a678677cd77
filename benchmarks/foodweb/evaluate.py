"""Harvest rules against the default sweep: `python -m benchmarks.foodweb.evaluate [SIDE REPLICATES]`.

The peer is fishweb's own 64 x 64 x 200-year Baltic sweep, at the same tolerance. By default there are 20 x 20
rules, over the sweep's own range of fishing, with 500 replicates of 50 years.
"""

import sys
from functools import partial
from unittest import mock

import numpy as np

import fishweb as fw
from benchmarks._measure import cold_and_warm, peak_megabytes, print_machine, timed
from fishweb.foodweb._solvers import engine

WEB, YEARS = fw.foodweb.baltic(), 50
RULES = {"cod.rule.trigger": 3, "cod.rule.observation_sd": 0.3, "cod.rule.implementation_sd": 0.1}
COD = RULES | {"cod.recruitment_sd": 0.6, "cod.recruitment_autocorrelation": 0.5}
BOTH = COD | {"clupeid.recruitment_sd": 0.6}
# The changes, and the share of the replicates that they get.
CASES = {
    "noise in cod": (COD, 1),
    "noise in both species": (BOTH, 1 / 4),
    "two quotas": (BOTH | {"cod.rule.quota": 1, "clupeid.rule.quota": 1}, 1 / 8),
}


def sweep():
    axis = np.linspace(0, 2, 64)
    return fw.foodweb.sweep(WEB, {"cod.fishing": axis, "clupeid.fishing": axis}, progress=False)


def years_solved(job):
    """A sweep stops each point that has settled, and so solves fewer years than it is asked for."""
    with mock.patch.object(engine, "repeat", wraps=engine.repeat) as repeat:
        job()
    return sum(call.args[3].shape[-1] * call.args[4] for call in repeat.call_args_list)


def evaluate(changes, side, replicates, **options):
    axes = dict.fromkeys(("cod.rule.target", "clupeid.rule.target"), np.linspace(0, 2, side))
    return fw.foodweb.evaluate(WEB, axes, changes=changes, replicates=replicates, progress=False, **options)


def main():
    side, most = map(int, sys.argv[1:] or (20, 500))
    print_machine()
    swept, solved = cold_and_warm(sweep)[1], years_solved(sweep)
    print(f"The default sweep takes {swept:.2f} s, and solves {solved / (64 * 64 * 200):.0%} of its years.")
    for name, (changes, share) in CASES.items():
        replicates = max(2, round(most * share))
        first = timed(partial(evaluate, changes, 2, 2))[0]
        seconds = timed(partial(evaluate, changes, side, replicates))[0]
        year = seconds / (side**2 * replicates * YEARS)
        print(
            f"{name}: first call {first:.1f} s; {side**2} rules x {replicates} replicates in "
            f"{seconds:.1f} s. A year costs {year / (swept / solved):.2f} of the sweep's (target 1.3), and "
            f"400 x 500 x 50 years {1e7 * year / swept:.1f} sweeps (target about 15).",
            flush=True,
        )
    print(f"Peak memory {peak_megabytes():.0f} MB (target 600).")
    usual, exact = (evaluate(BOTH, 5, min(most, 128), rtol=rtol) for rtol in (3e-4, 1e-8))
    errors = [
        float((abs(usual[name] - exact[name]) / exact[f"{name}_se"].where(lambda se: se > 0)).max())
        for name in ("cod.adults", "cod.yield", "clupeid.adults", "clupeid.yield")
    ]
    print(f"The solver's largest error in a mean is {max(errors):.3f} of its Monte Carlo error.")


if __name__ == "__main__":
    main()
