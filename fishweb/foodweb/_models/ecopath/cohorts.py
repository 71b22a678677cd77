"""The stable age structure of a species with stanzas."""

import dataclasses

import numpy as np

from fishweb.foodweb._models.ecopath.inputs import Stanzas

MOST_MONTHS = 6000
_SHARE_KEPT = 0.99999  # Of the last stanza's biomass, in the cohorts that are followed.


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Cohorts:
    """A cohort for each month of age from 0, as in the balanced year."""

    stanzas: Stanzas
    stage: np.ndarray  # The stanza of each cohort, as a position in `stanzas.groups`.
    numbers: np.ndarray
    weights: np.ndarray  # As shares of the asymptotic weight.
    # The rest are sums over each stanza.
    biomass: np.ndarray  # numbers * weights
    appetite: np.ndarray  # numbers * weights ** d
    intake: np.ndarray  # Food per year.


def stable_cohorts(stanzas: Stanzas, biomass: float, qb: float) -> Cohorts:
    """The cohorts that give the leading stanzas this biomass and QB."""
    ages = np.arange(_months_followed(stanzas))
    stage = np.searchsorted(stanzas.first_month, ages, side="right") - 1
    weights = _weight(stanzas, ages / 4)  # A month is 1/12 year, and the rate of catabolism is 3K.
    monthly_loss = (np.array(stanzas.mortality)[stage] + stanzas.accumulation_rate) / 12
    survivors = np.exp(-np.concatenate([[0.0], np.cumsum(monthly_loss[:-1])]))
    numbers = survivors * biomass / np.bincount(stage, survivors * weights)[stanzas.leading]
    masses = np.bincount(stage, numbers * weights)
    masses[stanzas.leading] = biomass  # Not a rounding error away from it.
    appetite = np.bincount(stage, numbers * weights**stanzas.d)
    intake = appetite / appetite[stanzas.leading_qb] * masses[stanzas.leading_qb] * qb
    return Cohorts(
        stanzas=stanzas,
        stage=stage,
        numbers=numbers,
        weights=weights,
        biomass=masses,
        appetite=appetite,
        intake=intake,
    )


def _weight(stanzas: Stanzas, time: np.ndarray) -> np.ndarray:
    return (-np.expm1(-stanzas.k * (1 - stanzas.d) * time)) ** (1 / (1 - stanzas.d))


def _months_followed(stanzas: Stanzas) -> int:
    """Whole years, by Rpath's rule. That takes growth as four times as fast, which barely moves the end."""
    first = stanzas.first_month[-1]
    ages = np.arange(first, MOST_MONTHS)
    loss = (stanzas.mortality[-1] + stanzas.accumulation_rate) / 12
    mass = np.cumsum(np.exp(-loss * (ages - first)) * _weight(stanzas, ages))
    last = max(ages[np.argmax(mass > _SHARE_KEPT * mass[-1])], first + 2)
    return 12 * int(np.ceil(last / 12))
