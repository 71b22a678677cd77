"""The Baltic web as a user would write it from Soudijn et al. (2021), Appendix A."""

import tomllib

import jax.numpy as jnp

import fishweb as fw

FILE = tomllib.loads(fw.datasets.path("baltic").read_text(encoding="utf-8"))
STAGES = {
    species: [f"{species}.{stage}" for stage in its["stages"]] for species, its in FILE["species"].items()
}
TABLES = {
    f"{s}.{stage}": table for s, its in FILE["species"].items() for stage, table in its["stages"].items()
}
STORES = {stage: f"{stage}.store" for stage, table in TABLES.items() if table["growth_share"] < 1}
BUILT_IN = {path: float(value) for path, value in fw.foodweb.baltic().parameters.items()}


def mass(state, name):
    return state[name] + state[STORES[name]] if name in STORES else state[name]


def transition(growth, mortality, size_ratio):
    growth = jnp.maximum(growth, 1e-10)
    exponent = jnp.minimum((1 - mortality / growth) * jnp.log(size_ratio), 40)
    return (mortality - growth) / jnp.expm1(exponent)


def rates(t, state, p):
    days = p["season_days"]
    eaten, production = dict.fromkeys([*FILE["resources"], *TABLES], 0.0), {}
    for stage, table in TABLES.items():
        food = sum(p[f"{stage}.diet.{item}"] * mass(state, item) for item in table["diet"])
        clearance = days * p[f"{stage}.ingestion"] / (p[f"{stage}.half_saturation"] + food)
        production[stage] = p[f"{stage}.efficiency"] * clearance * food - days * p[f"{stage}.maintenance"]
        for item in table["diet"]:
            eaten[item] += p[f"{stage}.diet.{item}"] * (clearance * state[stage])
    change = {
        name: days * p[f"{name}.turnover"] * (p[f"{name}.max_density"] - state[name])
        - eaten[name] * state[name]
        for name in FILE["resources"]
    }
    for species, stages in STAGES.items():
        arriving = arriving_store = 0.0
        for stage in stages:
            surplus = jnp.maximum(production[stage], 0)
            fixed = days * p[f"{stage}.mortality"] + p[f"{stage}.selectivity"] * p[f"{species}.fishing"]
            mortality = fixed + eaten[stage] + surplus - production[stage]
            growth = p[f"{stage}.growth_share"] * surplus
            leaving = 0.0 if stage == stages[-1] else transition(growth, mortality, p[f"{stage}.size_ratio"])
            change[stage] = (growth - mortality - leaving) * state[stage] + arriving
            arriving = leaving * state[stage]
            if store := STORES.get(stage):
                change[store] = (
                    (surplus - growth) * state[stage] - (mortality + leaving) * state[store] + arriving_store
                )
                arriving_store = leaving * state[store]
    return change


def spawn(state, p):
    for stages in STAGES.values():
        for store in filter(None, map(STORES.get, stages)):
            state = state | {stages[0]: state[stages[0]] + state[store], store: 0.0}
    return state


def outputs_of(species):
    stages = STAGES[species]
    landed = [stage for stage in stages if TABLES[stage]["landed"]]
    return {
        f"{species}.adults": lambda state, p: sum(mass(state, stage) for stage in stages if stage in STORES),
        f"{species}.yield": lambda state, p: sum(
            p[f"{species}.fishing"] * p[f"{stage}.selectivity"] * mass(state, stage) for stage in landed
        ),
    }


web = fw.foodweb.from_equations(
    rates,
    name="Central Baltic as equations",
    start={name: BUILT_IN[f"{name}.density"] for name in FILE["resources"]}
    | {stage: BUILT_IN[f"{stage}.biomass"] for stage in TABLES}
    | dict.fromkeys(STORES.values(), 0.0),
    parameters={
        path: value for path, value in BUILT_IN.items() if not path.endswith((".density", ".biomass"))
    },
    outputs={name: output for species in STAGES for name, output in outputs_of(species).items()},
    year_end=spawn,
    species={name: [*stages, *filter(None, map(STORES.get, stages))] for name, stages in STAGES.items()},
)
