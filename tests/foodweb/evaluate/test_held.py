"""Settings that a web or a model file holds."""

import jax
import pytest
import xarray as xr

import fishweb as fw
from fishweb.foodweb import evaluate
from fishweb.foodweb._evaluate.paths import settings_of
from fishweb.foodweb._evaluate.plan import Plan
from fishweb.foodweb._models.held import is_setting
from fishweb.foodweb._models.web import cautions

HELD = {"cod.limit": 1.0, "cod.recruitment_sd": 0.5, "cod.rule.target": 0.3, "cod.rule.trigger": 2.0}


def test_held_settings_equal_given_ones_and_give_way_to_them(pond, noisy, on_grid):
    axes, web = {"pike.rule.target": [0.1, 0.2]}, pond.set(noisy | {"pike.price": 50})
    found = evaluate(web, axes, changes={"pike.price": noisy["pike.price"]}, years=25, replicates=8)
    expected = on_grid(axes, replicates=8)
    xr.testing.assert_identical(found.data, expected.data)
    assert found.warnings == expected.warnings and found.settings == expected.settings


def test_a_function_replaces_the_hockey_stick_that_a_web_holds(baltic):
    web = baltic.set(HELD | {"cod.rule.gain": 2, "cod.rule.bias": 1.5})
    plan = Plan.read(web, None, None, {"cod": lambda seen, gain: gain})
    assert set(plan.fixed) == {"cod.limit", "cod.recruitment_sd", "cod.rule.gain", "cod.rule.bias"}


def test_a_web_can_hold_every_setting(baltic, pond):
    sea = fw.foodweb.ecopath(*fw.datasets.files("sea")[:2]).web
    for model in (baltic._model, pond._model, sea._model):
        named = ["rule.", *(f"{name}.rule." for name in (*model.species, "trawlers"))]
        assert [path for path in settings_of(model, {}, named) if not is_setting(model, path)] == []
        assert not any(is_setting(model, path) for path in model.settable)


def test_they_are_no_parameters_and_other_analyses_say_so(baltic):
    web = baltic.set(HELD)
    assert web["cod.rule.target"] == 0.3 and web.parameters == baltic.parameters
    assert jax.tree.map(abs, web)["cod.limit"] == 1
    assert "no account of cod.rule.target, cod.limit" in cautions(web)[0] and not cautions(baltic)
    with pytest.raises(fw.InputError, match="setting of evaluate"):
        fw.foodweb.sweep(web, {"cod.rule.target": [0.1, 0.2]})


def test_a_model_file_keeps_them(baltic, tmp_path):
    path = tmp_path / "web.toml"
    baltic.set(HELD).save(path)
    assert dict(fw.foodweb.load(path)._settings) == HELD
    plain = path.read_text().partition("[evaluate]")[0]
    inline = plain.replace("[species.cod]\n", "[species.cod]\nrecruitment_sd = 0.5\nrule.target = 0.3\n")
    path.write_text(f"{inline}[evaluate]\ncod.limit = 1\ncod.rule.trigger = 2\n")
    assert dict(fw.foodweb.load(path)._settings) == HELD
    for line, message in (
        ("cod.rule.target = 0.4", "given twice"),
        ("cod.fishing = 0.4", "Move it out"),
        ("cod.limit = 'low'", "one plain number"),
        ("cod.limits = 1", "Unknown parameter"),
    ):
        path.write_text(f"{inline}[evaluate]\n{line}\n")
        with pytest.raises(fw.InputError, match=message):
            fw.foodweb.load(path)


def test_an_ecopath_file_keeps_them_through_its_balance(tmp_path):
    changes = {"herring.rule.target": 0.2, "trawlers.rule.target": 1.5}
    sea = fw.foodweb.ecopath(*fw.datasets.files("sea")[:2]).web
    sea.set(changes | {"vulnerability": 3}).save(tmp_path / "sea.toml")
    for web in (fw.foodweb.load(tmp_path / "sea.toml"), fw.foodweb.ecopath(tmp_path / "sea.toml").web):
        assert dict(web._settings) == changes and web["vulnerability"] == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"code.rule.target": 0.3}, "Did you mean cod"),
        ({"cod.juvenile.limit": 1}, "Unknown parameter"),
        ({"cod.rule.target": [0.1, 0.2]}, "use the axes of evaluate"),
        ({"cod.rule.traget": 0.3}, r"Did you mean cod\.rule\.target"),
        ({"cod.rule.target": -1}, r"cod\.rule\.target is -1"),
    ],
)
def test_wrong_ones_are_refused(baltic, changes, message):
    with pytest.raises(fw.InputError, match=message):
        evaluate(baltic.set(changes))
