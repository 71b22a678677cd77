import dataclasses

import pytest

import fishweb as fw
from fishweb.foodweb._ecopath.rpath import read_rpath
from fishweb.foodweb._models.ecopath.balance import balance
from fishweb.foodweb._models.web import from_balanced


@pytest.fixture(scope="session")
def aged_sea():
    return from_balanced(balance(read_rpath(*fw.datasets.files("sea")).inputs))


@pytest.fixture(scope="session")
def plain_sea():
    """The same sea without its stanzas."""
    return fw.foodweb.ecopath(*fw.datasets.files("sea")[:2]).web


@pytest.fixture(scope="session")
def edited(plain_sea):
    """The plain sea with some inputs changed. Each change is a function that edits a copy in place."""
    inputs = plain_sea._model.flows.balanced.inputs

    def edit(**changes):
        arrays = {name: getattr(inputs, name).copy() for name in changes}
        for name, change in changes.items():
            change(arrays[name])
        return from_balanced(balance(dataclasses.replace(inputs, **arrays)))

    return edit


@pytest.fixture(scope="session")
def real_web(shared):
    def read(name):
        files = (
            shared / "ecopath" / "models" / f"{name}_{end}.csv"
            for end in ("model", "diet", "stanzas", "stanza_groups")
        )
        return from_balanced(balance(read_rpath(*(file for file in files if file.exists())).inputs))

    return read
