"""Names in scripts that the default font lacks."""

import warnings
from pathlib import Path

import matplotlib
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import fishweb as fw
from fishweb._plot import fonts
from fishweb._plot.style import as_image, drawn, panels

COD = "鳕鱼"


@pytest.fixture
def installed(monkeypatch):
    """The fonts of the system, which at first has none."""
    paths, manager = [], font_manager.fontManager
    own = [entry for entry in manager.ttflist if entry.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(manager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    fonts._families_for.cache_clear()
    yield paths
    fonts._families_for.cache_clear()


def font_of_triangles(path):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0)), pen.lineTo((500, 900)), pen.lineTo((900, 0)), pen.closePath()
    glyphs = {".notdef": TTGlyphPen(None).glyph(), "triangle": pen.glyph()}
    builder = FontBuilder(1000)
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap(dict.fromkeys(map(ord, COD), "triangle"))
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader(ascent=900, descent=-100)
    builder.setupNameTable({"familyName": "Triangles", "styleName": "Regular", "psName": "Triangles"})
    builder.setupOS2(usWeightClass=500)
    builder.setupPost()
    builder.save(path)
    return str(path)


def drawing(place):
    figure, (axes,) = panels(size=(2, 2))
    axes.bar([COD if place == "axis" else "cod"], [1], label=COD if place == "legend" else "cod")
    axes.set_title(COD if place == "title" else "Śledź", weight="bold")
    axes.legend()
    return figure


@pytest.mark.parametrize("place", ["title", "axis", "legend"])
def test_an_installed_font_supplies_what_the_default_lacks(installed, tmp_path, caplog, place):
    installed.append(font_of_triangles(tmp_path / "triangles.ttf"))
    with warnings.catch_warnings(action="error"):
        image = as_image(drawn(lambda: drawing(place)), ".svg")
    assert b'xlink:href="#Triangles-' in image and b"LastResort" not in image
    assert not caplog.records


def test_without_one_a_command_warns_once(installed, cli):
    model = fw.datasets.path("lake").read_text().replace("Perch lake", COD)
    Path("lake.toml").write_text(model.replace("plankton", f'"{COD}"'), encoding="utf-8")
    outcome = cli("simulate", "--model", "lake.toml", "--years", 2, "-o", "a.png", "-o", "a.svg")
    assert outcome.status == 0
    warning, *rest = outcome.err.splitlines()
    assert warning.startswith("Warning: No installed font has the characters 鱼鳕")
    assert rest == ["Wrote a.png", "Wrote a.svg"]
