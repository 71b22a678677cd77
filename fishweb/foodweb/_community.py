"""A web with too many groups for a line and a panel each, which results then report as a whole."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fishweb._core.text import some
from fishweb.foodweb._models.interface import Model

TOTAL_YIELD, DEPLETED = "total_yield", "depleted_groups"
DEPLETED_BELOW = 0.2
MOST_SEPARATE = 8
_LEAST_CHANGE = 0.01


def is_community(model: Model) -> bool:
    many = len(model.species) > MOST_SEPARATE or bool(model.species and model.default_axes)
    return many and not {TOTAL_YIELD, DEPLETED} & {*model.outputs, *model.settable}


def is_fishing(model: Model, path: str) -> bool:
    owner, _, quantity = path.rpartition(".")
    return path in model.fishing_paths or (quantity in ("effort", "fishing") and "." not in owner)


def yields(model: Model) -> list[str]:
    """The outputs that sum to all landings."""
    return [name for name in model.outputs if name.rpartition(".")[2] == "yield" and name.count(".") == 1]


def total_yield(model: Model, outputs: Any) -> Any:
    """It is missing wherever the outputs are."""
    return sum((outputs[name] for name in yields(model)), 0 * outputs[model.outputs[0]])


def movers(ratios: Mapping[str, float]) -> tuple[list[str], list[str]]:
    """The groups that gain and those that lose, each with the largest change first."""
    known = sorted((name for name, ratio in ratios.items() if not np.isnan(ratio)), key=ratios.__getitem__)
    return (
        [name for name in reversed(known) if ratios[name] > 1 + _LEAST_CHANGE],
        [name for name in known if ratios[name] < 1 - _LEAST_CHANGE],
    )


def gains_and_losses(model: Model, ratios: Mapping[str, float]) -> list[str]:
    """Two lines of a summary."""

    def change(ratio: float) -> str:
        if ratio < 0.005:
            return "-100%"
        return f"{ratio - 1:+.0%}" if ratio < 3 else f"{ratio:.3g} times"

    return [
        f"  {verb}: {some((f'{model.label(name)} {change(ratios[name])}' for name in names), 5) or 'none'}."
        for verb, names in zip(("Gain", "Lose"), movers(ratios), strict=True)
    ]
