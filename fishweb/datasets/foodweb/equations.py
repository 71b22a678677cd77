"""An invented predator and its prey, to edit into a model of your own.

fishweb simulate --model equations.py
fishweb tipping --model equations.py --vary pike.fishing=0:0.6
"""

import fishweb as fw


def rates(t, state, p):
    """Each state's change per year. t runs from 0 to 1 through the year; use jax.numpy for any function."""
    roach, pike = state["roach"], state["pike"]
    eaten = p["attack"] * roach * pike / (p["half_saturation"] + roach)
    return {
        "roach": p["growth"] * roach * (1 - roach / p["capacity"]) - eaten - p["roach.fishing"] * roach,
        "pike": p["efficiency"] * eaten - (p["mortality"] + p["pike.fishing"]) * pike,
    }


web = fw.foodweb.from_equations(
    rates,
    name="Pike and roach",
    start={"roach": 200.0, "pike": 20.0},
    parameters={
        "growth": 1.0,
        "capacity": 300.0,
        "attack": 5.0,
        "half_saturation": 100.0,
        "efficiency": 0.1,
        "mortality": 0.1,
        "roach.fishing": 0.1,
        "pike.fishing": 0.2,
    },
    outputs={
        "roach.yield": lambda state, p: p["roach.fishing"] * state["roach"],
        "pike.yield": lambda state, p: p["pike.fishing"] * state["pike"],
    },
    units={"roach": "t", "pike": "t", "roach.yield": "t per year", "pike.yield": "t per year"},
)
