"""What people write in rate equations compiles, with its derivative, and agrees with JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy import special, stats

MONTHLY = [4.0, 4.5, 6.0, 9.0, 13.0, 17.0, 20.0, 19.5, 16.0, 12.0, 8.0, 5.0]
DAILY = np.random.default_rng(0).uniform(1, 2, 366)


def table(values, like):
    return jnp.asarray(values, like.dtype)


def knots(count, like):
    return table(np.linspace(0.02, 0.97, count), like)


def whole(x):
    return jnp.floor(x).astype(int)


def three(t, x, p):
    return jnp.stack([t, x, p])


RATES = {
    "monthly": lambda t, x, p: x * table(MONTHLY, t)[whole(12 * t)],
    "daily": lambda t, x, p: x * table(DAILY, t)[whole(366 * t)],
    "take": lambda t, x, p: x * jnp.take(table(MONTHLY, t), whole(14 * t)),
    "two months": lambda t, x, p: (x * table(MONTHLY, t))[whole(12 * t) + jnp.arange(2)].sum(),
    "grid": lambda t, x, p: p * table(DAILY[:360], t).reshape(12, 30)[whole(12 * t), whole(9 * x)],
    "interp": lambda t, x, p: jnp.interp(t, knots(12, t), p * table(MONTHLY, t)),
    "interp daily": lambda t, x, p: jnp.interp(t, knots(366, t), table(DAILY, t)),
    "interp period": lambda t, x, p: jnp.interp(t + x, knots(12, t), table(MONTHLY, t), period=1),
    "interp daily period": lambda t, x, p: jnp.interp(t, knots(366, t), table(DAILY, t), period=1),
    "interp moving knots": lambda t, x, p: jnp.interp(t, knots(3, t) + p / 9, three(t, x, p), period=1),
    "searchsorted": lambda t, x, p: x * jnp.searchsorted(knots(12, t), t, side="right"),
    "digitize": lambda t, x, p: x * jnp.digitize(t, knots(4, t)),
    "select": lambda t, x, p: jnp.select([t < 0.2, t < 0.7], [x, p], 0.5),
    "piecewise": lambda t, x, p: jnp.piecewise(t, [t < 0.2, t > 0.7], [lambda s: s * x, 2.0, jnp.exp]),
    "heaviside": lambda t, x, p: x * jnp.heaviside(t - 0.5, 0.5),
    "clip": lambda t, x, p: jnp.clip(x, t, p),
    "remainder": lambda t, x, p: (t - x) % 1 + x % p + whole(12 * t) % 5,
    "quotient": lambda t, x, p: x // 0.25 + x // p + whole(12 * t) // 5,
    "cond": lambda t, x, p: lax.cond(t < 0.5, lambda: x * p, lambda: x + p),
    "switch": lambda t, x, p: lax.switch(whole(3 * t), [jnp.sqrt, jnp.exp, jnp.square], x),
    "set": lambda t, x, p: three(t, x, p).at[1].set(p).at[whole(4 * t)].set(x).prod(),
    "add": lambda t, x, p: three(t, x, p).at[1].add(p).at[whole(4 * t)].add(x).prod(),
    "multiply": lambda t, x, p: three(t, x, p).at[whole(4 * t)].multiply(x, unique_indices=True).sum(),
    "at most": lambda t, x, p: three(t, x, p).at[whole(4 * t)].min(x).sum(),
    "product": lambda t, x, p: three(t, x, p) @ table(DAILY[:9], t).reshape(3, 3) @ three(p, t, x),
    "cumsum": lambda t, x, p: jnp.cumsum(three(t, x, p)).prod(),
    "cumprod": lambda t, x, p: jnp.cumprod(three(t, x, p)).sum(),
    "polyval": lambda t, x, p: jnp.polyval(three(t, x, p), x),
    "sort": lambda t, x, p: jnp.sort(three(t, x, p)) @ knots(3, t),
    "median": lambda t, x, p: jnp.median(three(t, x, p)),
    "best": lambda t, x, p: three(p, t, x)[three(t, x, p).argmax()] + three(t, x, p).max(),
    "softmax": lambda t, x, p: jax.nn.softmax(three(t, x, p))[1],
    "logsumexp": lambda t, x, p: special.logsumexp(three(t, x, p)),
    "norm": lambda t, x, p: jnp.linalg.norm(three(t, x, p)) + three(t, x, p).std(),
    "logaddexp": lambda t, x, p: jnp.logaddexp(x, p),
    "hypot": lambda t, x, p: jnp.hypot(x, p),
    "power": lambda t, x, p: x**p + 2**t + x**0.75 + x ** whole(3 * t),
    "sinc": lambda t, x, p: jnp.sinc(t + 1),  # Near 0 its derivative is rounding error, in JAX too.
    "bell": lambda t, x, p: stats.norm.pdf(t, x, p),
    "ogive": lambda t, x, p: stats.norm.cdf(t, x, p),
    "log ogive": lambda t, x, p: stats.norm.logcdf(t, x, p),
    **{
        name: lambda t, x, p, module=module, name=name: getattr(module, name)(2 * t - 1)
        for module, names in (
            (jax.nn, "sigmoid softplus relu"),
            (jnp, "tanh expm1 log1p sin cos tan arctan arccos exp2 log10 log2 cbrt deg2rad"),
            (special, "erf erfc expit"),
        )
        for name in names.split()
    },
}


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("part", range(4))
def test_rates_and_their_derivatives(both, part, dtype):
    names = list(RATES)[part::4]  # Compiled together, which is quicker.
    points = np.random.default_rng(0).uniform(0.1, 2, (6, 200))
    points[0] = np.append(np.linspace(0, 1, 197), [-0.3, 1.4, np.nan])

    def every(v):
        pairs = [jax.jvp(RATES[name], tuple(v[:3]), tuple(v[3:])) for name in names]
        return jnp.array(pairs, dtype).ravel()

    ours, theirs = (rows.reshape(len(names), -1) for rows in both(every, points.astype(dtype)))
    tolerance = 200 * np.finfo(dtype).eps
    for name, mine, expected in zip(names, ours, theirs, strict=True):
        np.testing.assert_allclose(mine, expected, rtol=tolerance, atol=tolerance, err_msg=name)
