"""The state-space production model, for NumPyro."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from fishweb._core.errors import InputError
from fishweb.inference import PriorLike, as_prior, observe
from fishweb.surplus._assess.states import index_evidence, log_depletions
from fishweb.surplus._assess.timing import log_depletion_when_measured
from fishweb.surplus._model.production import production

_CAP_PRECISION = 1000.0  # Of the log excess, as in JABBA.


class Refinements(NamedTuple):
    """What the plain model lacks. `Stock` describes the arrays, and None leaves one out.

    Attributes:
        catch_spread: The spread of ln(true catch / given catch) in each year.
        known_variance: What each index value's log has beyond its estimated variance.
        biomass_cap: The B/K above which a year is penalised.
        q_leaders: For each index, the one whose catchability it has.
        variance_leaders: Likewise for its estimated variance.
        hold_start: Use the fixed initial depletion although it has a prior. This is traced, so that
            the fit with the start freed needs no further compiling.
    """

    timing: ArrayLike | None = None
    known: ArrayLike | None = None
    catch_spread: ArrayLike | None = None
    known_variance: ArrayLike = 0.0
    factor: ArrayLike = 1.0
    biomass_cap: ArrayLike | None = None
    q_leaders: tuple[int, ...] | None = None
    variance_leaders: tuple[int, ...] | None = None
    hold_start: ArrayLike = False


def prior_name(priors: Mapping[str, object], name: str, index: object = None) -> str | None:
    """The key that holds the prior for `name`: its own or its variance's, one index's before all's."""
    suffixes = ("",) if index is None else (f"[{index}]", "")
    keys = (stem + suffix for suffix in suffixes for stem in (name, name.replace("_sd", "_variance")))
    return next((key for key in keys if key in priors), None)


def is_variance(key: str) -> bool:
    return key.partition("[")[0].endswith("_variance")


def site_name(name: str, index: int | None = None) -> str:
    return f"_{name}" if index is None else f"_{name}_{index}"


def _draw(priors: Mapping[str, PriorLike], name: str, index: int | None = None) -> Array:
    import numpyro

    key = prior_name(priors, name, index)
    if key is None:
        raise InputError(f"priors lacks {name}. Give one each for r, K, q, process_sd and observation_sd.")
    value = jnp.asarray(numpyro.sample(site_name(name, index), as_prior(priors[key], key).distribution()))
    return jnp.sqrt(value) if is_variance(key) else value


def assessment_model(
    catch: ArrayLike,
    index: ArrayLike,
    *,
    priors: Mapping[str, PriorLike],
    shape: ArrayLike = 1.0,
    initial_depletion: ArrayLike = 1.0,
) -> None:
    """The NumPyro model behind `assess`, for your own sampler. Start it with `init_to_median`.

    It records `r`, `K`, `q`, `process_sd`, `observation_sd`, `initial_depletion` and `biomass`, which
    is at the start of each year and after the last. Sites that start with an underscore are the
    sampler's own coordinates. They depend on the data, so the model cannot simulate from the prior.

    Args:
        catch: The catch in each of a run of years.
        index: Abundance at the start of those years, a column for each index and NaN for a gap.
            It may have one more row, for the year after the last catch.
        priors: Priors for `r`, `K`, `q`, `process_sd` and `observation_sd`, and optionally
            `initial_depletion` and `n`, as in `assess`. `q[0]` is for the first index alone.
        shape: The shape of the production curve, 1 for Schaefer's and 0 for Fox's, unless `n` has a prior.
        initial_depletion: The expected B/K in the first year, unless it has a prior.
    """
    catch, index = jnp.asarray(catch), jnp.asarray(index, dtype=float)
    if catch.ndim != 1 or index.ndim not in (1, 2) or len(index) - len(catch) not in (0, 1):
        raise InputError(f"catch has shape {catch.shape} and index {index.shape}; give each a row a year.")
    index = index.reshape(len(index), -1)
    index = jnp.pad(index, ((0, len(catch) + 1 - len(index)), (0, 0)), constant_values=jnp.nan)
    refined_model(catch, index, priors, shape, initial_depletion, Refinements())


