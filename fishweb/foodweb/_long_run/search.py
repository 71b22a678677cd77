"""Running each point until its attractor is known, and no longer.

Every point is run plainly, in stretches of years. After each stretch:

- A scarce species that falls at a steady rate is made a trace. If a trace can grow, it is brought back.
- A run that nearly repeats is extrapolated. It ends on an orbit once that is shown to be stable.
- A species that has twice come back from rarity booms and crashes by nature, and is then left alone.

The stretches add up to windows, each twice as long as the last. After each window:

- A small swing that is not growing ends on the orbit at its centre, if that is stable.
- A run whose averages agree with those of the last window ends on a long cycle.
- A run whose averages stay near those, but whose Lyapunov exponent is positive, ends in chaos.

Without seasons, each window has a "year" of a slightly different length, so that no cycle can hide by
keeping step with it.

A model that `settles_slowly` is run like this only where implicit steps find no stable equilibrium.
"""

import dataclasses

import numpy as np

from fishweb.foodweb._long_run.attractors import (
    ACCURACY,
    AGREEMENT,
    CHAOTIC,
    LONG_CYCLE,
    LONGEST_PERIOD,
    PERIODIC,
    PRECISE_RTOL,
    STEADY,
    Attractors,
)
from fishweb.foodweb._long_run.coordinates import RARE, TRACE, Coordinates
from fishweb.foodweb._long_run.cycles import at_rest, describe_cycles, off_beat
from fishweb.foodweb._long_run.equilibria import IMPLICIT, find_equilibria
from fishweb.foodweb._long_run.extrapolation import Extrapolation, extrapolate, nearest_orbit
from fishweb.foodweb._long_run.invasion import growth_on_orbit
from fishweb.foodweb._long_run.windows import Window, lyapunov_exponents, smooth_weights
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._solvers.batch import Batch

LONGEST_RUN = 65_536
# A stretch holds four of the longest orbits. Later ones are longer, since so slow a run changes little.
_SHORTEST_STRETCH, _LONGEST_STRETCH = 4 * LONGEST_PERIOD, 512
_FIRST_WINDOW = 128  # It starts in this year, and is as long.
# A swing moves a mean by about its square, so this one is within the accuracy.
_SMALL_SWING = ACCURACY**0.5
# Below this share of the community, a species' effect on it is about proportional to its biomass.
_SCARCE = 0.01
# A Lyapunov exponent counts as positive if it stretches a disturbance e to this power times.
_CHAOTIC_STRETCHING = 8
_MOST_TIGHTENING = 32  # Of the tolerance, as a run grows long. Beyond it the steps cost more than they gain.
_CHAOS_WINDOW = 1024  # A shorter one gives too rough an exponent.
_SAME_PEAK = 0.95
_POINTS_AT_ONCE = 2048  # Bounds the memory that Jacobians take.
_LARGE_POINTS_AT_ONCE = 32  # The same for a model that settles slowly, which has many states.
_YEARS_BEFORE_TRIES = 0, 256, 1024  # Of plain running, before each try of implicit steps.


