"""NumPyro's NUTS as compiled steps over one flat vector. Importing this module loads NumPyro.

The sampler moves `x`, and the model's unconstrained values are `centre + factor @ x`. Scaling the
space, instead of only seeding the mass matrix, keeps the scale through warm-up, whose first window
would otherwise replace it with an estimate from 25 draws.
"""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, ArrayLike
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo, potential_energy

from fishweb._core.errors import InputError, unknown_name
from fishweb.inference._observe import recording

CHUNK = 250
Sites = tuple[tuple[str, tuple[int, ...]], ...]
# NumPyro keeps one stack of handlers for all threads, so only one may run a model at a time.
_running_model = threading.RLock()


class Target(eqx.Module):
    """A model with its data. Arrays are traced; anything else is part of the compiled code."""

    model: Callable[..., Any]
    arguments: dict[str, Any]
    sites: Sites = eqx.field(static=True)
    centre: Array
    factor: Array | None

    def unconstrained(self, x: Array) -> dict[str, Array]:
        flat = self.centre + (x if self.factor is None else self.factor @ x)
        values, first = {}, 0
        for name, shape in self.sites:
            values[name] = flat[first : first + math.prod(shape)].reshape(shape)
            first += math.prod(shape)
        return values

    def potential(self, x: Array) -> Array:
        with _running_model:
            return jnp.asarray(potential_energy(self.model, (), self.arguments, self.unconstrained(x)))

    def trace(self, x: Array, key: Array) -> dict[str, Any]:
        values = self.unconstrained(x)

        def constrain(site: dict[str, Any]) -> Any:
            if not _is_latent(site):
                return None
            value, transform = values[site["name"]], biject_to(site["fn"].support)
            step = site["infer"].get("_scan_current_index")  # Set inside NumPyro's own scan.
            if step is not None and value.ndim > len(transform.inverse_shape(site["fn"].shape())):
                value = value[step]
            return transform(value)

        model = handlers.substitute(handlers.seed(self.model, key), substitute_fn=constrain)
        with _running_model:
            return handlers.trace(model).get_trace(**self.arguments)


class Tuning(NamedTuple):
    warmup: int
    dense: tuple[bool, ...]  # For each element of x, whether its correlations are learnt.
    adapt_mass: bool
    target_accept: ArrayLike  # An array, so that changing it compiles nothing.
    max_tree_depth: int
    forward_mode: bool


def _split(x: Array, tuning: Tuning) -> dict[str, Array]:
    blocks = {"dense": np.flatnonzero(tuning.dense), "diagonal": np.flatnonzero(np.logical_not(tuning.dense))}
    return {name: x[places] for name, places in blocks.items() if len(places)}


def _joined(blocks: dict[str, Array], tuning: Tuning) -> Array:
    order = np.argsort(np.logical_not(tuning.dense), kind="stable")
    joined = jnp.concatenate([blocks[name] for name in sorted(blocks)])
    return joined if (np.diff(order) == 1).all() else joined[np.argsort(order)]


