"""Other ways to run the Baltic sweep. Each maps (cod, clupeid, rtol) to means over years 81 to 200."""

import ctypes
import functools
import math
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

OUTPUTS = [
    "cod.yield",
    "clupeid.yield",
    "cod.adults",
    "clupeid.adults",
    "cod.juvenile",
    "clupeid.juvenile",
    "clupeid_food",
]
YEARS, AVERAGED, SEASON = 200, 120, 250.0
START = [31.18482, 0.468753, 0.72146, 20.530052, 28.635341, 48.036323, 4.318098, 4.072307, 0.782877]
ATOL_SHARE = 1e-3


def in_c(name):
    flags = ["-O3", "-march=native", "-fno-math-errno", "-fopenmp", "-shared", "-fPIC"]
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name(f"{name}.c"), f"{folder}/{name}.so"
        subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", library, "-lm"], check=True)
        function = ctypes.CDLL(library).sweep
    array, whole, real = np.ctypeslib.ndpointer(float, flags="C"), ctypes.c_int, ctypes.c_double
    function.argtypes = [whole, array, array, whole, whole, real, real, array]

    def run(cod, clupeid, rtol):
        means = np.empty((len(cod), len(OUTPUTS)))
        function(len(cod), cod.copy(), clupeid.copy(), YEARS, AVERAGED, rtol, ATOL_SHARE * rtol, means)
        return means

    return run


def rates(y, cod_f, clupeid_f, positive, transition, young_cod_maintenance=0.015):
    """As in baltic_rates.h: 13 variables, then the rates of the seven outputs. Fishing is per day."""
    r0, r1, r2, sj, sa, sb, cj, ca, cb, gsa, gsb, gca, gcb = y[:13]
    small, large, cod = sa + gsa, sb + gsb, ca + cb + gca + gcb
    e_cj, e_ca = 0.8 * r1 + 0.2 * sj, 0.5 * r2 + 0.3 * sj + 0.1 * small + 0.1 * large
    e_cb = 0.2 * r2 + 0.25 * sj + 0.3 * small + 0.25 * large
    a_sj, a_sa = 0.23 / (1 + r0), 0.078 / (1 + r0)
    a_cj, a_ca, a_cb = 0.08 / (1 + e_cj), 0.022 / (1 + e_ca), 0.022 / (1 + e_cb)
    n_sj, n_sa, n_cj = (
        0.3 * a_sj * r0 - 0.032,
        0.3 * a_sa * r0 - 0.02,
        0.3 * a_cj * e_cj - young_cod_maintenance,
    )
    n_ca, n_cb = 0.4 * a_ca * e_ca - 0.006, 0.4 * a_cb * e_cb - 0.006
    p_sj, p_sa, p_cj, p_ca, p_cb = map(positive, (n_sj, n_sa, n_cj, n_ca, n_cb))
    h_cj, h_ca, h_cb = a_cj * cj, a_ca * ca, a_cb * cb
    d_sj = 0.001 + 0.5 * clupeid_f + 0.2 * h_cj + 0.3 * h_ca + 0.25 * h_cb + p_sj - n_sj
    d_sa = 0.001 + clupeid_f + 0.1 * h_ca + 0.3 * h_cb + p_sa - n_sa
    d_sb, d_cj = d_sa - 0.05 * h_cb, 0.001 + 0.02 * cod_f + p_cj - n_cj
    d_ca, d_cb = 0.001 + cod_f + p_ca - n_ca, 0.001 + cod_f + p_cb - n_cb
    g_sj, g_sa = transition(p_sj, d_sj, math.log(0.05)), transition(0.8 * p_sa, d_sa, math.log(0.7))
    g_cj, g_ca = transition(p_cj, d_cj, math.log(0.003)), transition(0.8 * p_ca, d_ca, math.log(0.125))
    return [
        0.1 * (98 - r0) - (a_sj * sj + a_sa * (sa + sb)) * r0,
        0.1 * (1 - r1) - 0.8 * h_cj * r1,
        0.1 * (0.75 - r2) - (0.5 * h_ca + 0.2 * h_cb) * r2,
        (p_sj - g_sj - d_sj) * sj,
        g_sj * sj + (0.8 * p_sa - g_sa - d_sa) * sa,
        g_sa * sa - d_sb * sb,
        (p_cj - g_cj - d_cj) * cj,
        g_cj * cj + (0.8 * p_ca - g_ca - d_ca) * ca,
        g_ca * ca - d_cb * cb,
        0.2 * p_sa * sa - (g_sa + d_sa) * gsa,
        g_sa * gsa + p_sa * sb - d_sb * gsb,
        0.2 * p_ca * ca - (g_ca + d_ca) * gca,
        g_ca * gca + p_cb * cb - d_cb * gcb,
        *(cod_f * cod, clupeid_f * (0.5 * sj + small + large), cod / SEASON, (small + large) / SEASON),
        *(cj / SEASON, sj / SEASON, r0 / SEASON),
    ]


