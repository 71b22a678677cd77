"""What no Ecopath model may say, whichever kind of file it came from."""

import collections
import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.foodweb._models.ecopath.cohorts import MOST_MONTHS
from fishweb.foodweb._models.ecopath.inputs import (
    DETRITUS,
    PRODUCER,
    QUANTITIES,
    Inputs,
    Stanzas,
    check_size,
)
from fishweb.foodweb._models.interface import Range

LONGEST_NAME = 200
DIET_SLACK = 0.05  # More than rounding can explain.
FATE_SLACK = 0.005
_LARGEST = 1e30  # Products of several such numbers stay finite.
_ABOVE_ZERO = Range(1 / _LARGEST, _LARGEST, open=True)
_AMOUNT = Range(0, _LARGEST)
_WORDS = {_ABOVE_ZERO: "a number above 0", _AMOUNT: "a number of 0 or more"}


class PartError(InputError):
    """A fault in a `part` of the model that may have come from a table of its own."""

    part = ""


@contextmanager
def _in_part(part: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        placed = PartError(str(error))
        placed.part = part
        raise placed from None


def check_inputs(inputs: Inputs) -> None:
    check_size(len(inputs.groups), len(inputs.fleets))
    _check_names(inputs)
    _check_quantities(inputs)
    with _in_part("diet"):
        _check_diets(inputs)
    _check_fates_and_catches(inputs)
    owners = collections.Counter(group for stanzas in inputs.stanzas for group in stanzas.groups)
    for group in (group for group, count in owners.items() if count > 1):
        raise InputError(f"{inputs.groups[group]} is listed as a stanza more than once. Keep one.")
    for stanzas in inputs.stanzas:
        with _in_part("stanzas"):
            _check_stanzas(inputs, stanzas)
        with _in_part("stanza_groups"):
            _check_life_history(stanzas)


def _check(value: float, allowed: Range, what: str, otherwise: str = "") -> None:
    if not allowed.holds(value):
        extreme = math.isfinite(value) and value > 0 and allowed in _WORDS
        wanted = "a number from 1e-30 to 1e30" if extreme else _WORDS.get(allowed, allowed)
        raise InputError(
            f"{what} is {'missing' if math.isnan(value) else f'{value:g}'}. Give {wanted}{otherwise}."
        )


def _check_names(inputs: Inputs) -> None:
    species = [stanzas.name for stanzas in inputs.stanzas]
    for names, noun in (
        (inputs.groups, "group"),
        (inputs.fleets, "fleet"),
        (species, "species with stanzas"),
    ):
        for name, count in collections.Counter(names).items():
            if not name.strip() or len(name) > LONGEST_NAME or not name.isprintable():
                raise InputError(
                    f"a {noun} is named {name[:60]!r}. "
                    f"Give it a name of 1 to {LONGEST_NAME} visible characters on one line."
                )
            if count > 1:
                raise InputError(f"more than one {noun} is named {name}. Give each its own name.")


def _check_quantities(inputs: Inputs) -> None:
    for name, kind in zip(inputs.groups, inputs.types, strict=True):
        if not (0 <= kind <= PRODUCER or kind == DETRITUS):
            raise InputError(
                f"the type of {name} is {kind:g}. Give 0 for a consumer, 1 for a producer, 2 for detritus, "
                "or a number between 0 and 1 for a mixotroph."
            )
    if not inputs.living:
        raise InputError("the model has no living group. Add its consumers and producers.")
    for at, name in enumerate(inputs.groups):
        eats, alive = inputs.types[at] < PRODUCER, inputs.types[at] < DETRITUS
        unknowns = {
            "biomass": _ABOVE_ZERO,
            "pb": _ABOVE_ZERO if alive else _AMOUNT,
            "qb": _ABOVE_ZERO if eats else _AMOUNT,
            "ee": Range(0, 1) if alive and np.isnan(inputs.biomass[at]) else _AMOUNT,
            "pq": _ABOVE_ZERO if eats else _AMOUNT,
        }
        for key, allowed in unknowns.items():
            if not np.isnan(value := getattr(inputs, key)[at]):
                _check(
                    value, allowed, f"the {QUANTITIES[key]} of {name}", ", or leave it out if it is unknown"
                )
        _check(inputs.unassimilated[at], Range(0, 1), f"the unassimilated share of {name}")
        for key in ("accumulation", "accumulation_rate"):
            _check(abs(getattr(inputs, key)[at]), _AMOUNT, f"the size of the {QUANTITIES[key]} of {name}")
        _check(inputs.detritus_import[at], _AMOUNT, f"the detritus import of {name}")
        if alive and inputs.detritus_import[at]:
            raise InputError(f"{name} is alive, but has a detritus import. Move it to a pool of detritus.")


def _check_cells(matrix: np.ndarray, rows: tuple[str, ...], columns: tuple[str, ...], what: str) -> None:
    for row, column in np.argwhere(~_AMOUNT.holds(matrix))[:1]:
        _check(float(matrix[row, column]), _AMOUNT, what.format(row=rows[row], column=columns[column]))


def _check_diets(inputs: Inputs) -> None:
    names = inputs.groups
    _check_cells(inputs.diet, (*names, "imported food"), names, "the share of {row} in the diet of {column}")
    totals, eats = inputs.diet.sum(axis=0), inputs.types < PRODUCER
    for at in np.flatnonzero(~eats & (totals > 0)):
        raise InputError(
            f"{names[at]} has a diet, but is {'a producer' if inputs.types[at] == PRODUCER else 'detritus'}. "
            "Remove the diet, or change its type."
        )
    if (wrong := np.flatnonzero(eats & (abs(totals - 1) > DIET_SLACK))).size:
        remedy = "Give each predator shares that sum to 1, imported food included"
        if np.all(abs(totals[wrong] - 100) < 100 * DIET_SLACK):
            remedy = "Give shares, not percentages"
        elif np.all(inputs.types[wrong] > 0):
            remedy += ". A mixotroph's too must sum to 1, as its type scales them"
        listed = some(f"{names[at]} ({totals[at]:.4g})" for at in wrong)
        raise InputError(f"the diet does not sum to 1 for {listed}. {remedy}.")


def _check_fates_and_catches(inputs: Inputs) -> None:
    names, fleets, pools = inputs.groups, inputs.fleets, inputs.groups[inputs.living :]
    _check_cells(inputs.landings, names, fleets, "what {column} lands of {row}")
    _check_cells(inputs.discards, names, fleets, "what {column} discards of {row}")
    for sources, fate in ((names, inputs.fate), (fleets, inputs.fleet_fate)):
        _check_cells(fate, sources, pools, "the detritus fate from {row} to {column}")
        for at in np.flatnonzero(fate.sum(axis=1) > 1 + FATE_SLACK):
            raise InputError(
                f"the detritus fates of {sources[at]} sum to {fate[at].sum():.4g}. "
                "Give shares that sum to 1 or less."
            )


def _check_stanzas(inputs: Inputs, stanzas: Stanzas) -> None:
    name, first = stanzas.name, stanzas.first_month
    if len(stanzas.groups) < 2:
        raise InputError(f"{name} has fewer than two stanzas. Add the others, or make it a plain group.")
    for group, mortality in zip(stanzas.groups, stanzas.mortality, strict=True):
        if inputs.types[group] != 0:
            raise InputError(f"{inputs.groups[group]} is a stanza of {name}, so it must be a consumer.")
        _check(mortality, Range(0, 1000, open=True), f"the mortality Z of {inputs.groups[group]}")
    rising = all(young < old for young, old in itertools.pairwise(first))
    if first[0] != 0 or not rising or first[1] < 2 or first[-1] > MOST_MONTHS // 2:
        raise InputError(
            f"the stanzas of {name} start at {some(first)} months. Start the first at 0, the second at 2 "
            f"or more, and each other later than the one before, up to {MOST_MONTHS // 2:,}."
        )


def _check_life_history(stanzas: Stanzas) -> None:
    name = stanzas.name
    _check(stanzas.k, Range(0, 100, open=True), f"the growth constant K of {name}")
    _check(stanzas.d, Range(0, 1, open=True), f"the exponent d of {name}")
    _check(stanzas.maturity_weight, Range(0, 1), f"the relative weight at maturity of {name}")
    _check(stanzas.recruitment_power, Range(0, 10), f"the recruitment power of {name}")
    rates = Range(-stanzas.mortality[-1], 1000, open=True)
    _check(stanzas.accumulation_rate, rates, f"the accumulation rate BA/B of {name}")
