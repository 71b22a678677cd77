"""What is maximised, and the floors that must hold."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from fishweb._core.errors import InputError, check_number
from fishweb.foodweb._community import TOTAL_YIELD, is_community
from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._models.patterns import expanded
from fishweb.foodweb._models.web import check_output_name

# A floor counts as kept to within this share of it, which allows for the solver's error.
SLACK = 1e-4


@dataclasses.dataclass(frozen=True, eq=False)
class Goal:
    """Its methods take outputs along the first axis, so that they serve runs, sweeps and derivatives."""

    model: Model
    weights: dict[str, float]
    floors: dict[str, float]

    @classmethod
    def checked(cls, model: Model, maximise: Any, floors: Any) -> "Goal":
        if not isinstance(maximise, Mapping):
            names = list(maximise) if isinstance(maximise, list | tuple) else [maximise]
            maximise = dict.fromkeys(names, 1.0)
        if not isinstance(floors, Mapping | None):
            raise InputError(f"floors is {floors!r}; give a mapping such as {{'cod.adults': 3}}.")
        if is_community(model):
            maximise = {"*.yield" if name == TOTAL_YIELD else name: each for name, each in maximise.items()}
        maximise, floors = (expanded(given, model.outputs, "output") for given in (maximise, floors or {}))
        for name in (*maximise, *floors):
            check_output_name(model, name)
        weights = {name: check_number(f"The weight of {name}", weight) for name, weight in maximise.items()}
        if not any(weights.values()):
            example = next(filter(None, map(model.yield_of, model.species[::-1])), model.outputs[-1])
            raise InputError(
                f"There is nothing to maximise. Name an output, such as {example}, "
                "with a weight that is not 0."
            )
        least = {name: check_number(f"The floor of {name}", floor, least=0) for name, floor in floors.items()}
        return cls(model, weights, {name: floor for name, floor in least.items() if floor > 0})

    def value(self, outputs: np.ndarray) -> np.ndarray:
        return np.tensordot([self.weights.get(name, 0.0) for name in self.model.outputs], outputs, 1)

    def relative(self, outputs: np.ndarray) -> np.ndarray:
        """Each floored output as a multiple of its floor."""
        rows = [self.model.outputs.index(name) for name in self.floors]
        return (outputs[rows].T / np.array(list(self.floors.values()))).T

    def shortfall(self, lowest: np.ndarray) -> np.ndarray:
        """The largest share by which a floor is missed."""
        return 1 - self.relative(lowest).min(axis=0, initial=1.0)
