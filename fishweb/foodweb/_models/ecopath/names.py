"""The names by which paths know groups and fleets."""

import collections
import itertools
import unicodedata
from collections.abc import Sequence

from fishweb.foodweb._models.interface import MEMORY, RESERVED_NAMES

# A group's path is also the column of its biomass, so it must differ from these parameters and columns.
RESERVED = frozenset(
    {*RESERVED_NAMES, MEMORY, "effort", "vulnerability", "handling", "switching", "fishing"}
    | {"shared_handling", "shared_arena", "foraging_adjustment", "accumulation_loss"}
    | {"total_yield", "depleted_groups"}
)


def plain(name: str) -> str:
    """In lower case, with each run of other characters than letters and digits as one underscore."""
    lower = unicodedata.normalize("NFC", name.lower())
    kept = "".join(c if unicodedata.category(c)[0] in "LNM" else " " for c in lower)
    return "_".join(kept.split())


def _path_names(names: Sequence[str], noun: str) -> tuple[str, ...]:
    """Distinct names. Those that would be the same are all numbered, so that none is taken for another."""
    wanted = [plain(name) or noun for name in names]
    wanted = [f"{name}_{noun}" if name in RESERVED else name for name in wanted]
    counts = collections.Counter(wanted)
    taken, paths = set(wanted), []
    for name in wanted:
        if counts[name] > 1:
            name = next(new for number in itertools.count(1) if (new := f"{name}_{number}") not in taken)
            taken.add(name)
        paths.append(name)
    return tuple(paths)


def group_paths(groups: Sequence[str]) -> tuple[str, ...]:
    return _path_names(groups, "group")


def fleet_paths(fleets: Sequence[str]) -> tuple[str, ...]:
    return _path_names(fleets, "fleet")
