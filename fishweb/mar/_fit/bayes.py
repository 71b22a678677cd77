"""The posterior of a design, by NumPyro."""

import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array

from fishweb._core.errors import ComputationError, InputError
from fishweb.inference import Prior, PriorLike, as_prior, observe_terms, sample, sampling_fault
from fishweb.mar._fit.layout import first_guess
from fishweb.mar._model.constraints import matching
from fishweb.mar._model.covariance import ONE_VARIANCE
from fishweb.mar._model.design import Design, Estimate, Parameters
from fishweb.mar._model.state_space import Observed, observed, yearly_terms
from fishweb.mar._model.stationary import STATIONARY_BELOW

_LEAST_STATIONARY = 0.1
_INTERACTION_SD = "halfnormal(0.25)"


class Block(eqx.Module):
    """Numbers with default priors of one family, except where the user has given another."""

    name: str = eqx.field(static=True)
    positive: bool = eqx.field(static=True)
    centre: Any
    scale: Any
    default_places: Any
    given: dict[int, Prior]

    def sample(self, shrink: Any = 1.0) -> Array:
        import numpyro
        import numpyro.distributions as dist

        values = jnp.zeros(len(self.centre))
        if count := len(self.default_places):
            family = dist.HalfNormal(jnp.ones(count)) if self.positive else dist.Normal(jnp.zeros(count))
            values = values.at[self.default_places].set(numpyro.sample(f"_{self.name}", family))
        values = self.centre + self.scale * shrink * values
        for place, prior in self.given.items():
            values = values.at[place].set(numpyro.sample(f"_{self.name}_{place}", prior.distribution()))
        return values


class Posterior(eqx.Module):
    """A design with its priors. Calling it runs the NumPyro model."""

    data: Observed
    base: Parameters
    coefficients: Block
    process_sd: Block
    observation_sd: Block
    offsets: Block
    start: Block
    interaction_sd: Prior | None
    shrunk: Any
    entries: Any
    varying: Any
    fixed_sd: Any
    sd_places: Any
    noisy: Any
    offset_places: Any
    usable: Any
    structures: tuple[str, str] = eqx.field(static=True)
    filtered: bool = eqx.field(static=True)

    def __call__(self) -> None:
        import numpyro

        shrink = 1.0
        if self.interaction_sd is not None:
            sd: Any = numpyro.sample("interaction_sd", self.interaction_sd.distribution())
            shrink = jnp.where(self.shrunk, sd, 1.0)
        W = self.base.W + jnp.tensordot(self.coefficients.sample(shrink), self.entries, 1)
        sds = jnp.asarray(self.fixed_sd).at[self.sd_places].set(self.process_sd.sample())
        process = self.varying @ _factor("process", self.structures[0], sds, len(sds))
        noise = self.noisy @ _factor(
            "noise", self.structures[1], self.observation_sd.sample(), self.noisy.shape[1]
        )
        parameters = Parameters(
            W=W,
            Sigma=process @ process.T,
            R=self.base.R + noise @ noise.T,
            offset=jnp.asarray(self.base.offset).at[self.offset_places].set(self.offsets.sample()),
            start=self.start.sample() if len(self.start.centre) else jnp.asarray(self.base.start),
        )
        for name, value in parameters._asdict().items():
            numpyro.deterministic(name, value)
        terms = yearly_terms(parameters, self.data) if self.filtered else self._direct(parameters.W, process)
        observe_terms("y", terms, jnp.where(self.usable[:, None], self.data.y, jnp.nan))

    def _direct(self, W: Array, factor: Array) -> Array:
        y = jnp.nan_to_num(self.data.y)
        errors = y - jnp.hstack([jnp.roll(y, 1, axis=0), self.data.inputs]) @ W.T
        squares = (solve_triangular(factor, errors.T, lower=True) ** 2).sum(axis=0)
        return -0.5 * squares - jnp.log(np.sqrt(2 * np.pi) * jnp.diag(factor)).sum()


