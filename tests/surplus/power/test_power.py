import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishweb as fw
from fishweb.surplus import power
from fishweb.surplus._power.trials import Trial, simulate

DESIGN = {"covariate": "prey", "additive": True, "theta": [-0.1, 0.1], "replicates": 200}


@pytest.fixture(scope="module")
def additive(predators):
    return power(predators, **DESIGN)


def test_simulation_follows_the_equations():
    x, rate, errors = np.array([[0.5, -1.0, 2.0, 0.0], [0.0, 0.3, 0.1, 0.0], [1.0, -0.5, 0.2, 0.7]])
    trial = Trial(0.4, 1.2, 0.3, 0.2, 0.01, 0.5, x, rate, np.ones(4, bool))
    expected, biomass = [], 0.5
    for t in range(4):
        mean = 0.4 / 0.55 * biomass * (1 - (biomass / 1.2) ** 0.55) * np.exp(0.3 * x[t])
        produced = mean * np.exp(0.2 * errors[t] - 0.02) + 0.01 * errors[t]
        expected.append((biomass, produced))
        biomass += produced - rate[t] * biomass
    assert np.transpose(simulate(trial, errors, 0.55)) == pytest.approx(np.array(expected))


def test_a_true_model_gives_near_nominal_false_positives(additive):
    # With sigma from maximum likelihood, 1.96 standard errors is a t test at a lower cut-off.
    years = 36
    expected = 2 * stats.t.sf(1.96 * np.sqrt((years - 3) / years), years - 3)
    zero = additive.table.set_index("theta").loc[0]
    assert zero["power"] == pytest.approx(expected, abs=3 * zero["power_se"])
    assert zero["power"] == pytest.approx(zero["positive"] + zero["negative"])
    assert (additive.table["false_positive_rate"] == zero["power"]).all()


def test_power_counts_only_the_true_sign_and_agrees_with_the_standard_error(additive, prey_fit):
    cells = additive.table.set_index("theta")
    assert cells["power"][-0.1] == cells["negative"][-0.1] > 0.5
    assert cells["power"][0.1] == cells["positive"][0.1] > 0.5
    assert cells["median_theta"].tolist() == pytest.approx([-0.1, 0, 0.1], abs=0.01)
    halibut = additive.stocks.query("stock == 'halibut' and theta == 0.1")["power"].item()
    se = prey_fit.table.set_index("stock")["theta_se"]["halibut"]
    assert halibut == pytest.approx(stats.norm.cdf(0.1 / se - 1.96), abs=0.1)


def test_a_cell_depends_on_the_seed_but_not_on_order_or_other_cells(predators, additive):
    same = power(predators[::-1], **DESIGN | {"theta": 0.1})
    pd.testing.assert_frame_equal(same.table, additive.table[1:].reset_index(drop=True))
    other = power(predators, **DESIGN | {"theta": 0.1}, seed=1)
    assert other.table["median_theta"][1] != same.table["median_theta"][1]


def test_a_cell_that_collapses_is_missing_and_its_neighbours_are_right(predators):
    cod = predators[predators["stock"] == "cod"]
    result = power(cod, covariate="prey", theta=[0.5, 10], noise=0.1, replicates=20)
    assert result.table["replicates"].tolist() == [20, 20, 0]
    assert result.table["power"][1] == 1
    assert np.isnan(result.table["power"][2])
    assert result.table["collapsed"][2] == 1
    assert result.failed
    assert "theta 10 with noise 0.1" in result.warnings[-1]


def test_a_stock_that_cannot_be_simulated_is_named(predators):
    data = predators.assign(biomass=predators["biomass"].where(predators.index > 0, 0))
    result = power(data, covariate="prey", theta=0.5, noise=0.4, replicates=5)
    assert "cod" not in result.truth["stock"].tolist()
    assert any("first biomass is zero: cod" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariate": None}, "needs a covariate"),
        ({"noise": 0}, "noise is 0"),
        ({"theta": [np.nan]}, "theta is nan"),
        ({"replicates": 0}, "replicates is 0"),
        ({"replicates": 10_000_000}, "the limit is 20,000,000"),
        ({"shape": [0, 1]}, "one shape"),
    ],
)
def test_bad_designs_are_refused(predators, options, words):
    with pytest.raises(fw.InputError, match=words):
        power(predators, **{"covariate": "prey"} | options)


def test_given_production_still_needs_catch(predators):
    with pytest.raises(fw.InputError, match="no catch column"):
        power(predators.rename(columns={"catch": "production"}), covariate="prey")


def test_saving_and_loading(additive, tmp_path):
    additive.save(tmp_path / "power.nc")
    again = fw.load(tmp_path / "power.nc")
    assert repr(again) == repr(additive)
    pd.testing.assert_frame_equal(again.stocks, additive.stocks)
