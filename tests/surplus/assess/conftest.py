from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishweb
from fishweb.surplus._assess.api import assess
from fishweb.surplus._assess.reading.files import Files
from fishweb.surplus._assess.reading.records import checked
from fishweb.surplus._assess.start import untested
from fishweb.surplus._assess.stock import in_whole_years
from fishweb.surplus._assess.yearly import YearlyModel


@pytest.fixture(scope="session")
def example():
    return pd.read_csv(fishweb.datasets.path("assessment"))


@pytest.fixture(scope="session")
def faults():
    """Files of a simulated stock with MSY 1,000, and in 2020 B/B_MSY 0.88 and F/F_MSY 0.60."""
    return Path(__file__).with_name("faults")


@pytest.fixture(scope="session")
def base(faults):
    return pd.read_csv(faults / "base.csv")


@pytest.fixture(scope="session")
def fit():
    """The quickest assessment by a model."""

    def run(data, errors="observation", **options):
        short = {"observation": {"replicates": 50}, "state-space": {"chains": 2, "warmup": 300, "draws": 400}}
        settings = {"errors": errors, "peels": 0, "progress": False} | short.get(errors, {})
        return assess(data, **settings | options)

    return run


@pytest.fixture
def one_fit(monkeypatch):
    """For tests of the main fit alone. The refit with a free start would compile a second model."""
    monkeypatch.setattr(YearlyModel, "check_start", lambda *_, **__: untested())


@pytest.fixture(scope="session")
def read():
    """A stock as the yearly models get it, and the notices."""

    def run(data, stock=None, **options):
        records = checked(Files(data, **options).read(stock), beyond_catch=False)
        found, notices = in_whole_years(records)
        return found, " ".join([*records.notices, *notices])

    return run


@pytest.fixture(scope="session")
def quick():
    """An assessment with short runs. Data of the example's shape reuses the compiled code."""

    def run(data, **options):
        settings = {"chains": 2, "warmup": 150, "draws": 250, "peels": 0, "progress": False}
        if options.get("errors") == "observation":
            settings = {"replicates": 50, "peels": 0, "progress": False}
        return assess(data, **settings | options)

    return run


@pytest.fixture(scope="session")
def posterior(example, quick):
    return quick(example, peels=1)


@pytest.fixture(scope="session")
def optimum(example, quick):
    return quick(example, errors="observation", peels=3, replicates=200)


@pytest.fixture(scope="session")
def simulate(example):
    """The example's catches and gaps, with indices from a stock without process error."""

    def table(*, r=0.4, K=12_000, shape=1.0, first=1.0, noise=0.0, seed=0):
        biomass = [first * K]
        for catch in example["catch"][:-1]:
            b = biomass[-1]
            growth = r * b * np.log(K / b) if shape == 0 else r / shape * b * (1 - (b / K) ** shape)
            biomass.append(b + growth - catch)
        errors = np.exp(np.random.default_rng(seed).normal(0, noise, (2, len(biomass))))
        cpue, survey = np.outer([2e-4, 0.03], biomass) * errors
        return example.assign(cpue=cpue, survey=survey).where(example.notna())

    return table
