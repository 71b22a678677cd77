"""The parameters of the dynamics: their paths, defaults and ranges, and the few that a run must read."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from fishweb.foodweb._models.ecopath.inputs import PRODUCER
from fishweb.foodweb._models.ecosim.flows import Flows
from fishweb.foodweb._models.interface import Range, Values

VULNERABILITY, HANDLING = 2.0, 1000.0
_ABOVE_ONE, _SHARE = Range(1, open=True), Range(high=1)
# Every run reads these, so that the usual changes share their compiled code.
_ALWAYS_READ = ("biomass", "start_foraging_time", "effort", "fleet_effort", "fishing", "vulnerability")


class Family(NamedTuple):
    """The same parameter of several groups, fleets or links."""

    defaults: np.ndarray
    allowed: Range
    unit: str
    # For each place in `defaults` that has a parameter: its path, and then ever broader shorthands.
    paths: dict[int, tuple[str, ...]]


def families(flows: Flows, adjusting: Sequence[int]) -> dict[str, Family]:
    b, count = flows.balanced, flows.count
    names, living, eaters = b.paths, range(b.living), np.flatnonzero(b.types < PRODUCER).tolist()

    def of_groups(
        key: str, groups: Any, default: Any, allowed: Range, unit: str = "", *, shorthand: bool = False
    ) -> dict[str, Family]:
        paths = {int(at): (f"{names[at]}.{key}", *[key] * shorthand) for at in groups}
        return {key: Family(np.full(count, default, float), allowed, unit, paths)}

    links = {
        at: (f"{names[eater]}.vulnerability.{names[food]}", f"{names[eater]}.vulnerability", "vulnerability")
        for at, (eater, food) in enumerate(zip(flows.predators, flows.prey, strict=True))
    }
    fleets = {at: (f"{name}.effort",) for at, name in enumerate(b.fleet_paths)}
    return {
        "effort": Family(np.ones(1), Range(), "", {0: ("effort",)}),
        "fleet_effort": Family(np.ones(len(fleets)), Range(), "", fleets),
        **of_groups("fishing", living, 0, Range(), "per year"),
        "vulnerability": Family(np.full(len(links), VULNERABILITY), _ABOVE_ONE, "", links),
        **of_groups("outside_vulnerability", np.flatnonzero(flows.outside), VULNERABILITY, _ABOVE_ONE),
        **of_groups("handling", eaters, HANDLING, _ABOVE_ONE, shorthand=True),
        **of_groups("switching", eaters, 1, Range(1, 5), shorthand=True),
        **of_groups("shared_handling", eaters, 0, _SHARE, shorthand=True),
        **of_groups("shared_arena", living, 0, _SHARE, shorthand=True),
        **of_groups("foraging_adjustment", adjusting, 0, _SHARE, shorthand=len(adjusting) == len(eaters)),
        **of_groups("prey_forcing", range(count), 1, Range()),
        **of_groups("search_forcing", living, 1, Range()),
        **of_groups("mortality_forcing", living, 1, Range()),
        **of_groups("production_forcing", living, 1, Range()),
        "accumulation_loss": Family(np.zeros(1), _SHARE, "", {0: ("accumulation_loss",)}),
        **of_groups("biomass", range(count), b.biomass, Range(), "biomass"),
        **of_groups("start_foraging_time", adjusting, 1, Range(0, 2)),
    }


def paths_to_read(
    key: str, family: Family, values: Values, varied: Collection[str], shorthands: Values
) -> set[str]:
    """The fewest paths that give a family its values, if each place takes the narrowest of them."""
    chains = family.paths.values()
    moving = {path for chain in chains for path in chain if path in varied}
    if not (moving or key in _ALWAYS_READ) and all(
        values[chain[0]] == family.defaults[at] for at, chain in family.paths.items()
    ):
        return set()
    # A shorthand can stand for links, or for every predator's handling, which keeps the rates a product.
    still = [chain for chain in chains if moving.isdisjoint(chain)]
    uniform = {
        path
        for path in {chain[1] for chain in still if key in ("vulnerability", "handling")}
        if moving.isdisjoint(shorthands[path]) and len({float(values[own]) for own in shorthands[path]}) == 1
    }
    return moving | {chain[1] if uniform.intersection(chain) else chain[0] for chain in still}


def sources(family: Family, paths: Sequence[str]) -> np.ndarray:
    """For each place, the position among `paths` of the narrowest that sets it, or else -1."""
    positions, found = {path: at for at, path in enumerate(paths)}, np.full(len(family.defaults), -1)
    for place, chain in family.paths.items():
        found[place] = next((positions[path] for path in chain if path in positions), -1)
    return found
