"""Which parts of a catch table are already counted in others."""

from typing import Any

import numpy as np

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.surplus._assess.reading import names

_ROUNDING = 0.005
# A published total is often revised in a few years without its parts.
_MOST_YEARS = 0.8
_FEWEST_YEARS = 3
_NEARLY = 0.8


def counted_once(name: str, wide: Any, notices: list[str], *, chosen: bool) -> list[str]:
    """The columns of `wide`, which has one for each part, whose sum is the catch."""
    parts: dict[str, np.ndarray] = {part: wide[part].to_numpy(float) for part in wide}
    kept = list(parts)
    while found := _subtotal(kept, parts, by_name=not chosen):
        total, within = found
        kept = [part for part in kept if part not in within]
        outcome = "so it alone is the catch" if len(kept) == 1 else "which were not added again"
        notices.append(f"{total} is the total of {some(within)}, {outcome}.")
    for one in [] if chosen else kept:
        others = [part for part in kept if part != one and _may_hold(one, part)]
        rivals = [part for part in others if names.says_official(one) and names.says_estimate(part)]
        if names.says_total(one) and np.nansum(parts[one]) > _NEARLY * _sum(others, parts).sum():
            rivals = rivals or others
        if rivals:
            raise InputError(
                f"{name}: {one} and {some(rivals)} may be the same fish, so they were not summed. Choose the "
                f"catch, as with --column 'catch={one}' or columns={{'catch': {one!r}}}, and join its parts "
                "with +."
            )
    return kept


def _sum(which: list[str], parts: dict[str, np.ndarray]) -> np.ndarray:
    return np.nansum([parts[part] for part in which], axis=0)


def _may_hold(total: str, part: str) -> bool:
    """Landings never include discards, nor discards anything else, nor official figures the unreported."""
    if names.says_official(total) and (names.says_unreported(part) or names.says_discards(part)):
        return False
    if names.says_discards(total):
        return names.says_discards(part)
    return not (names.says_landings(total) and names.says_discards(part))


def _subtotal(
    kept: list[str], parts: dict[str, np.ndarray], *, by_name: bool
) -> tuple[str, list[str]] | None:
    """A part that is the sum of all the others, or of those next to it."""
    held = {total: [part for part in kept if part != total and _may_hold(total, part)] for total in kept}
    for at, total in enumerate(kept):
        before = [part for part in held[total] if part in kept[:at]]
        after = held[total][len(before) :]
        runs = [before[start:] for start in range(len(before))]
        runs += [after[:end] for end in range(len(after), 0, -1)]
        for run in (held[total], *runs):
            if len(run) > 1 and _adds_up(np.nan_to_num(parts[total]), _sum(run, parts)):
                return total, run
    # One that is called a total may also hold catches that have no column.
    called = list(filter(names.says_total, kept))
    for total in called if by_name and len(called) == 1 else []:
        within = [part for part in held[total] if not names.says_estimate(part)]
        if (
            within
            and (np.nan_to_num(parts[total], nan=np.inf) >= (1 - _ROUNDING) * _sum(within, parts)).all()
        ):
            return total, within
    return None


def _adds_up(total: np.ndarray, parts: np.ndarray) -> bool:
    fished = (total > 0) | (parts > 0)
    agree = np.isclose(total, parts, rtol=_ROUNDING)[fished]
    enough = agree.all() or agree.sum() >= max(_FEWEST_YEARS, _MOST_YEARS * len(agree))
    return bool(len(agree) and enough and (total[fished] > 0).all())
