from pathlib import Path

import numpy as np
import pytest

import fishweb as fw

DATA = Path(__file__).parents[1] / "data"
NOISY = {"process_covariance": "diagonal", "observation_error": "diagonal", "progress": False}


def deviance_halves(x, y, u):
    """Minus the log-likelihood of two series, for each column of x: B, diag D, process sd, observation sd."""
    a, b, c, d, d1, d2, q1, q2, r1, r2 = x
    (m1, m2), (p1, p2), p12, total = y.mean(axis=0), 4 * y.var(axis=0), 0.0, 0.0
    for year, (y1, y2) in enumerate(y):
        if year:
            m1, m2 = a * m1 + b * m2 + d1 * u[year, 0], c * m1 + d * m2 + d2 * u[year, 1]
            e, f, g, h = a * p1 + b * p12, a * p12 + b * p2, c * p1 + d * p12, c * p12 + d * p2
            p1, p12, p2 = e * a + f * b + q1**2, e * c + f * d, g * c + h * d + q2**2
        s1, v1 = p1 + r1**2, y1 - m1
        k1, k2 = p1 / s1, p12 / s1
        m1, m2, p1, p12, p2 = m1 + k1 * v1, m2 + k2 * v1, p1 - k1 * p1, p12 - k1 * p12, p2 - k2 * p12
        s2, v2 = p2 + r2**2, y2 - m2
        k1, k2 = p12 / s2, p2 / s2
        m1, m2, p1, p12, p2 = m1 + k1 * v2, m2 + k2 * v2, p1 - k1 * p12, p12 - k2 * p12, p2 - k2 * p2
        if year:
            total = total + (np.log(4 * np.pi**2 * s1 * s2) + v1**2 / s1 + v2**2 / s2) / 2
    return total


def highest_of_many_starts(y, u, count=200):
    """BFGS on differences from random starts, a third of whose variances begin at nearly zero."""
    generator, unit = np.random.default_rng(1), np.eye(10)
    sds = generator.uniform(0.05, 0.4, (count, 4)) * generator.choice([0.02, 1, 1], (count, 4))
    x = np.hstack([generator.uniform(-1, 1, (count, 4)), generator.normal(0, 0.1, (count, 2)), sds])

    def evaluate(x):
        values = deviance_halves((x[:, None] + 1e-7 * np.eye(11, 10)).T, y, u).T
        return values[:, 10], (values[:, :10] - values[:, 10:]) / 1e-7

    with np.errstate(all="ignore"):
        (value, slope), inverse, length = evaluate(x), np.tile(unit / 300, (count, 1, 1)), np.ones(count)
        for _ in range(100):
            move = -length[:, None] * (inverse @ slope[..., None])[..., 0]
            move /= np.maximum(1, 3 * np.abs(move).max(axis=1, keepdims=True))
            new_value, new_slope = evaluate(x + move)
            better, bend = new_value < value, ((new_slope - slope) * move).sum(axis=1)[:, None, None]
            turn = unit - move[..., None] * (new_slope - slope)[:, None] / bend
            updated = turn @ inverse @ turn.mT + move[..., None] * move[:, None] / bend
            inverse = np.where(better[:, None, None], np.where(bend > 0, updated, 2 * inverse), inverse)
            x[better], value[better], slope[better] = (x + move)[better], new_value[better], new_slope[better]
            length = np.where(better, 1, length / 3)
    return -np.nanmin(value)


def shortfalls(quick_fit, simulate, seeds):
    """How far each fit ends below the other search. Half the data sets have mostly observation error."""
    for seed in seeds:
        B, Sigma = np.array([[0.6, 0.15], [-0.2, 0.6]]), np.diag([0.04, 0.04]) / (1 + 7 * (seed % 2))
        table = simulate(seed, B, np.array([-0.12, -0.1]), Sigma, years=35, noise=0.27)
        fit = quick_fit(table, peak="highest", **NOISY)
        y, u, found = fit.data["observed"].values, fit.data["drivers"].values, fit.matrices
        sds = np.sqrt([*np.diag(found["Sigma"]), *np.diag(found["R"])])
        own = -deviance_halves([*found["B"].values.ravel(), *np.diag(found["D"]), *sds], y, u)
        assert fit.statistics["log_likelihood"] == pytest.approx(own, abs=1e-7)
        yield highest_of_many_starts(y, u) - own, fit


@pytest.mark.slow
def test_no_higher_peak_is_found_by_many_starts_on_an_independent_likelihood(quick_fit, simulate):
    assert max(gap for gap, _ in shortfalls(quick_fit, simulate, range(8))) < 0.01


@pytest.mark.slow
def test_a_peak_at_zero_process_variances_is_found_and_its_rival_named(quick_fit):
    fit, interior = (
        quick_fit(DATA / "missed_peak_no_warning.csv", peak=peak, **NOISY) for peak in ("auto", "interior")
    )
    assert fit.statistics["log_likelihood"] == pytest.approx(-9.011, abs=1e-3)
    assert not fit.matrices["Sigma"].any() and "pred, prey is estimated as zero" in fit.warnings[0]
    assert "at -11.690" in fit.warnings[1] and "--peak interior" in fit.warnings[1]
    assert interior.statistics["log_likelihood"] == pytest.approx(-11.690, abs=1e-3)
    assert "Stationary" in fit.summary()


@pytest.mark.slow
def test_a_search_ranks_maxima_and_says_when_the_preference_for_interior_peaks_decides(follow, cli):
    command = ["mar", "fit", DATA / "peak_rule_flips_search.csv", "--replicates", 0, "--holdout", 0]
    command += ["--process-covariance", "diagonal", "--observation-error", "diagonal"]
    highest, preferred = follow("decides the search", *command, "--search")
    assert "interactions: none" in highest.out and "AICc 36.56" in highest.out
    assert "interactions: B[pred,prey] " in preferred.out and "'none' wins with 36.56" in preferred.err
    assert "--peak highest" in preferred.err


@pytest.mark.slow
def test_the_preference_for_an_interior_peak_is_said_when_it_decides_an_estimate(follow):
    command = ["mar", "fit", DATA / "peak_rule_flips_search.csv", "--replicates", 0, "--holdout", 0]
    command += ["--process-covariance", "diagonal", "--observation-error", "diagonal"]
    interior, highest = follow("not the maximum", *command, "--interactions", "diagonal")
    assert "AICc 39.69" in interior.out and "AICc 36.56" in interior.err and "AICc 36.56" in highest.out


@pytest.mark.slow
def test_limits_of_fits_and_draws_with_a_process_variance_of_zero(quick_fit):
    options = {"alpha": 0.1, "relative_limits": {"pred": 0.5, "prey": 0.5}, "grid": 3, "progress": False}
    fit = quick_fit(DATA / "zero_variance_empty.csv", interactions="diagonal", **NOISY)
    found, (B, D) = fw.mar.limits(fit, **options), (fit.matrices[name].values[0, 0] for name in "BD")
    assert found.table["state"][0] == "upper-only" and "pred no long-run variance" in str(found.warnings)
    assert found.table["upper"][0] == pytest.approx(np.log(0.5) * (1 - B) / D, abs=1e-5)
    assert found.table["upper"][0] == pytest.approx(3.06, abs=0.005)

    fit = quick_fit(DATA / "zero_variance_draws.csv", interactions="diagonal", replicates=200, **NOISY)
    states = fw.mar.limits(fit, **options).draw_states
    assert (states["empty"][0] + states["non-stationary"][0]) / 200 == pytest.approx(0.08, abs=0.02)
