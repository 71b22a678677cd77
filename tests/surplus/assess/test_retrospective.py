import numpy as np
import pandas as pd
import pytest


@pytest.mark.slow
@pytest.mark.parametrize(("errors", "fixture"), [("state-space", "posterior"), ("observation", "optimum")])
def test_peel_ignores_the_peeled_data(example, quick, request, errors, fixture):
    changed = example.copy()
    changed.loc[changed["year"] == 2024, ["catch", "cpue", "survey"]] = [1800, 2.0, 300]
    before, after = request.getfixturevalue(fixture), quick(changed, errors=errors, peels=1)
    pd.testing.assert_frame_equal(after.retrospective, before.retrospective.query("peel == 1"))
    assert after.hindcasts["predicted"].tolist() == before.hindcasts.query("peel == 1")["predicted"].tolist()


def test_rho_and_mase_equal_fits_to_shorter_tables(example, optimum, quick):
    full, biases, errors = optimum.trajectory.set_index("year"), [], []
    cpue = example.set_index("year")["cpue"]
    for year in (2023, 2022, 2021):
        # Unfished, unobserved later years cannot inform the fit, and keep the compiled shapes.
        short = example.copy()
        short.loc[short["year"] > year, ["catch", "cpue", "survey"]] = [0, np.nan, np.nan]
        peel = quick(short, errors="observation")
        path, q = peel.trajectory.set_index("year"), peel.table.set_index("parameter")["estimate"]["q[cpue]"]
        biases.append(path["b_ratio"][year] / full["b_ratio"][year] - 1)
        errors.append(np.log(cpue[year + 1] / np.array([q * path["biomass"][year + 1], cpue[year]])))
    model, naive = np.abs(errors).mean(0)
    assert optimum.mohn["rho"][0] == pytest.approx(np.mean(biases), abs=1e-6)
    assert optimum.checks["mase"][0] == pytest.approx(model / naive, rel=1e-5)


def test_failed_peels_are_listed_and_counted(quick, simulate):
    data = simulate(noise=0.003)
    data.loc[data["year"] < 2017, ["cpue", "survey"]] = np.nan
    result = quick(data, errors="observation", peels=5)
    assert result.peels["status"].str[:6].tolist() == ["ok", "ok", "ok", "failed", "failed"]
    assert result.mohn[["peels", "failed_peels"]].iloc[0].tolist() == [3, 2]
    assert result.mohn["rho"][0] == pytest.approx(result.peels["b_ratio_bias"][:3].mean())
    assert "2 of 5 peels failed and are not in Mohn's rho (ending in 2020, 2019" in " ".join(result.warnings)
    assert "from 3 of 5 peels" in result.summary()
