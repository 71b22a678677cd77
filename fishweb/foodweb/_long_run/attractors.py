"""What is known of each point's attractor."""

import dataclasses
from typing import Any

import numpy as np

from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._solvers import status as _status

UNDECIDED, STEADY, PERIODIC, LONG_CYCLE, CHAOTIC = range(5)
_NAMES = ("undecided", "steady", "yearly", "long cycle", "chaotic")
LONGEST_PERIOD = 8
ACCURACY = 1e-3  # Of a long-run mean, as a share of it.
AGREEMENT = 0.25  # Two rough estimates agree if they differ by less than this share.
PRECISE_RTOL = 1e-7  # Its error, added up over ten thousand years, is within the accuracy.


def regime_names(model: Model, regime: np.ndarray, period: np.ndarray) -> np.ndarray:
    own = {"steady": "equilibrium", "long cycle": "cycle"} if model.autonomous else {}
    cycles = (f"{years}-year cycle" for years in range(2, LONGEST_PERIOD + 1))
    names = np.array([*(own.get(name, name) for name in _NAMES), *cycles])
    several = (regime == PERIODIC) & (period > 1)
    return names[np.where(several, len(_NAMES) - 2 + np.nan_to_num(period), regime).astype(int)]


@dataclasses.dataclass
class Attractors:
    """Arrays with points along the last axis, filled in as points are decided."""

    mean: np.ndarray
    min: np.ndarray
    max: np.ndarray
    final: np.ndarray
    status: np.ndarray
    regime: np.ndarray
    period: np.ndarray
    persists: np.ndarray

    @classmethod
    def blank(cls, model: Model, count: int) -> "Attractors":
        def unknown(*rows: int) -> np.ndarray:
            return np.full((*rows, count), np.nan)

        outputs, species = len(model.outputs), len(model.species)
        return cls(
            mean=unknown(outputs),
            min=unknown(outputs),
            max=unknown(outputs),
            final=unknown(len(model.states)),
            status=np.full(count, _status.UNDECIDED, np.int8),
            regime=np.full(count, UNDECIDED, np.int8),
            period=unknown(),
            persists=np.zeros((species, count), bool),
        )

    def fill(self, points: np.ndarray, **values: Any) -> None:
        for name, value in values.items():
            getattr(self, name)[..., points] = value

    def take(self, points: Any) -> "Attractors":
        return Attractors(**{name: values[..., points] for name, values in vars(self).items()})

    @property
    def repeats(self) -> np.ndarray:
        """Whether the attractor is an orbit of a whole number of years."""
        return (self.regime == STEADY) | (self.regime == PERIODIC)
