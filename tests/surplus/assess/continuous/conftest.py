import numpy as np
import pytest

from fishweb.surplus._assess.continuous import Catches, Index, Observations, Options, assess_stocks


@pytest.fixture(scope="session")
def invent():
    """A Schaefer stock with MSY 1,250, fished hard and then lightly, and its true B/B_MSY at each step."""

    def stock(*, years=30, first=1.0, parts=1, season=(1.0,), survey=0.0, lead=0, noise=1.0, seed=0):
        random, steps = np.random.default_rng(seed), 48
        times = np.arange((years + lead) * steps + 1) / steps
        f = 0.25 * np.interp(times / years, [0, 0.2, 0.45, 0.7, 1], [0.4, 1.2, 2, 0.5, 0.9])
        f *= np.repeat(random.lognormal(0, 0.1, years + lead + 1), steps)[: len(f)]
        f *= np.resize(np.repeat(season, steps // len(season)), len(f))
        biomass = [first * 10_000]
        for rate, shock in zip(f[:-1], random.normal(0, 0.04 * noise / steps**0.5, len(f)), strict=False):
            biomass.append(biomass[-1] * np.exp((0.5 * (1 - biomass[-1] / 10_000) - rate) / steps + shock))
        biomass = np.array(biomass)
        catch = (f * biomass)[: years * steps].reshape(years * parts, -1).sum(1) / steps
        catch *= random.lognormal(0, 0.03 * noise, len(catch))
        surveys = np.arange(years + lead) + survey
        index = 0.01 * np.interp(surveys, times, biomass) * random.lognormal(0, 0.06 * noise, len(surveys))
        catches = Catches(1990 + np.arange(len(catch)) / parts, np.full(len(catch), 1 / parts), catch)
        return Observations("invented", catches, (Index("survey", 1990 + surveys, index),)), biomass / 5000

    return stock


@pytest.fixture(scope="session")
def plain():
    """A report without the diagnostics that need refits."""

    def report(stock, **options):
        return assess_stocks([stock], Options(**options), peels=0, starts=0, residuals=False)[0]

    return report


@pytest.fixture(scope="session")
def report(invent):
    return assess_stocks([invent(lead=1, survey=0.5)[0]], Options(shape=1.0), peels=3, starts=4)[0]
