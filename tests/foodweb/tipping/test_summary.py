"""What the summary tells a manager, on equations whose thresholds have closed forms."""

import numpy as np
import pytest

import fishweb as fw
from fishweb.foodweb import tipping_points


@pytest.fixture(scope="module")
def cod():
    """Depensation `a`, predation that saturates, and fishing."""

    def rates(t, state, p):
        n = state["cod"]
        growth = (1 - p["b"] + p["b"] * (n + p["a"])) * (1 - n / p["K"])
        return {"cod": n * (growth - p["seals"] * n / (1 + n * n) - p["fishing"])}

    parameters = {"a": 0.2, "b": 1.0, "K": 1.0, "seals": 0.0, "fishing": 0.0}
    return fw.foodweb.from_equations(rates, start={"cod": 0.8}, parameters=parameters, ranges={"a": (-1, 9)})


def test_a_drop_to_a_low_stock_is_a_headline(cod):
    found = tipping_points(cod.set({"b": 0, "K": 10}), "seals", (0, 4))
    # At a fold, seals = (1 - n / 10)(1 + n^2) / n has no slope, and the third root is 10 - 2n.
    _, low, high = np.sort(np.roots([-0.2, 1, 0, -1]))
    rows = found.table.query("stable").set_index("direction")
    for way, n in (("rising", high), ("falling", low)):
        assert rows.at[way, "seals"] == pytest.approx((1 - n / 10) * (1 + n * n) / n, rel=1e-5)
        assert rows.at[way, "jump"] == pytest.approx((10 - 2 * n) / n, rel=0.01)
    assert "Cod abruptly drops by 91% when seals rises past 2.604" in found.summary()
    assert {"drop\n2.604", "rebound\n1.787"} <= {text.get_text() for text in found.plot().axes[0].texts}


@pytest.mark.parametrize(("a", "end"), [(0.2, 0.36), (1.5, 1.5)])
def test_a_threshold_on_the_end_of_the_range_is_a_note_and_no_failure(cod, a, end):
    found = tipping_points(cod.set({"a": a}), "fishing", (0, end))
    assert not found.failed and f"at the very end of the range, fishing {end}" in found.summary()


def test_a_range_inside_two_states_says_that_they_go_on(cod):
    text = tipping_points(cod, "fishing", (0.25, 0.3)).summary()
    assert "nowhere safe in this range" in text and "go on past 0.25 and 0.3" in text
    assert "very end" not in text


def test_a_start_far_below_the_allee_threshold_hides_no_stock(cod):
    found = tipping_points(cod.set({"a": -0.2, "cod.start": 1e-5}), "fishing", (0, 1))
    assert found.table.query("collapse")["fishing"].item() == pytest.approx(0.16, rel=1e-5)
