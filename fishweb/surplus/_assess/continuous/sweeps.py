"""The five passes along the grid that give Laplace's approximation and its exact gradient.

`factorise` and `try_step` alternate as Newton's method for the states. At the mode, `differentiate` finds
the log determinant and its partial derivatives, and the two adjoint passes add what the parameters change
by moving the mode. Each function is one step: it takes the step's rows and what the pass carries, and returns
what it carries on and the rows that it writes.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from fishweb.surplus._assess.continuous.elimination import (
    Curvature,
    Slope,
    advanced,
    curvature_before,
    pivot,
    plus,
    slope_before,
    without_noise,
)
from fishweb.surplus._assess.continuous.equations import (
    catch_misfit,
    index_misfit,
    move,
    noise_variances,
    reciprocal,
    step_cost,
)

Values = dict[str, Any]


def _named(prefix: str, names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{prefix}_{name}" for name in names)


PARAMETERS = ("r", "shape", "z_variance", "f_variance", "log_k", "catch_precision", "outlier_excess")
"""What every pass carries unchanged."""
STEP_PARAMETERS = ("index", "index_precision", "season")
"""Rows that depend on the parameters."""
DATA = ("dt", "z_prior", "f_prior", "closes", "catch", "catch_precision", "catch_robust", "index_robust")
STATES = ("z0", "z", "f", "u", "v", "total")
TRIAL = _named("trial", STATES)
CURVATURE, SLOPE = _named("curvature", Curvature._fields), _named("slope", Slope._fields)
"""Of the cost of a step's observations and of all that follows them."""
COVARIANCE = _named("covariance", ("zz", "zf", "ff", "aa"))
"""Of the states after each step, given the parameters and all the data."""
BY_STATE, BY_STEP_PARAMETER = _named("by", STATES), _named("by", STEP_PARAMETERS)
BY_PARAMETER, ADJOINT = _named("by", PARAMETERS), _named("adjoint", Slope._fields)
GRADIENT = _named("gradient", STEP_PARAMETERS)


class Sweep(NamedTuple):
    step: Callable[[Any, Any, bool], tuple[Values, Values]]
    carries: tuple[str, ...]
    writes: tuple[str, ...]
    backwards: bool


def _get(holder: Any, names: tuple[str, ...]) -> tuple[Any, ...]:
    return tuple(getattr(holder, name) for name in names)


def _put(names: tuple[str, ...], values: Any) -> Values:
    return dict(zip(names, values, strict=True))


def _with(holder: Any, names: tuple[str, ...], values: Any) -> Any:
    return SimpleNamespace(**vars(holder) | _put(names, values))


def _observed(
    later: Curvature, total_slope: Any, step: Any, model: Any, robust: bool, exact: Any
) -> tuple[Curvature, Any]:
    """Add the step's observations. Where an interval closes, its total matters only to its own catch."""
    index, catch = index_misfit(step.z, step, model, robust), catch_misfit(step.total, step, model, robust)
    index_curvature, catch_curvature = (
        jnp.where(exact > 0, misfit.curvature, misfit.rough_curvature) for misfit in (index, catch)
    )
    stays = 1 - step.closes
    curvature = later._replace(
        zz=later.zz + index_curvature,
        za=stays * later.za,
        fa=stays * later.fa,
        aa=stays * later.aa + catch_curvature,
    )
    return curvature, stays * total_slope + catch.slope


def _noise_slopes(step: Any, model: Any) -> tuple[Any, Any]:
    z_variance, f_variance = noise_variances(step, model)
    return step.u * reciprocal(z_variance), step.v * reciprocal(f_variance)


