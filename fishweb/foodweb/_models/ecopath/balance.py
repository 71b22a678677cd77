"""Ecopath's mass balance: for each living group, B PB EE = predation + catch + accumulation."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.foodweb._models.ecopath.checks import check_inputs
from fishweb.foodweb._models.ecopath.cohorts import Cohorts, stable_cohorts
from fishweb.foodweb._models.ecopath.inputs import PRODUCER, Inputs
from fishweb.foodweb._models.ecopath.names import fleet_paths, group_paths

DETRITUS_TURNOVER = 0.5  # Per year, for a pool with neither biomass nor PB; as in Rpath.
_ROUNDING = 1e-9


class TooLittleKnown(InputError):
    """Some groups lack a number that, were they stanzas, would follow from their leading stanza."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Balanced:
    """Every flow of the balanced year, with no NaN. What `Inputs` has too means the same here."""

    inputs: Inputs
    groups: tuple[str, ...]
    fleets: tuple[str, ...]
    paths: tuple[str, ...]
    fleet_paths: tuple[str, ...]
    types: np.ndarray
    living: int
    biomass: np.ndarray
    pb: np.ndarray  # For a pool, inflow / biomass.
    qb: np.ndarray  # 0 for producers and pools.
    ee: np.ndarray
    m0: np.ndarray
    trophic_level: np.ndarray
    accumulation: np.ndarray  # 0 for pools.
    unassimilated: np.ndarray
    detritus_import: np.ndarray  # It enters its own pool.
    diet: np.ndarray  # A mixotroph's is multiplied by 1 - type.
    consumption: np.ndarray  # diet * biomass * qb
    fate: np.ndarray  # Without any loop of pools from which nothing could leave.
    fleet_fate: np.ndarray
    landings: np.ndarray
    discards: np.ndarray
    cohorts: tuple[Cohorts, ...]

    @property
    def unbalanced(self) -> np.ndarray:
        """The groups from which more is taken than they produce, the worst first."""
        order = np.argsort(-self.ee, kind="stable")
        return order[(self.ee[order] > 1 + _ROUNDING) | (self.pb[order] < 0)]


def balance(inputs: Inputs) -> Balanced:
    """Find each group's missing biomass, EE or PB. Where none is missing, EE is found anew."""
    check_inputs(inputs)
    living = inputs.living
    biomass, pb, qb, cohorts = _known_rates(inputs)
    has_biomass = ~np.isnan(biomass)
    diet = inputs.diet * np.where(inputs.types < PRODUCER, 1 - inputs.types, 0)
    alive, caught = np.arange(len(pb)) < living, (inputs.landings + inputs.discards).sum(axis=1)
    removed = caught + inputs.accumulation
    biomass[:living] = _biomasses(inputs, biomass[:living], pb[:living], diet * qb, removed[:living])
    consumption = diet * np.nan_to_num(biomass) * qb
    accumulation = np.where(alive, inputs.accumulation + inputs.accumulation_rate * biomass, 0)
    taken = consumption[:-1].sum(axis=1) + caught + accumulation
    ee = inputs.ee.copy()
    for at in range(living):
        if np.isnan(pb[at]):
            pb[at] = taken[at] / (biomass[at] * ee[at])
            if not pb[at] > 0:
                raise InputError(
                    f"nothing eats or catches {inputs.groups[at]}, so its PB cannot be found. Give it."
                )
        elif has_biomass[at]:
            ee[at] = taken[at] / (biomass[at] * pb[at])

    fate = _with_way_out(inputs.fate, living)
    waste = (biomass * (pb * (1 - ee) + qb * inputs.unassimilated))[:living]
    direct = waste @ fate[:living] + inputs.discards.sum(axis=0) @ inputs.fleet_fate
    biomass[living:], pb[living:], ee[living:] = _pools(inputs, direct, taken[living:], fate[living:])
    return Balanced(
        inputs=inputs,
        groups=inputs.groups,
        fleets=inputs.fleets,
        paths=group_paths(inputs.groups),
        fleet_paths=fleet_paths(inputs.fleets),
        types=inputs.types,
        living=living,
        biomass=biomass,
        pb=pb,
        qb=qb,
        ee=ee,
        m0=pb * (1 - ee),
        trophic_level=_trophic_levels(inputs, diet),
        accumulation=accumulation,
        unassimilated=inputs.unassimilated,
        detritus_import=inputs.detritus_import,
        diet=diet,
        consumption=consumption,
        fate=fate,
        fleet_fate=inputs.fleet_fate,
        landings=inputs.landings,
        discards=inputs.discards,
        cohorts=cohorts,
    )


