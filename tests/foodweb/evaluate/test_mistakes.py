"""Settings that are refused or warned of by name, and advice that works."""

import itertools
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import fishweb as fw
from fishweb.foodweb import evaluate
from fishweb.foodweb._evaluate.checks import idle_settings, likely_slips
from fishweb.foodweb._evaluate.plan import Plan

RULE = {"cod.rule.target": 0.4}


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        (
            RULE | {"cod.rule.trigger": 2, "cod.rule.cutoff": 3},
            r"cod.rule.cutoff \(3\) is above cod.rule.trigger \(2\)",
        ),
        (RULE | {"cod.rule.trigger": [1, 4], "cod.rule.cutoff": [0, 2]}, "at some points of the grid"),
        (RULE | {"cod.rule.cutoff": 1}, "cod.rule.cutoff needs cod.rule.trigger"),
        (
            RULE | {"cod.rule.clupeid.trigger": 1, "cod.rule.clupeid.cutoff": 2},
            "cod.rule.clupeid.cutoff .* above",
        ),
        (RULE | {"cod.rule.clupeid.factor": 2}, "without cod.rule.clupeid.trigger"),
        (RULE | {"cod.rule.max_change": 0.2}, "only to a quota"),
        (RULE | {"cod.rule.quota": 0.5}, "cod.rule.quota is 0.5; give a whole number from 0 to 1"),
        (RULE | {"cod.fishing.sd": 0.2}, "Use cod.rule.implementation_sd"),
        ({"cod.rule.trigger": 2}, "without cod.rule.target"),
        ({"cod.rule.target": [-0.1, 0.2]}, "cod.rule.target is -0.1"),
        ({"cod.rule.target": [0.2, 0.2]}, "0.2 twice"),
        ({"cod.rule.target": [[0.2]]}, "flat list"),
        ({"cod.rule.target": "high"}, "cod.rule.target is 'high'"),
        ({"cod.rule.target": np.nan}, "cod.rule.target is nan"),
        ({"cod.rule.lag": 0}, "cod.rule.lag is 0; give a whole number from 1 to 20"),
        ({"cod.rule.lag": [1, 1.5]}, "cod.rule.lag is 1.5"),
        ({"cod.rule.bias": 0}, "cod.rule.bias is 0"),
        ({"cod.recruitment_sd": -0.1}, "cod.recruitment_sd is -0.1"),
        ({"cod.recruitment_sd": 60}, "from 0 to 5"),
        ({"cod.recruitment_autocorrelation": 1}, "both excluded"),
        ({"cod.limit": 1, "cod.collapse_limit": 2}, "cod.collapse_limit .* above cod.limit"),
        ({"cod.continuous_share.sd": 0.1}, "use cod.continuous_share.absolute_sd"),
        ({"cod.juvenile.biomass.sd": 0.1}, "sets only the start"),
        ({"cod.rule.traget": 0.4}, r"Did you mean cod.rule.target\b"),
        ({"cod.target": 0.4}, "Did you mean .*cod.rule.target"),
        ({"cod.recruitment.sd": 0.4}, "Did you mean cod.recruitment_sd"),
        ({"clupeid_food.max_densty.sd": 0.1}, "Did you mean clupeid_food.max_density.sd"),
        ({"cod.fihsing": 0.4}, "Did you mean cod.fishing"),
        ({"cod.juvenile.diet.adult_cod_food": 1}, "does not eat"),
        ({"cod.rule.target": np.arange(4000.0), "cod.rule.trigger": np.arange(4000.0)}, "16,000,000 points"),
    ],
)
def test_impossible_settings_are_refused_by_name(baltic, axes, message):
    with pytest.raises(fw.InputError, match=message):
        evaluate(baltic, axes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"changes": RULE}, "both set and varied"),
        ({"replicates": 0}, "replicates is 0"),
        ({"max_risk": 5}, "max_risk is 5"),
        ({"samples_at": {"cod.rule.target": 0.9}}, "from 0.2 to 0.4"),
        ({"samples_at": {"cod.rule.trigger": 1}}, "Unknown varied path"),
        ({"rules": {"code": abs}}, "Did you mean cod"),
        ({"rules": {"cod": 0.4}}, "must be a function"),
        ({"rules": {"cod": lambda seen: 0.4}}, "since your function is the rule"),
        ({"rules": {"clupeid": lambda seen: seen["cot"]}}, r"line \d+.*Did you mean cod"),
        ({"rules": {"clupeid": lambda seen: min(seen["cod"], 1)}}, "an observation or a setting.*jnp.where"),
        ({"rules": {"clupeid": lambda seen: 0.1 * seen}}, r'a dict by species, as in seen\["cod"\]'),
        ({"rules": {"clupeid": lambda seen: seen}}, "Return one number"),
        ({"rules": {"clupeid": lambda seen, slope: slope}}, "set clupeid.rule.slope"),
        ({"rules": {"clupeid": lambda seen, lag=2: 0.2}}, "applies itself as clupeid.rule.lag"),
        ({"rules": {"clupeid": lambda seen, calls=itertools.count(): next(calls)}}, "differs from one call"),  # noqa: B008
    ],
)
def test_wrong_options_and_functions_are_refused(baltic, options, message):
    with pytest.raises(fw.InputError, match=message):
        evaluate(baltic, {"cod.rule.target": [0.2, 0.4]}, **options)