def _factor(name: str, structure: str, sd: Array, size: int) -> Array:
    import numpyro
    import numpyro.distributions as dist

    if structure == "full" and size > 1:
        return sd[:, None] * jnp.asarray(numpyro.sample(f"_{name}_correlation", dist.LKJCholesky(size, 2.0)))
    if structure == "equalvarcov" and size > 1:
        correlation = numpyro.sample(f"_{name}_correlation", dist.Uniform(-1 / (size - 1), 1.0))
        together = jnp.full((size, size), 1 / size)
        apart = jnp.sqrt(1 - correlation) * (jnp.eye(size) - together)
        return sd * (jnp.sqrt(1 + (size - 1) * correlation) * together + apart)
    if structure == "shared":
        return sd[:, None]
    return sd * jnp.eye(size)


def _run(posterior: Posterior) -> None:
    posterior()


def posterior_model(design: Design, priors: Mapping[str, PriorLike], *, shrinkage: bool) -> Posterior:
    """Default priors are wide beside the spread of the data, so they do not depend on its units."""
    guess, spread, size = first_guess(design)[0], design.spread, design.size
    state_spread, free = spread[design.first_series], design.free
    own, in_B = np.eye(*free.shape, dtype=bool), np.arange(free.shape[1]) < size
    scale = design.units
    constant = np.concatenate([np.zeros(size, bool), np.nanstd(design.inputs, axis=0) == 0])
    # An intercept must be able to cancel whatever the uncentred regressors add.
    scale[:, constant] += (scale * np.abs(np.nanmean(design.regressors, axis=0)))[:, ~constant].sum(1)[
        :, None
    ]
    noisy = np.isnan(design.known_variance)
    others = np.delete(np.arange(len(spread)), design.first_series)
    estimated_start = np.arange(0 if design.initial == "conditional" else size)

    def sds(name: str, structure: str, members: Any, widths: np.ndarray) -> tuple[list[str], Any, Any]:
        if structure in ONE_VARIANCE and len(widths):
            return [name], [0.0], [widths.mean()]
        return [f"{name}[{member}]" for member in members], 0 * widths, widths

    names, states = np.array(design.names), np.array(design.states)
    varying, unknown = design.process_variance != 0, np.isnan(design.process_variance)
    coefficients, entries = design.coefficients
    blocks = {
        "coefficients": (coefficients, _each(entries, 0.5 * own), _each(entries, scale)),
        "process_sd": sds("process_sd", design.process_covariance, states[unknown], state_spread[unknown]),
        "observation_sd": sds("observation_sd", design.observation_error, names[noisy], spread[noisy]),
        "offsets": ([f"offset[{name}]" for name in names[others]], guess.offset[others], 2 * spread[others]),
        "start": (
            [f"start[{design.states[k]}]" for k in estimated_start],
            guess.start[estimated_start],
            2 * state_spread[estimated_start],
        ),
    }
    labels = [label for block in blocks.values() for label in block[0]] + ["interaction_sd"] * shrinkage
    given: dict[str, Prior] = {}
    for pattern, prior in priors.items():
        for label in np.array(labels)[matching("prior", pattern, labels)].tolist():
            given[label] = as_prior(prior, label, positive=label.partition("[")[0].endswith("_sd"))
    shrunk = _each(entries, in_B & ~own) > 0
    if shrinkage and not shrunk.any():
        raise InputError("shrinkage needs interactions, and this model has none. Leave it out.")

    def block(name: str) -> Block:
        members, centre, width = blocks[name]
        defaults = np.array([k for k, label in enumerate(members) if label not in given], int)
        chosen = {k: given[label] for k, label in enumerate(members) if label in given}
        return Block(name, name.endswith("_sd"), np.array(centre, float), np.array(width), defaults, chosen)

    data, filtered = observed(design), design.method == "kalman"
    return Posterior(
        data=data,
        base=guess._replace(W=design.fixed, R=np.diag(np.nan_to_num(design.known_variance))),
        **{name: block(name) for name in blocks},
        interaction_sd=given.get("interaction_sd", as_prior(_INTERACTION_SD)) if shrinkage else None,
        shrunk=shrunk,
        entries=entries.astype(float),
        varying=np.eye(size)[:, varying],
        fixed_sd=np.sqrt(np.nan_to_num(design.process_variance[varying])),
        sd_places=np.flatnonzero(unknown[varying]),
        noisy=np.eye(len(noisy))[:, noisy],
        offset_places=others,
        usable=data.counted if filtered else np.concatenate([[False], design.complete]),
        structures=(design.process_covariance, design.observation_error),
        filtered=filtered,
    )


