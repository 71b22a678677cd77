import numpy as np
import pytest

import fishweb as fw
from fishweb.foodweb import sweep
from fishweb.foodweb._models.web import to_toml

CONTINUOUS = {"cod.continuous_share": 1, "clupeid.continuous_share": 1}


def at(web, cod, clupeid, **options):
    return sweep(web, {"cod.fishing": np.atleast_1d(cod), "clupeid.fishing": [clupeid]}, **options).squeeze(
        "clupeid.fishing"
    )


@pytest.mark.parametrize("changes", [{}, CONTINUOUS], ids=["seasonal", "continuous"])
@pytest.mark.parametrize(
    "density", [98, pytest.param(130, marks=pytest.mark.slow), pytest.param(160, marks=pytest.mark.slow)]
)
def test_long_run_equals_thousands_of_plain_years(baltic, density, changes):
    web = baltic.set(changes | {"clupeid_food.max_density": density})
    vary = {"cod.fishing": [0.05, 0.3, 0.7, 1.2, 1.9, 3.0], "clupeid.fishing": [0.05, 0.5, 1.0, 1.6]}
    found, plain = sweep(web, vary, long_run=True).table, sweep(web, vary, years=10_000).table
    decided = found["status"] == "ok"
    assert decided.sum() >= len(found) - 1  # (0.3, 1.6) lies on the edge of the long cycles at 98.
    found, plain = found[decided], plain[decided]
    settled, chaotic = ~plain["drifting"], found["regime"] == "chaotic"
    assert settled.mean() > 0.8
    for name in ("cod.adults", "clupeid.adults", "cod.yield", "clupeid_food"):
        # The plain mean itself is off by part of a swing, in 6,000 years.
        allowed = (2e-3 * plain[name] + 1e-4) + np.where(chaotic, 0.03, 0.003) * (
            plain[f"{name}.max"] - plain[f"{name}.min"]
        )
        assert (abs(found[name] - plain[name]) <= allowed)[settled].all(), name
    for species in web.species:
        holds = plain[f"{species}.juvenile"] > 1e-6
        np.testing.assert_array_equal(found[f"{species}.persists"][settled].astype(bool), holds[settled])
    unchanging = plain["clupeid.adults.max"] - plain["clupeid.adults.min"] < 1e-3 * plain["clupeid.adults"]
    np.testing.assert_array_equal((found["period"] == 1)[settled], unchanging[settled])
    assert set(found["regime"][found["period"] == 1]) <= {"steady" if changes else "yearly"}


def test_each_side_of_every_invasion_threshold(baltic, reference):
    for _, row in reference("thresholds").query("kind == 'invasion'").iterrows():
        web = baltic.set({"clupeid_food.max_density": row["clupeid_food.max_density"]})
        found = at(web, row["cod.fishing"] + np.array([-0.02, 0.02]), row["clupeid.fishing"], long_run=True)
        assert (found["status"] == "ok").all()
        assert found["cod.can_invade"].values.tolist() == [True, False], row
        assert found["cod.persists"][0]
        if row["clupeid.fishing"] >= 0.5:
            assert not found["cod.persists"][1]
            assert found["cod.adults"][1] == 0


def test_a_cycle_sampled_at_its_own_period_is_not_steady(baltic):
    slowly = at(baltic, np.arange(0.44, 0.471, 0.002), 0.2, follow="cod.fishing", years=500).isel(direction=0)
    layout = baltic._model
    end = {
        path: slowly[f"{name}.final"].values[-1]
        for name, path in zip(layout.states, layout.start_paths, strict=True)
    }
    found = at(baltic.set(end), 0.47, 0.2, long_run=True).squeeze()
    assert (found["regime"], found["period"]) == ("2-year cycle", 2)
    assert found["cod.persists"]
    assert not found["cod.can_invade"]


def test_a_start_on_an_unstable_orbit_leaves_it(baltic):
    from scipy.optimize import fsolve

    from fishweb.foodweb._solvers.batch import Batch

    batch = Batch.of(baltic, ["cod.fishing", "clupeid.fishing"], rtol=1e-9)
    for fishing, regime in ((0.15, "long cycle"), (0.465, "2-year cycle")):
        varied = np.array([[fishing], [0.2]])

        def drift(state, varied=varied):
            return batch.advance(varied, state[:, None], 1).state[:, 0] - state

        start = batch.start(varied)[:, 0]
        logs = fsolve(
            lambda logs, f=drift: f(np.exp(logs)) / np.exp(logs), np.log(start), xtol=1e-12, factor=0.1
        )
        orbit = np.exp(logs)
        assert np.abs(drift(orbit)).max() < 1e-6
        web = baltic.set(dict(zip(baltic._model.start_paths, orbit, strict=True)))
        assert at(web, fishing, 0.2, long_run=True)["regime"] == regime


