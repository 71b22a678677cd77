import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fishweb as fw
from fishweb.foodweb._models.ecosim.parameters import sources
from fishweb.foodweb._models.web import cautions, from_toml, plain_values, to_toml
from fishweb.foodweb._solvers.batch import Batch

LINK, OTHER, SEALS = (
    "adult_cod.vulnerability.herring",
    "adult_cod.vulnerability.sandeel",
    "seals.vulnerability",
)
OVERLAPPING = ["vulnerability", "adult_cod.vulnerability", LINK, OTHER, SEALS, "handling", "seals.handling"]
some_values = st.dictionaries(st.sampled_from(OVERLAPPING), st.sampled_from([1.5, 2.0, 7.0, 1000.0]))


@pytest.mark.parametrize("order", [1, -1])
def test_the_narrower_path_holds_in_either_order(plain_sea, order):
    web = plain_sea.set(dict([(LINK, 9), ("adult_cod.vulnerability", 5), ("vulnerability", 3)][::order]))
    assert [web[path] for path in (LINK, OTHER, SEALS, "phytoplankton.outside_vulnerability")] == [9, 5, 3, 2]


@given(some_values, some_values)
def test_a_simplified_model_reads_the_values_that_set_would_give(plain_sea, fixed, varied):
    web = plain_sea.set(fixed)
    batch, expected = Batch.of(web, list(varied), rtol=1e-6), plain_values(web.set(varied))
    read = batch.values(np.reshape(list(varied.values()), (-1, 1)))
    for family in batch.model._families.values():
        found = sources(family, batch.model.paths)
        for at, (path, *_) in family.paths.items():
            assert expected[path] == (
                read[batch.model.paths[found[at]]] if found[at] >= 0 else family.defaults[at]
            )


@settings(max_examples=15)
@given(some_values, st.sampled_from([{}, {"foraging_adjustment": 0}, {"seals.foraging_adjustment": 0.5}]))
def test_a_model_file_gives_back_the_same_web(aged_sea, changes, adjustment):
    web = aged_sea.set(changes | adjustment | {"herring.biomass": 0.0, "trawlers.effort": 2.5})
    reopened = from_toml(to_toml(web))
    assert reopened._model == web._model
    assert plain_values(reopened) == plain_values(web)


def test_a_run_reads_few_parameters_and_reaches_a_worker(aged_sea):
    batch = Batch.of(aged_sea, ["effort", "vulnerability"], rtol=1e-6)
    assert len(batch.base) < 40 < len(aged_sea.parameters) / 4
    assert pickle.loads(pickle.dumps(batch.model)) == batch.model


def test_a_schedule_of_shorthands_equals_setting_them_year_by_year(plain_sea):
    schedule = pd.DataFrame({"year": [1, 2], "effort": [0, 3], SEALS: [2, 9], "herring.fishing": [0, 0]})
    run = fw.foodweb.simulate(plain_sea, schedule=schedule)
    first = fw.foodweb.simulate(plain_sea.set({"effort": 0}), years=1)
    second = fw.foodweb.simulate(plain_sea.set({"effort": 3, SEALS: 9}), years=1, start=first.final)
    assert run["herring.yield"][0] == 0
    np.testing.assert_allclose(run["seals"][1], second["seals"][0], rtol=1e-12)
    assert SEALS in run.table


def test_untouched_and_replaced_vulnerabilities_are_named(plain_sea):
    (untouched,) = cautions(plain_sea)
    assert "default of 2 on every link" in untouched
    assert re.search(r"on \d+ of \d+ links", cautions(plain_sea, [SEALS])[0])
    path, value = re.search(r"--set (\w+)=(\d+)", untouched).groups()
    assert not cautions(plain_sea.set({path: float(value)}))
    assert not cautions(plain_sea, ["vulnerability"])
    (replaced,) = cautions(plain_sea.set({SEALS: 9}), ["vulnerability"])
    assert "2 to 9" in replaced
    assert not cautions(plain_sea.set({SEALS: 9}), ["vulnerability", SEALS])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vulnerability": 1}, "vulnerability is 1; give a finite number above 1"),
        ({"herring.vulnerability.seals": 3}, "herring does not eat seals. It eats .*copepods"),
        ({"seals.vulnerabilty": 3}, "Did you mean seals.vulnerability"),
        ({"phytoplankton.foraging_adjustment": 0.5}, "Unknown parameter"),
    ],
)
def test_a_bad_path_or_value_is_refused(plain_sea, changes, message):
    with pytest.raises(fw.InputError, match=message):
        plain_sea.set(changes)


@pytest.mark.slow
def test_the_advice_of_refusals_works(plain_sea, aged_sea, cli):
    plain_sea.save("plain.toml")
    command = (
        "sweep",
        "--model",
        "plain.toml",
        "--years",
        5,
        "--vary",
        "foraging_adjustment=0,0.5",
        "-o",
        "a.csv",
    )
    refused = cli(*command)
    assert refused.status == 2
    assert cli(*command, *re.search(r"--set \S+", refused.err).group().split()).status == 0

    aged_sea.save("aged.toml")
    command = "--model", "aged.toml", "--vary", "effort=1,2", "-o", "b.csv"
    refused = cli("sweep", "--long-run", *command)
    assert refused.status == 2
    assert cli(*re.search(r"fishweb (sweep --years \d+)", refused.err).group(1).split(), *command).status == 0