def _each(entries: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each coefficient, the mean of `values` over the entries of W that it fills."""
    return (entries * values).sum(axis=(1, 2)) / entries.sum(axis=(1, 2))


def estimate(
    design: Design,
    *,
    years: np.ndarray,
    priors: Mapping[str, PriorLike],
    shrinkage: bool,
    stationary: bool,
    sampling: Mapping[str, int],
    progress: bool,
) -> Estimate:
    posterior = posterior_model(design, priors, shrinkage=shrinkage)
    block = posterior.coefficients
    standardised = (_each(posterior.entries, first_guess(design)[0].W) - block.centre) / block.scale
    wanted = sampling["draws"]

    def run(draws: int) -> dict[str, xr.Dataset]:
        return sample(
            _run,
            {"posterior": posterior},
            chains=sampling["chains"],
            draws=draws,
            warmup=sampling["warmup"],
            seed=sampling["seed"],
            start={"_coefficients": standardised[block.default_places]}
            if len(block.default_places)
            else None,
            dense_mass=sampling["warmup"] >= 20 * design.parameters,
            target_accept=0.95 if shrinkage or posterior.filtered else 0.85,
            dims={"y": ["year", "series"]},
            coords={"year": years, "series": design.names},
            progress=progress,
        )

    groups, warnings = run(wanted), ()
    if stationary:
        # Dropping the other draws cuts the prior off exactly at stationarity, with no wall for NUTS to hit.
        kept = _stationary(groups, design.size)
        if (share := kept.mean()) < _LEAST_STATIONARY:
            raise ComputationError(
                f"Only {share:.1%} of the posterior is stationary, so the data speak against that option. "
                "Leave out stationary, or add a trend."
            )
        if share < 1:
            groups = run(math.ceil(1.1 * wanted / max(kept.mean(axis=1).min(), _LEAST_STATIONARY)))
            groups = _kept_draws(groups, _stationary(groups, design.size), wanted)
        if share < 0.95:
            warnings = (
                f"Requiring stationarity removed {1 - share:.0%} of the posterior; the data doubt it.",
            )
    drawn = groups["posterior"]
    draws = Parameters(
        *(drawn[name].values.reshape(-1, *drawn[name].shape[2:]) for name in Parameters._fields)
    )
    medians = Parameters(*(np.median(part, axis=0) for part in draws))
    for name in ("Sigma", "R"):
        # Medians taken entry by entry need not form a covariance matrix; means always do.
        if np.linalg.eigvalsh(getattr(medians, name))[0] < -1e-12 * np.trace(getattr(medians, name)):
            medians = medians._replace(**{name: getattr(draws, name).mean(axis=0)})
    if fault := sampling_fault(groups):
        warnings += (f"The fit failed: {fault}. Raise warmup and draws, or simplify the model.",)
    return Estimate(medians, draws, warnings, converged=not fault, posterior=groups)


def _stationary(groups: Mapping[str, xr.Dataset], size: int) -> np.ndarray:
    return np.abs(np.linalg.eigvals(groups["posterior"]["W"].values[..., :size])).max(-1) < STATIONARY_BELOW


def _kept_draws(groups: Mapping[str, xr.Dataset], kept: np.ndarray, wanted: int) -> dict[str, xr.Dataset]:
    count = min(wanted, kept.sum(axis=1).min())
    if count < 10:
        raise ComputationError("A chain has almost no stationary draws. Raise warmup and draws.")

    def narrowed(group: xr.Dataset) -> xr.Dataset:
        chains = [
            group.isel(chain=[chain], draw=np.flatnonzero(row)[:count]).assign_coords(draw=np.arange(count))
            for chain, row in enumerate(kept)
        ]
        return xr.concat(chains, "chain", data_vars="all", coords="minimal", compat="override")

    return {name: narrowed(group) if "draw" in group.dims else group for name, group in groups.items()}
