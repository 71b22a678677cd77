"""Parameters that change from year to year."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxtyping import Array

from fishweb._core.errors import InputError
from fishweb.foodweb._models.interface import Model
from fishweb.foodweb._models.web import checked_values, numpy_for
from fishweb.foodweb._models.yearly_table import read_yearly


class Schedule(NamedTuple):
    values: dict[str, Array]
    years: int | None
    first_year: int = 1
    notes: tuple[str, ...] = ()
    table: dict[str, Any] | None = None  # The settings of the table that it was read from.


def as_schedule(
    model: Model, given: Any, years: int | None, columns: Mapping[str, str] | None, ignore: Sequence[str]
) -> Schedule:
    """A mapping or a table as one value per year of the run."""
    if given is None:
        return Schedule({}, years)
    first_year, notes, source = 1, (), None
    if not isinstance(given, Mapping):
        table = read_yearly(model, given, columns=columns, ignore=ignore)
        given, first_year, notes = table.schedule, table.first_year, table.source.notices
        source = table.source.settings
        if not given:
            raise InputError(
                f"{table.source.name} has no column named as a parameter, "
                f"such as {model.example_path}. Add one."
            )
        if table.observations:
            notes += (f"{', '.join(table.observations)}: outputs cannot be scheduled, and were left out.",)
    values = {path: checked_values(model, path, series, ndim=1) for path, series in given.items()}
    for path in values:
        if path in model.start_paths:
            raise InputError(f"{path} sets only the start and cannot follow a schedule. Set it once instead.")
    lengths = {len(series) for series in values.values()}
    if len(lengths) > 1:
        found = ", ".join(f"{path} {len(series)}" for path, series in values.items())
        raise InputError(f"The schedules differ in length ({found}). Give each one value for every year.")
    scheduled = lengths.pop() if lengths else years
    if years is not None and scheduled is not None and years > scheduled:
        notes += (
            f"The schedule ends in year {first_year + scheduled - 1}; its last values hold from then on.",
        )
        values = {
            path: numpy_for(series).pad(series, (0, years - scheduled), mode="edge")
            for path, series in values.items()
        }
    return Schedule(
        {path: series[:years] for path, series in values.items()},
        years or scheduled,
        first_year,
        notes,
        source,
    )