def _spawned(y):
    return [*y[:3], y[3] + y[9] + y[10], y[4], y[5], y[6] + y[11] + y[12], y[7], y[8]]


def _transition(growth, death, log_ratio):
    if growth <= 1e-12:
        return 0.0
    x = min((1 - death / growth) * log_ratio, 600)
    return -growth / log_ratio if abs(x) < 1e-9 else (death - growth) / math.expm1(x)


def scipy_years(cod, clupeid, rtol, years=YEARS):
    """Every year's outputs at one point."""

    def field(_, y):
        return rates(y.tolist(), cod / SEASON, clupeid / SEASON, lambda x: max(x, 0.0), _transition)

    state, outputs = START, []
    for _ in range(years):
        end = solve_ivp(field, (0, SEASON), state + [0.0] * 11, rtol=rtol, atol=ATOL_SHARE * rtol).y[:, -1]
        state = _spawned(end)
        outputs.append(end[13:])
    return np.array(outputs)


def _scipy_means(cod, clupeid, rtol):
    return scipy_years(float(cod), float(clupeid), rtol)[-AVERAGED:].mean(axis=0)


def with_scipy(pool):
    return lambda cod, clupeid, rtol: np.array(list(pool.map(_scipy_means, cod, clupeid, [rtol] * len(cod))))


def with_vmap(threads=None):
    """`vmap` of a whole diffrax solve: in one call, or in tiles of 128 points on a pool of threads."""
    import diffrax
    import jax
    import jax.numpy as jnp

    from fishweb.foodweb._models.stage_equations import transition_rate

    @jax.jit
    @functools.partial(jax.vmap, in_axes=(0, 0, None))
    def point(cod, clupeid, rtol):
        def field(_, y, args):
            return jnp.stack(rates(y, cod / SEASON, clupeid / SEASON, jax.nn.relu, transition_rate))

        def year(state, _):
            control = diffrax.PIDController(rtol=rtol, atol=ATOL_SHARE * rtol)
            start = jnp.concatenate([state, jnp.zeros(11)])
            term, solver = diffrax.ODETerm(field), diffrax.Tsit5()
            end = diffrax.diffeqsolve(
                term,
                solver,
                0,
                SEASON,
                1.0,
                start,
                stepsize_controller=control,
                adjoint=diffrax.ForwardMode(),
                throw=False,
            ).ys[0]
            return jnp.stack(_spawned(end)), end[13:]

        return jax.lax.scan(year, jnp.array(START), length=YEARS)[1][-AVERAGED:].mean(axis=0)

    def run(cod, clupeid, rtol):
        if threads is None:
            return np.asarray(point(cod, clupeid, rtol))
        shares = [np.array_split(values, -(-len(cod) // 128)) for values in (cod, clupeid)]
        return np.concatenate(list(threads.map(lambda *share: np.asarray(point(*share, rtol)), *shares)))

    return run
