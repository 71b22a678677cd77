"""What the continuous-time model is given: observations at times in decimal years, and options."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from fishweb.inference import Prior

WHOLE_STOCK_PRIORS = (
    "r",
    "K",
    "MSY",
    "n",
    "initial_depletion",
    "initial_f",
    "process_sd",
    "f_sd",
    "catch_sd",
    "beta",
)
"""`n` is the shape plus 1, `f_sd` the yearly spread of ln F, and `beta` is `catch_sd / f_sd`."""
INDEX_PRIORS = ("q", "observation_sd", "alpha")
"""Each is for every index, or for one as `q[survey]`. `alpha` is `observation_sd / process_sd`."""


@dataclasses.dataclass(frozen=True, eq=False)
class Catches:
    """The total catch over intervals that do not overlap, each at most a year long.

    A value that is NaN or zero is a gap, and is estimated. A weight multiplies the spread of its
    observation's log, so a larger weight means a less certain value; NaN means 1.
    """

    starts: np.ndarray
    lengths: np.ndarray
    values: np.ndarray
    weights: np.ndarray | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Index:
    """An index of biomass. Gaps and weights are as in `Catches`. A robust index may hold outliers."""

    name: str
    times: np.ndarray
    values: np.ndarray
    weights: np.ndarray | None = None
    robust: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class Observations:
    """One stock's data. An index may begin before the catch, and end after it."""

    name: str
    catch: Catches
    indices: tuple[Index, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Options:
    """The model's assumptions.

    Attributes:
        shape: The Pella-Tomlinson p (1 is Schaefer's curve, 0 Fox's), or None to estimate it.
        initial_depletion: B/K when the data begin, or None to estimate it.
        priors: By the names in `WHOLE_STOCK_PRIORS` and `INDEX_PRIORS`. None switches a default off.
        robust_catch: Whether the catches may hold outliers.
    """

    shape: float | None = None
    initial_depletion: float | None = None
    priors: Mapping[str, Prior | None] = dataclasses.field(default_factory=dict)
    robust_catch: bool = False
