"""One year of the closed loop, in the form that an engine repeats: survey, advice, fishing and the web.

given:   what a plain year is given, the settings, and each stream's draws for `YEARS_AT_ONCE` years
carry:   that of a plain year, and then the loop's memory
record:  the carry, and then what is reported
"""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fishweb import _lanes
from fishweb.foodweb._evaluate.control import Control, Named
from fishweb.foodweb._evaluate.noise import lognormal, varied_within
from fishweb.foodweb._evaluate.own_rule import HISTORY
from fishweb.foodweb._evaluate.paths import NOISE_KEYS, SURVEY_KEYS
from fishweb.foodweb._evaluate.plan import Plan
from fishweb.foodweb._evaluate.quota import Quotas, take_quotas
from fishweb.foodweb._evaluate.stocks import Stock
from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.steps import Year

# Draws come for several years at a time, so that the parameters need not be repeated for each.
YEARS_AT_ONCE = 10
BAD_ADVICE, QUOTA_UNSOLVED = 100, 101
STATUS_NAMES = dict(enumerate(_status.NAMES)) | {BAD_ADVICE: "bad_advice", QUOTA_UNSOLVED: "quota_unsolved"}
CAUSES = _status.CAUSES | {
    "invalid": "the run of its fitted years, or that without fishing for its limits, failed; "
    "look for an absurd value, or give each SPECIES.limit",
    "bad_advice": "a rule gave a negative or undefined number; bound it with jnp.clip",
    "quota_unsolved": "no fishing mortality was found that takes a quota; look for a jump in the yield",
}
MISSES = ("capped", "overshot")  # Of a quota: at the most fishing allowed, and at none.
_LEAST_DEPTH = 3  # So that the usual lags share their compiled code.
_CODE = _lanes.versions(Path(__file__).parent, packages=())


@dataclasses.dataclass(frozen=True, eq=False)
class _YearWithBirths(Year):
    factors: Mapping[str, Array] = dataclasses.field(default_factory=dict)

    def _constants(self, values: Array) -> Any:
        p = super()._constants(values)
        return self.model.with_births(p, self.factors) if self.factors else p


