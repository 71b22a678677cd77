"""Collapses, recoveries and ranges by plain runs and bisection. Its solver shares no code with fishweb."""

import ctypes
import math
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

GRID, HALVINGS = 24, 6
RTOL = 1e-5
TRACE, RARE, SEED = 1e-100, 1e-7, 1e-4  # As shares of the first resource's largest density.
FIRST_YEARS, IRREGULAR_YEARS, MOST_YEARS = 64, 1024, 4096  # Windows; a run lasts twice its last.
BUDGET = 1_500_000  # Years for one web. Long chaotic transients would take many times more.


@cache
def _solver():
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("any_web.c"), Path(folder) / "any_web.so"
        subprocess.run(
            ["cc", "-O3", "-march=native", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True
        )
        run = ctypes.CDLL(str(library)).run
    whole, real, array = ctypes.c_int, ctypes.c_double, np.ctypeslib.ndpointer(float, flags="C")
    run.argtypes = [whole, whole, array, array, real, real, real, array, whole, array]
    return run


class Web:
    """A model file's contents, with the fishing of one species left open. `patience` lengthens the runs."""

    def __init__(self, model, fished, patience=1):
        self.patience = patience
        self.days, self.species, self.years = model["season_days"], list(model["species"]), 0
        self.names, self.resources = list(model["resources"]), len(model["resources"])
        resources = list(model["resources"].values())
        self.unit, start = resources[0]["max_density"], [r["density"] for r in resources]
        groups = [
            [i, i, r["turnover"] * r["max_density"], r["turnover"], *[0] * 8] for i, r in enumerate(resources)
        ]
        caught, diets = [0.0] * len(groups), [{}] * len(groups)
        for name, kind in model["species"].items():
            ends = len(groups), len(groups) + len(kind["stages"]) - 1
            for short, stage in kind["stages"].items():
                keys = "ingestion", "half_saturation", "efficiency", "maintenance", "growth_share"
                death = (
                    stage["mortality"] + (name != fished) * stage["selectivity"] * kind["fishing"] / self.days
                )
                ratio = math.log(stage.get("size_ratio", 1))
                groups.append(
                    [*ends, 0, 0, *(stage[key] for key in keys), ratio, death, kind["continuous_share"]]
                )
                caught.append((name == fished) * stage["selectivity"] / self.days)
                self.names.append(f"{name}.{short}")
                start.append(stage["biomass"])
                diets.append(stage["diet"])
        self.groups, self.caught, self.start = (
            np.array(groups, float),
            np.array(caught),
            np.array(start, float),
        )
        self.diet = np.array([[diet.get(name, 0.0) for name in self.names] for diet in diets])
        self.members = np.array([[name.startswith(f"{s}.") for name in self.names] for s in self.species])

    def run(self, state, fishing, years, rtol=RTOL):
        groups, record = self.groups.copy(), np.empty((years, len(state)))
        self.years += years
        if self.years > BUDGET * self.patience:
            raise ArithmeticError(f"Brute force needs over {self.years:,} years.")
        groups[:, 10] += fishing * self.caught
        sizes = len(state), self.resources
        if not _solver()(*sizes, groups, self.diet, self.days, rtol, TRACE * self.unit, state, years, record):
            raise ArithmeticError(f"A season could not be solved at fishing {fishing}.")
        return record

    def scaled(self, state, species, share):
        state = state.copy()
        for rows in self.members[species]:
            stages = state[rows] + 1e-9 * state[rows].sum() + 1e-300
            state[rows] = stages / stages.sum() * share * self.unit
        return state

    def settle(self, state, fishing):
        """The species that last, the last state, and the rare species that grew on the way."""
        years, earlier, grew = FIRST_YEARS, np.nan, np.zeros(len(self.species), bool)
        was_rare, returned = self.members @ state < RARE * self.unit, np.zeros_like(grew)
        state = self.run(state, fishing, years)[-1]
        for _ in range(24):
            record = self.run(state, fishing, years)
            totals = np.vstack([state, record]) @ self.members.T / self.unit
            state, peak = record[-1], totals.max(axis=0)
            weights = np.sin(np.pi * (np.arange(years) + 0.5) / years) ** 2
            growth = weights @ np.log((totals[1:] + 1e-300) / np.maximum(totals[:-1], TRACE)) / weights.sum()
            rare = peak < RARE
            returned |= was_rare & (peak > 10 * SEED)
            was_rare |= totals.min(axis=0) < RARE
            logs = np.log(record[-33:, ~self.members[rare].any(axis=0)] + 1e-9 * self.unit)
            repeats = np.abs(logs[:-1] - logs[-1]).max(axis=1, initial=0).min() < RTOL
            level = np.abs(np.log(peak / earlier)) < 0.03
            steady = (level | rare).all() and (repeats or years >= IRREGULAR_YEARS)
            if steady or years == MOST_YEARS * self.patience:
                returning = rare & (growth > 0) & ~grew
                if not returning.any():
                    # A species that came back and is still swinging lives by boom and bust.
                    kept = np.where(rare, growth > 0, ~(peak < 0.5 * earlier)) | (returned & (not steady))
                    return tuple(kept.tolist()), self.scaled(state, ~kept, TRACE), grew
                grew |= returning
                state, years, earlier = self.scaled(state, returning, SEED), FIRST_YEARS, np.nan
            else:
                years, earlier = 2 * years, peak
        raise ArithmeticError(f"No end of invasions at fishing {fishing}.")


def choose_line(model, seed):
    """A species that lives beside another when it is not fished, and fishing enough to remove it; or None."""
    names = list(model["species"])
    order = names[::-1] if seed % 3 else list(np.random.default_rng(seed).permutation(names))
    for name in map(str, order):
        web = Web(model, name)
        present, state, _ = web.settle(web.start, 0.0)
        if present[names.index(name)] and sum(present) > 1:
            for high in 2.0 ** np.arange(-2, 6):
                if not web.settle(state, 0.8 * high)[0][names.index(name)]:
                    return name, float(high)
    return None


class Survey:
    """Every community met on a grid of fishing rates, carried to its neighbours until it changes.

    Attributes:
        spans: (species present, low, high) for each piece of the line that a community was carried over.
        edges: (direction, value, species before, species after, rare species that grew, whether on a ramp).
    """

    def __init__(self, web, high, earlier=None):
        """`earlier` holds the spans and edges of a finished survey, to which more starts can be added."""
        self.web, self.grid = web, np.linspace(0, high, GRID + 1)
        self.spans, self.edges, self._seen, self._open = [], [], set(), []
        if earlier:
            self.spans = [(tuple(present), *span) for present, *span in earlier["spans"]]
            self.edges = [(way, at, tuple(before), *more) for way, at, before, *more in earlier["edges"]]
            return
        for direction, first in ((1, 0), (-1, GRID)):
            present, state, _ = web.settle(web.start, self.grid[first])
            value = self.grid[first]
            while value != self.grid[GRID - first] and (present, value, direction) not in self._seen:
                present, state, value = self._carry(present, state, value, direction, ramp=True)
        for present, state, value in list(self._open):
            if value in self.grid[1::3]:
                for species in np.eye(len(present), dtype=bool)[list(present)]:
                    self._open.append((*web.settle(web.scaled(state, species, TRACE), value)[:2], value))
        self.add([(web.start, value) for value in self.grid[2::4]])

    def add(self, starts):
        """Settle from more (state, value) pairs, and carry on whatever is new."""
        self._open += [(*self.web.settle(state, value)[:2], value) for state, value in starts]
        while self._open:
            present, state, value = self._open.pop()
            for direction in (1, -1):
                beyond = value + direction * 0.75 * self.grid[1] / 2**HALVINGS
                known = any(p == present and low <= beyond <= high for p, low, high in self.spans)
                if 0 < beyond < self.grid[-1] and not known and not self._ends(present, value, direction):
                    self._carry(present, state, value, direction)

    def _ends(self, present, value, direction):
        near = 2 * self.grid[1] / 2**HALVINGS
        return any((d, p) == (direction, present) and abs(at - value) < near for d, at, p, *_ in self.edges)

    def _carry(self, present, state, value, direction, ramp=False):
        """To the next grid value. A change counts once the step to it has been halved `HALVINGS` times."""
        self._seen.add((present, value, direction))
        goal = self.grid[direction * (self.grid - value) > 0][0 if direction > 0 else -1]
        first, least, changed = value, 1.001 * self.grid[1] / 2**HALVINGS, goal
        trial = goal
        while True:
            after, later, grew = self.web.settle(state, trial)
            if after == present and not grew.any():
                state, value = later, trial
                if value == goal:
                    break
                changed = goal if value == changed else changed
            elif abs(trial - value) <= least:
                value = (value + trial) / 2
                self.edges.append((direction, value, present, after, tuple(grew.tolist()), ramp))
                break
            else:
                changed = trial
            trial = changed if abs(changed - value) <= least else (value + changed) / 2
        self.spans.append((present, min(first, value), max(first, value)))
        self._open.append((after, later, trial))
        return after, later, trial
