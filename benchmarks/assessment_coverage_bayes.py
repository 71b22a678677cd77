"""How often the state-space model's 95% intervals hold the truth.

    python -m benchmarks.assessment_coverage_bayes [STOCKS]

The stocks follow Schaefer's curve in yearly steps for 40 years, under the two courses of fishing of
`assessment_coverage`, from K and from 0.3 K. Each is fitted with the start estimated and the default priors.
"""

import sys

import numpy as np
import pandas as pd

import fishweb as fw
from benchmarks._measure import print_machine
from benchmarks.assessment_coverage import COURSES, INDEX_SD, K, Q, R

YEARS, PROCESS_SD = 40, 0.1


def simulate(random, start):
    """A stock's table, and the truth in its last year."""
    depletion, course = COURSES[start]
    rates = np.interp(np.linspace(0, 1, YEARS), np.linspace(0, 1, len(course)), course) * R / 2
    rates *= random.lognormal(0, 0.1, YEARS)
    biomass = [depletion * K]
    for rate in rates[:-1]:
        grown = biomass[-1] * (1 + R * (1 - biomass[-1] / K) - rate)
        biomass.append(grown * random.lognormal(0, PROCESS_SD))
    index = Q * np.array(biomass) * random.lognormal(0, INDEX_SD, YEARS)
    table = pd.DataFrame({"year": 1980 + np.arange(YEARS), "catch": rates * biomass, "index": index})
    truth = {"b_ratio": 2 * biomass[-1] / K, "f_ratio": 2 * rates[-1] / R}
    return table, truth | {"MSY": R * K / 4, "F_MSY": R / 2, "K": K}


def main(count):
    print_machine()
    for seed, start in enumerate(COURSES):
        random = np.random.default_rng(seed)
        tables, truths = zip(*(simulate(random, start) for _ in range(count)), strict=True)
        data = pd.concat(table.assign(stock=f"{number:04}") for number, table in enumerate(tables))
        options = {"initial_depletion": "estimate", "chains": 2, "draws": 1000, "warmup": 500}
        rows = fw.surplus.assess_stocks(data, progress=False, **options).table.sort_values("stock")
        usable = (rows["status"] == "ok").to_numpy()
        rows, truth = rows[usable].reset_index(), pd.DataFrame(truths)[usable].reset_index(drop=True)
        cells = (
            f"{name} {truth[name].between(rows[f'{name}_lower'], rows[f'{name}_upper']).mean():.0%}"
            for name in truth
        )
        print(f"{start}: {usable.sum()} of {count} fitted; {', '.join(cells)}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
