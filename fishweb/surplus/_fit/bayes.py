"""The covariate-linked production model in NumPyro."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from fishweb._core.errors import check_choice
from fishweb.inference import Prior, PriorLike, as_priors, observe, sample
from fishweb.surplus._model.estimate import covariate_moments, estimate_base
from fishweb.surplus._model.likelihood import expected_production
from fishweb.surplus._model.stocks import Stocks

_PER_STOCK = ("r", "K_ratio", "sigma_ratio")
_EFFECT_PARAMETERS = {"none": (), "fixed": ("theta",), "random": ("mu", "tau")}


def choose_priors(given: Mapping[str, PriorLike] | None, effects: str, unit: float = 1.0) -> dict[str, Prior]:
    """A prior for each parameter of the model. `unit` is the covariate's typical standard deviation."""
    defaults = {
        "r": "lognormal(0.2, 1)",
        "K_ratio": "lognormal(1.2, 0.6)",
        "sigma_ratio": "lognormal(0.1, 1.5)",
        "theta": f"normal(0, {1 / unit:.3g})",
        "mu": f"normal(0, {0.5 / unit:.3g})",
        "tau": f"halfnormal({0.5 / unit:.3g})",
    }
    names = _PER_STOCK + _EFFECT_PARAMETERS[effects]
    chosen = as_priors(given, names, positive=(*_PER_STOCK, "tau"))
    return as_priors({name: defaults[name] for name in names}, names) | chosen


def production_model(
    biomass: ArrayLike,
    production: ArrayLike,
    covariate: ArrayLike = 0.0,
    *,
    stock: ArrayLike = 0,
    stocks: int = 1,
    shape: ArrayLike = 0.55,
    effects: str = "fixed",
    priors: Mapping[str, PriorLike] | None = None,
) -> None:
    """The NumPyro model behind `fit(bayes=True)`, for use with any sampler.

    Args:
        biomass: One value for each stock and year, divided by the stock's largest biomass.
        production: The same years' production, divided likewise. NaN marks a missing value.
        covariate: The same years' covariate.
        stock: The stock that each year belongs to, numbered from 0.
        stocks: How many stocks there are.
        shape: The Pella-Tomlinson shape p.
        effects: `fixed`, `random`, or `none` for no covariate.
        priors: As in `fit`. Those left out are its defaults for a standardised covariate.
    """
    import numpyro
    import numpyro.distributions as dist

    check_choice("effects", effects, list(_EFFECT_PARAMETERS))
    defaults = choose_priors(None, effects)
    priors = defaults | as_priors(priors, defaults)

    def each(name: str, distribution: Any) -> Any:
        return numpyro.sample(name, distribution.expand([stocks]).to_event(1))

    r, K, sigma = (each(name, priors[name].distribution()) for name in _PER_STOCK)
    theta = jnp.zeros(stocks)
    if effects == "fixed":
        theta = each("theta", priors["theta"].distribution())
    elif effects == "random":
        mu, tau = (numpyro.sample(name, priors[name].distribution()) for name in ("mu", "tau"))
        # Sampling standard scores, not theta itself, avoids the funnel at small tau.
        theta = numpyro.deterministic("theta", mu + tau * each("_score", dist.Normal()))
    r, K, sigma, theta = jnp.stack([r, K, sigma, theta], axis=1)[stock].T
    expected = expected_production(biomass, covariate, r, K, theta, shape)
    observe("production_ratio", dist.Normal(expected, sigma), production)


def sample_posterior(
    stocks: Stocks,
    shape: float,
    effects: str,
    given: Mapping[str, PriorLike] | None,
    sampling: Mapping[str, Any],
) -> tuple[dict[str, Any], dict[str, Prior]]:
    """The ArviZ groups, and the priors that were used."""
    series, observed = stocks.series, np.asarray(stocks.series.observed)
    unit = 1.0 if effects == "none" else float(np.median(covariate_moments(series)[1]))
    priors = choose_priors(given, effects, unit)
    guesses = dict(zip(_PER_STOCK, np.exp(estimate_base(series, shape).parameters).T, strict=False))
    guesses |= {name: 0.0 for name in _EFFECT_PARAMETERS[effects]}
    start = {name: np.clip(guess, *priors[name].quantile([0.1, 0.9])) for name, guess in guesses.items()}
    if effects == "fixed":
        start["theta"] = np.full(len(stocks.names), np.clip(0.0, *priors["theta"].quantile([0.1, 0.9])))
    groups = sample(
        production_model,
        {name: np.asarray(getattr(series, name))[observed] for name in ("biomass", "production", "covariate")}
        | {"stock": stocks.owner, "stocks": len(stocks.names), "shape": np.asarray(shape)}
        | {"effects": effects, "priors": priors},
        start=start,
        target_accept=0.9,
        dims={name: ["stock"] for name in (*_PER_STOCK, "theta")} | {"production_ratio": ["row"]},
        coords={"stock": stocks.names},
        **sampling,
    )
    labels = {
        f"production_ratio_{role}": ("production_ratio_point", stocks.rows[role].tolist())
        for role in ("stock", "year")
    }
    for name in ("log_likelihood", "posterior_predictive", "observed_data"):
        groups[name] = groups[name].drop_vars("production_ratio_row").assign_coords(labels)
    return groups, priors
