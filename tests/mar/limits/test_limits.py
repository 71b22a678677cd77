import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import fishweb as fw
from fishweb.mar import limits, normal_cdf

CLUPEIDS = {"clupeids": ["sprat", "herring"]}


def moments(matrices):
    B = np.array(matrices["B"])
    slope = np.linalg.solve(np.eye(len(B)) - B, np.diag(matrices["D"]))
    return slope, linalg.solve_discrete_lyapunov(B, np.array(matrices["Sigma"]))


def ends(result):
    return result.table[["lower", "upper"]].to_numpy()


def test_the_bundled_model_gives_table_s3():
    result = limits(fw.datasets.path("baltic-mar"), grid=3)
    np.testing.assert_allclose(ends(result), [[-np.inf, 0.84], [-0.53, 0.62], [-1.65, 0.39]], atol=0.013)
    assert result.table["state"].tolist() == ["upper-only", "bounded", "bounded"]
    np.testing.assert_allclose(result.table["upper_rate"], 1 + ends(result)[:, 1] / [1.52, 2.38, 2.23])
    np.testing.assert_allclose(result.risks["limit"], [63, 410, 430], atol=0.05)
    assert "Sigma and alpha are not" in result.warnings[0]


@pytest.mark.parametrize("name", ["final", "full", "single_species"])
def test_table_s3(shared, reference, matrices, name):
    case = reference("paper_reference")["models"][name]
    result = limits(matrices | {"B": case["B"], "D": case["D"], "Sigma": case["Sigma_derived"]}, grid=3)
    published = pd.read_csv(shared / "mar" / "table_s3.csv").query("model == @name")["estimate"]
    np.testing.assert_allclose(ends(result)[:, ::-1].ravel(), published.fillna(-np.inf), atol=0.013, rtol=0)
    np.testing.assert_allclose(ends(result), [[a or -np.inf, b] for a, b in case["eser"]], atol=1e-4)
    assert result.statistics["risk"] == pytest.approx(case["risk_at_mean_rates"], abs=1e-6)
    assert (result.table["state"][0] == "lower-below-zero-catch") == (name == "full")


def test_table_s4(matrices):
    model = fw.mar.Model(B=matrices["B"], D=matrices["D"], Sigma=matrices["Sigma"])
    published = [[-0.4, 0.26, -0.1], [0, -1.04, 0.39], [0, 0.36, -0.53]]
    np.testing.assert_allclose(model.sensitivity(), published, atol=0.009, rtol=0)
    assert model.spectral_radius() == pytest.approx(0.78, abs=0.005)


@pytest.mark.parametrize(
    ("change", "state", "rates"),
    [
        ({"limits": [0.5, -0.98, -0.5]}, "below-zero-catch", [np.nan, np.nan]),
        ({"limits": [-0.71, 0.0, -0.5]}, "empty", [np.nan, np.nan]),
        ({"limits": [-np.inf, -0.98, -0.5]}, "unbounded", [0, np.inf]),
        ({"D": [0.33, -0.28, -0.24]}, "lower-only", [1 - 0.8493 / 1.52, np.inf]),
        ({"B": np.eye(3)}, "non-stationary", [np.nan, np.nan]),
    ],
)
def test_states_are_kept_apart(matrices, change, state, rates):
    cod = limits(matrices | change, grid=3).table.iloc[0]
    assert cod["state"] == state
    np.testing.assert_allclose([cod["lower_rate"], cod["upper_rate"]], rates, atol=1e-4)


