"""The whole analysis of one line."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishweb.foodweb._tipping.diagram import Diagram
from fishweb.foodweb._tipping.hysteresis_scan import HysteresisScan
from fishweb.foodweb._tipping.seeds import Seeds
from fishweb.foodweb._tipping.system import Line
from fishweb.foodweb._tipping.tables import branch_table, cycle_table, species_ranges
from fishweb.foodweb._tipping.thresholds import exact_thresholds, simulated_invasions, simulated_losses


class Findings(NamedTuple):
    thresholds: list[dict[str, Any]]
    branches: pd.DataFrame
    cycles: pd.DataFrame
    ranges: list[dict[str, Any]]
    warnings: list[str]


def analyse(line: Line, *, sensitivity: bool) -> Findings:
    with np.errstate(all="ignore"):
        seeds = Seeds(line)
        diagram = Diagram(line, seeds.typical_sizes())
        for seed in seeds.attractors + seeds.others:
            diagram.add(seed.state, seed.share, seed.period or 1, exact=seed.period > 0)
        invasions = simulated_invasions(line, seeds)
        scan = HysteresisScan(diagram, [line.share(row[line.path]) for row in invasions])
        scan.explore(seeds.attractors)
        thresholds = exact_thresholds(diagram, scan.losses, sensitivity)
        thresholds += simulated_losses(line, scan.losses) + invasions
        return Findings(
            sorted(thresholds, key=lambda row: row[line.path]),
            branch_table(diagram),
            cycle_table(line, scan.stretches),
            species_ranges(line, scan.stretches),
            list(dict.fromkeys(seeds.warnings + diagram.breaks + scan.doubts)),
        )
