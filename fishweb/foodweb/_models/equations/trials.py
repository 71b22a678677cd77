"""Trying the equations at many states, times and parameter values, to learn what their text does not say."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fishweb._core.errors import InputError
from fishweb._core.progress import notice
from fishweb.foodweb._models.equations.program import Program
from fishweb.foodweb._models.equations.traced import Traced

_TRIALS = 1152  # More than one a day of each kind.
_KIND = np.arange(_TRIALS) % 3
_TRACE, _NOTHING = 1e-138, 1e-30
_HALVINGS = 50


class Outcome(NamedTuple):
    """Arrays with a column for each trial."""

    change: np.ndarray
    flows: np.ndarray
    corners: np.ndarray
    after: np.ndarray  # The state after `year_end`.
    overrun: np.ndarray  # How far a table is read beyond its end.
    latest: np.ndarray  # The latest date with which the time is compared.


class Without(NamedTuple):
    """What happens where some states are zero."""

    rises: bool  # One of them can leave zero upwards.
    falls: bool
    invades: bool  # A trace of one can grow.
    undefined: bool
    flows: np.ndarray  # Whether each output is zero.


def _slips(program: Program, inputs: list[jax.Array]) -> tuple[jax.Array, jax.Array]:
    """For `Outcome.overrun` and `Outcome.latest`, which JAX would let pass without a word."""
    overruns, dates = [jnp.zeros(())], [jnp.zeros(())]
    for operation in program.operations:
        name, operands = operation.primitive.name, operation.invars
        if name == "dynamic_slice" and operands[0].aval.ndim:
            sizes = zip(operands[0].aval.shape, operation.params["slice_sizes"], strict=True)
            starts = program.evaluate(inputs, operands[1:])
            overruns += [
                at.astype(float) + size - length for at, (length, size) in zip(starts, sizes, strict=True)
            ]
        elif name in ("lt", "le", "gt", "ge") and any(its is program.inputs[0] for its in operands):
            dates += [jnp.max(its) for its in program.evaluate(inputs, operands)]
    return jnp.stack(overruns).max(keepdims=True), jnp.stack(dates).max(keepdims=True)


class Trials:
    """Seeded. A third have the given parameters, a third any zero made positive, and a third all changed."""

    def __init__(self, traced: Traced, start: Mapping[str, float], parameters: Mapping[str, float]) -> None:
        self.traced, self.states, self.parameters = traced, list(start), list(parameters)
        self._known: dict[tuple[str, ...], Without] = {}
        self.given = np.array([0.0, *start.values(), *parameters.values()])[:, None]
        random, rows = np.random.default_rng(0), slice(1, 1 + len(start))
        self.scales = np.where(self.given[rows, 0] == 0, 1.0, np.abs(self.given[rows, 0]))
        factors = random.uniform(0.5, 1.5, (len(self.given), _TRIALS))
        changed = np.where(self.given == 0, factors / 2, self.given * np.where(_KIND == 2, factors, 1))
        self.inputs = np.where(_KIND == 0, self.given, changed)
        self.inputs[0] = (np.arange(_TRIALS) + 0.5) / _TRIALS
        spread = random.normal(0, 1, (len(start), _TRIALS)) * random.uniform(0, 3, _TRIALS)
        self.inputs[rows] = self.scales[:, None] * np.exp(spread)
        self.inputs[rows] *= np.where(self.given[rows] < 0, random.choice([-1, 1], spread.shape), 1)

        def one(inputs: jax.Array) -> tuple[jax.Array, ...]:
            y, p = inputs[rows], list(inputs[rows.stop :])
            return (
                *traced.rates(inputs[0], y, p),
                traced.year_end(y, p),
                *_slips(traced.within.program, list(inputs)),
            )

        quick: Any = {"xla_backend_optimization_level": 0}
        with jax.enable_x64(True):
            self._many = (
                jax.jit(jax.vmap(one, 1, 1))
                .lower(jax.ShapeDtypeStruct(self.inputs.shape, jnp.float64))
                .compile(quick)
            )

    def _at(self, inputs: np.ndarray) -> Outcome:
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            return Outcome(*map(np.asarray, self._many(inputs)))

    def check_start(self) -> None:
        inputs = np.tile(self.given, _TRIALS)
        inputs[0] = np.arange(_TRIALS) / _TRIALS
        found = self._at(inputs)
        if found.overrun.any():
            raise InputError(
                f"A table is read beyond its end at t = {inputs[0, np.argmax(found.overrun > 0)]:.3g}. Its "
                "first index is 0, so look a month up among 12 with jnp.floor(12 * t).astype(int)."
            )
        if (latest := found.latest.max()) > 1:
            notice(
                f"t is compared with {latest:g}, but runs only from 0 to 1 through each year. "
                "For a change between years, make it a parameter and give that a schedule."
            )
        for what, names, values in (
            ("The rate of", self.states, found.change),
            ("The output", list(self.traced.functions.outputs), found.flows),
            ("What year_end returns for", self.states, found.after),
        ):
            for trial, row in np.argwhere(~np.isfinite(values.T))[:1]:
                zeros = [
                    name
                    for name, value in zip(self.states + self.parameters, self.given[1:, 0], strict=True)
                    if value == 0
                ]
                fault = "NaN" if np.isnan(values[row, trial]) else "infinite"
                raise InputError(
                    f"{what} {names[row]} is {fault} at the start"
                    + f", with t = {inputs[0, trial]:.3g}" * bool(trial)
                    + ". Look for a division by zero, or a logarithm or root of a negative number"
                    + (f"; these are zero: {', '.join(zeros[:8])}." if zeros else ".")
                )

    def _emptied(self, states: Sequence[str], value: float) -> np.ndarray:
        inputs = self.inputs.copy()
        inputs[[1 + self.states.index(state) for state in states]] = value
        return inputs

    def without(self, states: Sequence[str]) -> Without:
        if (key := tuple(states)) not in self._known:
            self._known[key] = self._try_without(states)
        return self._known[key]

    def _try_without(self, states: Sequence[str]) -> Without:
        rows = [self.states.index(state) for state in states]
        zero, trace = (self._at(self._emptied(states, value)) for value in (0.0, _TRACE))
        near = Outcome(
            *(np.where(np.isfinite(its), its, other) for its, other in zip(zero, trace, strict=True))
        )
        moves = np.concatenate([near.change[rows], near.after[rows]]) / np.tile(self.scales[rows], 2)[:, None]
        moves = np.nan_to_num(moves, posinf=0, neginf=0)  # An overflow at an absurd state shows nothing.
        broken = (np.isfinite(trace[part]) & ~np.isfinite(zero[part]) for part in (0, 1, 3))
        undefined = any(part.any() for part in broken) or self.traced.has_root_of_state
        # A changed share may have passed 1, where a negative rate means nothing.
        falls = (moves[: len(rows), _KIND < 2] < -_NOTHING).any()
        return Without(
            bool((moves > _NOTHING).any()),
            bool(falls),
            bool((trace.change[rows] > 0).any() or (trace.after[rows] > _TRACE).any()),
            undefined,
            np.asarray(~(np.abs(near.flows) > _NOTHING).any(axis=1)),
        )

    def usual_flows(self) -> tuple[float, ...]:
        """To a power of ten, so that other values of the parameters seldom need other compiled code."""
        sizes = [np.abs(row[np.isfinite(row) & (row != 0)]) for row in self._at(self.inputs).flows]
        return tuple(10.0 ** round(float(np.median(np.log10(its)))) if len(its) else 0.0 for its in sizes)

    def is_idle(self, parameter: str, states: Sequence[str]) -> bool:
        """Whether a parameter changes no other state where these are zero."""
        inputs, row = self._emptied(states, _TRACE), 1 + len(self.states) + self.parameters.index(parameter)
        others, before = ~np.isin(self.states, states), self._at(inputs)
        inputs[row] = (inputs[row] + (inputs[row] == 0)) * np.geomspace(1e-3, 1e3, _TRIALS)
        after = self._at(inputs)
        return all(
            np.allclose(before[part][others], after[part][others], 1e-12, _NOTHING, True) for part in (0, 3)
        )

    def jumps(self) -> bool:
        """Whether a rate or an output is discontinuous at a corner that can move. Bisection finds each."""
        # A limit may lie far from the start, as a quota does from a catch that starts at 0.
        random, inputs, rows = np.random.default_rng(0), self.inputs.copy(), slice(1, 1 + len(self.states))
        far = random.uniform(np.where(self.given[rows] == 0, -20, 0), 30, inputs[rows].shape)
        inputs[rows] *= np.exp(far * (random.random(far.shape) < 0.2))
        sides = self._at(inputs).corners > 0
        crossed = np.flatnonzero(
            sides.any(axis=1) & ~sides.all(axis=1) & np.array(self.traced.within.movable, bool)
        )
        if not len(crossed):
            return False
        corners = np.resize(crossed, _TRIALS)
        low, high = (
            inputs[:, [random.choice(np.flatnonzero(sides[corner] == side)) for corner in corners]]
            for side in (False, True)
        )

        def rates(inputs: np.ndarray) -> np.ndarray:
            return np.concatenate(self._at(inputs)[:2])

        with np.errstate(all="ignore"):
            gaps = []
            for halving in range(_HALVINGS):
                middle = np.where(low * high > 0, np.sign(low) * np.sqrt(low * high), (low + high) / 2)
                above = self._at(middle).corners[corners, np.arange(_TRIALS)] > 0
                low, high = np.where(above, low, middle), np.where(above, middle, high)
                if halving in (_HALVINGS // 4, _HALVINGS - 1):
                    gaps.append(np.abs(rates(high) - rates(low)))
            size = np.abs(rates(high)) + np.nanmedian(np.abs(rates(self.inputs)), axis=1, keepdims=True)
            return bool(((gaps[1] > 0.5 * gaps[0]) & (gaps[1] > 1e-5 * size)).any())
