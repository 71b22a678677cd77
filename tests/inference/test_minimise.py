import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from fishweb.inference import covariance_from_hessian, minimise


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


@pytest.mark.parametrize("size", [2, 8])
def test_rosenbrock_from_a_batch_of_starts(size):
    starts = np.random.default_rng(0).uniform(0, 2, (5, size))
    found = jax.jit(jax.vmap(lambda start: minimise(rosenbrock, start)))(starts)
    assert np.all(found.converged)
    np.testing.assert_allclose(found.x, 1, atol=1e-5)
    np.testing.assert_allclose(found.hessian[0], optimize.rosen_hess(np.asarray(found.x[0])), atol=1e-8)


def test_undefined_regions_saddles_and_slopes_without_end():
    def objective(x, bend, barrier):
        return x[0] - barrier * jnp.log(jnp.where(barrier > 0, x[0], 1.0)) + bend * x[1] ** 2

    starts = np.array([[1.5, 1], [-1, 1], [0.1, 0], [1, 1]])
    found = jax.jit(jax.vmap(lambda *case: minimise(objective, *case)))(
        starts, np.array([1.0, 1, -1, 1]), np.array([0.1, 0.1, 0.1, 0])
    )
    assert np.asarray(found.converged).tolist() == [True, False, False, False]
    np.testing.assert_allclose(found.x[0], [0.1, 0], atol=1e-5)
    assert np.isnan(found.value[1])


def test_bounds_hold_the_elements_that_press_on_them():
    lower = np.array([[-2, -2], [-2, -2], [1.5, -2], [-2, 0.25]])
    upper = np.array([[2, 2], [0.5, 2], [2, 3], [2, 0.25]])
    solve = jax.vmap(lambda *bounds: minimise(rosenbrock, np.array([3.0, 0.0]), bounds=bounds))
    found = jax.jit(solve)(lower, upper)
    held = optimize.minimize_scalar(lambda x: optimize.rosen([x, 0.25]), bracket=(0.4, 0.6)).x
    assert np.all(found.converged)
    np.testing.assert_allclose(found.x, [[1, 1], [0.5, 0.25], [1.5, 2.25], [held, 0.25]], atol=1e-5)
    np.testing.assert_allclose(found.gradient[3], optimize.rosen_der(np.asarray(found.x[3])), atol=1e-8)


def test_the_log_of_a_quadratic_is_stepped_as_that_quadratic():
    def solve(log_factor):
        return minimise(lambda x: 20 * jnp.log(1e-4 + (x**2).sum()), np.ones(2), log_factor=log_factor)

    found = jax.jit(jax.vmap(solve))(np.array([20, np.inf]))
    np.testing.assert_allclose(found.x, 0, atol=1e-7)
    assert found.steps[0] < found.steps[1]


def test_forward_mode_through_a_while_loop_with_gauss_newton_curvature():
    def residuals(x):
        return jax.lax.while_loop(lambda c: c[0] < 3, lambda c: (c[0] + 1, c[1] * x), (0, x))[1] - 16

    def curvature(x):
        return 2 * jax.jacfwd(residuals)(x).T @ jax.jacfwd(residuals)(x)

    def solve(x):
        return minimise(lambda x: (residuals(x) ** 2).sum(), x, forward_mode=True, curvature=curvature)

    found = jax.jit(solve)(np.array([1.0, 3.0]))
    assert found.converged
    np.testing.assert_allclose(found.x, 2)


def test_covariance_inverts_a_badly_scaled_hessian():
    scale = np.array([1e-5, 1, 50])
    covariance = np.array([[1, 0.9, 0], [0.9, 1, 0.2], [0, 0.2, 1]]) * np.outer(scale, scale)
    found = covariance_from_hessian(np.linalg.inv(covariance))
    np.testing.assert_allclose(found.matrix, covariance, atol=1e-12)
    np.testing.assert_allclose(found.standard_errors, scale)
    assert found.is_minimum
    assert not np.any(found.flat)


def test_confounded_pair_is_flagged_and_its_neighbour_kept():
    found = covariance_from_hessian(np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 4]]))
    np.testing.assert_allclose(found.standard_errors, [np.inf, np.inf, 0.5])
    assert abs(found.directions[0] @ np.array([1, -1, 0])) == pytest.approx(np.sqrt(2))
    assert np.array([1, 1, 0]) @ found.matrix @ np.array([1, 1, 0]) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("corner", [-1.0, np.nan])
def test_saddle_or_broken_hessian_is_not_a_minimum(corner):
    found = covariance_from_hessian(np.diag([1.0, 1.0, corner]))
    assert not found.is_minimum
    assert not np.isfinite(found.standard_errors[2])
