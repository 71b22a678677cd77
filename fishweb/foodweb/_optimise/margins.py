"""Whether rates that do well for some decades can be kept up, and how near they lie to a collapse."""

import numpy as np
import pandas as pd

from fishweb.foodweb._long_run.search import find_attractors
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch

CHANGES = (0.01, 0.02, 0.05, 0.1, -0.01, -0.02, -0.05, -0.1)


def margins(batch: Batch, rates: np.ndarray, state: np.ndarray) -> pd.DataFrame:
    """Where the web ends from `state` under `rates` (the first row), and with each changed a little."""
    rows, varied = [("", 0.0)], [rates]
    for path, rate in zip(batch.varied, rates, strict=True):
        for change in CHANGES:
            if rate != 0 and batch.model.allowed(path).holds(rate * (1 + change)):
                rows.append((path, change))
                varied.append(rates * (1 + change * (np.array(batch.varied) == path)))
    found = find_attractors(batch, np.array(varied).T, np.tile(state[:, None], len(rows)))
    table = pd.DataFrame(rows, columns=["parameter", "change"]).assign(
        status=np.array(_status.NAMES)[found.status]
    )
    for species, persists in zip(batch.model.species, found.persists, strict=True):
        table[f"{species}.collapses"] = ~persists & (found.status == _status.OK)
    return table


def collapse_warnings(table: pd.DataFrame, present: dict[str, str], held: str) -> list[str]:
    """`present` has the biomass output of each species at the start. `held` names the first row's rates."""
    warnings = []
    for species in present:
        lost = table[table[f"{species}.collapses"]]
        if 0 in lost.index:
            warnings.append(
                f"If {held} are kept up, {species} collapses in the long run, however slowly it fades. "
                f"Put a floor under {present[species]}, or narrow the ranges."
            )
        elif len(lost):
            path, change = min(
                zip(lost["parameter"], lost["change"], strict=True), key=lambda row: abs(row[1])
            )
            warnings.append(
                f"The optimum lies close to a collapse: {species} persists under {held}, but is lost if "
                f"{path} is {abs(change):.0%} {'higher' if change > 0 else 'lower'}."
            )
    unknown = np.count_nonzero(table["status"] != "ok")
    if unknown:
        warnings.append(
            f"{unknown} of the {len(table)} long runs at and near {held} failed or did not settle, "
            "so a collapse may have been missed."
        )
    return warnings
