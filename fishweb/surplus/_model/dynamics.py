"""A stock's biomass, carried from year to year."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from fishweb._core.errors import InputError
from fishweb.surplus._model.production import production

# Each argument's least and most, and those in words. The others may be any finite number.
_RANGES = {
    "biomass": (0.0, math.inf, " of at least 0"),
    "r": (0.0, math.inf, " of at least 0"),
    "K": (math.nextafter(0, 1), math.inf, " above 0"),
    "shape": (math.nextafter(-1, 0), math.inf, " above -1, such as 1 for Schaefer's curve or 0 for Fox's"),
    "catch": (0.0, math.inf, " of at least 0"),
    "harvest_rate": (0.0, 1.0, " from 0 to 1"),
}


@jax.jit
def trajectory(
    biomass: ArrayLike,
    r: ArrayLike,
    K: ArrayLike,
    shape: ArrayLike,
    *,
    catch: ArrayLike | None = None,
    harvest_rate: ArrayLike | None = None,
    effect: ArrayLike | None = None,
    multiplier: ArrayLike | None = None,
    addition: ArrayLike | None = None,
    deviates: ArrayLike | None = None,
) -> dict[str, Array]:
    """`simulate` without its checks. Axes after a series' first, the years, hold further stocks.

    Production is the curve's, times the covariate's `effect`, times `multiplier`, plus `addition`.
    """

    def year(biomass: Array, inputs: tuple) -> tuple[Array, tuple[Array, Array, Array]]:
        catch, rate, effect, multiplier, addition, deviate = inputs
        produced = production(biomass, r, K, shape)
        produced = produced if effect is None else produced * effect
        produced = produced if multiplier is None else produced * multiplier
        produced = produced if addition is None else produced + addition
        available, asked = biomass + produced, catch if rate is None else rate * biomass
        emptied = available <= asked
        caught = jnp.where(emptied, jnp.where(available <= 0, 0.0, available), asked)
        left = jnp.where(emptied, 0.0, available - asked)
        left = left if deviate is None else left * jnp.exp(deviate)
        return left, (left, produced, caught)

    series = (catch, harvest_rate, effect, multiplier, addition, deviates)
    first = jnp.broadcast_to(jnp.asarray(biomass, dtype=float), jax.tree.leaves(series)[0].shape[1:])
    later, produced, caught = jax.lax.scan(year, first, series)[1]
    return {"biomass": jnp.concatenate([first[None], later]), "production": produced, "catch": caught}


def simulate(
    biomass: ArrayLike,
    r: ArrayLike,
    K: ArrayLike,
    shape: ArrayLike,
    *,
    catch: ArrayLike | None = None,
    harvest_rate: ArrayLike | None = None,
    covariate: ArrayLike | None = None,
    theta: ArrayLike | None = None,
    deviates: ArrayLike | None = None,
) -> dict[str, Float[Array, " _"]]:
    """Carry one stock through a series of catches, or of harvest rates.

    Next year's biomass is `(B + production(B, r, K, shape) exp(theta x) - catch) exp(deviate)`. A catch
    takes at most the year's biomass and production, and a stock that runs out stays at zero. The function
    is pure: `jax.jit`, `jax.vmap`, `jax.grad` and `jax.hessian` apply to every argument.

    Args:
        biomass: The biomass at the start of the first year.
        r: The growth rate, as in `production`.
        K: The carrying capacity.
        shape: The Pella-Tomlinson shape: 1 for Schaefer's curve and 0 for Fox's.
        catch: The catch asked for in each year, in the unit of `biomass`.
        harvest_rate: Instead of `catch`, the share of each year's opening biomass that is asked for.
        covariate: The covariate x in each year, on the scale that `theta` refers to.
        theta: The covariate's effect on log production.
        deviates: Each year's process error on the log scale, with no correction for bias.

    Returns:
        `biomass` at the start of each year and after the last, and each year's `production` and the
        `catch` that was really taken.

    Raises:
        InputError: An argument has the wrong shape or is out of range. Traced values are not checked.

    Example:
        >>> import fishweb as fw
        >>> run = fw.surplus.simulate(50.0, 0.4, 100.0, 1.0, catch=[10, 40, 40])
        >>> [round(biomass, 1) for biomass in run["biomass"].tolist()]
        [50.0, 50.0, 20.0, 0.0]
        >>> [round(caught, 1) for caught in run["catch"].tolist()]
        [10.0, 40.0, 26.4]
    """
    if (catch is None) == (harvest_rate is None):
        raise InputError("Give either catch or harvest_rate, with a value for each year.")
    if (covariate is None) != (theta is None):
        raise InputError("Give both covariate and its effect theta, or neither.")
    stock = {"biomass": biomass, "r": r, "K": K, "shape": shape}
    given = {"catch": catch, "harvest_rate": harvest_rate, "covariate": covariate, "deviates": deviates}
    series = {
        name: _checked(name, values, yearly=True) for name, values in given.items() if values is not None
    }
    if len({len(values) for values in series.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(values):,}" for name, values in series.items())
        raise InputError(f"The series differ in their number of years: {lengths}. Give each the same years.")
    if theta is not None:
        series["effect"] = jnp.exp(_checked("theta", theta, yearly=False) * series.pop("covariate"))
    return trajectory(*(_checked(name, value, yearly=False) for name, value in stock.items()), **series)


def _checked(name: str, given: Any, *, yearly: bool) -> Any:
    least, most, allowed = _RANGES.get(name, (-math.inf, math.inf, ""))
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(given))  # pyright: ignore
    wanted = "a series with a number for each year" if yearly else f"one finite number{allowed}"
    try:
        values: Any = (jnp if traced else np).asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {given!r:.60}; give {wanted}.") from None
    if values.ndim != int(yearly):
        batch = " Use jax.vmap for several stocks." if values.ndim > int(yearly) else ""
        raise InputError(f"{name} has shape {values.shape}; give {wanted}.{batch}")
    if not traced:
        for at in np.flatnonzero(~(np.isfinite(values) & (least <= values) & (values <= most))):
            place = f"{name}[{at}]" if yearly else name
            raise InputError(f"{place} is {values.flat[at]:g}; give a finite number{allowed}.")
    return values
