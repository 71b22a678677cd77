"""What the author of an Ecopath model gives."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from fishweb._core.errors import InputError

CONSUMER, PRODUCER, DETRITUS = 0.0, 1.0, 2.0  # A type between 0 and 1 is a mixotroph's share of production.
MOST_GROUPS = 300
MOST_FLEETS = 300
# The numbers that each group has, under their keys in a model file, and as Ecopath's users know them.
QUANTITIES = {
    "biomass": "biomass",
    "pb": "PB",
    "qb": "QB",
    "ee": "EE",
    "pq": "ProdCons",
    "accumulation": "biomass accumulation",
    "accumulation_rate": "biomass accumulation rate",
    "unassimilated": "unassimilated share",
    "detritus_import": "detritus import",
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Stanzas:
    """One species whose ages are split among several groups. The tuples run from young to old."""

    name: str
    groups: tuple[int, ...]
    first_month: tuple[int, ...]
    mortality: tuple[float, ...]  # Z, per year.
    leading: int  # The stanza whose biomass is given,
    leading_qb: int  # and that whose QB is.
    k: float  # Von Bertalanffy's K, per year.
    d: float = 2 / 3  # Consumption goes with weight to this power.
    maturity_weight: float  # As a share of the asymptotic weight.
    accumulation_rate: float = 0.0  # BA/B, per year.
    recruitment_power: float = 1.0


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Inputs:
    """The living groups come first, then the pools of detritus. Flows are per year.

    NaN marks what the balance is to find, and can occur only in biomass, pb, qb, ee and pq.
    """

    name: str = "Ecopath model"
    biomass_unit: str = ""
    groups: tuple[str, ...]
    fleets: tuple[str, ...]
    types: np.ndarray
    biomass: np.ndarray
    pb: np.ndarray
    qb: np.ndarray
    ee: np.ndarray
    pq: np.ndarray
    accumulation: np.ndarray
    accumulation_rate: np.ndarray  # Times the biomass, this adds to the accumulation.
    unassimilated: np.ndarray
    detritus_import: np.ndarray
    diet: np.ndarray  # [prey, predator], with a last row for imported food.
    fate: np.ndarray  # [group, pool]
    fleet_fate: np.ndarray  # [fleet, pool]
    landings: np.ndarray  # [group, fleet]
    discards: np.ndarray  # [group, fleet]; those that die.
    stanzas: tuple[Stanzas, ...] = ()
    # The settings of the dynamics that are not at their defaults, by path.
    parameters: Mapping[str, float] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        # One layout in memory, so that sums round alike whichever file the model came from.
        for field in dataclasses.fields(self):
            if field.type is np.ndarray:
                values = np.array(getattr(self, field.name), dtype=float, order="C")
                values.flags.writeable = False
                object.__setattr__(self, field.name, values)

    @property
    def living(self) -> int:
        return int(np.sum(self.types < DETRITUS))


def check_size(groups: int, fleets: int) -> None:
    """Readers call this before they make any matrix."""
    for count, most, noun in ((groups, MOST_GROUPS, "groups"), (fleets, MOST_FLEETS, "fleets")):
        if count > most:
            raise InputError(f"the model has {count:,} {noun}, and the limit is {most}. Merge some of them.")
