"""Whether rates that do well for some decades can be kept up, and how near they lie to a collapse."""

import numpy as np
import pandas as pd

from fishweb._core.text import some
from fishweb.foodweb._long_run.horizon import default_horizon, in_words, outcome
from fishweb.foodweb._models.interface import Model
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
    states = np.tile(state[:, None], len(rows))
    found = outcome(batch, np.array(varied).T, states, default_horizon(batch.model))
    table = pd.DataFrame(rows, columns=["parameter", "change"]).assign(
        status=np.array(_status.NAMES)[found.status]
    )
    names = [f"{species}.collapses" for species in batch.model.species]
    return table.join(pd.DataFrame(found.collapses.T, columns=names))


def collapse_warnings(model: Model, table: pd.DataFrame, present: dict[str, str], held: str) -> list[str]:
    """`present` has the biomass output of each species at the start. `held` names the first row's rates."""
    horizon = default_horizon(model)
    warnings, doomed = [], [species for species in present if table[f"{species}.collapses"].iloc[0]]
    if doomed:
        one = len(doomed) == 1
        sense = f": {'it' if one else 'each'} {in_words(horizon)}" if horizon else " in the long run"
        warnings.append(
            f"If {held} are kept up, {some(map(model.label, doomed), 20)} collapse{'s' * one}{sense}"
            + f", however slowly {'it fades' if one else 'they fade'}" * (horizon is None)
            + f". Put a floor under {some(map(present.get, doomed), 3)}, or narrow the ranges."
        )
    for species in (species for species in present if species not in doomed):
        if len(lost := table[table[f"{species}.collapses"]]):
            path, change = min(
                zip(lost["parameter"], lost["change"], strict=True), key=lambda row: abs(row[1])
            )
            warnings.append(
                f"The optimum lies close to a collapse: {model.label(species)} persists under {held}, "
                f"but is lost if {path} is {abs(change):.0%} {'higher' if change > 0 else 'lower'}."
            )
    unknown = np.count_nonzero(table["status"] != "ok")
    if unknown:
        warnings.append(
            f"{unknown} of the {len(table)} long runs at and near {held} failed or did not settle, "
            "so a collapse may have been missed."
        )
    return warnings
