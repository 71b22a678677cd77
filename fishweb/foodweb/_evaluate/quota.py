"""Finding the fishing mortalities that take this year's quotas, by solving the year again and again."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

_MOST_SOLVES = 40
_TOLERANCE = 3.0  # Times rtol, since the yield itself is no more accurate.
# Fishing depletes a stock within the year, so yield is nearly linear in F / (1 + this x F).
_BEND = 0.55
_PLAIN = 2.0  # A larger F is probably an effort in some other unit, and depletes less.


class Quotas(NamedTuple):
    """An entry for each stock that may have a quota."""

    applies: Array  # Where it does not, the fishing stays as first given.
    catch: Array
    most_fishing: Array
    biomass: Array  # A guess at the yield per unit of fishing, for where there is no better.


class _Search(NamedTuple):
    fishing: Array  # The next to try.
    tried: Array
    caught: Array
    slope: Array
    solves: Array
    met: Array
    record: Array


def take_quotas(
    solve: Callable[[Array], tuple[Array, Array]], quotas: Quotas, fishing: Array, rtol: Array, rows: int
) -> tuple[Array, Array, Array]:
    """The fishing, the record of its year, and whether every quota was met as nearly as its bounds allow.

    `solve(fishing)` gives the yields and the record. All stocks move together, each along its own secant.
    """

    def attempt(last: _Search) -> _Search:
        fishing = last.fishing
        caught, record = solve(fishing)
        short = quotas.catch - caught
        missed = quotas.applies & (jnp.abs(short) > _TOLERANCE * rtol * quotas.catch)
        missed &= jnp.where(short > 0, fishing < quotas.most_fishing, fishing > 0)
        bend = _BEND / jnp.maximum(fishing / _PLAIN, 1)
        share, before = (its / (1 + bend * its) for its in (fishing, last.tried))
        average = jnp.where((fishing > 0) & (caught > 0), caught / share, quotas.biomass)
        guess = jnp.minimum(average, 10 * quotas.biomass)
        # Another stock's move can spoil a secant, so one that is absurd is not believed.
        secant = (caught - last.caught) / (share - before)
        believed = (share != before) & (secant > 0)
        slope = jnp.where(believed, jnp.clip(secant, last.slope / 10, last.slope * 10), last.slope)
        slope = jnp.where(last.solves > 0, slope, guess + jnp.finfo(guess.dtype).tiny)
        wanted = jnp.maximum(share + short / slope, 0)
        # A quota that seems out of reach gets a long step, but none so long that the secant is useless.
        most = jnp.minimum(quotas.most_fishing, 4 * jnp.maximum(fishing, _PLAIN))
        better = jnp.where(bend * wanted < 1, jnp.minimum(wanted / (1 - bend * wanted), most), most)
        better = jnp.where(missed, better, fishing)
        return _Search(better, fishing, caught, slope, last.solves + 1, ~missed.any(), record)

    # Never true, but not known to be: the lanes would write out a first pass that is sure to happen.
    met = rtol < 0
    start = _Search(fishing, fishing, fishing, fishing, 0 * rtol, met, jnp.zeros(rows, fishing.dtype))
    found = lax.while_loop(lambda its: ~its.met & (its.solves < _MOST_SOLVES), attempt, start)
    return found.tried, found.record, found.met