def factorise(step: Any, carry: Any, robust: bool) -> tuple[Values, Values]:
    """Take the trial states if they were accepted, and eliminate the step's noise."""
    pairs = zip(_get(step, TRIAL), _get(step, STATES), strict=True)
    states = [jnp.where(carry.accepted > 0, trial, old) for trial, old in pairs]
    step = _with(step, STATES, states)
    later = Curvature(*_get(carry, CURVATURE))
    after, total_slope = _observed(later, carry.total_slope, step, carry, robust, carry.exact)
    slope = Slope(
        carry.slope_z + index_misfit(step.z, step, carry, robust).slope,
        carry.slope_f,
        (1 - step.closes) * carry.slope_a + catch_misfit(step.total, step, carry, robust).slope,
    )
    noise, moved = pivot(after, *noise_variances(step, carry)), move(step.z0, step.f - step.v, step, carry)
    u_slope, v_slope = _noise_slopes(step, carry)
    pull = slope.z + u_slope, slope.f + v_slope
    u, v = noise.times(*pull)
    left = without_noise(after, noise)
    # States that were found under other parameters miss the new equation by this much.
    gap = moved.mean + step.u - step.z
    adapted = plus(plus(slope, after.times(-u, -v)), Slope(left.zz * gap, left.zf * gap, left.za * gap))
    before = curvature_before(left, moved, -carry.exact * u_slope, carry.exact * total_slope)
    carried = _put(CURVATURE, before) | _put(SLOPE, slope_before(adapted, moved))
    carried["total_slope"] = total_slope
    carried["cost"] = carry.cost + step_cost(_with(step, ("u",), (step.u - gap,)), carry, robust)
    carried["decrement"] = carry.decrement + pull[0] * u + pull[1] * v
    carried["indefinite"] = jnp.where((noise.determinant > 0) & (noise.leading > 0), carry.indefinite, 1.0)
    return carried, _put(FACTORISE.writes, (*states, *after, *slope, total_slope))


def try_step(step: Any, carry: Any, robust: bool) -> tuple[Values, Values]:
    """Newton's step, applied to the noise, so that the trial states obey the equations exactly."""
    after, f0 = Curvature(*_get(step, CURVATURE)), step.f - step.v
    moved, old = move(carry.z, carry.f, step, carry), move(step.z0, f0, step, carry)
    # A step of no length keeps the old states, and so leaves their gaps to the noise.
    kept = step.u - (1 - carry.length) * (old.mean + step.u - step.z)
    # The log of a total is nearly linear in the states, so the linear change in it is the better guide.
    change = carry.change + old.catch * (carry.z - step.z0 + carry.f - f0)
    felt = after.times(moved.mean + kept - step.z, carry.f - f0, change)
    u_slope, v_slope = _noise_slopes(step, carry)
    u, v = pivot(after, *noise_variances(step, carry)).times(
        carry.length * (step.slope_z + u_slope) + felt.z, carry.length * (step.slope_f + v_slope) + felt.f
    )
    u, v = kept - u, step.v - v
    z, f, total = moved.mean + u, carry.f + v, carry.total + moved.catch
    states, stays = (carry.z, z, f, u, v, total), 1 - step.closes
    cost = carry.cost + step_cost(_with(step, STATES, states), carry, robust)
    return {"z": z, "f": f, "total": stays * total, "change": stays * change, "cost": cost}, _put(
        TRIAL, states
    )


def differentiate(step: Any, carry: Any, robust: bool) -> tuple[Values, Values]:
    """Half the log determinant, and its derivatives by reverse mode through `factorise`.

    Its derivative in a step's curvature is half the covariance of that step's states.
    """
    inputs = _get(step, STATES), _get(step, STEP_PARAMETERS), _get(carry, PARAMETERS)

    def varied(states: Any, rows: Any, parameters: Any) -> tuple[Any, Any]:
        return _with(_with(step, STATES, states), STEP_PARAMETERS, rows), _with(carry, PARAMETERS, parameters)

    def eliminate(after: Curvature, total_slope: Any, inputs: Any) -> tuple[Curvature, Any, Any]:
        step, model = varied(*inputs)
        noise, moved = (
            pivot(after, *noise_variances(step, model)),
            move(step.z0, step.f - step.v, step, model),
        )
        slopes = -carry.exact * _noise_slopes(step, model)[0], carry.exact * total_slope
        before = curvature_before(without_noise(after, noise), moved, *slopes)
        return before, total_slope, jnp.log(noise.determinant) / 2

    def observe(later: Curvature, total_slope: Any, inputs: Any) -> tuple[Curvature, Any]:
        return _observed(later, total_slope, *varied(*inputs), robust, carry.exact)

    after, weights = Curvature(*_get(step, CURVATURE)), Curvature(*_get(carry, CURVATURE))
    (*_, half_log), back = jax.vjp(eliminate, after, step.total_slope, inputs)
    weights, slope_weight, first = back((weights, carry.total_slope, jnp.ones_like(half_log)))
    covariance = 2 * weights.zz, weights.zf, 2 * weights.ff, 2 * weights.aa
    # `observe` is linear in its first two arguments, so any values serve for them.
    weights, slope_weight, second = jax.vjp(observe, after, step.total_slope, inputs)[1](
        (weights, slope_weight)
    )
    by_state, by_row, by_parameter = jax.tree.map(jnp.add, first, second)
    carried = _put(CURVATURE, weights) | _put(
        BY_PARAMETER, map(jnp.add, _get(carry, BY_PARAMETER), by_parameter)
    )
    carried |= {"total_slope": slope_weight, "half_log_determinant": carry.half_log_determinant + half_log}
    carried["largest_variance"] = jnp.maximum(carry.largest_variance, covariance[0])
    return carried, _put(DIFFERENTIATE.writes, (*covariance, *by_state, *by_row))


