"""The plain runs repair what the search missed, and report what it got wrong."""

import numpy as np
import pytest

from fishweb.foodweb import from_equations, tipping_points
from fishweb.foodweb._tipping import analysis, diagram, following
from fishweb.foodweb._tipping import check as checking
from fishweb.foodweb._tipping.continuation import follow


def spans(found):
    return found.ranges.set_index("state")[["lower", "upper"]].apply(list, axis=1).to_dict()


RIGHT = {"persists": pytest.approx([0, 1.25], abs=1e-5), "two_states": pytest.approx([1, 1.25], abs=1e-5)}


def test_every_range_is_tested_from_both_sides(crowded):
    found = tipping_points(crowded, "fishing", (0, 2))
    assert spans(found) == RIGHT and "all agree" in found.summary()
    seen = found.checks.groupby("stated")[["kept", "lost"]].min() > 0
    assert seen.to_dict("index") == {
        "safe": {"kept": True, "lost": False},
        "two_states": {"kept": True, "lost": True},
        "lost": {"kept": False, "lost": True},
    }


def test_an_attractor_that_the_search_missed_is_added(crowded, monkeypatch):
    class Blind(analysis.Seeds):
        def __init__(self, line):
            super().__init__(line)
            self.attractors, self.orbits = [], []

    monkeypatch.setattr(analysis, "Seeds", Blind)
    unchecked, checked = (tipping_points(crowded, "fishing", (0, 2), check=check) for check in (False, True))
    assert unchecked.ranges.empty and unchecked.failed and "not checked" in unchecked.summary()
    assert spans(checked) == RIGHT and not checked.failed


def test_a_wrong_range_is_reported_with_its_place_and_status_1(cli, tmp_path, monkeypatch):
    stable_stretches = following.stable_stretches

    def too_long(branch):
        for stretch in stable_stretches(branch):
            if stretch.present == (True,):
                stretch.ends[1].share = 0.9
            yield stretch

    monkeypatch.setattr(following, "stable_stretches", too_long)
    (tmp_path / "web.py").write_text(
        "import fishweb as fw\n"
        "web = fw.foodweb.from_equations(\n"
        "    lambda t, s, p: {'cod': s['cod'] * (1 + s['cod'] - s['cod'] ** 2 - p['fishing'])},\n"
        "    start={'cod': 1.0}, parameters={'fishing': 0.5})\n"
    )
    outcome = cli("tipping", "--model", str(tmp_path / "web.py"), "--vary", "fishing=0:2", "-o", "found.csv")
    assert outcome.status == 1 and "they disagree" in outcome.out
    assert (
        "From fishing 1 to 1.8, cod was found to have two states, but plain runs disagree: at 1.3"
        in outcome.err
    )


def test_a_broken_side_branch_is_no_failure_where_the_runs_confirm_the_ranges(crowded, monkeypatch):
    def breaking(*arguments, **options):
        nodes, _ = follow(*arguments, **options)
        last = max((at for at, node in enumerate(nodes) if node.stable), default=0) + 2
        return (nodes[:last], "it was cut") if last < len(nodes) else (nodes, None)

    monkeypatch.setattr(diagram, "follow", breaking)
    unchecked, checked = (tipping_points(crowded, "fishing", (0, 2), check=check) for check in (False, True))
    assert spans(checked) == RIGHT and not checked.failed and "it was cut" in checked.notes[0]
    assert unchecked.failed and "it was cut" in unchecked.warnings[0]


def test_ramps_stand_in_where_continuation_fails_altogether(crowded, monkeypatch):
    monkeypatch.setattr(diagram, "correct", lambda *arguments, **options: None)
    found = tipping_points(crowded, "fishing", (0, 2.1))
    assert found.table[["collapse", "recovery", "method"]].values.tolist() == [
        [False, True, "simulation"],
        [True, False, "simulation"],
    ]
    np.testing.assert_allclose(found.table["fishing"], [1, 1.25], atol=1e-3)
    assert not found.failed


@pytest.mark.slow
def test_cycles_that_never_settle_get_one_message():
    web = from_equations(
        lambda t, s, p: {"prey": s["prey"] * (1 - s["cod"]), "cod": s["cod"] * (s["prey"] - p["fishing"])},
        start={"prey": 2.0, "cod": 0.5},
        parameters={"fishing": 1.0},
    )
    found = tipping_points(web, "fishing", (0.5, 1))
    assert found.failed and "No attractor" not in found.summary()


def test_a_stated_attractor_that_the_runs_leave_is_reported(crowded, monkeypatch):
    """As with chaos that ends: other starts keep the species, so their count alone would agree."""
    plain_runs = checking.plain_runs

    def fickle(line, starts):
        fates = plain_runs(line, starts)
        fates.species[:, [not start.brief and len(start.stated) > 1 for start in starts]] = checking.LOST
        return fates

    monkeypatch.setattr(checking, "plain_runs", fickle)
    found = tipping_points(crowded, "fishing", (0, 2))
    (warning,) = found.warnings
    assert "From fishing 1 to 1.25, the state with cod may not last" in warning
