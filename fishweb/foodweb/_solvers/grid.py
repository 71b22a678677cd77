"""A grid of parameter values, checked and numbered point by point."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fishweb._core.errors import InputError
from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._models.web import FoodWeb, checked_values

MOST_POINTS = 10_000_000
MOST_BYTES = 4e9


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    axes: dict[str, np.ndarray]

    @classmethod
    def checked(cls, model: Model, vary: Any, *, numbers_per_point: int) -> "Grid":
        if not isinstance(vary, Mapping) or not vary:
            raise InputError('Name what to vary and its values, such as {"cod.fishing": [0, 0.5, 1]}.')
        grid = cls({path: checked_values(model, path, values, ndim=1) for path, values in vary.items()})
        most = min(MOST_POINTS, int(MOST_BYTES / 8 / numbers_per_point))
        if grid.size > most:
            raise InputError(
                f"The grid has {grid.size:,} points, and the limit for this model is {most:,}. "
                "Use fewer values, or split the grid."
            )
        for path, values in grid.axes.items():
            distinct, counts = np.unique(values, return_counts=True)
            if counts.max() > 1:
                raise InputError(f"{path} has the value {distinct[counts.argmax()]:g} twice. Give each once.")
        return grid

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def at(self, points: Any) -> np.ndarray:
        """The parameters at the numbered points, as (parameters, points)."""
        if not self.axes:
            return np.empty((0, len(points)))
        positions = np.unravel_index(np.asarray(points), self.shape)
        return np.array([values[index] for values, index in zip(self.axes.values(), positions, strict=True)])

    def coordinates(self, web: FoodWeb) -> dict[str, Any]:
        return {path: (path, values, {"units": web._unit(path)}) for path, values in self.axes.items()}
