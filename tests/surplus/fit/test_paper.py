"""Free, Jensen and Hilborn's 45 predators."""

import jax
import numpy as np
import pandas as pd
import pytest

import fishweb as fw
from fishweb.surplus._model.input import read_stocks
from fishweb.surplus._model.laplace import marginal_nll
from fishweb.surplus._model.likelihood import stock_nll

SHAPES = {"p1.00": 1.0, "p0.55": 0.55, "p0.20": 0.2, "p0.01": 0.01}
COVARIATES = {"primary": "prey_primary_z", "composite": "prey_composite_z", "sst": "sst_centred"}
MODELS = [f"base_{p}" for p in SHAPES] + [f"{e}_{c}" for e in ("fixed", "random") for c in COVARIATES]
LIKELIHOODS = {
    random: jax.jit(jax.vmap(nll, (0, 0, None))) for random, nll in ((False, stock_nll), (True, marginal_nll))
}


@pytest.fixture(scope="module")
def reference(shared):
    names = ("table1", "authors_estimates", "refit_by_stock")
    return {name: pd.read_csv(shared / "surplus" / f"{name}.csv").set_index("model") for name in names}


def as_in_paper(data, covariate, **options):
    return fw.surplus.fit(
        data, covariate=COVARIATES[covariate], standardise="none", penalty="paper", **options
    )


@pytest.mark.parametrize("model", MODELS)
def test_likelihood_at_the_authors_estimates(paper_stocks, reference, model):
    row, theirs = reference["table1"].loc[model], reference["authors_estimates"].loc[model]
    kind, _, variant = model.partition("_")
    stocks = read_stocks(paper_stocks, None, COVARIATES.get(variant), "none")[0]
    assert stocks.names == theirs["stock_id"].tolist()
    series = stocks.series._replace(penalty_weight=np.arange(45.0, 0, -1))
    effects = np.tile([row["mu"], row["tau"]], (45, 1)) if kind == "random" else theirs["theta"].fillna(0)
    parameters = np.column_stack([np.log(theirs[["r", "K", "sigma"]]), effects])
    nll = LIKELIHOODS[kind == "random"](parameters, series, float(row["p"])).sum()
    assert nll == pytest.approx(row["nll"], abs=1e-4)


def test_base_optima_and_the_choice_of_shape(paper_stocks, reference):
    fit = fw.surplus.fit(paper_stocks, shape=list(SHAPES.values()), penalty="paper")
    published = reference["table1"].loc[MODELS[:4]]
    assert fit.models["nll"].to_numpy() == pytest.approx(published["nll"].to_numpy(), abs=1e-4)
    assert fit.models["aic"].to_numpy() == pytest.approx(published["aic"].to_numpy(), abs=2e-4)
    assert fit.shape == 0.55
    on_penalty = fit.table["stock"][fit.table["K_on_penalty"]].tolist()
    assert on_penalty == ["COD3Pn4RS", "COD4TVn", "GSEALSABLEISL", "STMARLINNEPAC", "WHAKE4T"]

    theirs = reference["authors_estimates"].loc["base_p0.55"].reset_index()
    largest = paper_stocks.groupby("stock", sort=False)["biomass"].max().to_numpy()
    # Curvature jumps where the penalty starts, so intervals there depend on how a Hessian is taken.
    sharp = (theirs[["se_log_r", "se_log_K"]].max(axis=1) < 1) & ~fit.table["K_on_penalty"]
    for name, unit in (("r", 1), ("K", largest), ("sigma", largest)):
        for ours, published in (("", ""), ("_lower", "_lo"), ("_upper", "_hi")):
            ratio = fit.table[name + ours] / unit / theirs[name + published]
            assert ratio[sharp].to_numpy() == pytest.approx(1, rel=2e-3)


