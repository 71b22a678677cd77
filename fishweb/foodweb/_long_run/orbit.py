"""One orbit, as a pure and differentiable function of the web."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from fishweb._core.errors import InputError, check_count, check_float64
from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._models.web import FoodWeb, check_output_name, check_web, start_values
from fishweb.foodweb._solvers.engine import check_engine
from fishweb.foodweb._solvers.traced import Solver, Yearly, run_years, start_state

_RTOL = 1e-10
_LONGEST_PERIOD = 64
_FARTHEST = 5.0  # Newton's method keeps within a factor exp(5) of the start.


class Orbit(eqx.Module):
    """A run that repeats exactly. `orbit["cod.adults"]` is one output in each year of its period.

    Attributes:
        web: The web, with its start on the orbit.
        outputs: Every output by name. All numbers are NaN unless `ok`.
        ok: Whether Newton's method found an orbit.
    """

    web: FoodWeb
    outputs: dict[str, Float[Array, " period"]]
    ok: Bool[Array, ""]
    period: int = eqx.field(static=True)

    def __getitem__(self, output: str) -> Float[Array, " period"]:
        check_output_name(self.web._model, output)
        return self.outputs[output]

    @property
    def state(self) -> dict[str, Float[Array, ""]]:
        """Each resource and stage at the start of the first year."""
        model = self.web._model
        return {name: self.web[path] for name, path in zip(model.states, model.start_paths, strict=True)}

    @property
    def multipliers(self) -> Complex[Array, " states"]:
        """The Floquet multipliers over one period, the largest first. They have no gradient."""
        values = _without_gradient(self.web._values)
        return _multipliers(_solver(self.web._model), self.period, values)

    @property
    def stable(self) -> Bool[Array, ""]:
        """Whether small disturbances die out, the arrival of an absent species included."""
        still = jax.lax.stop_gradient(self)
        return jnp.abs(still.multipliers[0]) < 1


def _solver(model: Model) -> Solver:
    return Solver(model, _RTOL, engine=check_engine("auto"))


@jax.custom_jvp
def _without_gradient(values: Any) -> Any:
    return values


@_without_gradient.defjvp
def _refuse_gradient(primals: Any, tangents: Any) -> Any:
    raise InputError("Multipliers have no gradient. For a threshold's, use tipping_points(sensitivity=True).")


def orbit(web: FoodWeb, *, period: int = 1, start: Mapping[str, ArrayLike] | None = None) -> Orbit:
    """Solve for the orbit near a start by Newton's method, whether it is stable or not.

    The function is pure, and its gradients are implicit: those of the orbit itself, not of the iterations.

    Args:
        web: The web, from `baltic()`, `load(path)` or `from_equations`.
        period: The years after which the orbit repeats.
        start: A first guess, such as the `final` of a run; by default the web's start. A species that is
            zero in it stays absent, and any other must be present on the orbit.

    Example:
        >>> import fishweb as fw
        >>> bool(fw.foodweb.orbit(fw.foodweb.baltic()).stable)
        True
    """
    model = check_web(web)
    model.check_long_run("orbit")
    check_float64()
    period = check_count("period", period, most=_LONGEST_PERIOD)
    web = web.set(start_values(model, start))
    state, outputs, ok = _solve(_solver(model), period, web._values)
    on_orbit = dataclasses.replace(
        web, _values=web._values | dict(zip(model.start_paths, state, strict=True))
    )
    return Orbit(on_orbit, dict(zip(model.outputs, outputs, strict=True)), ok, period)


@partial(jax.jit, static_argnums=(0, 1))
def _solve(solver: Solver, period: int, values: dict[str, Array]) -> tuple[Array, Array, Array]:
    def run(state: Array, values: dict[str, Array]) -> Yearly:
        return run_years(solver, period, values, state, jnp.ones(()))

    def mismatch(logs: Array, given: tuple[Array, dict[str, Array]]) -> Array:
        guess, values = given
        state = guess * jnp.exp(logs)
        ratio = run(state, values).states[-1] / jnp.where(guess > 0, state, 1.0)
        return jnp.where(guess > 0, jnp.log(jnp.where(guess > 0, ratio, 1.0)), logs)

    # After one period every stage that can be filled is filled.
    fixed = jax.lax.stop_gradient(values)
    guess = run(start_state(solver.model, fixed), fixed).states[-1]
    solution = optx.root_find(
        mismatch,
        optx.Newton(rtol=1e-7, atol=1e-7),
        jnp.zeros_like(guess),
        (guess, values),
        options={"lower": -_FARTHEST, "upper": _FARTHEST},
        max_steps=40,
        throw=False,
    )
    state = guess * jnp.exp(solution.value)
    years = run(state, values)
    later = years.states[-1]
    ok = (solution.result == optx.RESULTS.successful) & (jnp.abs(later - state) <= 1e-6 * state).all()
    mark = jnp.where(ok, 1.0, jnp.nan)
    return state * mark, years.outputs.T * mark, ok


@partial(jax.jit, static_argnums=(0, 1))
def _multipliers(solver: Solver, period: int, values: dict[str, Array]) -> Array:
    def later(state: Array) -> Array:
        return run_years(solver, period, values, state, jnp.ones(())).states[-1]

    multipliers = jnp.linalg.eigvals(jax.jacfwd(later)(start_state(solver.model, values)))
    return multipliers[jnp.argsort(-jnp.abs(multipliers))]
