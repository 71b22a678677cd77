"""Seeded, plausible food webs, and a solver for model files that shares no code with fishweb."""

import math

import numpy as np
from scipy.integrate import solve_ivp


def random_web(seed):
    """A model file's contents: two to five species, with chains, cannibals and intraguild predation."""
    generator = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(generator.uniform(np.log(low), np.log(high))))

    unit = 10.0 ** int(generator.integers(-6, 7))
    resources = {}
    for name in ("plankton", "benthos")[: generator.integers(1, 3)]:
        most = between(3, 40) * unit
        resources[name] = {"density": most / 2, "max_density": most, "turnover": between(0.03, 0.3)}
    species, prey = {}, []
    for level, name in enumerate(("sprat", "perch", "pike", "cod", "seal")[: generator.integers(2, 6)]):
        names = (["all"], ["young", "adult"], ["young", "medium", "adult"])[
            generator.choice(3, p=[0.1, 0.5, 0.4])
        ]
        ingestion, stages = between(0.1, 0.2) * 0.75**level, {}
        for position, short in enumerate(names):
            diet = {str(generator.choice(list(resources))): 1.0}
            if level and (position or generator.random() < 0.4):
                eaten = generator.choice(prey[-4:], min(len(prey), generator.integers(1, 3)), replace=False)
                diet = {item: 0.05 for item in diet if generator.random() < 0.5}
                diet |= {str(item): between(0.2, 1) for item in eaten}
            if position and generator.random() < 0.25:
                diet[f"{name}.{names[0]}"] = between(0.05, 0.3)
            efficiency, last = between(0.3, 0.5), position == len(names) - 1
            stages[short] = {
                "biomass": between(1, 5) * 0.4**level * unit,
                "ingestion": ingestion,
                "half_saturation": between(0.7, 3) * unit,
                "efficiency": efficiency,
                "maintenance": efficiency * ingestion * between(0.25, 0.6),
                "growth_share": 0.0 if last else between(0.6, 0.9) if position else 1.0,
                **({} if last else {"size_ratio": between(0.05, 0.5) if position else between(0.005, 0.1)}),
                "mortality": between(0.0005, 0.003),
                "selectivity": 1.0 if last else between(0.02, 0.5),
                "landed": True,
                "diet": diet,
            }
            ingestion *= between(0.35, 0.7)
        continuous = float(generator.choice([0, 0.5, 1], p=[0.7, 0.15, 0.15]))
        species[name] = {"fishing": between(0.02, 0.3), "continuous_share": continuous, "stages": stages}
        prey += [f"{name}.{short}" for short in names]
    days = float(generator.integers(150, 366))
    return {"format": 1, "season_days": days, "resources": resources, "species": species}


def _maturation(growth, death, ratio):
    if growth <= 0 or (exponent := (1 - death / growth) * math.log(ratio)) > 600:
        return 0.0
    return -growth / math.log(ratio) if exponent == 0 else (death - growth) / math.expm1(exponent)


def scipy_run(model, years, rtol=1e-9, method="DOP853"):
    """Each output's value in every year, by name, from a model file's contents."""
    days, resources = model["season_days"], list(model["resources"].values())
    stages = [
        stage
        | {"species": name, "name": f"{name}.{short}", "psi": kind["continuous_share"], "F": kind["fishing"]}
        for name, kind in model["species"].items()
        for short, stage in kind["stages"].items()
    ]
    names = [*model["resources"], *(stage["name"] for stage in stages)]
    count, offset = len(names), len(resources)
    owners = [name.partition(".")[0] for name in names]
    firsts = [owners.index(stage["species"]) for stage in stages]
    diets = [[(names.index(item), weight) for item, weight in stage["diet"].items()] for stage in stages]

    def slope(_, y):
        """Bodies, stores, the integral of each, and continuous births."""
        body, store = y[:count].tolist(), y[count : 2 * count].tolist()
        loss, production, change = [0.0] * count, [], [0.0] * (5 * count)
        for i, (stage, diet) in enumerate(zip(stages, diets, strict=True), offset):
            food = sum(weight * (body[j] + store[j]) for j, weight in diet)
            attack = stage["ingestion"] / (stage["half_saturation"] + food)
            production.append(stage["efficiency"] * attack * food - stage["maintenance"])
            for j, weight in diet:
                loss[j] += weight * attack * body[i]
        for j, resource in enumerate(resources):
            change[j] = resource["turnover"] * (resource["max_density"] - body[j]) - loss[j] * body[j]
        for i, (stage, nu, first) in enumerate(zip(stages, production, firsts, strict=True), offset):
            death = stage["mortality"] + stage["selectivity"] * stage["F"] / days + loss[i] + max(-nu, 0)
            growth, eggs = (
                stage["growth_share"] * max(nu, 0),
                (1 - stage["growth_share"]) * max(nu, 0) * body[i],
            )
            change[i] += (growth - death) * body[i]
            change[count + i] += (1 - stage["psi"]) * eggs - death * store[i]
            change[first] += stage["psi"] * eggs
            change[4 * count + first] += stage["psi"] * eggs
            if "size_ratio" in stage:
                gamma = _maturation(growth, death, stage["size_ratio"])
                for row, amount in ((i, body[i]), (count + i, store[i])):
                    change[row] -= gamma * amount
                    change[row + 1] += gamma * amount
        change[2 * count : 4 * count] = body + store
        return change

    state = np.array([resource["density"] for resource in resources] + [stage["biomass"] for stage in stages])
    kin, outputs = np.equal.outer(owners, owners), []
    for _ in range(years):
        start, atol = np.pad(state, (0, 4 * count)), np.tile(1e-4 * rtol * (kin @ state) + 1e-290, 5)
        end = solve_ivp(slope, (0, days), start, method, rtol=rtol, atol=atol).y[:, -1].reshape(5, count)
        state, year = end[0].copy(), dict(zip(names, end[2] / days, strict=True))
        for i, (stage, first) in enumerate(zip(stages, firsts, strict=True), offset):
            state[first] += end[1, i]
            mass = (end[2, i] + end[3, i]) / days
            for key, amount in (
                ("adults", mass * (stage["growth_share"] < 1)),
                ("yield", mass * stage["landed"] * stage["selectivity"] * stage["F"]),
                ("reproduction", end[1, i] + end[4, i]),
            ):
                year[f"{stage['species']}.{key}"] = year.get(f"{stage['species']}.{key}", 0.0) + amount
        outputs.append(year)
    return {name: np.array([year[name] for year in outputs]) for name in outputs[0]}