def _draw_each(priors: Mapping[str, PriorLike], name: str, leaders: Sequence[int]) -> Array:
    drawn = {leader: _draw(priors, name, leader) for leader in dict.fromkeys(leaders)}
    return jnp.stack([drawn[leader] for leader in leaders])


def refined_model(
    catch: Array,
    index: Array,
    priors: Mapping[str, PriorLike],
    shape: ArrayLike,
    initial_depletion: ArrayLike,
    refinements: Refinements,
) -> None:
    """`assessment_model` with all that `assess` can add. `index` has one row more than `catch`."""
    import numpyro
    import numpyro.distributions as dist

    each, recorded = range(index.shape[1]), {}
    r, K, process_sd = (_draw(priors, name) for name in ("r", "K", "process_sd"))
    q = _draw_each(priors, "q", refinements.q_leaders or each)
    observation_sd = _draw_each(priors, "observation_sd", refinements.variance_leaders or each)
    if "initial_depletion" in priors:
        drawn = _draw(priors, "initial_depletion")
        initial_depletion = jnp.where(refinements.hold_start, initial_depletion, drawn)
    if "n" in priors:
        recorded["n"] = _draw(priors, "n")
        recorded["shape"] = shape = recorded["n"] - 1
    if refinements.catch_spread is not None:
        errors = jnp.asarray(numpyro.sample("_catch_scores", dist.Normal().expand([len(catch)]).to_event()))
        catch = catch * jnp.exp(refinements.catch_spread * errors)
        recorded["catch"] = jnp.append(catch, 0.0)

    seen = ~jnp.isnan(index)
    spread = jnp.sqrt((observation_sd * refinements.factor) ** 2 + refinements.known_variance)
    scores = numpyro.sample("_scores", dist.Normal().expand([len(index)]).to_event().mask(False))
    indicated = jnp.log(jnp.where(seen, index, 1.0)) - jnp.log(q * K)
    timing, known = refinements.timing, len(catch) if refinements.known is None else refinements.known
    between = 0.0 if timing is None else timing * (jnp.arange(len(index)) < known)[:, None]
    x, log_jacobian = log_depletions(
        jnp.asarray(scores),
        index_evidence(indicated, seen / spread**2, between),
        first=jnp.log(initial_depletion),
        removals=catch / K,
        r=r,
        shape=shape,
        process_sd=process_sd,
    )
    numpyro.factor("_jacobian", log_jacobian)

    depletion = jnp.exp(x[:-1])
    left = depletion + production(depletion, r, 1.0, shape) - catch / K
    expected = jnp.append(initial_depletion, left)
    process = dist.Normal(jnp.log(jnp.where(expected > 0, expected, 1.0)), process_sd).log_prob(x)
    numpyro.factor("biomass_after_catch", jnp.where(expected > 0, process, -jnp.inf))
    if refinements.biomass_cap is not None:
        excess = jnp.maximum(x - jnp.log(refinements.biomass_cap), 0) * (jnp.arange(len(x)) < known)
        numpyro.factor("_cap", -_CAP_PRECISION / 2 * (excess**2).sum())
    measured = x[:, None]
    if timing is not None:
        measured = log_depletion_when_measured(x, timing, known, r=r, shape=shape, removals=catch / K)
    observe("abundance", dist.LogNormal(measured + jnp.log(q * K), spread), index)

    recorded |= {
        "r": r,
        "K": K,
        "q": q,
        "process_sd": process_sd,
        "observation_sd": observation_sd,
        "initial_depletion": jnp.asarray(initial_depletion),
        "biomass": K * jnp.exp(x),
    }
    for name, value in recorded.items():
        numpyro.deterministic(name, value)