@given(st.integers(0, 10**6), st.sampled_from([0.01, 0.1, 0.4]))
@settings(max_examples=15)
def test_ranges_agree_with_a_scan(seed, alpha):
    generator = np.random.default_rng(seed)
    factor = generator.normal(0, 0.12, (3, 5))
    B = np.diag(generator.uniform(0, 0.5, 3)) + generator.uniform(-0.16, 0.16, (3, 3)) * generator.integers(
        2, size=(3, 3)
    )
    given = {"stocks": list("abc"), "B": B, "D": generator.normal(-0.2, 0.2, 3), "Sigma": factor @ factor.T}
    floors, (slope, V) = generator.uniform(-1, -0.2, 3), moments(given)
    for stock, (lower, upper) in enumerate(ends(limits(given | {"limits": floors}, alpha=alpha, grid=3))):
        finite = [end for end in (lower, upper) if np.isfinite(end)]
        for rate in (*np.linspace(-8, 8, 33), *finite):
            risk = 1 - float(normal_cdf(slope[:, stock] * rate - floors, V))
            assert (
                risk == pytest.approx(alpha, abs=1e-6)
                if rate in finite
                else (risk <= alpha) == (lower < rate < upper)
            )


@pytest.mark.parametrize("objective", ["joint", "each-group", "group-product", "group-total"])
def test_each_objective_has_risk_alpha_at_its_limits_in_simulation(matrices, objective):
    slope, V = moments(matrices)
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(3), V, 300_000)
    floors, size = np.array(matrices["limits"]), np.array(matrices["mean_biomass"])

    def risk(rates):
        x = noise + slope @ rates
        cod, either = x[:, 0] < floors[0], (x[:, 1:] < floors[1:]).any(axis=1)
        if objective == "each-group":
            return max(cod.mean(), either.mean())
        product, total = x[:, 1:].sum(axis=1) < floors[1:].sum(), np.exp(x[:, 1:]) @ size[1:] < 410 + 430
        return (cod | {"joint": either, "group-product": product, "group-total": total}[objective]).mean()

    result = limits(matrices, objective=objective, groups=None if objective == "joint" else CLUPEIDS, grid=3)
    finite = np.argwhere(np.isfinite(ends(result)))
    assert len(finite) >= 3
    for stock, side in finite:
        assert risk(np.eye(3)[stock] * ends(result)[stock, side]) == pytest.approx(0.1, abs=0.003)


def test_a_total_that_is_safe_at_both_extremes_is_split(matrices):
    groups = {"all": matrices["stocks"]}
    result = limits(matrices, objective="group-total", groups=groups, limits={"all": 1500}, grid=3)
    sprat = result.table.iloc[1]
    assert sprat["state"] == "split" and sprat["lower"] == -np.inf and 0 < sprat["upper"] < 1


def test_one_stock_has_a_closed_form():
    given = {"stocks": ["a"], "B": [[0.6]], "D": [-0.2], "Sigma": [[0.04]], "mean_biomass": [100]}
    result = limits(given | {"zero_catch": [-4], "mean_rate": [0.4]}, alpha=0.05, limits={"a": 50})
    upper = (np.log(2) - stats.norm.ppf(0.95) * 0.25) / 0.5
    np.testing.assert_allclose(result.table[["upper", "upper_rate"]], [[upper, 0.4 + 0.1 * upper]])


@pytest.mark.slow
def test_six_stocks():
    size = 6
    B = 0.4 * np.eye(size) - 0.15 * np.eye(size, k=1)
    given = {
        "stocks": list("abcdef"),
        "B": B,
        "D": [-0.3] * size,
        "Sigma": 0.02 + 0.03 * np.eye(size),
    }
    slope, V = moments(given)
    lower, upper = ends(limits(given | {"limits": [-0.7] * size}, alpha=0.1, grid=3))[2]
    for rate in (lower, upper):
        assert stats.multivariate_normal(cov=V, seed=0).cdf(slope[:, 2] * rate + 0.7) == pytest.approx(
            0.9, abs=1e-4
        )


def test_holding_a_rate_at_its_limit_puts_the_risk_at_alpha(example_fit):
    upper = limits(example_fit, alpha=0.2, grid=3, draws=0).table["upper_rate"][1]
    assert limits(example_fit, alpha=0.2, grid=3, draws=0, hold={"sprat": upper}).statistics[
        "risk"
    ] == pytest.approx(0.2)


