from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg

import fishweb as fw
from fishweb._plot.style import VERMILION, panels
from fishweb.foodweb import tipping_points
from fishweb.foodweb._tipping.figures import _name_thresholds
from fishweb.foodweb._tipping.zones import spans


def overlapping(figure):
    FigureCanvasAgg(figure).draw()
    boxes = [text.get_window_extent() for panel in figure.axes for text in panel.texts]
    assert boxes
    return any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_the_close_up_holds_the_collapse_and_its_curve_is_smooth(crowded):
    figure = tipping_points(crowded, "fishing", (0, 12)).plot()
    whole, close = figure.axes
    assert 0.8 < close.get_xlim()[0] < 1 and 1.25 < close.get_xlim()[1] < 1.5
    assert [text.get_text() for text in whole.texts] == ["return\n1", "collapse\n1.25"] and not overlapping(
        figure
    )
    x, y = max(
        (line.get_data() for line in close.lines if line.get_linestyle() == "-"),
        key=lambda xy: len(xy[0]) * np.ptp(xy[1]),
    )
    np.testing.assert_allclose(x, 1 + y - y**2, atol=2e-3)
    assert np.abs(np.diff(y)).max() < 0.03


@pytest.mark.parametrize(
    "values", [[0.5] * 3, [0, 0.001, 0.002], [0.99, 1, 1, 1, 1, 1, 1], np.linspace(0.123456, 1, 9)]
)
def test_labels_never_overlap(values):
    figure, (panel, _) = panels(2, size=(5.2, 3.1))
    rows = [{"x": value * 1.2345e-7, "collapse": True, "kind": "exchange"} for value in values]
    _name_thresholds(panel, rows, "x", (0, 1.2345e-7))
    assert not overlapping(figure)


def test_the_curves_are_smooth_and_meet_where_the_fold_is_born(crowded, tmp_path):
    found = tipping_points(crowded, "fishing", (0, 2), across={"help": [-0.7, 0.4, 1.5]})
    assert not found.warnings and set(found.table["help"]) == {-0.7, 0.4, 1.5}
    ((_, fishing, help_, _, _),) = found.meetings.values
    assert (fishing, help_) == (pytest.approx(1, abs=1e-3), pytest.approx(0, abs=0.02))
    found.save(tmp_path / "plane.nc")
    again = fw.load(tmp_path / "plane.nc")
    assert again.summary() == found.summary() and "Collapse and recovery meet" in found.summary()
    x, y = next(
        line.get_data()
        for line in again.plot().axes[0].lines
        if line.get_color() == VERMILION and np.isfinite(line.get_xdata()).any()
    )
    np.testing.assert_allclose(x, 1 + np.maximum(y, 0) ** 2 / 4, atol=0.01)


@given(st.lists(st.integers(0, 50), min_size=2, max_size=8, unique=True), st.integers(0, 1))
def test_the_safe_range_is_what_two_states_leave_of_persistence(edges, first):
    edges = sorted(edges)
    doubtful = list(zip(edges[first::2], edges[first + 1 :: 2], strict=False))
    rows = [("cod", "persists", edges[0], edges[-1]), *(("cod", "two_states", *span) for span in doubtful)]
    safe = spans(pd.DataFrame(rows, columns=["species", "state", "lower", "upper"]), "cod", "safe")
    for value in np.arange(edges[0], edges[-1]) + 0.5:
        assert sum(low < value < high for low, high in safe + doubtful) == 1