def _is_latent(site: dict[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


@eqx.filter_jit
def unconstrain(
    model: Callable[..., Any], arguments: dict[str, Any], start: dict[str, Any]
) -> dict[str, Array]:
    """Each sampled site's unconstrained start, in the model's order; zero where none is given."""

    def choose(site: dict[str, Any]) -> Any:
        if not _is_latent(site):
            return None
        if site["fn"].support.is_discrete:
            raise InputError(f"{site['name']} has a discrete distribution. NUTS needs a continuous one.")
        shape = site["fn"].shape(site["kwargs"].get("sample_shape", ()))
        if site["name"] in start:
            return jnp.broadcast_to(start[site["name"]], shape)
        transform = biject_to(site["fn"].support)
        return transform(jnp.zeros(transform.inverse_shape(shape)))

    chosen = handlers.substitute(handlers.seed(model, 0), substitute_fn=choose)
    with _running_model:
        trace = handlers.trace(chosen).get_trace(**arguments)
    latent = {name: site for name, site in trace.items() if _is_latent(site)}
    for name in start.keys() - latent.keys():
        raise unknown_name("start value", name, latent)
    # JAX would sort a plain dict.
    return OrderedDict((name, biject_to(s["fn"].support).inv(s["value"])) for name, s in latent.items())


def _kernel(target: Target, tuning: Tuning, point: ParamInfo, key: Array) -> tuple[Any, Callable[..., Any]]:
    kernel: Any = hmc(lambda blocks: target.potential(_joined(blocks, tuning)), algo="NUTS")
    initialise, step = kernel
    state = initialise(
        point,
        tuning.warmup,
        dense_mass=[("dense",)] if any(tuning.dense) else [],
        adapt_mass_matrix=tuning.adapt_mass,
        target_accept_prob=tuning.target_accept,
        max_tree_depth=tuning.max_tree_depth,
        forward_mode_differentiation=tuning.forward_mode,
        trajectory_length=None,
        rng_key=key,
    )
    return state, step


# It runs only a few times, so optimising it would cost more than it saves.
@eqx.filter_jit(compiler_options={"xla_backend_optimization_level": 0})  # pyright: ignore[reportCallIssue]
def begin(target: Target, tuning: Tuning, x: Any, seed: Any) -> Any:
    """The state of a chain that starts at `x`."""
    return _kernel(target, tuning, ParamInfo(_split(x, tuning), None, None), jax.random.key(seed))[0]


@eqx.filter_jit
def advance(target: Target, tuning: Tuning, state: Any, count: Any) -> tuple[Any, dict[str, Array]]:
    """Take `count` steps, at most CHUNK, and return the new state and a record of each step."""
    _, step = _kernel(target, tuning, ParamInfo(state.z, state.potential_energy, state.z_grad), state.rng_key)

    def record(state: Any) -> dict[str, Array]:
        return {
            "x": _joined(state.z, tuning),
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "acceptance_rate": state.accept_prob,
            "n_steps": state.num_steps,
            "step_size": state.adapt_state.step_size,
        }

    def one_step(i: Array, carry: tuple[Any, dict[str, Array]]) -> tuple[Any, dict[str, Array]]:
        state = step(carry[0])
        return state, {
            name: jax.lax.dynamic_update_index_in_dim(carry[1][name], value, i, 0)
            for name, value in record(state).items()
        }

    empty = {name: jnp.zeros((CHUNK, *value.shape), value.dtype) for name, value in record(state).items()}
    return jax.lax.fori_loop(0, count, one_step, (state, empty))


def _unmasked(distribution: Any) -> tuple[Any, Any]:
    if isinstance(distribution, dist.MaskedDistribution):
        base, present = _unmasked(distribution.base_dist)
        return base, present & distribution._mask
    if isinstance(distribution, dist.ExpandedDistribution):
        base, present = _unmasked(distribution.base_dist)
        return base.expand(distribution.batch_shape), present
    return distribution, True


def _quantities(target: Target, x: Array, key: Array) -> dict[str, Array]:
    model_key, key = jax.random.split(key)
    with recording():
        trace = target.trace(x, model_key)
    found: dict[str, Array] = OrderedDict()
    for position, (name, site) in enumerate(trace.items()):
        if site["type"] == "deterministic" or _is_latent(site):
            if not name.startswith("_"):
                found[name if "/" in name else f"posterior/{name}"] = jnp.asarray(site["value"])
        elif site["type"] == "sample" and not site["infer"].get("is_auxiliary"):
            distribution, present = _unmasked(site["fn"])
            terms = jnp.where(present, site["fn"].log_prob(site["value"]), jnp.nan)
            seen = jnp.expand_dims(present, tuple(range(-len(distribution.event_shape), 0)))
            found[f"log_likelihood/{name}"] = terms
            found[f"observed_data/{name}"] = jnp.where(seen, site["value"], jnp.nan)
            replicate = distribution.expand(terms.shape).sample(jax.random.fold_in(key, position))
            found[f"posterior_predictive/{name}"] = replicate
    return found


@eqx.filter_jit
def quantities(target: Target, draws: Any, seed: Any) -> dict[str, Array]:
    """Everything the model computes, as `GROUP/NAME`, for CHUNK draws."""
    keys = jax.random.split(jax.random.key(seed), len(draws))
    return jax.lax.map(lambda pair: _quantities(target, *pair), (draws, keys))


@eqx.filter_jit
def site_densities(target: Target, x: Any) -> dict[str, Array]:
    """The log density of each site, term by term, for explaining a failed start."""
    trace = target.trace(x, jax.random.key(0))
    return OrderedDict(
        (name, site["fn"].log_prob(site["value"])) for name, site in trace.items() if site["type"] == "sample"
    )