@pytest.mark.parametrize("covariate", COVARIATES)
def test_fixed_effects_are_no_worse_and_find_the_same_stocks(paper_stocks, reference, covariate):
    table = as_in_paper(paper_stocks, covariate).table
    refit = reference["refit_by_stock"].loc[f"fixed_{covariate}"].reset_index()
    assert (table["nll"] <= refit["nll_at_authors"] + 1e-6).all()
    assert table["nll"].to_numpy() == pytest.approx(refit["nll_best"].to_numpy(), abs=1e-5)
    gain = reference["refit_by_stock"].loc["base_p0.55", "nll_best"].to_numpy() - refit["nll_best"].to_numpy()
    assert table["lr_statistic"].to_numpy() == pytest.approx(2 * gain, abs=1e-4)
    theirs = reference["authors_estimates"].loc[f"fixed_{covariate}"].reset_index()
    assert table["effect"].replace("unknown", "none").tolist() == theirs["effect"].tolist()
    degenerate = table["stock"][table["degenerate"]].tolist()
    assert degenerate == (["BRACORFIF", "GUACORPERU"] if covariate == "sst" else ["PHSEALSJI"])
    if covariate != "sst":
        assert np.sign(table["theta"][table["lr_p"] < 0.05]).value_counts().to_dict() == {1: 4, -1: 4}


@pytest.mark.slow
@pytest.mark.parametrize("covariate", COVARIATES)
def test_random_effects_optima_and_intervals(paper_stocks, reference, covariate):
    fit = as_in_paper(paper_stocks, covariate, effects="random")
    row = reference["table1"].loc[f"random_{covariate}"]
    assert fit.models.iloc[-1][["nll", "aic"]].tolist() == pytest.approx([row["nll"], row["aic"]], abs=1e-3)
    assert fit.shared["estimate"].tolist() == pytest.approx([row["mu"], row["tau"]], abs=1e-4)
    assert fit.shared["se"].tolist() == pytest.approx([row["mu_se"], row["tau_se"]], rel=1e-3)
    theirs = reference["authors_estimates"].loc[f"random_{covariate}"]
    assert fit.table["theta"].to_numpy() == pytest.approx(theirs["theta"].to_numpy(), abs=1e-3)
    assert fit.table["theta_se"].to_numpy() == pytest.approx(theirs["theta_se"].to_numpy(), rel=5e-3)
    assert fit.table["effect"].tolist() == theirs["effect"].tolist()
    assert not fit.failed


def test_only_the_papers_penalty_depends_on_the_order_of_the_stocks(paper_stocks):
    backwards = paper_stocks[::-1]
    pd.testing.assert_frame_equal(fw.surplus.fit(backwards).table, fw.surplus.fit(paper_stocks).table)
    nll = [fw.surplus.fit(data, penalty="paper").table["nll"].sum() for data in (paper_stocks, backwards)]
    assert abs(nll[0] - nll[1]) > 1e-4


def test_differencing_loses_only_final_years_and_gaps(paper_stocks):
    years = fw.surplus.fit(paper_stocks.drop(columns="production")).years
    assert len(years) == 1396 - 58
    both = years.merge(paper_stocks, on=["stock", "year"], suffixes=("", "_given"))
    assert both["production"].to_numpy() == pytest.approx(both["production_given"].to_numpy(), abs=0.01)


@pytest.mark.slow
def test_a_flat_topped_mode_does_not_trap_the_random_effects_search(paper_stocks):
    few = paper_stocks[paper_stocks["stock"].isin(["CGANNETWCAPE", "CHTRACCH", "CMACKPCOAST", "COD3M"])]
    fit = fw.surplus.fit(few, covariate="prey_primary", effects="random")
    none, fixed, random = fit.models["nll"]
    assert fixed < random < none  # An average over theta cannot beat the best theta.
    assert (fit.table["status"] == "ok").all()


@pytest.mark.slow
def test_power_is_within_three_points_of_the_authors(paper_stocks, shared):
    cells = fw.surplus.power(paper_stocks, covariate="prey_composite").table
    theirs = pd.read_csv(shared / "surplus" / "authors_power.csv")
    both = cells.merge(theirs, left_on=["theta", "noise"], right_on=["theta", "sigma"])
    assert len(both) == 16
    assert both["power_x"].to_numpy() == pytest.approx(both["power_y"].to_numpy(), abs=0.03)
    assert cells["false_positive_rate"].to_numpy() == pytest.approx(0.24, abs=0.03)


@pytest.mark.slow
def test_additive_power_matches_an_independent_rerun(paper_stocks):
    cells = fw.surplus.power(paper_stocks, covariate="prey_composite", additive=True).table
    assert cells["power"].tolist() == pytest.approx([0.11, 0.51, 0.65, 0.74, 0.78], abs=0.03)
