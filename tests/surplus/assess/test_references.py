import numpy as np
import pandas as pd
import pytest

from fishweb.surplus._assess.api import assess

MEYER_MILLAR_PRIORS = {
    "K": f"lognormal({np.exp(5.042905)}, 0.51569, lower=10, upper=1000)",
    "r": f"lognormal({np.exp(-1.38)}, 0.50998, lower=0.01, upper=1.2)",
    "q": "loguniform(0.01, 2)",
    "process_variance": "invgamma(3.785518, 0.010223)",
    "observation_variance": "invgamma(1.708603, 0.008613854)",
}
NAMES = {"q": "q[cpue]", "E_MSY": "E_MSY[cpue]", "P1990": "B_next/K", "B1990": "B_next"}


def reference(shared, file, stock, model):
    table = pd.read_csv(shared / "surplus" / f"classic_{file}.csv")
    return table[(table["stock"] == stock) & (table["model"] == model)].set_index("quantity")


def fit(shared, stock, **options):
    result = assess(shared / "surplus" / f"polacheck_{stock}.csv", peels=0, progress=False, **options)
    return result, result.table.set_index("parameter")


@pytest.mark.slow
@pytest.mark.parametrize("stock", ["albacore", "hake", "lobster"])
@pytest.mark.usefixtures("one_fit")
def test_polacheck_optima(shared, stock):
    result, table = fit(shared, stock, errors="observation", replicates=50)
    exact = reference(shared, "refit", stock, "schaefer_obs_error")["value"]
    assert result.nll == pytest.approx(exact["nll"], abs=1e-4)
    for name in ("r", "K", "MSY", "q", "E_MSY"):
        assert table["estimate"][NAMES.get(name, name)] == pytest.approx(exact[name], rel=1e-4)
    if stock != "lobster":
        published = reference(shared, "reference", stock, "schaefer_obs_error")["value"][["r", "K", "MSY"]]
        np.testing.assert_allclose(table["estimate"][published.index], published, rtol=0.03)


@pytest.mark.slow
@pytest.mark.usefixtures("one_fit")
def test_meyer_and_millar_albacore(shared):
    result, table = fit(shared, "albacore", priors=MEYER_MILLAR_PRIORS)
    published = reference(shared, "reference", "albacore", "meyer_millar")["value"].rename(NAMES)
    np.testing.assert_allclose(table["mean"][published.index], published, rtol=0.05)
    refit = reference(shared, "refit", "albacore", "meyer_millar").rename(NAMES).loc[published.index]
    np.testing.assert_allclose(table.loc[refit.index, ["lower", "upper"]], refit[["lo", "hi"]], rtol=0.05)
    assert not result.priors["default"].any()


@pytest.mark.slow
@pytest.mark.parametrize("stock", ["albacore", "hake", "lobster"])
def test_default_settings_converge(shared, stock):
    result, table = fit(shared, stock)
    assert table["r_hat"].max() < 1.01
    assert not any("disagree" in warning for warning in result.warnings)
    assert result.posterior_groups["sample_stats"]["diverging"].mean() < 0.005
    if stock == "albacore":
        spict = reference(shared, "reference", stock, "spict").rename({"m": "MSY"}).loc[["K", "MSY"]]
        assert (table["lower"][spict.index] < spict["hi95"]).all()
        assert (table["upper"][spict.index] > spict["lo95"]).all()