def test_limits_do_not_depend_on_how_the_series_were_scaled(quick_fit, long_table):
    centred, standardised = (quick_fit(long_table, standardise=how) for how in ("centre", "z-score"))
    for options in ({"relative_limits": {"cod": 0.6}}, {"objective": "group-product", "groups": CLUPEIDS}):
        found = [ends(limits(fit, alpha=0.1, grid=3, **options)) for fit in (centred, standardised)]
        np.testing.assert_allclose(*found, rtol=1e-5)


def test_maps_count_draws_and_non_stationary_ones_are_unsustainable(example_fit, tmp_path):
    draws = example_fit.draws.isel(draw=slice(20)).copy(deep=True)
    draws["B"][:5] = 1.01 * np.eye(3)
    result = limits(dataclasses.replace(example_fit, draws=draws), alpha=0.1, grid=7, map=["herring", "cod"])
    assert result.statistics["non_stationary_draws"] == 5 and result.statistics["probability"] == 0.75
    assert result.draw_states["non-stationary"].tolist() == [5, 5, 5]
    assert any("no sustainable rate" in warning for warning in result.warnings)

    floors = np.log([63, 410, 430]) - example_fit.data["centre"].values
    rates = np.array([[y, 0.5, x] for y in result.data["y"].values for x in result.data["x"].values])
    expected = np.zeros(len(rates))
    for B, D, Sigma in zip(*(draws[name].values[5:] for name in ("B", "D", "Sigma")), strict=True):
        slope, V = moments({"B": B, "D": np.diag(D), "Sigma": Sigma})
        expected += [float(normal_cdf(slope @ rate - floors, V)) >= 0.9 for rate in rates]
    assert len(set(expected)) > 2
    np.testing.assert_allclose(result.data["map_probability"].sel(level=0.5).values.ravel(), expected / 20)

    upper = [
        limits(
            {"stocks": list("abc"), "limits": floors} | {n: draws[n].values[k] for n in ("B", "D", "Sigma")},
            alpha=0.1,
            grid=3,
        ).table["upper"][0]
        for k in range(5, 20)
    ]
    assert result.table.loc[0, ["upper_lo95", "upper_hi95"]].tolist() == pytest.approx(
        [min(upper), max(upper)]
    )

    result.save(tmp_path / "limits.nc")
    pd.testing.assert_frame_equal(fw.load(tmp_path / "limits.nc").table, result.table)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"alpha": None}, {}, "what risk is acceptable"),
        ({}, {"alpha": 10}, "alpha is 10"),
        ({"limits": None}, {}, "No stock has a limit"),
        ({"mean_biomass": None}, {"limits": {"cod": 63}}, "no mean_biomass"),
        ({}, {"limits": {"cod": -0.71}}, "not its log"),
        ({}, {"limits": {"kod": 63}}, "Did you mean cod"),
        ({}, {"groups": CLUPEIDS}, "Groups go with an objective"),
        ({}, {"hold": {"cod": -1}}, "hold for cod"),
        ({"Sigma": np.ones((3, 3)) - np.eye(3)}, {}, "positive definite"),
        ({"B": [[1, 2], [3]]}, {}, "3 rows of 3"),
        ({"zero_catch": [1, 1, 1]}, {}, "below 0"),
        ({"format": 2}, {}, "format 2"),
        ({"sigma": 1}, {}, "Did you mean Sigma"),
    ],
)
def test_bad_input_is_refused(matrices, change, options, message):
    with pytest.raises(fw.InputError, match=message):
        limits({key: value for key, value in (matrices | change).items() if value is not None}, **options)


CELLS = st.one_of(st.floats(), st.integers(), st.text(max_size=3), st.booleans())


@given(data=st.data())
def test_any_value_in_the_matrices_gives_a_result_or_a_refusal(matrices, data):
    key = data.draw(st.sampled_from(sorted(matrices)))
    value = data.draw(
        st.recursive(CELLS, lambda cells: st.lists(cells, min_size=3, max_size=3), max_leaves=9)
    )
    try:
        result = limits(matrices | {key: value}, grid=3)
    except fw.InputError as error:
        assert "\n" not in str(error)
    else:
        assert 0 <= result.statistics["risk"] <= 1