def find_attractors(
    batch: Batch, varied: np.ndarray, state: np.ndarray, years: int = LONGEST_RUN, *, rough: int = 0
) -> Attractors:
    """The attractor reached from each state. A species at exactly zero stays out.

    With `rough`, any irregular attractor counts as a long cycle once it has lasted that many years, and it is
    clear which species it holds.
    """
    batch.model.check_long_run("A search for the long run")
    if not (batch.model.settles_slowly and state.shape[1]):
        return _by_running(batch, varied, state, years, rough)
    found, points = Attractors.blank(batch.model, state.shape[1]), np.arange(state.shape[1])
    batch.engines_used.add(IMPLICIT)
    for plain_years in _YEARS_BEFORE_TRIES:
        state = _run_on(batch, varied[:, points], state, plain_years)
        rest = find_equilibria(batch, varied[:, points], state)
        outputs, final = rest.outputs[:, rest.stable], rest.state[:, rest.stable]
        found.fill(
            points[rest.stable],
            **dict.fromkeys(("mean", "min", "max"), outputs),
            final=final,
            status=_status.OK,
            regime=STEADY,
            period=1,
            persists=Coordinates.of(batch).totals(final) > 0,
        )
        points, state = points[~rest.stable], state[:, ~rest.stable]
        if not len(points):
            return found
    for some in np.array_split(np.arange(len(points)), -(-len(points) // _LARGE_POINTS_AT_ONCE)):
        found.fill(
            points[some], **vars(_by_running(batch, varied[:, points[some]], state[:, some], years, rough))
        )
    return found


def _run_on(batch: Batch, varied: np.ndarray, state: np.ndarray, years: int) -> np.ndarray:
    """A run that fails stays where it was, so that the search finds its fault."""
    coordinates, state = Coordinates.of(batch), state.copy()
    present = coordinates.totals(state) > 0
    for first in range(0, state.shape[1], 8 * _LARGE_POINTS_AT_ONCE):
        some = slice(first, first + 8 * _LARGE_POINTS_AT_ONCE)
        for _ in range(years // _SHORTEST_STRETCH):
            run = batch.advance(varied[:, some], state[:, some], _SHORTEST_STRETCH, batch.rtol / 10)
            later = np.where(run.status == _status.OK, run.state, state[:, some])
            vanishing = present[:, some] & (coordinates.shares(later) < TRACE)
            state[:, some] = coordinates.with_share(later, vanishing, TRACE)
    return state


def _by_running(batch: Batch, varied: np.ndarray, state: np.ndarray, years: int, rough: int) -> Attractors:
    with np.errstate(all="ignore"):
        found = _Search(batch, varied, state, rough).run(years)
        if batch.model.autonomous:
            _true_cycles(batch, varied, found, rough)
        return found


def _true_cycles(batch: Batch, varied: np.ndarray, found: Attractors, rough: int) -> None:
    """Without seasons, whatever repeats is an equilibrium or else a cycle with a period of its own."""
    points = np.flatnonzero(found.repeats)
    resting = at_rest(batch, varied[:, points], found.final[:, points])
    found.fill(points, regime=np.where(resting, STEADY, LONG_CYCLE), period=np.where(resting, 1, np.nan))
    if not rough:
        points = np.flatnonzero(found.regime == LONG_CYCLE)
        cycles = describe_cycles(batch, varied[:, points], found.final[:, points])
        closed = np.isfinite(cycles["period"])
        found.period[points] = np.nan
        found.fill(points[closed], **{name: values[..., closed] for name, values in cycles.items()})


class _Search:
    def __init__(self, batch: Batch, varied: np.ndarray, state: np.ndarray, rough: int) -> None:
        self.batch, self.varied, self.state, self.rough = batch, varied, state.copy(), rough
        self.coordinates, count = Coordinates.of(batch), state.shape[1]
        self.absent = self.coordinates.totals(state) == 0
        self.found = Attractors.blank(batch.model, count)
        self.steps, self.reach = np.zeros(count), np.ones(count)
        self.next_try = np.zeros(count)
        self.was_rare, self.sunk = np.zeros((2, *self.absent.shape), bool)
        self.returns = np.zeros(self.absent.shape, int)
        self.window = Window.empty(self.coordinates, count, _FIRST_WINDOW, _FIRST_WINDOW)
        self.earlier: Window | None = None

    def run(self, years: int) -> Attractors:
        year, first_rtol = 0, self.batch.rtol
        while year < years and (self.found.status == _status.UNDECIDED).any():
            length = int(np.clip(self.window.length // 8, _SHORTEST_STRETCH, _LONGEST_STRETCH))
            # The longer a run remembers its start, the longer it remembers the solver's errors.
            rtol = first_rtol * _FIRST_WINDOW / self.window.length
            span = off_beat(self.window.length.bit_length()) if self.batch.model.autonomous else 1.0
            self.batch = dataclasses.replace(
                self.batch, rtol=max(rtol, first_rtol / _MOST_TIGHTENING), span=span
            )
            points, before, states, outputs = self._advance(length)
            logs = self.coordinates.encode(states)
            if year >= self.window.start:
                self.window.add(self.coordinates, year, points, before, states, logs, outputs)
            year += length
            if year >= years:
                low, high = outputs.min(axis=0), outputs.max(axis=0)
                self.found.fill(points, mean=outputs.mean(axis=0), min=low, max=high, final=states[-1])
            rare = self._rare(points, states)
            going = self.found.status[points] == _status.UNDECIDED
            logs = np.where(self.coordinates.states_of(rare), 0.0, logs)
            if not going.all():
                points, logs, rare = points[going], logs[..., going], rare[:, going]
            self._try_orbits(year, points, logs, rare)
            if year == self.window.start + self.window.length:
                self._close_window(points, logs, rare)
        return self.found

    def _advance(self, years: int) -> tuple[np.ndarray, ...]:
        """Run the open points on, and drop those that fail."""
        points = np.flatnonzero(self.found.status == _status.UNDECIDED)
        # Lanes wait for one another, so points of like stiffness go together.
        points = points[np.argsort(self.steps[points], kind="stable")]
        state = self.state[:, points]
        recurring = self._recurring(points)
        vanishing = ~self.absent[:, points] & ~recurring & (self.coordinates.shares(state) < TRACE)
        before = self.coordinates.with_share(state, vanishing, TRACE)
        run = self.batch.advance(self.varied[:, points], before, years)
        self.steps[points], self.state[:, points] = run.steps, run.state
        if recurring.any():
            sunk = recurring & (
                self.coordinates.totals(run.states).min(axis=0) < _status.least_biomass(float)
            )
            # It may be gone for good. Only if it returns from a trace was the crash too deep to follow.
            self.sunk[:, points] |= sunk
            self.returns[:, points] *= ~sunk
        if self.batch.model.signed_scales.any():
            run.status[(run.states < 0).any(axis=(0, 1))] = _status.NEGATIVE
        failed = run.status != _status.OK
        self.found.status[points[failed]] = run.status[failed]
        solved = ~failed if failed.any() else slice(None)
        return points[solved], before[:, solved], run.states[..., solved], run.outputs[..., solved]

    def _recurring(self, points: np.ndarray) -> np.ndarray:
        return self.returns[:, points] >= 2

    def _rescale(self, points: np.ndarray, species: np.ndarray, share: float | np.ndarray) -> None:
        if species.any():
            self.state[:, points] = self.coordinates.with_share(self.state[:, points], species, share)
            self.window.whole[points[species.any(axis=0)]] = False

    def _rare(self, points: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The species that no longer matter, among them those that are now made traces."""
        shares = self.coordinates.shares(states)
        back = self.was_rare[:, points] & (shares.max(axis=0) > _SCARCE)
        self.returns[:, points] += back
        self.found.status[points[(back & self.sunk[:, points]).any(axis=0)]] = _status.UNDERFLOW
        shares, ordinary = shares[-_SHORTEST_STRETCH:], ~self._recurring(points)
        rare = self.absent[:, points] | ordinary & (shares[-LONGEST_PERIOD:].max(axis=0) < RARE)
        growths = np.diff(np.log(shares[LONGEST_PERIOD - 1 :: LONGEST_PERIOD]), axis=0)
        fading = ordinary & ~rare & _falls_steadily(growths, shares.max(axis=0))
        self._rescale(points, fading, TRACE)
        self.was_rare[:, points] = self.was_rare[:, points] & ~back | rare | fading
        return rare | fading

    def _bring_back(self, points: np.ndarray, returning: np.ndarray, rates: np.ndarray) -> None:
        """Skip the years until the first of the growing rare species is about to matter."""
        shares = np.maximum(self.coordinates.shares(self.state[:, points]), TRACE)
        wait = np.where(returning, np.log(_SCARCE * ACCURACY / shares) / rates, np.inf).min(
            axis=0, initial=np.inf
        )
        self._rescale(points, returning, np.where(returning, shares * np.exp(rates * wait), 1.0))

    def _try_orbits(self, year: int, points: np.ndarray, logs: np.ndarray, rare: np.ndarray) -> None:
        for period, some in _by_period(_likely_period(logs) * (self.next_try[points] <= year)):
            near = some[self._extrapolate(year, points[some], period, rare[:, some])]
            if len(near):
                self._extrapolate(year, points[near], period, rare[:, near])

    def _extrapolate(self, year: int, points: np.ndarray, period: int, rare: np.ndarray) -> np.ndarray:
        """Returns the points that came near an orbit."""
        run = self.varied[:, points], self.state[:, points]
        result = extrapolate(self.batch, self.coordinates, *run, period, rare, self.reach[points])
        self.state[:, points], moved = result.state, result.moved > 0
        self.window.whole[points[moved]] = False
        # A move may be a few times the last, and a failure is not repeated until the run is twice as old.
        self.reach[points] = np.maximum(1, 3 * result.moved)
        self.next_try[points] = np.where(moved, year, 2 * year)
        self._end_on_orbit(points, result, period, rare)
        return result.near

    def _end_on_orbit(self, points: np.ndarray, result: Extrapolation, period: int, rare: np.ndarray) -> None:
        """End the runs that arrived, unless a trace grows there."""
        self.state[:, points[result.arrived]] = result.state[:, result.arrived]
        self.window.whole[points[result.arrived]] = False
        if not result.arrived.any():
            return
        points, rare, coordinates = points[result.arrived], rare[:, result.arrived], self.coordinates
        varied, state = self.varied[:, points], coordinates.without(self.state[:, points], rare)
        if period > 1:
            # Only a closer solution tells a slight alternation from none.
            closer = nearest_orbit(self.batch, coordinates, varied, state, period, rare)[0]
            state = np.where(closer.arrived, closer.state, state)
        orbit = self.batch.advance(varied, state, period, min(self.batch.rtol, PRECISE_RTOL))
        rates = np.zeros(rare.shape)
        for row, species in enumerate(self.batch.model.species):
            if (lost := rare[row] & ~self.absent[row, points]).any():
                rates[row, lost] = growth_on_orbit(
                    self.batch, varied[:, lost], orbit.state[:, lost], period, species
                )
        self._bring_back(points, rates > 0, rates)
        repeats = np.abs(coordinates.encode(orbit.states) - coordinates.encode(state)).max(axis=1) < ACCURACY
        repeats[period % np.arange(1, period + 1) != 0], repeats[-1] = False, True
        shortest = 1 + repeats.argmax(axis=0)
        seasonal = self.batch.model.is_seasonal(self.batch.values(varied), ~rare)
        values = {
            "mean": orbit.outputs.mean(axis=0),
            "min": orbit.outputs.min(axis=0),
            "max": orbit.outputs.max(axis=0),
            "final": orbit.state,
            "status": orbit.status,
            "regime": np.where(~seasonal & (shortest == 1), STEADY, PERIODIC),
            "period": shortest,
            "persists": ~rare,
        }
        done = (rates <= 0).all(axis=0)
        self.found.fill(points[done], **{name: value[..., done] for name, value in values.items()})

    def _close_window(self, points: np.ndarray, logs: np.ndarray, rare_of_late: np.ndarray) -> None:
        now, earlier = self.window, self.earlier
        self.earlier = now
        self.window = Window.empty(self.coordinates, len(self.steps), 2 * now.start, 2 * now.length)
        if earlier is None:
            return
        comparable = (
            (self.found.status[points] == _status.UNDECIDED) & now.whole[points] & earlier.whole[points]
        )
        points, logs, rare_of_late = points[comparable], logs[..., comparable], rare_of_late[:, comparable]
        growth, growth_before = now.growth[:, points], earlier.growth[:, points]
        absent, share = self.absent[:, points], now.largest_share[:, points]
        rare = absent | (share < RARE)
        fading = ~rare & _falls_steadily(np.array([growth_before, growth]) * now.length, share)
        self._rescale(points, fading, TRACE)
        self.returns[:, points] *= ~(rare | fading)

        counted = ~self.coordinates.states_of(rare)
        swings, swings_before = now.spread(points) * counted, earlier.spread(points) * counted
        shifts = np.abs(now.centre - earlier.centre)[:, points] * counted + np.abs(swings - swings_before)
        swing = swings.max(axis=0)
        change = np.where(
            (rare == rare_of_late).all(axis=0) & ~fading.any(axis=0),
            swing / swings_before.max(axis=0),
            np.inf,
        )
        dying = (change < 1 - AGREEMENT) | (change < 1 + 2 * ACCURACY) & (swing < _SMALL_SWING)
        on_orbit, around_unstable = self._try_centres(points, logs, rare, change < 1 + AGREEMENT, dying)

        regular, chaotic = self._judge_cycles(
            now, earlier, points, rare, swings, shifts, on_orbit, around_unstable
        )
        settled = (regular | chaotic) & ~on_orbit & ~fading.any(axis=0)
        steady = np.abs(growth - growth_before) < AGREEMENT * np.abs(growth)
        self._bring_back(points, settled & rare & ~absent & steady & (growth > 0), growth)
        done = settled & (~rare | absent | (growth < 0) & (growth_before < 0)).all(axis=0)
        if done.any():
            self._end_on_cycle(now, points[done], rare[:, done], chaotic[done])

    def _judge_cycles(
        self,
        now: Window,
        earlier: Window,
        points: np.ndarray,
        rare: np.ndarray,
        swings: np.ndarray,
        shifts: np.ndarray,
        on_orbit: np.ndarray,
        around_unstable: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which runs have settled on a regular cycle, and which in chaos."""
        swing, shift = swings.max(axis=0), shifts.max(axis=0)
        # A small swing could be the solver's own, unless the orbit within it is unstable.
        real = (swing > _SMALL_SWING) | around_unstable
        agreed = 2 * ACCURACY * np.where(around_unstable, 1, swing)
        # Between brief peaks the logarithms agree long before the means do. The later means are far better.
        means, means_before = (
            self.coordinates.without(window.mean[:, points], rare) for window in (now, earlier)
        )
        means_agree = (np.abs(means - means_before) <= _SCARCE * np.maximum(means, -now.min[:, points])).all(
            axis=0
        )
        regular = real & (shift < agreed) & means_agree
        near = real & (shifts <= AGREEMENT * swings + ACCURACY * swing).all(axis=0)
        chaotic = np.zeros(len(points), bool)
        if self.rough:
            # A slow decline hides among wide swings, but each peak is lower than the last.
            peaks = now.largest_share[:, points] > _SAME_PEAK * earlier.largest_share[:, points]
            lasting = (peaks | rare).all(axis=0) & (now.start + now.length >= self.rough)
            regular = lasting & (regular | near & (swing > _SMALL_SWING))
        elif (
            unclear := near & ~regular & ~on_orbit & ~around_unstable & (now.length >= _CHAOS_WINDOW)
        ).any():
            some, years = points[unclear], now.length // 2
            exponent, error = lyapunov_exponents(
                self.batch,
                self.coordinates,
                self.varied[:, some],
                self.state[:, some],
                rare[:, unclear],
                years,
            )
            chaotic[unclear] = exponent > np.maximum(3 * error, _CHAOTIC_STRETCHING / years)
            regular[unclear] = (exponent < _CHAOTIC_STRETCHING / years) & (
                means_agree & (shift < 5 * agreed)
            )[unclear]
        return regular, chaotic

    def _try_centres(
        self, points: np.ndarray, logs: np.ndarray, rare: np.ndarray, wanted: np.ndarray, dying: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which of the wanted runs swing a little about a stable orbit, and which about an unstable one."""
        periods, centres = np.zeros(len(points), int), np.zeros_like(logs[0])
        for period in range(LONGEST_PERIOD, 0, -1):
            phase = logs[::-period]
            weights = smooth_weights(0, len(phase), len(phase))
            centre = np.tensordot(weights, phase, 1)
            small = wanted & (np.tensordot(weights, (phase - centre) ** 2, 1).max(axis=0) < _SCARCE)
            periods[small], centres[:, small] = period, centre[:, small]
        on_orbit, unstable = np.zeros((2, len(points)), bool)
        for period, some in _by_period(periods):
            kept, those = self.coordinates.states_of(rare[:, some]), points[some]
            state = np.where(kept, self.state[:, those], self.coordinates.decode(centres[:, some]))
            result, unstable[some] = nearest_orbit(
                self.batch, self.coordinates, self.varied[:, those], state, period, rare[:, some]
            )
            result = result._replace(arrived=result.arrived & dying[some])
            on_orbit[some] = result.arrived
            self._end_on_orbit(those, result, period, rare[:, some])
        return on_orbit, unstable

    def _end_on_cycle(
        self, window: Window, points: np.ndarray, rare: np.ndarray, chaotic: np.ndarray
    ) -> None:
        without = self.coordinates.without
        self.found.fill(
            points,
            **{name: without(getattr(window, name)[:, points], rare) for name in ("mean", "min", "max")},
            final=without(self.state[:, points], rare),
            status=_status.OK,
            regime=np.where(chaotic, CHAOTIC, LONG_CYCLE),
            period=np.where(chaotic, np.nan, window.dominant_period(points, ~rare)),
            persists=~rare,
        )


def _by_period(periods: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """The positions that have each period but 0."""
    groups = [(int(period), np.flatnonzero(periods == period)) for period in np.unique(periods[periods > 0])]
    return [
        (period, alike[first : first + _POINTS_AT_ONCE])
        for period, alike in groups
        for first in range(0, len(alike), _POINTS_AT_ONCE)
    ]


def _falls_steadily(growths: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Whether a scarce species would fall much as it does if it were scarcer still.

    `growths` are the changes in its log biomass over successive spans. Each span removes a part of its effect
    on its own growth, so the change between spans, divided by that part, is all the change still to come.
    """
    to_come = np.abs(np.diff(growths, axis=0)).max(axis=0) / -np.expm1(growths[-1])
    return (share < _SCARCE) & (growths[-1] < -_SCARCE) & (to_come < AGREEMENT * np.minimum(-growths[-1], 1))


def _likely_period(logs: np.ndarray) -> np.ndarray:
    """The period of the orbit that a run seems near, or 0 where it is better to run on."""

    def gap(lag: int, end: int = len(logs)) -> np.ndarray:
        return np.abs(logs[end - 4 : end] - logs[end - 4 - lag : end - lag]).max(axis=(0, 1))

    period, best = np.ones(logs.shape[-1], int), gap(1)
    for lag in range(2, LONGEST_PERIOD + 1):
        now = gap(lag)
        better = (now < AGREEMENT * best) & (best > ACCURACY)
        period[better], best[better] = lag, now[better]
    # A longer orbit costs more to test, and so must repeat more closely.
    return np.where(best < _SCARCE / period, period, 0)
