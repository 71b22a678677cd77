import pytest

import fishweb as fw


def _rates(t, state, p):
    roach, pike = state["roach"], state["pike"]
    eaten = p["attack"] * roach * pike / (1 + roach)
    return {
        "roach": p["growth"] * roach * (1 - roach / p["capacity"]) - eaten - p["roach.fishing"] * roach,
        "pike": 0.5 * eaten - (0.1 + p["pike.fishing"]) * pike,
    }


@pytest.fixture(scope="session")
def pond():
    return fw.foodweb.from_equations(
        _rates,
        start={"roach": 1.2, "pike": 0.5},
        parameters={
            "growth": 1.0,
            "capacity": 2.0,
            "attack": 1.0,
            "roach.fishing": 0.1,
            "pike.fishing": 0.15,
        },
        outputs={
            "roach.yield": lambda state, p: p["roach.fishing"] * state["roach"],
            "pike.yield": lambda state, p: p["pike.fishing"] * state["pike"],
        },
    )


@pytest.fixture(scope="session")
def noisy():
    """Nearly every setting at once. Runs that change only these numbers share their compiled code."""
    return {
        "pike.rule.target": 0.16,
        "pike.rule.trigger": 0.7,
        "pike.rule.cutoff": 0.2,
        "pike.rule.observation_sd": 0.3,
        "pike.rule.bias": 1.2,
        "pike.rule.lag": 3,
        "pike.rule.implementation_sd": 0.2,
        "roach.rule.target": 0.2,
        "roach.rule.trigger": 1.0,
        "roach.rule.observation_sd": 0.1,
        "roach.rule.implementation_sd": 0.1,
        "roach.rule.pike.trigger": 0.8,
        "roach.rule.pike.cutoff": 0.3,
        "roach.rule.pike.factor": 0.25,
        "roach.recruitment_sd": 0.2,
        "roach.recruitment_autocorrelation": 0.6,
        "pike.recruitment_sd": 0.15,
        "pike.recruitment_autocorrelation": -0.3,
        "pike.recruitment_correlation.roach": 0.7,
        "capacity.sd": 0.1,
        "capacity.autocorrelation": 0.5,
        "pike.limit": 0.4,
        "pike.collapse_limit": 0.3,
        "roach.limit": 0.5,
        "pike.price": 3.0,
    }


@pytest.fixture(scope="session")
def on_grid(pond, noisy):
    """Evaluate the noisy pond, with some of its settings varied or changed."""

    def run(axes, **options):
        changes = {path: value for path, value in noisy.items() if path not in axes}
        return fw.foodweb.evaluate(pond, axes, changes=changes, **{"years": 25, "progress": False} | options)

    return run
