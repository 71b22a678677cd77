"""Series and their drivers, moved from the user's scale to the model's."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, check_number, unknown_name
from fishweb.mar._model.clock import Clock

MOST_SERIES = 20
MOST_COVARIATES = 20
MOST_STEPS = 5000
_FEWEST_VALUES = 4


@dataclasses.dataclass(frozen=True)
class Columns:
    """A user's numbers, with a column for each name and a row for every time step, gaps included."""

    biomass: pd.DataFrame
    rates: pd.DataFrame
    covariates: pd.DataFrame
    rates_from_catch: bool
    limits: dict[str, float]
    clock: Clock
    are_catches: bool
    notices: tuple[str, ...]


@dataclasses.dataclass(frozen=True)
class Series:
    """What a model is fitted to. The user's value is `centre + scale * value`, or its exponential.

    A series observes one state, and `drivers` holds the exploitation rates and then the covariates.
    Row t of `drivers` acts on step t, and its rows run on past the last step as far as lags allow.
    """

    steps: np.ndarray
    clock: Clock
    are_catches: bool
    names: list[str]
    states: list[str]
    state_of: np.ndarray
    values: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    log: bool
    rates: list[str]
    covariates: list[str]
    drivers: np.ndarray
    driver_centre: np.ndarray
    driver_scale: np.ndarray
    driver_mean: np.ndarray
    warnings: tuple[str, ...]

    @property
    def driver_labels(self) -> list[str]:
        return [f"{name}.exploitation" for name in self.rates] + self.covariates

    @property
    def first_series(self) -> np.ndarray:
        """For each state, the series whose scale it takes."""
        return np.unique(self.state_of, return_index=True)[1]

    def to_user(self, values: np.ndarray) -> np.ndarray:
        """Values with a last axis of series, on the user's scale."""
        with np.errstate(over="ignore"):
            return (np.exp if self.log else np.asarray)(self.centre + self.scale * values)


def held_values(
    hold: Mapping[str, float] | None, rates: Sequence[str], covariates: Sequence[str], usual: np.ndarray
) -> np.ndarray:
    """The drivers on the user's scale: as in `hold`, and otherwise at their `usual` values."""
    names, values = [*rates, *covariates], np.array(usual, float)
    for name, value in (hold or {}).items():
        if not names:
            raise InputError(f"hold names {name}, but the model has no rates or covariates. Leave it out.")
        if name not in names:
            raise unknown_name("fished stock or covariate in hold:", name, names)
        least = 0 if name in rates else -np.inf
        values[names.index(name)] = check_number(f"hold for {name}", value, least=least)
    return values


def prepare(
    columns: Columns,
    *,
    years: tuple[int, int] | None,
    states: Mapping[str, Sequence[str]],
    log: bool,
    standardise: str,
    lag: int,
    covariate_lags: Mapping[str, int],
    standardise_covariates: bool,
) -> Series:
    clock, biomass, warnings = columns.clock, columns.biomass, list(columns.notices)
    if years is not None:
        biomass = biomass.loc[years[0] * clock.per_year : (years[1] + 1) * clock.per_year - 1]
    if columns.are_catches and log and (zeros := (biomass == 0).sum()).any():
        biomass = biomass.mask(biomass == 0)
        counts = ", ".join(f"{name} {count}" for name, count in zeros.items() if count)
        warnings.append(f"Catches of zero have no logarithm, and count as missing ({clock.noun}s: {counts}).")
    biomass = _trimmed(biomass, years, clock)
    names = list(biomass.columns)
    state_names, state_of = _states(names, states)
    rates = _rates_by_state(columns.rates, names, state_names, state_of)
    lags = [lag] * rates.shape[1] + list(covariate_lags.values())
    span = pd.RangeIndex(biomass.index[0], biomass.index[-1] + max(lags, default=0) + 1)
    raw = [column for frame in (rates, columns.covariates) for _, column in frame.items()]
    lagged = np.array([c.reindex(span - k).to_numpy() for c, k in zip(raw, lags, strict=True)])
    lagged = lagged.reshape(len(raw), len(span)).T

    kept, notes = _steps_with_drivers(biomass.index, lagged, rates.shape[1], clock)
    warnings += notes
    biomass, lagged = biomass.iloc[kept], lagged[kept.start :]
    values = _transformed(biomass, log, clock)
    centre = np.nanmean(values, axis=0) if standardise != "none" else np.zeros(len(names))
    spread = np.nanstd(values, axis=0, ddof=1) if standardise == "z-score" else np.ones(len(names))
    spread = spread[np.unique(state_of, return_index=True)[1]][state_of]

    # A rate is standardised over the fitted years whatever its lag, so that limits compare across lags.
    samples = [
        (f"The exploitation rate of {n}", c.reindex(biomass.index).to_numpy()) for n, c in rates.items()
    ]
    samples += [
        (f"The covariate {name}", lagged[: len(biomass), rates.shape[1] + k])
        for k, name in enumerate(covariate_lags)
    ]
    for subject, sample in samples:
        _check_varies(subject, sample)
    mean = np.array([np.nanmean(sample) for _, sample in samples])
    scaled = (np.arange(len(raw)) < rates.shape[1]) | standardise_covariates
    driver_centre = np.where(scaled, mean, 0.0)
    driver_scale = np.where(scaled, [np.nanstd(sample, ddof=1) for _, sample in samples], 1.0)
    if columns.rates_from_catch and lag == 0:
        warnings.append(
            f"Each exploitation rate is catch over the same {clock.noun}'s biomass, so it contains the "
            "response: D comes out negative even where fishing has no effect. Compare with lag 1."
        )
    return Series(
        steps=biomass.index.to_numpy(),
        clock=clock,
        are_catches=columns.are_catches,
        names=names,
        states=state_names,
        state_of=state_of,
        values=(values - centre) / spread,
        centre=centre,
        scale=spread,
        log=log,
        rates=list(rates.columns),
        covariates=list(covariate_lags),
        drivers=(lagged - driver_centre) / driver_scale,
        driver_centre=driver_centre,
        driver_scale=driver_scale,
        driver_mean=mean,
        warnings=tuple(warnings),
    )


