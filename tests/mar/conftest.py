import json
import shlex
import tomllib

import numpy as np
import pandas as pd
import pytest

import fishweb as fw

STOCKS = ["cod", "sprat", "herring"]


@pytest.fixture(scope="session")
def matrices():
    """The published Baltic model, as a mapping for `limits`."""
    return tomllib.loads(fw.datasets.path("baltic-mar").read_text(encoding="utf-8"))


@pytest.fixture
def long_table():
    return pd.read_csv(fw.datasets.path("simulated-mar"))


@pytest.fixture
def wide_table(long_table):
    wide = long_table.pivot(index="year", columns="stock", values="biomass")[STOCKS]
    rates = long_table.pivot(index="year", columns="stock", values="exploitation")
    return wide.join(rates.add_suffix(".exploitation")).rename_axis(columns=None).reset_index()


@pytest.fixture(scope="session")
def example_fit():
    return fw.mar.fit(fw.datasets.path("simulated-mar"), series=STOCKS, search=True, replicates=200)


@pytest.fixture(scope="session")
def quick_fit():
    """`fit` without the bootstrap, the out-of-sample tests and the forecast."""
    return lambda data, **options: fw.mar.fit(
        data, **{"replicates": 0, "holdout": 0, "forecast": 0} | options
    )


@pytest.fixture(scope="session")
def simulate():
    """A wide table from x[t] = B x[t-1] + D u[t] + error, made with NumPy alone. Each rate has sd 0.05."""

    def table(seed, B, D, Sigma, years=40, noise=0.0):
        generator, size = np.random.default_rng(seed), len(B)
        u = generator.standard_normal((years, size))
        u = (u - u.mean(axis=0)) / u.std(axis=0, ddof=1)
        x = generator.multivariate_normal(np.zeros(size), Sigma, years) + u * D
        for year in range(1, years):
            x[year] += B @ x[year - 1]
        x += noise * generator.standard_normal(x.shape)
        names = [f"s{k}" for k in range(size)]
        rates = {f"{name}.exploitation": 0.4 + 0.05 * rate for name, rate in zip(names, u.T, strict=True)}
        return pd.DataFrame({"year": np.arange(years), **dict(zip(names, np.exp(x).T, strict=True)), **rates})

    return table


@pytest.fixture(scope="session")
def reference(shared):
    return lambda name: json.loads((shared / "mar" / f"{name}.json").read_text())


@pytest.fixture
def follow(cli):
    """Run a command, then again with the options that one of its messages recommends. Gives both outcomes."""

    def run(message, *arguments):
        first = cli(*arguments)
        (line,) = [line for line in first.err.splitlines() if message in line]
        advice = line[line.index(" --", line.index(message)) :].removesuffix(".")
        second = cli(*arguments, *shlex.split(advice))
        assert second.status == 0, second.err
        return first, second

    return run
