"""What the user must be told of a balance."""

from collections.abc import Iterator

import numpy as np

from fishweb._core.text import amount, some
from fishweb.foodweb._models.ecopath.balance import Balanced
from fishweb.foodweb._models.ecopath.inputs import PRODUCER
from fishweb.foodweb._models.ecopath.names import plain

_SLACK = 0.01  # A relative difference that rounding the inputs can explain.


def takers(balanced: Balanced, group: int) -> list[tuple[str, str, float]]:
    """The name, the kind and the yearly flow of each that takes from a group, the largest first."""
    catches = balanced.landings[group] + balanced.discards[group]
    flows = [
        *(
            (name, "predator", flow)
            for name, flow in zip(balanced.groups, balanced.consumption[group], strict=True)
        ),
        *((name, "fleet", flow) for name, flow in zip(balanced.fleets, catches, strict=True)),
        ("biomass accumulation", "accumulation", balanced.accumulation[group]),
    ]
    return sorted(((name, kind, float(flow)) for name, kind, flow in flows if flow), key=lambda one: -one[2])


def imbalances(balanced: Balanced) -> Iterator[str]:
    for group in balanced.unbalanced:
        flows = [one for one in takers(balanced, group) if one[2] > 0]
        total = sum(flow for _, _, flow in flows)
        shares = [
            f"{'the fleet ' * (kind == 'fleet')}{name} {flow / total:.0%}"
            for rank, (name, kind, flow) in enumerate(flows[:3])
            if rank == 0 or flow >= 0.1 * total
        ]
        ee = balanced.ee[group]
        state = f"has an EE of {amount(ee, 4 if ee > 1.001 else 10)}" if ee > 1 else "has a negative inflow"
        yield f"{balanced.groups[group]} {state}." + f" Most is taken by {', '.join(shares)}." * bool(shares)


def doubts(balanced: Balanced) -> list[str]:
    inputs, names = balanced.inputs, balanced.groups
    eats, alive = inputs.types < PRODUCER, np.arange(len(names)) < balanced.living
    found = []

    def tell(where: np.ndarray, sentence: str, *values: np.ndarray) -> None:
        def one(at: int) -> str:
            return names[at] + f" ({' against '.join(amount(each[at]) for each in values)})" * bool(values)

        if where.any():
            found.append(sentence.format(some(map(one, np.flatnonzero(where).tolist()))))

    def differ(given: np.ndarray, used: np.ndarray) -> np.ndarray:
        return abs(given - used) > _SLACK * abs(used)

    overdrawn = np.isin(np.arange(len(names)), balanced.unbalanced)
    tell(
        overdrawn & alive,
        "The model is not balanced: more is taken from {} than is produced. "
        "Raise the biomass or PB of each, or lessen what is eaten or caught of it.",
    )
    tell(
        overdrawn & ~alive,
        "The model is not balanced: more is taken from {} than flows in. Correct any unbalanced living group "
        "first. Then send more there by the detritus fates or an import, or lessen what is eaten of it.",
    )
    totals = inputs.diet.sum(axis=0)
    tell(
        eats & (abs(totals - 1) > 1e-3),
        "The diet does not sum to 1 for {}. It was not rescaled, so a run drifts from the start.",
        totals,
    )
    efficiency = balanced.pb / np.where(eats, balanced.qb, np.inf)
    tell(
        eats & (efficiency + balanced.unassimilated > 1 + 1e-9),
        "Respiration is negative for {}, as PB/QB and the unassimilated share sum to over 1. "
        "Check PB and QB.",
    )
    tell(
        alive & (abs(inputs.ee - balanced.ee) > _SLACK),
        "Biomass, PB and EE are all given for {}, and do not agree. The first EE, found anew, is used.",
        balanced.ee,
        inputs.ee,
    )
    for word, given, used in (("EE", inputs.ee, balanced.ee), ("PB", inputs.pb, balanced.pb)):
        tell(
            ~alive & (given > 0) & differ(given, used),
            f"A pool's {word} follows from its flows, and replaces the one given for {{}}.",
            used,
            given,
        )
    tell(
        eats & differ(inputs.pq, efficiency),
        "PB/QB is not the ProdCons given for {}. ProdCons was left out.",
        efficiency,
        inputs.pq,
    )
    for word, given, used in (("biomass", inputs.biomass, balanced.biomass), ("QB", inputs.qb, balanced.qb)):
        tell(
            eats & differ(given, used),
            f"The {word} that follows from the leading stanza replaces the one given for {{}}.",
            used,
            given,
        )
    mortality = balanced.pb.copy()
    for stanzas in inputs.stanzas:
        mortality[list(stanzas.groups)] = stanzas.mortality
    tell(
        abs(mortality - balanced.pb) > 1e-3 * mortality,
        "PB is not the stanza's Z for {}, so a run drifts from the start. Make the two equal.",
        balanced.pb,
        mortality,
    )
    tell(
        ~eats & ((inputs.qb > 0) | (inputs.pq > 0)), "Left out the QB or ProdCons of {}, which does not eat."
    )
    tell(
        ~alive & ((inputs.accumulation != 0) | (inputs.accumulation_rate != 0)),
        "Left out the biomass accumulation of {}, as a pool of detritus has none here.",
    )
    tell(
        (inputs.fate != balanced.fate).any(axis=1),
        "What is left of {} could never leave the pools of detritus, and is taken as buried.",
    )
    renamed = [
        f"{name} is {path}"
        for name, path in zip(
            (*names, *balanced.fleets), (*balanced.paths, *balanced.fleet_paths), strict=True
        )
        if path != plain(name)
    ]
    if renamed:
        found.append(f"In paths, to keep them apart from other names, {some(renamed, 20)}.")
    return found
