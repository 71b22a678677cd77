import pytest

import fishweb as fw
from fishweb.foodweb._solvers import engine


@pytest.fixture(autouse=True)
def _always_in_lanes(monkeypatch):
    monkeypatch.setattr(engine, "_notice_once", pytest.fail)


@pytest.fixture(scope="session")
def predator_and_prey():
    """Rosenzweig and MacArthur's model. `speed` is the unit of time."""

    def rates(t, state, p):
        prey, predator = state["prey"], state["predator"]
        eaten = p["attack"] * prey * predator / (1 + prey)
        return {
            "prey": p["speed"] * (prey * (1 - prey / p["capacity"]) - eaten),
            "predator": p["speed"] * (0.5 * eaten - (0.1 + p["predator.fishing"]) * predator),
        }

    return fw.foodweb.from_equations(
        rates,
        start={"prey": 2.0, "predator": 0.5},
        parameters={"attack": 1.0, "capacity": 3.0, "speed": 1.0, "predator.fishing": 0.1},
        outputs={"predator.yield": lambda state, p: p["predator.fishing"] * state["predator"]},
    )
