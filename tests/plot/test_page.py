"""The report and the notebook view of any result."""

import dataclasses
import html.parser

import numpy as np
import pandas as pd
import pytest

import fishweb as fw
from fishweb._plot import style

NAME = "<script>alert(1)</script>$x$&amp;"


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sample(fw.Result):
    kind = "test.page"
    title = "A sample"

    estimates: pd.DataFrame
    long_series: pd.DataFrame

    @property
    def table(self):
        return self.estimates

    @property
    def failed(self):
        return bool(self.warnings)

    def summary(self):
        return f"{NAME} is overfished."


class Parsed(html.parser.HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.texts, self.addresses = [], [], []
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(autouse=True)
def _drawings(monkeypatch):
    def line(result):
        figure, (axis,) = style.panels()
        axis.set(title=NAME, yscale="log", ylim=(1e-6, 1e6), xscale="log", xlim=(2, 4))
        return figure

    def refuse(result):
        raise fw.InputError("There are too few years.")

    monkeypatch.setattr(Sample, "_drawings", lambda result: {"main": line, "by_year": line, "fit": refuse})


@pytest.fixture
def result():
    return Sample(
        settings={
            "seed": 0,
            "rate": 0.123456789,
            NAME: {"path": NAME},
            "model": f"a\n{NAME}",
            "x": np.arange(99),
        },
        warnings=(f"{NAME} did not converge.",),
        estimates=pd.DataFrame(
            {NAME: [NAME, None], "year": [1991, 1992], "K": [1234567.8, np.nan], "r": [0.123456, np.inf]}
        ),
        long_series=pd.DataFrame({"n": np.arange(5000)}),
    )


def test_the_page_has_every_part_and_needs_no_other_file(result, tmp_path):
    result.save(tmp_path / "r.html", command="fishweb fit 'a b.csv' -o r.html")
    found = Parsed((tmp_path / "r.html").read_text(encoding="utf-8"))
    for text in (
        "A sample",
        result.summary(),
        *result.warnings,
        "fishweb fit 'a b.csv' -o r.html",
        "By year",
        "Long series",
    ):
        assert text in found.texts
    assert found.tags.count("img") == 2
    assert "Not drawn: There are too few years." in found.texts
    assert any("computation failed" in text for text in found.texts)
    assert all(address.startswith(("data:", "#")) for address in found.addresses)


def test_a_sound_result_shows_no_alarm(result):
    found = Parsed(dataclasses.replace(result, warnings=())._page())
    assert not [text for text in found.texts if text == "Warnings" or "computation failed" in text]


def test_tables_are_rounded_and_cut_but_settings_are_not(result):
    found = Parsed(result._page())
    assert {"1991", "1234568", "0.1235", "\u2013", "\u221e", "0.123456789", "99 values, from 0 to 98"} <= set(
        found.texts
    )
    assert "199" in found.texts
    assert "200" not in found.texts
    assert any("the first 200 of 5,000 rows" in text for text in found.texts)


@pytest.mark.parametrize("show", [lambda result: result._page(NAME), Sample._repr_html_])
def test_users_text_stays_text(result, show):
    found = Parsed(show(result))
    assert "script" not in found.tags
    assert {NAME, result.summary(), *result.warnings} <= set(found.texts)


def test_log_axes_show_numbers_and_not_their_markup(result):
    figure = result.plot()
    figure._repr_png_()
    (axes,) = figure.axes
    assert {"1e\u22126", "1", "10,000"} <= {label.get_text() for label in axes.get_yticklabels()}
    assert "3" in {label.get_text() for label in axes.get_xticklabels(minor=True)}


def test_a_file_name_that_is_not_utf8_does_not_lose_the_report(result, tmp_path):
    result.save(tmp_path / "r.html", command="fishweb fit caf\udce9.csv")
    assert "fishweb fit caf" in (tmp_path / "r.html").read_text(encoding="utf-8")
