import contextlib

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fishweb as fw
from fishweb.foodweb._models.web import from_toml, to_toml

TEXT = fw.datasets.path("baltic").read_text()


def test_every_number_has_a_path(baltic):
    assert baltic["cod.juvenile.diet.clupeid.juvenile"] == 0.2
    assert len(baltic.parameters) == len(jax.tree.leaves(baltic)) == 1 + 9 + 4 + 6 * 8 + 4 + 13
    changed = baltic.set({"cod.fishing": 1})
    assert (changed["cod.fishing"], baltic["cod.fishing"]) == (1, 0.4)


def test_changing_a_number_does_not_recompile(baltic):
    traces = []
    read = jax.jit(lambda web: traces.append(1) or web["cod.fishing"])
    assert [float(read(baltic.set({"cod.fishing": value}))) for value in (1, 0.5, np.float32(2))] == [
        1,
        0.5,
        2,
    ]
    assert len(traces) == 1


@given(st.lists(st.floats(1e-300, 1, exclude_max=True), min_size=3, max_size=3))
def test_a_model_is_saved_exactly(baltic, values):
    web = baltic.set(
        dict(zip(["cod.fishing", "cod.juvenile.size_ratio", "season_days"], values, strict=True))
    )
    again = from_toml(to_toml(web))
    assert again._model == web._model
    assert again.parameters == web.parameters


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_open_as_editors_save_them(baltic, tmp_path, encoding):
    (tmp_path / "web.toml").write_text(
        TEXT.replace('"clupeid.juvenile"', "clupeid.juvenile"), encoding, newline="\r\n"
    )
    assert fw.foodweb.load(tmp_path / "web.toml").parameters == baltic.parameters


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("turnover = 0.1", "turnovr = 0.1", r"resources.clupeid_food.*Did you mean turnover"),
        ("turnover = 0.1", "", r"\[resources.clupeid_food\] lacks the key turnover"),
        (
            "turnover = 0.1",
            "turnover = -0.1",
            r"clupeid_food.turnover is -0.1; give a finite number of 0 or more",
        ),
        ("turnover = 0.1", "turnover = nan", r"clupeid_food.turnover is nan"),
        ("turnover = 0.1", 'turnover = "0.1"', r"a number without quotes"),
        ("turnover = 0.1", "turnover = 0,1", r"broken TOML.*line 12"),
        ("clupeid_food = 1.0", "clupeid_fod = 1.0", r"diet of clupeid.juvenile.*Did you mean clupeid_food"),
        ("size_ratio = 0.05", "size_ratio = 1", r"between 0 and 1"),
        ("size_ratio = 0.05", "", r"lacks the key size_ratio"),
        ("format = 1", "format = 2", r"format is 2.*Upgrade"),
        ("stages.juvenile]", "stages.yield]", r"reserved"),
    ],
)
def test_a_faulty_file_gets_one_line_with_place_and_remedy(tmp_path, old, new, message):
    (tmp_path / "web.toml").write_text(TEXT.replace(old, new, 1))
    with pytest.raises(fw.InputError, match=f"web.toml: .*{message}") as error:
        fw.foodweb.load(tmp_path / "web.toml")
    assert "\n" not in str(error.value)


@given(st.integers(0, len(TEXT)), st.integers(0, 60), st.text("[]{}.,=\"'\n#-e1 x\\", max_size=6))
def test_a_mangled_file_gives_a_web_or_our_error(place, cut, inserted):
    with contextlib.suppress(fw.InputError):
        web = from_toml(TEXT[:place] + inserted + TEXT[place + cut :])
        assert from_toml(to_toml(web)).parameters == web.parameters


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cod.fishin": 1}, "Did you mean cod.fishing"),
        ({"cod.fishing": -1}, "0 or more"),
        ({"cod.fishing": "much"}, "'much'"),
        ({"cod.fishing": [1, 2]}, "one number"),
        ({"cod.juvenile.diet.cod.juvenile": 0.1}, "does not eat"),
    ],
)
def test_set_refuses_bad_values(baltic, changes, message):
    with pytest.raises(fw.InputError, match=message):
        baltic.set(changes)