def adjoint_back(step: Any, carry: Any, robust: bool) -> tuple[Values, Values]:
    """The first half of solving the Hessian for the log determinant's gradient in the states."""
    after = Curvature(*_get(step, CURVATURE))
    slope = Slope(
        carry.slope_z + step.by_z,
        carry.slope_f + step.by_f,
        (1 - step.closes) * carry.slope_a + step.by_total,
    )
    u, v = pivot(after, *noise_variances(step, carry)).times(slope.z + step.by_u, slope.f + step.by_v)
    before = slope_before(plus(slope, after.times(-u, -v)), move(step.z0, step.f - step.v, step, carry))
    return _put(SLOPE, before._replace(z=before.z + step.by_z0)), _put(ADJOINT, slope)


def adjoint_on(step: Any, carry: Any, robust: bool) -> tuple[Values, Values]:
    """The second half, and the gradient of the Lagrangian plus its change along that solution."""
    after, slope = Curvature(*_get(step, CURVATURE)), Slope(*_get(step, ADJOINT))
    change = advanced(Slope(carry.z, carry.f, carry.total), move(step.z0, step.f - step.v, step, carry))
    felt = plus(slope, after.times(*change))
    u, v = pivot(after, *noise_variances(step, carry)).times(felt.z + step.by_u, felt.f + step.by_v)
    change, felt = Slope(change.z - u, change.f - v, change.a), plus(felt, after.times(-u, -v))
    at = _get(step, STATES), -_noise_slopes(step, carry)[0], step.total_slope
    along = (carry.z, change.z, change.f, -u, -v, change.a), felt.z, felt.a

    def changed_lagrangian(rows: Any, parameters: Any) -> Any:
        model = _with(carry, PARAMETERS, parameters)

        def lagrangian(states: Any, z_multiplier: Any, total_multiplier: Any) -> Any:
            here = _with(_with(step, STATES, states), STEP_PARAMETERS, rows)
            moved = move(here.z0, here.f - here.v, here, model)
            return step_cost(here, model, robust) + z_multiplier * moved.mean + total_multiplier * moved.catch

        return sum(jax.jvp(lagrangian, at, along))

    by_row, by_parameter = jax.grad(changed_lagrangian, (0, 1))(
        _get(step, STEP_PARAMETERS), _get(carry, PARAMETERS)
    )
    carried = _put(BY_PARAMETER, map(jnp.add, _get(carry, BY_PARAMETER), by_parameter))
    carried |= {"z": change.z, "f": change.f, "total": (1 - step.closes) * change.a}
    return carried, _put(GRADIENT, map(jnp.add, _get(step, BY_STEP_PARAMETER), by_row))


FACTORISE = Sweep(
    factorise,
    ("accepted", "exact", "decrement", "indefinite", "cost", *CURVATURE, *SLOPE, "total_slope"),
    (*STATES, *CURVATURE, *SLOPE, "total_slope"),
    backwards=True,
)
TRY_STEP = Sweep(try_step, ("length", "z", "f", "cost", "total", "change"), TRIAL, backwards=False)
DIFFERENTIATE = Sweep(
    differentiate,
    ("exact", "half_log_determinant", "largest_variance", *BY_PARAMETER, *CURVATURE, "total_slope"),
    (*COVARIANCE, *BY_STATE, *BY_STEP_PARAMETER),
    backwards=False,
)
ADJOINT_BACK = Sweep(adjoint_back, SLOPE, ADJOINT, backwards=True)
ADJOINT_ON = Sweep(adjoint_on, (*BY_PARAMETER, "z", "f", "total"), GRADIENT, backwards=False)
SWEEPS = (TRY_STEP, FACTORISE, DIFFERENTIATE, ADJOINT_BACK, ADJOINT_ON)