def _named(inputs: Inputs, groups: Iterable[int]) -> str:
    return some((inputs.groups[at] for at in groups), 12)


def _known_rates(inputs: Inputs) -> tuple[np.ndarray, np.ndarray, np.ndarray, tuple[Cohorts, ...]]:
    """Biomass, PB and QB, as far as ProdCons and the stanzas give them."""
    eats = inputs.types < PRODUCER
    biomass, pb = inputs.biomass.copy(), inputs.pb.copy()
    for stanzas in inputs.stanzas:
        groups = list(stanzas.groups)
        pb[groups] = np.where(np.isnan(pb[groups]), stanzas.mortality, pb[groups])
    pq = np.where(eats, inputs.pq, np.nan)
    qb = np.where(eats, np.where(np.isnan(inputs.qb), pb / pq, inputs.qb), 0)
    pb = np.where(np.isnan(pb), pq * qb, pb)
    cohorts = []
    for stanzas in inputs.stanzas:
        groups = list(stanzas.groups)
        leaders = {"biomass": (biomass, groups[stanzas.leading]), "QB": (qb, groups[stanzas.leading_qb])}
        for word, (values, at) in leaders.items():
            if np.isnan(values[at]):
                raise InputError(f"{inputs.groups[at]} leads {stanzas.name}, but has no {word}. Give it.")
        with np.errstate(all="ignore"):
            one = stable_cohorts(stanzas, *(values[at] for values, at in leaders.values()))
        if not np.all(np.isfinite(one.biomass + one.intake) & (one.biomass > 1e-100) & (one.intake > 0)):
            raise InputError(
                f"a stanza of {stanzas.name} would have no biomass. Check the ages, which are in months, "
                "and K and Z, which are per year."
            )
        biomass[groups], qb[groups] = one.biomass, one.intake / one.biomass
        cohorts.append(one)
    if (lacking := np.flatnonzero(np.isnan(qb))).size:
        raise TooLittleKnown(
            f"there is no QB for {_named(inputs, lacking)}. Give QB, or both PB and ProdCons."
        )
    missing = np.isnan([biomass, pb, inputs.ee])[:, : inputs.living]
    if (lacking := np.flatnonzero(missing.sum(axis=0) > 1)).size:
        raise TooLittleKnown(
            f"too little is known of {_named(inputs, lacking)}. "
            "Give each living group two of biomass, PB and EE."
        )
    if (lacking := np.flatnonzero(missing[:2].any(axis=0) & (inputs.ee[: inputs.living] == 0))).size:
        raise InputError(
            f"with an EE of 0, the biomass or PB of {_named(inputs, lacking)} cannot be found. Give both."
        )
    return biomass, pb, qb, tuple(cohorts)