def test_the_start_decides_between_two_states(baltic):
    scarce = {f"cod.{stage}.biomass": 1e-3 for stage in ("juvenile", "small_adult", "large_adult")}
    assert at(baltic, 0.435, 0.2, long_run=True)["cod.persists"]
    assert not at(baltic.set(scarce), 0.435, 0.2, long_run=True)["cod.persists"]


def test_a_species_that_is_not_there_stays_out_but_can_invade(baltic):
    none = {f"cod.{stage}.biomass": 0 for stage in ("juvenile", "small_adult", "large_adult")}
    found = at(baltic.set(none), [0.3, 0.6], 0.2, long_run=True)
    assert not found["cod.persists"].any()
    assert found["cod.can_invade"].values.tolist() == [True, False]


def test_the_period_of_a_long_cycle(baltic):
    found = at(baltic, 0.1, 1.0, long_run=True)
    run = fw.foodweb.simulate(baltic.set({"cod.fishing": 0.1, "clupeid.fishing": 1.0}), years=1500)
    adults = np.asarray(run["cod.adults"][300:])
    rises = np.flatnonzero((adults[:-1] < adults.mean()) & (adults[1:] >= adults.mean()))
    assert found["regime"] == "long cycle"
    np.testing.assert_allclose(found["period"], np.diff(rises).mean(), rtol=3e-3)


def test_too_few_years_leave_a_point_undecided_and_say_so(baltic):
    found = at(baltic, [0.1, 0.4], 1.0, long_run=True, years=100)
    assert found["regime"][0] == found["status"][0] == "undecided"
    assert found.table["cod.persists"].isna()[0]
    assert "undecided" in found.warnings[0]
    assert [len(found.plot(name).axes) for name in found.figures()] == [4, 3]


@pytest.mark.parametrize(
    ("cod", "clupeid", "regime", "swing"),
    [
        (14 / 31, 2 / 31, "yearly", 0),
        (46 / 31, 2 / 31, "yearly", 0),
        (14 / 31, 6 / 31, "2-year cycle", 6.178),
    ],
)
def test_the_solvers_noise_is_no_cycle(baltic, cod, clupeid, regime, swing):
    """The swings are those of 5,000 plain years at rtol 1e-7."""
    found = at(baltic, cod, clupeid, long_run=True).squeeze()
    assert found["regime"] == regime
    assert found["clupeid.juvenile.max"] - found["clupeid.juvenile.min"] == pytest.approx(swing, abs=0.01)


def test_an_unlimited_resource_makes_no_species_rare(baltic):
    web = baltic.set({"adult_cod_food.max_density": 1e12, "adult_cod_food.density": 1e12})
    found, plain = at(web, 5, 0.2, long_run=True), at(web, 5, 0.2, years=1000)
    np.testing.assert_allclose(found["clupeid.adults"], plain["clupeid.adults"], rtol=1e-3)


def test_a_slowly_damped_alternation_is_no_cycle(baltic):
    """Plain years at rtol 1e-9 alternate by 0.3% in year 300, and not at all by year 3,000."""
    assert at(baltic, 50 / 63, 20 / 63, long_run=True)["regime"] == "yearly"


@pytest.mark.slow
def test_the_baltic_map_is_decided_everywhere_and_consistent(baltic):
    rates = np.linspace(0, 2, 64)
    grid = sweep(baltic, {"cod.fishing": rates, "clupeid.fishing": rates}, long_run=True)
    assert (grid["status"] == "ok").all()
    assert not (grid["cod.can_invade"] & ~grid["cod.persists"]).any()


def test_the_map_shows_the_collapse_and_where_a_loss_is_for_good(baltic, tmp_path):
    (tmp_path / "web.toml").write_text(to_toml(baltic).replace("units of 3 mg/L", "kt"))
    vary = {"cod.fishing": [0.3, 0.435, 0.9, 1.2], "clupeid.fishing": [0.2, 0.21]}
    grid = sweep(fw.foodweb.load(tmp_path / "web.toml"), vary, long_run=True)
    figure = grid.plot()
    words = {text.get_text() for text in figure.legends[0].texts}
    assert words == {"collapse boundary of cod", "collapsed", "persists, but a loss is for good"}
    assert {"Biomass (kt)", "Yield (kt per year)"} <= {panel.get_ylabel() for panel in figure.axes}
    assert grid["cod.yield"].units == "kt per year"
    assert "collapsed at 4 points" in grid.summary()
    assert [panel.get_title() for panel in grid.plot("regimes").axes] == ["Long-run regime", "Fate of cod"]


def test_no_summary_prints_a_vanishing_biomass(baltic):
    doomed = baltic.set({"cod.fishing": 3})
    for result in (at(baltic, [0.4, 3], 0.2), at(baltic, 3, 0.2), fw.foodweb.simulate(doomed, years=300)):
        assert "cod: collapsed" in result.summary()
        assert "e-" not in result.summary()
