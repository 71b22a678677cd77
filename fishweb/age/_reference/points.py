"""Reference points as roots of equilibrium quantities and of their derivatives in F."""

import dataclasses
from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.optimize import brentq

from fishweb.age._model.biology import Biology
from fishweb.age._model.equilibrium import equilibrium
from fishweb.age._model.recruitment import Recruitment

GRID_POINTS = 501
_TOLERANCE = 1e-13


class Fishery(eqx.Module):
    """A stock, and the mortality at age that one unit of F causes through landings and through discards."""

    biology: Biology
    selectivity: np.ndarray
    discard_selectivity: np.ndarray
    recruitment: Recruitment | None


@dataclasses.dataclass(frozen=True)
class Point:
    name: str
    f: float = np.nan
    note: str = ""


@jax.jit
def _states(fishery: Fishery, f: Array) -> dict[str, Array]:
    def state(f: Array) -> dict[str, Array]:
        return equilibrium(
            fishery.biology,
            f * fishery.selectivity,
            discarding=f * fishery.discard_selectivity,
            recruitment=fishery.recruitment,
        )

    values, slopes = jax.jvp(jax.vmap(state), (f,), (jnp.ones_like(f),))
    return values | {f"{name}_slope": slope for name, slope in slopes.items()}


def states(fishery: Fishery, f: np.ndarray) -> dict[str, np.ndarray]:
    """Every equilibrium quantity at each F, and its derivative as `NAME_slope`."""
    return jax.device_get(_states(fishery, jnp.asarray(f)))


def state_at(fishery: Fishery, f: float) -> dict[str, float]:
    # A whole grid costs microseconds, whereas a second shape would be compiled again.
    return {name: float(values[0]) for name, values in states(fishery, np.full(GRID_POINTS, f)).items()}


def find_points(fishery: Fishery, spr: Sequence[float], max_f: float) -> list[Point]:
    """A grid brackets each point, and Brent's method finds it."""
    grid = np.concatenate([[0.0], np.geomspace(1e-4 * max_f, max_f, GRID_POINTS - 1)])
    curve = states(fishery, grid)
    beyond = f"at F = {max_f:g}, the end of the search"

    def root(condition: Callable[[dict[str, float]], float], after: int) -> float:
        def at(f: float) -> float:
            return condition(state_at(fishery, f))

        low, high = grid[after], grid[after + 1]
        if at(low) * at(high) > 0:  # The root is a grid point, to within rounding.
            return min(low, high, key=lambda f: abs(at(f)))
        return brentq(at, low, high, xtol=_TOLERANCE, maxiter=500)  # pyright: ignore[reportReturnType]

    def first_fall(name: str, quantity: str, level: float, otherwise: str) -> Point:
        below = np.flatnonzero(curve[quantity][1:] <= level)
        if not len(below):
            return Point(name, note=f"{otherwise} {beyond}")
        return Point(name, root(lambda state: state[quantity] - level, below[0]))

    def peak(name: str, quantity: str) -> Point:
        values, slopes = curve[quantity], curve[f"{quantity}_slope"]
        if values[-1] >= values.max() * (1 - 1e-12):
            return Point(name, note=f"{quantity.replace('_', ' ')} is highest {beyond}")
        top = int(np.argmax(values))
        # A stock that has died out has a level yield of 0, which counts as past the peak.
        f = root(lambda state: state[f"{quantity}_slope"] or -1.0, top if slopes[top] > 0 else top - 1)
        return Point(name, f)

    unfished = curve["ssb_per_recruit"][0]
    slope = "yield_per_recruit_slope"
    points = [
        Point("unfished", 0.0),
        first_fall("F0.1", slope, curve[slope][0] / 10, "yield per recruit still rises steeply"),
        peak("Fmax", "yield_per_recruit"),
    ]
    for share in spr:
        left = f"{curve['ssb_per_recruit'][-1] / unfished:.1%} of the spawners per recruit remain"
        points.append(first_fall(f"F{100 * share:g}%SPR", "ssb_per_recruit", share * unfished, left))
    if fishery.recruitment is None:
        return points
    replacement = 1 / float(np.asarray(fishery.recruitment.a))
    if unfished <= replacement:
        note = (
            f"the stock dies out even unfished, as a x SPR is {unfished / replacement:.3g}; "
            "check the units of a"
        )
        return [*points, Point("Fmsy", note=note), Point("Fcrash", note=note)]
    crash = first_fall("Fcrash", "ssb_per_recruit", replacement, "the stock still replaces itself")
    msy = peak("Fmsy", "yield")
    if abs(msy.f - crash.f) < 1e-9:
        note = "yield rises right up to Fcrash, so any more fishing collapses the stock"
        msy = Point("Fmsy", crash.f * (1 - 1e-9), note)
    return [*points, msy, crash]