def _trimmed(biomass: pd.DataFrame, years: tuple[int, int] | None, clock: Clock) -> pd.DataFrame:
    seen = biomass.dropna(how="all").index
    if len(seen) < _FEWEST_VALUES:
        where = "" if years is None else f" from {years[0]} to {years[1]}"
        raise InputError(
            f"There are {len(seen)} {clock.noun}s of {', '.join(biomass.columns)}{where}, too few for any "
            "model. Give more years."
        )
    return biomass.loc[seen[0] : seen[-1]]


def _states(names: list[str], states: Mapping[str, Sequence[str]]) -> tuple[list[str], np.ndarray]:
    owner: dict[str, str] = {}
    for state, members in states.items():
        if state in names and state not in members:
            raise InputError(f"The state {state} has the name of another series. Rename the state.")
        for member in members:
            if member not in names:
                raise unknown_name(f"series in state {state}:", member, names)
            if member in owner:
                raise InputError(f"{member} is in the states {owner[member]} and {state}. Put it in one.")
            owner[member] = state
    owners = [owner.get(name, name) for name in names]
    ordered = list(dict.fromkeys(owners))
    return ordered, np.array([ordered.index(state) for state in owners])


def _rates_by_state(
    rates: pd.DataFrame, names: list[str], states: list[str], state_of: np.ndarray
) -> pd.DataFrame:
    chosen: dict[str, pd.Series] = {}
    for name, position in zip(names, state_of, strict=True):
        if name in rates and not chosen.setdefault(states[position], rates.loc[:, name]).equals(rates[name]):
            raise InputError(
                f"The series of {states[position]} have different exploitation rates. Give the rate for one."
            )
    return pd.DataFrame({state: chosen[state] for state in states if state in chosen}, index=rates.index)


def _steps_with_drivers(
    steps: pd.Index, lagged: np.ndarray, rates: int, clock: Clock
) -> tuple[slice, list[str]]:
    """Drop the steps at either end for which a covariate, or every rate, is unknown."""

    def span(some: pd.Index) -> str:
        return f"{clock.label(some[0])} to {clock.label(some[-1])}"

    missing = np.isnan(lagged[1 : len(steps)])
    known = np.flatnonzero(~missing[:, rates:].any(1) & ~(missing[:, :rates].all(1) & (rates > 0)))
    if len(known) < _FEWEST_VALUES - 1:
        raise InputError(
            f"The rates and covariates cover {len(known)} of the {clock.noun}s from {span(steps)} once "
            f"lagged. Give them for more {clock.noun}s, or shorten the lag."
        )
    kept = slice(known[0], known[-1] + 2)
    if len(steps[kept]) == len(steps):
        return kept, []
    return kept, [
        f"The series run from {span(steps)}, but only {span(steps[kept])} are fitted: the other "
        f"{clock.noun}s lack their rates or covariates."
    ]


def _transformed(biomass: pd.DataFrame, log: bool, clock: Clock) -> np.ndarray:
    for name, column in biomass.items():
        if log and (column <= 0).any():
            step = column.index.to_numpy()[column.to_numpy() <= 0][0]
            raise InputError(
                f"{name} is {column[step]:g} in {clock.label(step)}, which has no logarithm. Leave the cell "
                "empty to treat it as missing, or turn log off (--no-log) if the series are logs already."
            )
        _check_varies(f"The series {name}", column.to_numpy())
    return np.log(biomass.to_numpy()) if log else biomass.to_numpy()


def _check_varies(subject: str, values: np.ndarray) -> None:
    seen = values[~np.isnan(values)]
    if len(seen) < _FEWEST_VALUES:
        raise InputError(
            f"{subject} has {len(seen)} values in the fitted years; {_FEWEST_VALUES} are the fewest. "
            "Give more years, or leave it out."
        )
    if np.abs(seen).max() > 1e100:
        raise InputError(f"{subject} reaches {np.abs(seen).max():g}, too large to fit. Check its unit.")
    if np.ptp(seen) <= 1e-10 * np.abs(seen).max():
        raise InputError(f"{subject} is constant at {seen[0]:g}, so its effect is unknowable. Leave it out.")
