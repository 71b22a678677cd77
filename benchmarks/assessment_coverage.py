"""How often the continuous model's 95% intervals hold the truth: `python -m benchmarks.assessment_coverage`.

The stocks come from a simulator that shares no code with the model, and takes four steps to each of its one.
They follow Schaefer's curve for 40 years, from K or from 0.3 K, with slight or moderate process noise. F
wanders about a course that rises to about twice F_MSY and falls again. Each stock is fitted at the defaults,
which estimate the shape and the start, and again with the prior for the process spread that fishweb suggests.
"""

import argparse

import numpy as np

from benchmarks._measure import print_machine
from fishweb.surplus._assess.continuous import (
    Catches,
    Index,
    Observations,
    Options,
    read_priors,
    summarise_stocks,
)

R, K, Q = 0.5, 10_000.0, 0.01
F_SD, INDEX_SD, CATCH_SD = 0.1, 0.15, 0.05
STEPS, CYCLE = 64, 40
# The first B/K, and F/F_MSY at even intervals through the series, or each CYCLE years of a longer one.
COURSES = {"unfished": (1.0, [0.1, 1, 2, 1.2, 0.6, 0.8]), "depleted": (0.3, [1.8, 1.2, 0.4, 0.6, 1.6, 1.1])}
FITS = {"defaults": {}, "with the prior": {"process_sd": "lognormal(0.15, 0.5)"}}


def simulate(random, *, years=40, start="unfished", process_sd=0.1):
    """A stock's observations, and the truth at the end of its last year."""
    depletion, course = COURSES[start]
    dt, times = 1 / STEPS, np.arange(years * STEPS) / STEPS
    aim = np.interp(times % CYCLE / min(years, CYCLE), np.linspace(0, 1, len(course)), course) * R / 2
    shocks = random.normal(size=(len(times), 2)) * np.sqrt(dt) * [process_sd, F_SD]
    biomass, drift, path = depletion * K, 0.0, []
    for level, (shock, f_shock) in zip(aim.tolist(), shocks.tolist(), strict=True):
        f = level * np.exp(drift)
        path.append((biomass, f))
        biomass *= np.exp((R * (1 - biomass / K) - f - process_sd**2 / 2) * dt + shock)
        drift += f_shock - 0.2 * drift * dt
    biomass, f = np.array(path).T
    catch = (f * biomass).reshape(years, STEPS).mean(1) * random.lognormal(0, CATCH_SD, years)
    index, starts = Q * biomass[::STEPS] * random.lognormal(0, INDEX_SD, years), 1980.0 + np.arange(years)
    stock = Observations(start, Catches(starts, np.ones(years), catch), (Index("index", starts, index),))
    # The reference points under noise, for n = 2.
    rate, variance, now = R / 2, process_sd**2, -STEPS // 16
    b_msy = K / 2 * (1 - variance / (rate * (2 - rate) ** 2))
    f_msy = rate - (1 - rate) * variance / (2 - rate) ** 2
    msy = R * K / 4 * (1 - variance / (1 - (1 - rate) ** 2))
    truth = {"b_ratio": biomass[now] / b_msy, "f_ratio": f[now] / f_msy, "MSY": msy, "F_MSY": f_msy, "K": K}
    return stock, truth


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stocks", type=int, default=400, help="for each start and level of noise")
    count = parser.parse_args().stocks
    print_machine()
    error = (0.95 * 0.05 / count) ** 0.5
    print(f"The share of intervals that hold the truth (standard error {error:.1%}), and the median error")
    for seed, (sd, start) in enumerate((sd, start) for sd in (0.02, 0.1) for start in COURSES):
        random = np.random.default_rng(seed)
        cases = [simulate(random, start=start, process_sd=sd) for _ in range(count)]
        for label, priors in FITS.items():
            table = summarise_stocks([stock for stock, _ in cases], Options(priors=read_priors(priors, [])))
            usable, cells = (table["status"] == "ok").to_numpy(), []
            for name in cases[0][1]:
                truth, rows = np.array([truth[name] for _, truth in cases])[usable], table[usable]
                held = (rows[f"{name}_lower"] <= truth) & (truth <= rows[f"{name}_upper"])
                cells.append(f"{name} {held.mean():.0%} ({np.median(rows[name] / truth) - 1:+.0%})")
            warned = table["warnings"].str.contains("process spread is").sum()
            print(
                f"Process spread {sd}, {start}, {label}: {usable.sum()} fitted, {warned} warned of the spread"
            )
            print("  " + ", ".join(cells))


if __name__ == "__main__":
    main()
