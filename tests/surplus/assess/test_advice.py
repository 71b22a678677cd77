import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fishweb as fw
from fishweb import InputError
from fishweb.surplus._assess.scenarios import Fishing, check_scenarios

QUOTA = 1030


@pytest.fixture(scope="module")
def continuous(example, fit):
    return fit(example, "continuous", peels=2)


def drawn(result):
    r, K, biomass = (result.draws[name].values[0] for name in ("r", "K", "biomass"))
    return r, K, biomass[:, -1], 648 / biomass[:, -2], lambda b, catch: b + r * b * (1 - b / K) - catch


def test_intermediate_years_and_the_kobe_matrix_equal_a_plain_loop(optimum):
    r, K, biomass, _, grown = drawn(optimum)
    result = optimum.project([QUOTA], years=3, intermediate_catch=[500, 700])
    biomass, green = grown(grown(biomass, 500), 700), {}
    for year in ("2027", "2028", "2029"):
        green[year] = np.mean((biomass >= K / 2) & (QUOTA / biomass <= r / 2))
        biomass = grown(biomass, QUOTA)
    assert result.kobe_matrix.iloc[0].to_dict() == pytest.approx({"catch": QUOTA} | green)
    assert 0 < green["2029"] < 1
    np.testing.assert_allclose(result.projections.filter(regex="p_(green|yellow|orange|red)").sum(axis=1), 1)


def test_scenarios_by_f_and_the_ices_rule_equal_direct_calculations(optimum):
    r, _, biomass, current, grown = drawn(optimum)
    result = optimum.project(fishing=["0.5msy", "current", 0.1], years=1, intermediate_years=1)
    biomass = grown(biomass, current * biomass)
    expected = np.quantile([r / 4 * biomass, current * biomass, 0.1 * biomass], 0.5, axis=1, method="nearest")
    assert result.fishing_options["scenario"].tolist() == ["0.5 F_MSY", "current F", "F 0.1"]
    np.testing.assert_allclose(result.fishing_options["catch"], expected)
    at_msy = r / 2 * biomass
    catches = [np.quantile(at_msy, 0.35), np.median(at_msy), np.median(current * biomass), 0]
    np.testing.assert_allclose(result.advice["catch"], catches)
    assert set(result.advice["year"]) == {2026}


@pytest.mark.parametrize("aim", [0.4, 0.2])
def test_the_ices_rule_cuts_f_in_a_depleted_stock(optimum, aim):
    r, K, biomass, _, grown = drawn(optimum)
    catch = np.median(grown(biomass, 0) - aim * K / 2)
    biomass = np.maximum(grown(biomass, catch), 0)
    ratio = np.median(2 * biomass / K)
    expected = np.quantile(r / 2 * ratio / 0.5 * biomass, 0.35) if aim > 0.3 else 0
    assert optimum.project(intermediate_catch=catch).advice["catch"][0] == pytest.approx(expected)


@pytest.mark.slow
def test_all_models_give_the_same_tables(optimum, posterior, continuous):
    options = {"catches": [0, 600], "fishing": "current,0.8msy,0.1", "years": 2, "intermediate_years": 2}
    first, *others = (result.project(**options) for result in (optimum, posterior, continuous))
    for other in others:
        for name in ("projections", "fishing_projections", "advice", "kobe_matrix", "checklist", "mohn"):
            ours, theirs = first.tables()[name], other.tables()[name]
            assert list(ours) == list(theirs)
            pd.testing.assert_frame_equal(
                *(table.filter(["scenario", "year", "check"]) for table in (ours, theirs))
            )
        assert other.table["parameter"][:13].tolist() == first.table["parameter"][:13].tolist()


def test_a_saved_continuous_fit_reopens_and_projects_again(cli, continuous):
    continuous.save("fit.nc")
    assert repr(fw.load("fit.nc")) == repr(continuous)
    options = ("--catches", "0,600", "--fishing", "msy", "--intermediate-catch", 700, "--years", 3)
    outcome = cli("surplus", "assess", "fit.nc", *options, "-o", "again.nc")
    assert "Catch in 2026, after a catch of 700 in 2025" in outcome.out
    expected = continuous.project([0, 600], fishing="msy", intermediate_catch=700, years=3)
    for name, table in fw.load("again.nc").tables().items():
        pd.testing.assert_frame_equal(table, expected.tables()[name])
    assert "its robust cannot change" in cli("surplus", "assess", "fit.nc", "--robust", "cpue").err


@pytest.mark.slow
def test_every_figure_of_a_continuous_fit_is_drawn(continuous):
    assert {"status", "osa", "retrospective", "checklist", "kobe_matrix"} < set(continuous.figures())
    assert all(continuous.plot(name).axes for name in continuous.figures())


@pytest.mark.slow
def test_published_fits_come_out_of_the_command(cli, shared):
    def run(*words):
        assert (
            cli("surplus", "assess", *words, "--errors", "continuous", "--peels", 0, "-o", "fit.nc").status
            == 0
        )
        return fw.load("fit.nc")

    albacore = run(shared / "surplus" / "polacheck_albacore.csv")
    assert albacore.nll == pytest.approx(2.0654938, abs=1e-3)
    assert albacore.advice["catch"].tolist() == pytest.approx([19.3, 21.3, 24.7, 0], abs=0.1)
    plaice = run(shared / "assess" / "ices_ple_7a.csv", "--first-year", 1993, "--shape", "schaefer")
    assert plaice.nll == pytest.approx(15.29302, abs=1e-3)
    priors = ("alpha=off", "beta=off", "observation_sd=lognormal(0.5, 1)", "catch_sd=lognormal(0.1, 1)")
    options = [word for prior in priors for word in ("--prior", prior)]
    mako = run(shared / "assess" / "mako_long.csv", "--robust", "fleet3", *options)
    assert mako.nll == pytest.approx(3.654, abs=1e-3)


@given(size=st.integers(0, 5000), basis=st.sampled_from(["F_MSY", "current F", None]))
def test_a_scenarios_name_reads_back(size, basis):
    scenario = Fishing(size / 1000, basis)
    assert check_scenarios(None, 1, str(scenario), None, None).fishing == [scenario]


@pytest.mark.parametrize(
    "options",
    [
        {"fishing": "most"},
        {"fishing": "-1msy"},
        {"fishing": []},
        {"intermediate_years": 3, "intermediate_catch": [1, 2]},
        {"intermediate_years": 0, "intermediate_catch": 5},
        {"intermediate_catch": -5},
    ],
)
def test_bad_scenarios_are_refused(optimum, options):
    with pytest.raises(InputError, match=next(iter(options))):
        optimum.project(**options)