@dataclasses.dataclass(frozen=True)
class ClosedYear:
    """Its `repr` names its compiled code on disk, and so holds all that decides what it computes."""

    model: Model
    stocks: tuple[Stock, ...]
    controls: tuple[Control, ...]
    born: tuple[str, ...]
    wandering: tuple[str, ...]
    depth: int  # The years of biomass that are remembered.
    code: str = _CODE
    copies: ClassVar[int] = 1

    @classmethod
    def of(cls, model: Model, plan: Plan) -> "ClosedYear":
        controls = tuple(
            Control(its, plan.watched_by(its), plan.is_used(f"{its.rule}.quota"), plan.rules.get(its.name))
            for its in plan.ruled
        )
        lags = [int(plan.values(f"{name}.rule.lag").max()) for its in controls for name in its.watched]
        return cls(model, plan.stocks, controls, plan.born, plan.wandering, max([_LEAST_DEPTH, *lags]))

    @cached_property
    def watched(self) -> tuple[Stock, ...]:
        return tuple(its for its in self.stocks if any(its.name in other.watched for other in self.controls))

    @cached_property
    def series(self) -> dict[str, str]:
        """The autocorrelated streams, by the setting of their sd, with that of their autocorrelation."""
        prefixes = [*(f"{name}.recruitment_" for name in self.born), *(f"{path}." for path in self.wandering)]
        return {f"{prefix}sd": f"{prefix}autocorrelation" for prefix in prefixes}

    @cached_property
    def streams(self) -> tuple[str, ...]:
        """Each is named after the setting of its sd. Those of recruitment come first."""
        return (
            *self.series,
            *(f"{stock.name}.rule.observation_sd" for stock in self.watched),
            *(f"{control.fishery.rule}.implementation_sd" for control in self.controls),
        )

    @cached_property
    def settings(self) -> tuple[str, ...]:
        return (
            *(f"{name}.recruitment_{key}" for name in self.born for key in ("sd", "autocorrelation")),
            *(f"{path}.{key}" for path in self.wandering for key in NOISE_KEYS),
            *(f"{stock.name}.rule.{key}" for stock in self.watched for key in SURVEY_KEYS),
            *(path for control in self.controls for path in control.settings),
        )

    @cached_property
    def memory(self) -> tuple[Any, ...]:
        """All of it starts at zero."""
        inputs = [its for control in self.controls if control.own for its in control.own.inputs]
        recalled = dict.fromkeys(name for kind, name, age in inputs if kind == "seen" and age)
        return (
            "year",
            *self.series,
            *(("biomass", stock.name, age) for stock in self.watched for age in range(1, self.depth + 1)),
            *(("seen", name, age) for name in recalled for age in range(1, HISTORY)),
            *(("advice", its.fishery.name) for its in self.controls),
            *(("catchable", its.fishery.name) for its in self.controls if its.quota),
        )

    @cached_property
    def reported(self) -> tuple[Any, ...]:
        """Outputs and parameters by their names, and what the surveys saw."""
        return (
            *(stock.biomass for stock in self.stocks),
            *(stock.caught for stock in self.stocks if stock.caught),
            *(control.fishery.lever for control in self.controls),
            *self.wandering,
            *((miss, its.fishery.name) for its in self.controls if its.quota for miss in MISSES),
            *(("seen", stock.name, 0) for stock in self.watched),
        )

    @property
    def plain(self) -> Year:
        return Year(self.model)

    @property
    def given(self) -> int:
        return self.plain.given + len(self.settings) + len(self.streams) * YEARS_AT_ONCE

    @property
    def carried(self) -> int:
        return self.plain.carried + len(self.memory)

    @property
    def recorded(self) -> int:
        return self.carried + len(self.reported)

    def row(self, name: Any) -> int:
        """Where something remembered or reported lies in a record."""
        return self.plain.carried + (*self.memory, *self.reported).index(name)

    def __call__(self, given: Array, carry: Array) -> tuple[Array, Array]:
        plain, place = self.plain, self.model.paths.index
        values, more = given[: plain.given], given[plain.given :]
        state, old = carry[: plain.carried], dict(zip(self.memory, carry[plain.carried :], strict=True))
        s = dict(zip(self.settings, more[: len(self.settings)], strict=True))
        normals = self._normals(more[len(self.settings) :], old, s)
        new: Named = {"year": old["year"] + 1} | {name: normals[name] for name in self.series}
        for path in self.wandering:
            spreads = s[f"{path}.sd"], s[f"{path}.absolute_sd"]
            new[path] = varied_within(
                self.model.allowed(path), values[place(path)], *spreads, normals[f"{path}.sd"]
            )
            values = values.at[place(path)].set(new[path])
        seen = self._surveys(old, s, normals)
        active: Named = {}
        orders: Named = {}  # A fishing rate or a catch.
        for control in self.controls:
            name, lever, rule = control.fishery.name, control.fishery.lever, control.fishery.rule
            active[name], advice = control.is_active(old, s), control.advice(seen, old, s)
            sound = ~active[name] | ((advice >= 0) & (advice < jnp.inf))
            state = _failed(state, ~sound, BAD_ADVICE)
            new["advice", name] = jnp.where(active[name] & sound, advice, 0)
            error = lognormal(s[f"{rule}.implementation_sd"], normals[f"{rule}.implementation_sd"])
            orders[name] = new["advice", name] * error
            most = self.model.allowed(lever).high
            new[lever] = jnp.where(active[name], jnp.minimum(orders[name], most), values[place(lever)])
            values = values.at[place(lever)].set(new[lever])
        births = {name: f"{name}.recruitment_sd" for name in self.born}
        year = _YearWithBirths(
            self.model, {name: lognormal(s[sd], normals[sd]) for name, sd in births.items()}
        )
        if any(control.quota for control in self.controls):
            record, taking = self._with_quotas(year, values, state, orders, active, old, s)
            new |= taking
        else:
            record = year(values, state)[1]
        new |= seen | self._outputs(record)
        new |= self._remembered(old, new, active, s)
        carry = jnp.concatenate([record[: plain.carried], jnp.stack([new[name] for name in self.memory])])
        return carry, jnp.concatenate([carry, jnp.stack([new[name] for name in self.reported])])

    def _outputs(self, record: Array) -> Named:
        outputs = self.plain.split(record[:, None])[3][:, 0]
        wanted = [name for stock in self.stocks for name in stock[1:] if name]
        return {name: outputs[self.model.outputs.index(name)] for name in wanted}

    def _normals(self, draws: Array, old: Named, s: Named) -> Named:
        """This year's standard normal number in each stream."""
        now = np.arange(YEARS_AT_ONCE) == old["year"] - YEARS_AT_ONCE * jnp.floor(old["year"] / YEARS_AT_ONCE)
        rows = draws.reshape(len(self.streams), YEARS_AT_ONCE)
        normals = {name: jnp.where(now, rows[row], 0).sum() for row, name in enumerate(self.streams)}
        for name, autocorrelation in self.series.items():
            kept = jnp.where(old["year"] > 0, s[autocorrelation], 0)
            normals[name] = kept * old[name] + jnp.sqrt(1 - kept * kept) * normals[name]
        return normals

    def _surveys(self, old: Named, s: Named, normals: Named) -> Named:
        """What is seen of each stock by age, which is NaN before its first survey."""
        seen: Named = {}
        for name, _, _ in self.watched:
            sd, bias, lag = (s[f"{name}.rule.{key}"] for key in SURVEY_KEYS)
            true = sum(
                jnp.where(lag == age, old["biomass", name, age], 0) for age in range(1, self.depth + 1)
            )
            now = true * bias * lognormal(sd, normals[f"{name}.rule.observation_sd"])
            seen["seen", name, 0] = jnp.where(old["year"] >= lag, now, jnp.nan)
            for age in range(1, HISTORY) if ("seen", name, 1) in old else ():
                # The first survey stands in for those before it.
                seen["seen", name, age] = jnp.where(old["year"] > lag, old["seen", name, age], now)
        return seen

    def _with_quotas(
        self, year: Year, values: Array, state: Array, orders: Named, active: Named, old: Named, s: Named
    ) -> tuple[Array, Named]:
        """The year's record, and the fishing that took each quota."""
        fisheries = [control.fishery for control in self.controls if control.quota]
        rows = [self.model.paths.index(its.lever) for its in fisheries]

        def each(value: Any) -> Array:
            return jnp.stack([value(its) for its in fisheries])

        quotas = Quotas(
            applies=each(lambda its: active[its.name] & (s[f"{its.rule}.quota"] > 0)),
            catch=each(lambda its: orders[its.name]),
            most_fishing=each(
                lambda its: jnp.minimum(s[f"{its.rule}.max_fishing"], self.model.allowed(its.lever).high)
            ),
            biomass=each(lambda its: jnp.abs(old["catchable", its.name])),
        )
        guess = jnp.minimum(
            quotas.catch / (quotas.biomass + jnp.finfo(values.dtype).tiny), quotas.most_fishing
        )

        def solve(fishing: Array) -> tuple[Array, Array]:
            tried = values
            for row, value in zip(rows, fishing, strict=True):
                tried = tried.at[row].set(value)
            record = year(tried, state)[1]
            outputs = self._outputs(record)
            return each(lambda its: outputs[its.stock.caught]), record

        first = jnp.where(quotas.applies, guess, jnp.stack([values[row] for row in rows]))
        fishing, record, met = take_quotas(solve, quotas, first, values[len(self.model.paths)], year.recorded)
        capped = (quotas.applies & (fishing >= quotas.most_fishing)).astype(fishing.dtype)
        outputs = self._outputs(record)
        over = quotas.applies & (fishing <= 0) & (each(lambda its: outputs[its.stock.caught]) > quotas.catch)
        taking: Named = {its.lever: fishing[row] for row, its in enumerate(fisheries)}
        taking |= {("capped", its.name): capped[row] for row, its in enumerate(fisheries)}
        taking |= {
            ("overshot", its.name): over[row].astype(fishing.dtype) for row, its in enumerate(fisheries)
        }
        return _failed(record, ~met, QUOTA_UNSOLVED), taking

    def _remembered(self, old: Named, new: Named, active: Named, s: Named) -> Named:
        """What the next year needs to know of this one and of those before."""
        kept: Named = {}
        for name, biomass, _ in self.watched:
            past = [new[biomass], *(old["biomass", name, age] for age in range(1, self.depth))]
            kept |= {("biomass", name, age): value for age, value in enumerate(past, start=1)}
            if ("seen", name, 1) in old:
                kept |= {("seen", name, age): new["seen", name, age - 1] for age in range(1, HISTORY)}
        for control in self.controls:
            name, lever, stock = control.fishery
            done = new[lever]  # Before the first advice, what was done stands in for it.
            if control.quota and stock:
                caught, fished = new[stock.caught], (done > 0) & (new[stock.caught] > 0)
                # Where other fleets take most of the yield, it says little of what this fishing takes.
                per_unit = jnp.minimum(caught / done, 100 * jnp.abs(new[stock.biomass]))
                kept["catchable", name] = jnp.where(fished, per_unit, new[stock.biomass])
                done = jnp.where(s[f"{control.fishery.rule}.quota"] > 0, caught, done)
            kept["advice", name] = jnp.where(active[name], new["advice", name], done)
        return kept


def _failed(carry: Array, where: Array, cause: int) -> Array:
    """A failure keeps its first cause."""
    return carry.at[0].set(jnp.where(where & (carry[0] == _status.OK), cause, carry[0]))
