"""The attractor that a start really ends on, for many points at once."""

from fishweb.foodweb._long_run.attractors import Attractors, regime_names
from fishweb.foodweb._long_run.invasion import invasion_rates
from fishweb.foodweb._long_run.long_run import LongRun
from fishweb.foodweb._long_run.search import LONGEST_RUN, find_attractors

__all__ = [
    "LONGEST_RUN",
    "Attractors",
    "LongRun",
    "find_attractors",
    "invasion_rates",
    "regime_names",
]
