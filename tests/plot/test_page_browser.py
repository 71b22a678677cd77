"""The sweep's page in a real browser."""

import dataclasses
import shutil

import numpy as np
import pytest
import xarray as xr

import fishweb as fw

STOCK = "<script>alert(1)</script><b>%{x}"
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Grid(fw.Result):
    """A sweep whose values are known: the sum of its coordinates, weighted 1, 10 and 100."""

    title = "Sweep"

    data: xr.Dataset

    @property
    def table(self):
        return self.data.head(2).to_dataframe().reset_index()

    def summary(self):
        return f"{STOCK} declines."


Grid.kind = "foodweb.sweep"  # Set afterwards, so that `load` keeps the real class.


def grid(axes, fail_at=None):
    data = xr.Dataset(coords=axes)
    total = sum(
        10**at * (data[name] == "down" if name == "direction" else data[name]) for at, name in enumerate(axes)
    )
    failed = xr.zeros_like(total, dtype=bool)
    if fail_at:
        failed[fail_at] = True
    data["total"] = total.where(~failed).assign_attrs(units="g/m³")
    data[f"{STOCK}.yield"] = -data["total"]
    data["persists"] = total > 3
    data["regime"] = xr.where(total > 3, STOCK, "steady")
    data["status"] = xr.where(failed, "stiff", "ok")
    return Grid(settings={"outputs": ["total", f"{STOCK}.yield"]}, data=data)


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        pytest.skip("needs chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a result's report. Any error, dialog or request then fails the test."""
    tab = browser.new_page(viewport={"width": 1200, "height": 1500})
    tab.set_default_timeout(120_000)
    path, troubles = tmp_path / "report.html", []
    tab.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    tab.on("pageerror", lambda error: troubles.append(error))
    tab.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
    tab.on(
        "request",
        lambda request: (
            request.url.startswith(("data:", "blob:", path.as_uri())) or troubles.append(request.url)
        ),
    )

    def open_report(result):
        with pytest.MonkeyPatch.context() as patch:
            if isinstance(result, Grid):
                patch.setattr(Grid, "_drawings", lambda result: {})
            result.save(path)
        tab.goto(path.as_uri())
        tab.wait_for_selector("#views[data-ready]")
        return tab

    yield open_report
    tab.close()
    assert troubles == []


def point_at(tab, plot, x, y):
    tab.locator(plot).scroll_into_view_if_needed()
    left, top = tab.eval_on_selector(
        plot,
        """(plot, [x, y]) => {
            const box = plot.getBoundingClientRect(), { xaxis, yaxis } = plot._fullLayout;
            return [box.left + xaxis._offset + xaxis.d2p(x), box.top + yaxis._offset + yaxis.d2p(y)];
        }""",
        [x, y],
    )
    tab.mouse.move(0, 0)  # Or the last point's text might still be showing.
    tab.wait_for_selector(f"{plot} .hovertext", state="detached")
    tab.mouse.move(left, top)
    tab.wait_for_selector(f"{plot} .hovertext")
    return tab.text_content(f"{plot} .hovertext")


def click(tab, reading):
    tab.mouse.down()
    tab.mouse.up()
    tab.wait_for_selector(f"#reading:has-text('{reading}')")


def drawn(tab, plot, trace=0, axis="y"):
    return tab.eval_on_selector(plot, f"plot => plot.data[{trace}].{axis}")


def test_two_parameters(visit):
    tab = visit(grid({"a": [3.0, 0, 1, 2], f"{STOCK}.fishing": [0.0, 1, 2]}, fail_at=(0, 2)))
    assert "total: 21 g/m³" in point_at(tab, "#map", 1, 2)
    click(tab, "total: 21 g/m³ at a = 1")
    assert drawn(tab, "#slice-0") == [20, 21, 22, None]
    assert drawn(tab, "#slice-0", trace=1, axis="x") == [3]
    assert drawn(tab, "#slice-1") == [1, 11, 21]
    assert "total: no value (stiff)" in point_at(tab, "#map", 3, 2)

    tab.select_option("#output", f"{STOCK}.yield")
    assert drawn(tab, "#slice-1") == [-1, -11, -21]
    assert tab.text_content("#map .ytitle") == f"{STOCK}.fishing"
    assert tab.text_content("#slice-0 .ytitle").startswith(f"{STOCK}.yield")
    assert f"{STOCK}.yield: -12" in point_at(tab, "#map", 2, 1)
    assert tab.text_content("#finding pre") == f"{STOCK} declines."

    tab.select_option("#output", "regime")
    assert tab.text_content("#reading").startswith(f"regime: {STOCK} at")
    tab.select_option("#output", "persists")
    assert drawn(tab, "#slice-0") == [1, 1, 1, None]


def test_one_parameter_raised_and_lowered(visit):
    tab = visit(grid({"a": [0.0, 1, 2], "direction": ["up", "down"]}))
    assert tab.locator("#map").count() == 0
    assert [drawn(tab, "#slice-0", trace) for trace in (0, 2)] == [[0, 1, 2], [10, 11, 12]]
    assert "going down" in point_at(tab, "#slice-0", 2, 12)
    click(tab, "total: 12 g/m³ at a = 2, direction = down")


@pytest.mark.slow
def test_three_parameters(visit):
    tab = visit(grid({"a": [0.0, 1], "b": [0.0, 1, 2], "c": [0.0, 1, 2, 3]}))
    tab.fill("#slider-2", "3")
    assert drawn(tab, "#map", axis="z") == [[300, 301], [310, 311], [320, 321]]
    tab.select_option("#x", "c")
    assert drawn(tab, "#map", axis="z")[2] == [21, 121, 221, 321]
    tab.select_option("#y", "c")
    assert tab.text_content("#map .xtitle") == "b"


@pytest.mark.slow
def test_a_million_points_are_thinned_and_the_page_says_so(visit, tmp_path):
    tab = visit(grid({"a": np.arange(1000.0), "b": np.arange(1000.0)}))
    assert "of 1,000 values of a" in tab.text_content("#thinned")
    a, b = (np.array(drawn(tab, "#map", axis=axis)) for axis in "xy")
    assert (a[0], a[-1]) == (0, 999)
    assert drawn(tab, "#slice-0") == (a + 10 * b[len(b) // 2]).tolist()
    assert (tmp_path / "report.html").stat().st_size < 20e6


@pytest.mark.slow
def test_a_real_sweep_shows_its_own_values(visit):
    axes = {"cod.fishing": [0.2, 0.4, 0.6], "clupeid.fishing": [0.0, 0.5]}
    sweep = fw.foodweb.sweep(fw.foodweb.baltic(), axes, years=5)
    tab = visit(sweep)
    tab.select_option("#output", "cod.yield")
    np.testing.assert_allclose(drawn(tab, "#map", axis="z"), sweep["cod.yield"].values.T, rtol=1e-6)
    assert tab.eval_on_selector_all("#figures img", "images => images.map(image => image.naturalWidth > 0)")[
        0
    ]


@pytest.mark.slow
def test_any_group_of_an_ecopath_model_can_be_picked(visit, tmp_path):
    model, diet = (path.read_text().replace("Skates", STOCK) for path in fw.datasets.files("sea")[:2])
    (tmp_path / "sea.csv").write_text(model)
    (tmp_path / "diet.csv").write_text(diet)
    web = fw.foodweb.ecopath(tmp_path / "sea.csv", tmp_path / "diet.csv").web
    found = fw.foodweb.sweep(web, {"effort": [1, 2, 4], "vulnerability": [2, 4]}, years=20, progress=False)
    tab, line = visit(found), found.sel(vulnerability=4)
    assert tab.locator("#group option").count() == 16
    np.testing.assert_allclose(drawn(tab, "#slice-0"), line["total_yield"], rtol=1e-6)
    tab.select_option("#group", "Adult cod")
    shares = line["adult_cod"] / line["adult_cod.unfished"]
    np.testing.assert_allclose(drawn(tab, "#slice-0"), shares, rtol=1e-6)
    tab.select_option("#output", label="yield")
    tab.select_option("#group", STOCK)
    assert tab.text_content("#reading").startswith(f"{STOCK}: yield: ")
    assert f"{STOCK}: yield" in point_at(tab, "#map", 2, 2)

    run = fw.foodweb.simulate(web.set({"effort": 4}), years=20)
    visit(run).select_option("#group", "Herring")
    np.testing.assert_allclose(drawn(tab, "#slice-0"), run["herring"] / 6, rtol=1e-6)
