"""What a user is told of a mistake in their equations."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fishweb as fw
from fishweb.foodweb import from_equations
from fishweb.foodweb._models.web import from_toml, to_toml


def decay(t, state, p):
    return {"cod": -p["loss"] * state["cod"]}


def build(rates=decay, **changes):
    return from_equations(rates, **{"start": {"cod": 1.0}, "parameters": {"loss": 0.2}} | changes)


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        (lambda t, s, p: p["los"], r"test_mistakes.py, line \d+ .*Did you mean loss"),
        (lambda t, s, p: p["cod"], r"is a state. Write state\['cod'\]"),
        (lambda t, s, p: p.loss, r"p\['loss'\]"),
        (lambda t, s, p: 1.0 if t < 0.5 else 0.0, r"line \d+ .*jnp.where"),
        (lambda t, s, p: max(s["cod"], 0), "jnp.maximum"),
        (lambda t, s, p: np.exp(s["cod"]), "jnp.exp for np.exp"),
        (lambda t, s, p: math.sin(t), "math module"),
        (lambda t, s, p: [1, 2][(2 * t).astype(int)], "Look a value up"),
        (lambda t, s, p: jnp.log(s["cod"] - 2), "rate of cod is NaN at the start"),
        (lambda t, s, p: jnp.sqrt(0.5 - t), "NaN at the start, with t = 0.50[01]"),
        (lambda t, s, p: 1 / (s["cod"] - 1), "infinite at the start"),
        (lambda t, s, p: jnp.ones(3), r"shape \(3,\)"),
        (lambda t, s, p: s["cod"] ^ 2, r"x \*\* 2"),
        (lambda t, s, p: t > 0.2 & t < 0.5, "brackets"),
        (lambda t, s, p: jnp.max(s["cod"], 0), "jnp.maximum"),
        (lambda t, s, p: jnp.ones(12)[12 * t], "astype"),
        (lambda t, s, p: jnp.ones(12)[jnp.ceil(12 * t).astype(int)], "beyond its end at t = 0.91[78]"),
        (lambda s, t, p: s["cod"], r"order \(t, state, p\)"),
        (lambda t, s, p: None, "Return one number"),
        (lambda t, s, p: np.random.default_rng().normal(), "random numbers"),
        (lambda t, s, p: jax.pure_callback(np.sin, t, t), "callback"),
    ],
)
def test_a_mistake_in_a_rate(rate, words):
    with pytest.raises(fw.InputError, match=words):
        build(lambda t, state, p: {"cod": rate(t, state, p)})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rates": lambda t, s, p: {"codd": 0}}, "Did you mean cod"),
        ({"start": {"cod": 1, "sprat": 1}}, "nothing for sprat"),
        ({"rates": lambda t, s, p: [0]}, "Return a dict"),
        ({"rates": lambda s, p: s}, r"function of \(t, state, p\)"),
        ({"year_end": lambda s, p: {}}, r"year_end returns nothing for cod.*state\['cod'\]"),
        ({"outputs": {"cod": lambda s, p: 0}}, "names two"),
        ({"outputs": {"cod.max": lambda s, p: 0}}, "reserved"),
        ({"parameters": {"loss": "high"}}, "finite number"),
        ({"parameters": {"loss": 1, "year": 1}}, "reserved"),
        ({"parameters": {"loss": 1, "cod.fishing": -1}}, "0 or more"),
        ({"ranges": {"loss": (0.5, 1)}}, "from 0.5 to 1"),
        ({"start": {"cod stock": 1}}, "cannot be a path"),
        ({"start": {}}, "empty"),
        ({"species": {"cod": ["kod"]}}, "Did you mean cod"),
        (
            {"rates": lambda t, s, p: {"cod": 1 - s["cod"]}, "species": {"cod": ["cod"]}},
            "does not stay at zero",
        ),
        ({"units": {"cdo": "t"}}, "Did you mean cod"),
    ],
)
def test_a_mistake_in_the_arguments(changes, words):
    with pytest.raises(fw.InputError, match=words):
        build(**changes)


def test_t_taken_for_the_running_year_gets_a_notice(capsys):
    build(lambda t, state, p: {"cod": -jnp.where(t > 10, 0.5, 0) * state["cod"]})
    assert "t is compared with 10" in capsys.readouterr().err


def test_a_traced_value_must_be_a_parameter():
    with pytest.raises(fw.InputError, match=r"web\.set"):
        jax.grad(lambda loss: build(lambda t, s, p: {"cod": -loss * s["cod"]})["cod.start"])(1.0)


def test_the_fingerprint_follows_the_equations_and_not_their_layout():
    def fingerprint(rates):
        return build(rates)._model.outline.fingerprint

    def spelt_out(t, state, p):
        unused, loss = jnp.sin(t), -p["loss"]  # noqa: F841
        return {"cod": jax.jit(jnp.multiply)(loss, state["cod"])}

    def scaled(factor):
        return lambda t, state, p: {"cod": (np.array([factor, 1]) * state["cod"]).sum()}

    assert fingerprint(spelt_out) == fingerprint(decay)
    waves = (lambda t, s, p, c=c: {"cod": jnp.real(c * jnp.exp(1j * t))} for c in (1 + 0j, 1 + 2j))
    assert len(set(map(fingerprint, waves))) == 2
    assert fingerprint(scaled(1.0)) == fingerprint(scaled(1.0)) != fingerprint(scaled(1 + 1e-15))


def test_equations_stay_as_they_were_given():
    table = np.array([0.2, 0.0])
    web = build(lambda t, state, p: {"cod": -(table * state["cod"]).sum()})
    table[0] = 5
    assert fw.foodweb.simulate(web, years=1).final["cod"] == pytest.approx(np.exp(-0.2))
    with pytest.raises(fw.InputError, match="Call from_equations again"):
        fw.foodweb.sweep(web, {"loss": [1.0]}, precision="float32")


@pytest.fixture(scope="module")
def record(predator_and_prey):
    return to_toml(predator_and_prey).splitlines()


@settings(max_examples=40)
@given(st.data())
def test_a_damaged_record_opens_or_is_refused(record, data):
    row = data.draw(st.integers(0, len(record) - 1))
    key = record[row].partition("=")[0]
    line = data.draw(st.sampled_from(["", f"{key}= 1", f'{key}= "x"', f"{key}= []", '"x",']))
    try:
        web = from_toml("\n".join([*record[:row], line, *record[row + 1 :]]))
    except fw.InputError:
        return
    assert set(web._model.start_paths) <= set(web.parameters) and repr(web)