def test_impossible_correlations_and_rules_without_fishing_are_refused():
    web = fw.foodweb.from_equations(
        lambda t, state, p: {name: value * (1 - value) for name, value in state.items()},
        start=dict.fromkeys("abc", 0.5),
    )
    noise = {f"{name}.recruitment_sd": 0.2 for name in "abc"}
    for axes, message in (
        (
            {"recruitment_correlation": [0, -0.6]},
            "not positive semi-definite: recruitment_correlation = -0.6",
        ),
        ({"recruitment_correlation": 0.9, "c.recruitment_correlation.a": 0}, "not positive semi-definite"),
        ({"a.recruitment_correlation.b": 0.1, "b.recruitment_correlation.a": 0.1}, "the same setting"),
        ({"a.rule.target": 0.1}, "sets the parameter a.fishing"),
    ):
        with pytest.raises(fw.InputError, match=message):
            evaluate(web, noise | axes)


@pytest.mark.parametrize(
    ("others", "idle"),
    [
        (RULE, "cod.rule.observation_sd"),
        (RULE, "clupeid.rule.bias"),
        (RULE, "cod.fishing"),
        (RULE | {"cod.rule.quota": 0}, "cod.rule.max_change"),
        (RULE | {"cod.rule.clupeid.trigger": 0}, "cod.rule.clupeid.factor"),
        ({}, "cod.recruitment_autocorrelation"),
        ({}, "season_days.autocorrelation"),
        ({"cod.recruitment_sd": 0.5}, "recruitment_correlation"),
        ({"cod.recruitment_sd": 0.5}, "cod.recruitment_correlation.clupeid"),
    ],
)
def test_a_setting_without_effect_is_warned_of(baltic, others, idle):
    (warning,) = idle_settings(Plan.read(baltic, others, {idle: 0.5}, None))
    assert warning.startswith(f"{idle} ")


def test_settings_with_an_effect_are_not_warned_of(pond, noisy):
    plan = Plan.read(pond, noisy, None, None)
    assert not [*idle_settings(plan), *likely_slips(plan, 8, 5)]


@pytest.mark.parametrize(
    ("axes", "years", "message"),
    [
        ({}, 1, "starts in year 2, so it never acts"),
        ({"cod.rule.lag": [1, 10]}, 10, "starts in year 11, so it never acts"),
        ({"cod.rule.lag": 5}, 10, "some of the years judged show cod.fishing"),
        ({"cod.rule.clupeid.trigger": 9, "clupeid.rule.lag": 5}, 10, "cod.rule starts in year 6"),
        ({"cod.rule.quota": 1, "cod.rule.max_change": 20}, 10, "For 20%, use --set cod.rule.max_change=0.2"),
    ],
)
def test_a_late_rule_and_a_percentage_are_warned_of(baltic, axes, years, message):
    (warning,) = likely_slips(Plan.read(baltic, RULE | axes, None, None), years, round(0.6 * years))
    assert message in warning


def test_a_level_in_another_unit_is_warned_of(on_grid):
    for path in ("pike.rule.trigger", "roach.rule.pike.trigger", "roach.limit"):
        assert any(its.startswith(f"{path} is 5,000") for its in on_grid({path: 5000}, replicates=2).warnings)
    found = on_grid({"pike.rule.trigger": [0.7, 5000]}, replicates=2)
    assert not any("unit of biomass" in its for its in found.warnings)
    with pytest.raises(KeyError, match=r"Did you mean pike\.risk"):
        found["pike.risks"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("--set cod.rule.trigger=2", "has no effect without"),
        ("--set cod.rule.target=0.4 --set cod.rule.max_change=0.2", "applies only"),
        ("--set cod.rule.target=0.4 --set cod.rule.trigger=2 --set cod.rule.cutoff=3", "is above"),
        ("--set cod.rule.target=0.4", "would die out"),
        ("--set cod.rule.target=0.4 --set cod.rule.lag=3 --years 3", "never acts"),
        ("--set cod.rule.target=0.4 --set cod.rule.quota=1 --set cod.rule.max_change=20", "is a share"),
        ("--set cod.rule.target=0.4 --set cod.rule.implementation_sd=0.01 --replicates 5", "cannot show"),
        ("--set cod.rule.target=0.6 --set cod.limit=0.01", "still falling"),
    ],
)
def test_following_the_advice_works(cli, words, complaint):
    (message,) = (
        its
        for its in cli("evaluate", *shlex.split(words), "-o", "a.csv").err.splitlines()
        if complaint in its
    )
    option, value = re.findall(r"(--\w+) ([\w.=]*\w)", message)[-1]
    words = re.sub(rf"--set {value.partition('=')[0]}=\S+", "", words)
    outcome = cli("evaluate", *shlex.split(words), option, value, "-o", "a.csv")
    assert outcome.status == 0 and (complaint not in outcome.err or complaint == "still falling")


@pytest.mark.slow
def test_the_command_equals_the_function(cli, baltic):
    words = "--vary cod.rule.target=0.3:0.5:3 --set cod.rule.implementation_sd=0.2 --set clupeid.fishing=0.3"
    words += (
        " --replicates 70 --years 12 --seed 4 --samples 5 --samples-at cod.rule.target=0.3 -o a.csv -o a.nc"
    )
    outcome = cli("evaluate", *words.split())
    axes = {"cod.rule.target": [0.3, 0.4, 0.5], "cod.rule.implementation_sd": 0.2, "clupeid.fishing": 0.3}
    expected = evaluate(baltic, axes, replicates=70, years=12, seed=4)
    assert outcome.status == 0 and outcome.out.strip() == expected.summary()
    pd.testing.assert_frame_equal(pd.read_csv("a.csv"), expected.table, check_dtype=False)
    saved = fw.load("a.nc")
    assert saved.samples.sizes["replicate"] == 5 and saved.settings["samples_at"] == {"cod.rule.target": 0.3}
