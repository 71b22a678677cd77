"""NUTS for any NumPyro model, with chains on all cores."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import ArrayLike

from fishweb._core.errors import ComputationError, InputError, check_count, check_number, unknown_name
from fishweb._core.progress import Advance, progress_bar
from fishweb._core.threads import check_stop, interruptibly, parallel_map
from fishweb.inference._groups import Groups, Labels, as_groups

if TYPE_CHECKING:
    from fishweb.inference._nuts import Target, Tuning

MOST_DRAWS = 1_000_000
_MOST_BYTES = 4e9
_START_ATTEMPTS = 60
_SECONDS_PER_CHUNK = 0.25


def check_sampling(*, chains: int, draws: int, warmup: int, seed: int = 0) -> dict[str, int]:
    """Refuse impossible sampler settings before any long work, and return them for `settings`."""
    checked = {
        "chains": check_count("chains", chains, most=64),
        "draws": check_count("draws", draws, least=10, most=MOST_DRAWS),
        "warmup": check_count("warmup", warmup, least=10, most=MOST_DRAWS),
        "seed": check_count("seed", seed, least=0, most=2**32 - 1),
    }
    if chains * draws > MOST_DRAWS:
        raise InputError(f"{chains} chains of {draws:,} draws exceed {MOST_DRAWS:,} in all. Ask for fewer.")
    return checked


def sample(
    model: Callable[..., Any],
    arguments: Mapping[str, Any] | None = None,
    *,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    seed: int = 0,
    start: Mapping[str, ArrayLike] | None = None,
    inverse_mass: ArrayLike | None = None,
    dense_mass: bool | Sequence[str] = False,
    adapt_mass: bool = True,
    target_accept: float = 0.8,
    max_tree_depth: int = 10,
    forward_mode: bool = False,
    dims: Mapping[str, Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
    progress: bool = True,
    description: str = "Sampling",
) -> Groups:
    """Draw from the posterior of `model(**arguments)`.

    The same seed gives the same draws on any number of cores. A second call reuses the compiled code
    if `model` is the same function (not a new closure), the arrays in `arguments` have the same shapes,
    everything else in them is equal, and only `chains`, `draws`, `seed`, `target_accept` or arrays change.

    Args:
        model: A NumPyro model. State observations with `obs=`, `observe` or `observe_terms`. A bare
            `numpyro.factor` is a penalty and stays out of the pointwise likelihood.
        arguments: Its keyword arguments: arrays, priors, Equinox modules or hashable options.
        chains: Independent chains, run side by side.
        draws: Draws kept from each chain.
        warmup: Tuning steps for each chain, which are discarded.
        seed: Fixes everything random.
        start: Values of some or all sampled sites, on the model's own scale. Chains scatter about them.
        inverse_mass: A guess at the posterior covariance (a matrix, or its diagonal), such as the
            inverse Hessian at an optimum. It is over the unconstrained values (the log of a positive
            site), flattened and joined in the order in which the model samples them.
        dense_mass: Learn correlations during warm-up as well as scales: among all sites, or only among
            those named, which is quicker to learn where the rest are many and nearly independent.
        adapt_mass: False keeps `inverse_mass` as it is and tunes only the step size, which suits a
            short warm-up on a costly model.
        target_accept: Nearer 1 gives shorter steps and fewer divergences.
        max_tree_depth: A draw takes at most 2 to this power steps.
        forward_mode: Differentiate in forward mode, as a `while_loop` needs.
        dims: Axis names for any site, such as `{"biomass": ["year"]}`.
        coords: Labels for any axis, such as `{"year": years}`.
        progress: Show progress on standard error.
        description: The progress bar's label.

    Returns:
        Datasets by ArviZ group name. `posterior` holds the sampled and deterministic sites, except those
        whose names start with an underscore, and `sample_stats` the sampler's record. `log_likelihood`,
        `posterior_predictive` and `observed_data` hold each observed site NAME along an axis
        `NAME_point`, without the missing points, labelled by coordinates such as `NAME_year`.

    Raises:
        ComputationError: No start with a finite density and gradient was found. The message names the
            site and the place in it.
    """
    check_sampling(chains=chains, draws=draws, warmup=warmup, seed=seed)
    check_number("target_accept", target_accept, least=0.1, most=0.9999)
    check_count("max_tree_depth", max_tree_depth, most=15)
    from fishweb.inference import _nuts

    arguments = dict(arguments or {})
    given = {name: np.asarray(value, dtype=float) for name, value in (start or {}).items()}
    centres = {name: np.asarray(at) for name, at in _nuts.unconstrain(model, arguments, given).items()}
    if not centres:
        raise InputError("The model samples nothing. Give at least one parameter a prior.")
    for name in given:
        if not np.isfinite(centres[name]).all():
            raise InputError(f"The start value of {name} is not inside its prior's range. Widen the prior.")
    centre = np.concatenate([at.ravel() for at in centres.values()])
    sites = tuple((name, at.shape) for name, at in centres.items())
    factor = None if inverse_mass is None else _factor(inverse_mass, centre.size)
    target = _nuts.Target(model, arguments, sites, *jax.device_put((centre, factor)))
    dense = _dense_elements(dense_mass, centres)
    tuning = _nuts.Tuning(warmup, dense, adapt_mass, np.asarray(target_accept), max_tree_depth, forward_mode)
    labels = Labels(dims, coords)

    spread = np.concatenate([np.full(at.size, 0.2 if name in given else 2.0) for name, at in centres.items()])
    if factor is not None:
        spread = np.full(centre.size, 2.0)
    generators = np.random.default_rng(seed).spawn(chains)
    states = interruptibly(lambda: [_start_chain(target, tuning, spread, one, labels) for one in generators])
    _compile(target, tuning, states[0], chains * draws)

    advice = "Fewer --draws, --warmup or --chains make it shorter."
    with progress_bar(description, chains * (warmup + draws), show=progress, advice=advice) as report:
        runs = parallel_map(
            lambda chain: _run_chain(target, tuning, states[chain], draws, generators[chain], report),
            range(chains),
        )
    groups = as_groups({name: np.stack([run[name] for run in runs]) for name in runs[0]}, labels)
    groups["sample_stats"].attrs.update(max_tree_depth=max_tree_depth, target_accept=target_accept)
    return groups


def _dense_elements(dense_mass: bool | Sequence[str], sites: Mapping[str, np.ndarray]) -> tuple[bool, ...]:
    chosen = dense_mass if isinstance(dense_mass, Sequence) else list(sites) if dense_mass else []
    for name in chosen:
        if name not in sites:
            raise unknown_name("site in dense_mass", name, sites)
    return tuple(name in chosen for name, values in sites.items() for _ in range(values.size))


def _factor(inverse_mass: ArrayLike, size: int) -> np.ndarray:
    matrix = np.asarray(inverse_mass, dtype=float)
    if matrix.shape not in ((size,), (size, size)):
        raise InputError(f"inverse_mass has shape {matrix.shape}; give ({size},) or ({size}, {size}).")
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    if not np.isfinite(matrix).all() or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InputError("inverse_mass is not positive definite. Give a covariance, or leave it out.")
    return np.linalg.cholesky(matrix)


def _new_seed(generator: np.random.Generator) -> np.ndarray:
    return np.asarray(generator.integers(2**32), dtype=np.uint32)


def _start_chain(
    target: "Target", tuning: "Tuning", spread: np.ndarray, generator: np.random.Generator, labels: Labels
) -> Any:
    from fishweb.inference import _nuts

    # The later attempts close in on the centre, which is the caller's start if there is one.
    for shrink in np.minimum(1, np.linspace(1.5, 0, _START_ATTEMPTS)) ** 3:
        x = shrink * generator.uniform(-spread, spread)
        state = _nuts.begin(target, tuning, x, _new_seed(generator))
        if all(np.isfinite(part).all() for part in (state.potential_energy, *state.z_grad.values())):
            return state
    cause = "the log density has no finite gradient"
    for name, terms in _nuts.site_densities(target, np.zeros_like(spread)).items():
        impossible = np.argwhere(~np.isfinite(terms))
        if len(impossible):
            axes = labels.axes(name, terms.shape).items()
            place = ", ".join(
                f"{dim} {ticks[i]}" for (dim, ticks), i in zip(axes, impossible[0], strict=True)
            )
            cause = f"{name}{f' at {place}' if place else ''} is impossible or undefined under the model"
            break
    raise ComputationError(
        f"The sampler could not start from any of {_START_ATTEMPTS} points: {cause}. "
        "Check the data there, and that the priors allow them."
    )


def _compile(target: "Target", tuning: "Tuning", state: Any, total_draws: int) -> None:
    """Compile before the threads start, so that each does not do so for itself."""
    from fishweb.inference import _nuts

    draws = np.zeros((_nuts.CHUNK, target.centre.size))
    calls: list[Callable[[], Any]] = [
        lambda: _nuts.quantities(target, draws, np.zeros((), np.uint32)),
        lambda: _nuts.advance(target, tuning, state, np.asarray(0)),
    ]
    found, _ = interruptibly(lambda: parallel_map(lambda call: call(), calls))
    size = sum(values.nbytes for values in found.values()) / _nuts.CHUNK * total_draws
    if size > _MOST_BYTES:
        raise InputError(
            f"{total_draws:,} draws of this model need {size / 1e9:.0f} GB. Ask for fewer draws."
        )


def _run_chain(
    target: "Target",
    tuning: "Tuning",
    state: Any,
    draws: int,
    generator: np.random.Generator,
    report: Advance,
) -> dict[str, np.ndarray]:
    from fishweb.inference import _nuts

    records, left, count = [], tuning.warmup + draws, 1
    while left:
        check_stop()
        began, count = time.perf_counter(), min(count, left)
        state, record = _nuts.advance(target, tuning, state, np.asarray(count))
        records.append({name: np.asarray(values)[:count] for name, values in record.items()})
        left -= count
        report(count)
        # Short calls keep the bar moving and Ctrl-C prompt. Their length does not affect the draws.
        affordable = count * _SECONDS_PER_CHUNK / max(time.perf_counter() - began, 1e-6)
        count = int(np.clip(affordable, 1, min(4 * count, _nuts.CHUNK)))
    stats = {name: np.concatenate([part[name] for part in records])[-draws:] for name in records[0]}
    positions = stats.pop("x")
    parts = []
    for first in range(0, draws, _nuts.CHUNK):
        check_stop()
        padded = positions.take(range(first, first + _nuts.CHUNK), axis=0, mode="clip")
        parts.append(jax.device_get(_nuts.quantities(target, padded, _new_seed(generator))))
    found = {name: np.concatenate([part[name] for part in parts])[:draws] for name in parts[0]}
    return found | {f"sample_stats/{name}": values for name, values in stats.items()}