def _biomasses(
    inputs: Inputs, given: np.ndarray, pb: np.ndarray, demand: np.ndarray, removed: np.ndarray
) -> np.ndarray:
    """`demand` is what a unit of each predator (column) eats of each prey."""
    unknown = np.flatnonzero(np.isnan(given))
    biomass = np.nan_to_num(given)
    if not unknown.size:
        return biomass
    supply = pb[unknown] * inputs.ee[unknown] - inputs.accumulation_rate[unknown]
    if (stuck := unknown[supply <= 0]).size:
        raise InputError(
            f"no biomass balances {_named(inputs, stuck)}, as the accumulation rate is at least PB times EE. "
            "Lessen it, or give the biomass in place of the EE."
        )
    needed = (demand[unknown, : len(pb)] @ biomass + removed[unknown]) / supply
    mutual = demand[np.ix_(unknown, unknown)] / supply[:, None]
    if (stuck := _self_consuming(mutual)).size:
        raise InputError(
            f"no biomass balances {_named(inputs, unknown[stuck])}: whatever it is, what they eat of "
            "themselves is at least PB times EE. Lessen those shares of the diets, "
            "or give a biomass in place of an EE."
        )
    biomass[unknown] = np.linalg.solve(np.eye(len(unknown)) - mutual, needed)
    # Rounding must not lend a biomass to a group that nothing needs.
    wanted = _reaches(mutual) @ (needed != 0)
    if (empty := unknown[~wanted | ~(biomass[unknown] > 0) | np.isinf(biomass[unknown])]).size:
        raise InputError(
            f"the biomass of {_named(inputs, empty)} cannot be found from EE, as predation, catch and "
            "accumulation do not sum to more than 0. Give the biomass in place of the EE."
        )
    return biomass


def _reaches(links: np.ndarray) -> np.ndarray:
    """Whether a chain of links, perhaps of none, leads from a row to a column."""
    reach = ((links > 0) | np.eye(len(links), dtype=bool)).astype(float)
    for _ in range(len(links).bit_length()):
        reach = np.sign(reach @ reach)
    return reach > 0


def _self_consuming(links: np.ndarray) -> np.ndarray:
    """The members of any loop that gives back all that enters it, so that I - links has no useful inverse."""
    reach = _reaches(links)
    loops = {tuple(np.flatnonzero(row)) for row in reach & reach.T}
    closed = [
        loop for loop in loops if np.abs(np.linalg.eigvals(links[np.ix_(loop, loop)])).max() > 1 - _ROUNDING
    ]
    return np.array(sorted(at for loop in closed for at in loop), int)


def _with_way_out(fate: np.ndarray, living: int) -> np.ndarray:
    """Detritus that could only circle for ever would pile up, so it is taken as buried."""
    fate = fate.copy()
    closed = _self_consuming(fate[living:])
    fate[np.ix_(living + closed, closed)] = 0
    return fate


def _pools(
    inputs: Inputs, direct: np.ndarray, taken: np.ndarray, onward: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The biomass, PB and EE of the pools, each of which passes on what is not taken from it."""
    pools = slice(inputs.living, None)
    entering = direct + inputs.detritus_import[pools] - taken @ onward
    inflow = np.linalg.solve(np.eye(len(direct)) - onward.T, entering)
    fed = np.abs(inflow) > 0
    if (dry := np.flatnonzero(~fed & (taken > 0))).size:
        raise InputError(
            f"{_named(inputs, inputs.living + dry)} is eaten, but nothing flows into it. "
            "Give it a share of some detritus fates, or a detritus import."
        )
    turnover = np.where(inputs.pb[pools] > 0, inputs.pb[pools], DETRITUS_TURNOVER)
    # An unbalanced group's M0 is negative, and so may an inflow be. A biomass still may not.
    guess = np.where(fed, np.abs(inflow) / turnover, 1.0)
    biomass = np.where(np.isnan(inputs.biomass[pools]), guess, inputs.biomass[pools])
    return biomass, inflow / biomass, taken / np.where(fed, inflow, 1)


def _trophic_levels(inputs: Inputs, diet: np.ndarray) -> np.ndarray:
    """Imported food is taken to be like the rest of a diet."""
    local = (diet[:-1] / np.where(diet[-1] < 1, 1 - diet[-1], 1)).T
    if (closed := _self_consuming(local)).size:
        raise InputError(
            f"within the model, {_named(inputs, closed)} eat only one another or themselves, and so have no "
            "trophic level. Add their other food to the diets."
        )
    return np.linalg.solve(np.eye(len(local)) - local, np.ones(len(local)))
