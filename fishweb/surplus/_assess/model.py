"""The state-space production model, for NumPyro."""

from collections.abc import Mapping

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from fishweb._core.errors import InputError
from fishweb.inference import PriorLike, as_prior, observe
from fishweb.surplus._assess.states import Evidence, log_depletions
from fishweb.surplus._model.production import production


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
            `initial_depletion`, as in `assess`. `q[0]` is for the first index alone.
        shape: The shape of the production curve: 1 for Schaefer's and 0 for Fox's.
        initial_depletion: The expected B/K in the first year, unless it has a prior.
    """
    import numpyro
    import numpyro.distributions as dist

    catch, index = jnp.asarray(catch), jnp.asarray(index, dtype=float)
    if catch.ndim != 1 or index.ndim not in (1, 2) or len(index) - len(catch) not in (0, 1):
        raise InputError(f"catch has shape {catch.shape} and index {index.shape}; give each a row a year.")
    index = index.reshape(len(index), -1)
    index = jnp.pad(index, ((0, len(catch) + 1 - len(index)), (0, 0)), constant_values=jnp.nan)

    r, K, process_sd = (_draw(priors, name) for name in ("r", "K", "process_sd"))
    q, observation_sd = (
        jnp.stack([_draw(priors, name, column) for column in range(index.shape[1])])
        for name in ("q", "observation_sd")
    )
    if "initial_depletion" in priors:
        initial_depletion = _draw(priors, "initial_depletion")

    seen = ~jnp.isnan(index)
    weights = seen / observation_sd**2
    scores = numpyro.sample("_scores", dist.Normal().expand([len(index)]).to_event().mask(False))
    indicated = jnp.log(jnp.where(seen, index, 1.0)) - jnp.log(q * K)
    x, log_jacobian = log_depletions(
        jnp.asarray(scores),
        Evidence(weights.sum(1), (weights * indicated).sum(1)),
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
    observe("abundance", dist.LogNormal(x[:, None] + jnp.log(q * K), observation_sd), index)

    recorded = {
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
