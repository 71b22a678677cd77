"""How a table holds its values at age, judged from its cells before any is checked."""

import dataclasses
import itertools
import re
import shlex
from collections.abc import Mapping, Sequence

from fishweb._core.errors import InputError
from fishweb.io import TableSource
from fishweb.io._cells import Cells, Column, fold, fold_punctuation, label, shown
from fishweb.io._layout import AGE_LABEL, age_columns, header_years, is_text
from fishweb.io._numbers import calendar_year, is_number
from fishweb.io._open import open_cells

_FLR_DIMENSIONS = ("unit", "season", "area", "iter")
_FLR_SLOTS = {
    "catch": ("catch.n", "landings.n"),
    "weight": ("stock.wt",),
    "catch_weight": ("catch.wt", "landings.wt"),
    "discard_weight": ("discards.wt",),
    "natural_mortality": ("m",),
    "maturity": ("mat",),
    "f_before_spawning": ("harvest.spwn",),
    "m_before_spawning": ("m.spwn",),
    "f": ("harvest",),
}
_COUNTS = re.compile(
    r"(total )?(n|no|ct|num(ber)?s?|(fish )?counts?|freq(uency)?|abundance|cpue|value|total|catch(es)?)"
    r"( ?(of )?(fish|caught|at age|n|numbers?))?"
)
_MOST_CANDIDATES = 12


@dataclasses.dataclass(frozen=True)
class Grouping:
    """What a catch curve asks beyond years and ages. `catch_curve` describes the fields."""

    by: tuple[str, ...] = ()
    pool: tuple[str, ...] = ()
    per_fish: bool | None = None


@dataclasses.dataclass(kw_only=True)
class Layout:
    """What to ask of `read_roles`.

    Attributes:
        columns: The user's headers by role, and those that the form of the table implies.
        groups: The headers that tell series apart, including those to be pooled.
        across: The one group whose names are the headers, if there is one.
        slots: The header under which each row names its quantity.
        is_flr: Whether those quantities' values stand under `data`.
    """

    columns: dict[str, str]
    groups: list[str] = dataclasses.field(default_factory=list)
    across: str | None = None
    slots: str | None = None
    is_flr: bool = False
    per_fish: bool = False
    has_years: bool = False
    notes: list[str] = dataclasses.field(default_factory=list)


def find_layout(
    source: TableSource, quantities: Sequence[str], columns: Mapping[str, str], grouping: Grouping | None
) -> Layout:
    """`quantities` starts with the one that a wide table holds. Without a `grouping` there is one series."""
    roles = ["year", "age", *quantities]
    named = [*grouping.by, *grouping.pool] if grouping else []
    wanted = {fold_punctuation(str(columns.get(role, role))) for role in (*roles, *named)}

    def survey(sheet: Cells) -> Layout:
        return _Survey(sheet, roles, columns, grouping).layout()

    return survey(open_cells(source, wanted, survey))


class _Survey:
    def __init__(
        self, sheet: Cells, roles: Sequence[str], columns: Mapping[str, str], grouping: Grouping | None
    ) -> None:
        self.sheet, self.roles, self.grouping, self.quantity = sheet, roles, grouping, roles[2]
        self.found = Layout(columns=dict(columns))
        self.parts: list[Column] = []

    def column(self, role: str) -> Column | None:
        return next(iter(self.sheet.find(str(self.found.columns.get(role, role)))), None)

    def spare(self) -> list[Column]:
        """The columns that have no part to play so far."""
        headers = [*self.found.groups, *filter(None, [self.found.slots])]
        taken = [*map(self.column, self.roles), *self.parts, *(self.sheet.find(h)[0] for h in headers)]
        ids = set(map(id, taken))
        return [c for c in self.sheet.columns if id(c) not in ids and not c.counts_rows]

    def layout(self) -> Layout:
        self.take_named_rows()
        for role, header in self.found.columns.items():
            if not self.column(role) and (role in ("year", "age") or not self.found.slots):
                raise self.no_column(header, f"Choose one with {self.sheet.file._mapping(role)}.")
        self.take_wide_columns()
        self.found.has_years |= self.column("year") is not None
        self.take_groups()
        if self.grouping and not self.parts and not self.found.slots:
            self.found.per_fish = self.is_per_fish(self.grouping.per_fish)
        elif self.grouping and self.grouping.per_fish:
            raise InputError(f"{self.sheet.name} is no table with a row for each fish. Leave out per_fish.")
        has_values = self.parts or self.found.slots or self.column(self.quantity)
        if has_values and not self.found.per_fish:
            self.tell_repeats_apart()
        return self.found

    def no_column(self, header: object, remedy: str) -> InputError:
        return self.sheet.lacks(f"column {shown(header)}", remedy)

    def take_named_rows(self) -> None:
        """A column may name each row's quantity. FLR's `as.data.frame` does, and puts values under `data`."""
        sheet, columns = self.sheet, self.found.columns
        if self.column(self.quantity):
            return
        is_flr = bool(sheet.find("data"))
        if is_flr and not self.column("age") and sheet.find("quant"):
            columns["age"] = "quant"
        for column in filter(is_text, self.spare()):
            held = {fold_punctuation(label(cell)) for cell in set(column.cells)}
            names = {}
            for role in (role for role in self.roles[2:] if not self.column(role)):
                known = [columns[role]] if role in columns else [*_FLR_SLOTS.get(role, ()) * is_flr, role]
                if present := [name for name in known if fold_punctuation(str(name)) in held]:
                    names[role] = present[0]
            if self.quantity in names:
                self.found.slots, self.found.is_flr = column.header, is_flr
                columns |= names
                return
        if is_flr and self.quantity not in columns:
            columns[self.quantity] = "data"

    def take_wide_columns(self) -> None:
        sheet, found, first = self.sheet, self.found, self.sheet.columns[0]
        if self.column("age") and self.column(self.quantity):
            return
        years = header_years(sheet.columns)
        if years and not self.column("year"):
            self.parts = [column for column in sheet.columns if column.header in years]
            found.has_years = True
            leading = list(itertools.takewhile(lambda column: column.header not in years, sheet.columns))
            if leading and not self.column("age"):
                ages = min(leading, key=lambda c: (not _names_ages(c), not _holds_ages(c), c.counts_rows))
                found.columns["age"] = ages.header
                if ages.counts_rows:
                    found.notes.append(f"{sheet.name}: the row names were read as ages.")
        elif not (self.column("age") or self.column(self.quantity) or found.slots):
            if not self.column("year") and not first.named and all(map(calendar_year, first.cells)):
                found.columns["year"] = first.header
            self.parts = age_columns(self.spare())
            # A table of fish may have a column or two such as Age2 or net1.
            if len(self.parts) < 3 and any(map(_names_ages, self.spare())):
                self.parts = []
        if not self.column("age") and (found.has_years or not self.parts):
            likely = next((column.header for column in sheet.columns if _names_ages(column)), None)
            raise self.no_column("age", f"Choose one with {sheet.file._mapping('age', likely)}.")

    def take_groups(self) -> None:
        found = self.found
        for name in (*self.grouping.by, *self.grouping.pool) if self.grouping else ():
            column = next(iter(self.sheet.find(name)), None)
            is_time = name in ("year", "cohort")
            if (is_time and (found.has_years or not column)) or (column and column is self.column("year")):
                continue
            if column is None:
                self.take_groups_across(name)
            elif any(column is own for own in (*map(self.column, self.roles), *self.parts)):
                raise InputError(
                    f"{shown(name)} holds the ages or the numbers, and no group. Choose another."
                )
            elif column.header not in found.groups:
                found.groups.append(column.header)

    def take_groups_across(self, name: str) -> None:
        """A group without a column of its own is named in the headers, beside one row for each age."""
        numeric = list(filter(_mostly_numbers, self.spare()))
        has_values = self.parts or self.found.slots or self.column(self.quantity)
        if has_values or len(numeric) < 2 or self.repeats(self.keys()):
            raise self.no_column(name, "Name one, or several with commas and no spaces between.")
        self.found.across, self.parts = name, numeric

    def keys(self) -> list[Column]:
        headers = [*self.found.groups, *filter(None, [self.found.slots])]
        keys = [self.column("year"), self.column("age"), *(self.sheet.find(h)[0] for h in headers)]
        return [column for column in keys if column]

    def combinations(self, columns: Sequence[Column]) -> int:
        return len(set(zip(*(column.cells for column in columns), strict=True))) or 1

    def repeats(self, columns: Sequence[Column]) -> int:
        return len(self.sheet.columns[0].cells) - self.combinations(columns)

    def splitters(self) -> list[Column]:
        """The fewest columns of labels that leave no two different rows with the same year and age."""
        keys, spare = self.keys(), self.spare()
        rows = self.combinations([column for column in self.sheet.columns if not column.counts_rows])
        labels = [column for column in spare if len(set(column.cells)) > 1 and _are_labels(column)]
        labels = sorted(labels, key=_mostly_numbers)[:_MOST_CANDIDATES]
        if self.combinations(keys) == rows or self.combinations([*keys, *labels]) < rows:
            return []
        # Lengths and tag numbers tell rows apart too, but leave no series of several ages.
        ages = self.column("age")
        most, series = rows / 2.5 if ages else rows, [column for column in keys if column is not ages]
        labels = [column for column in labels if self.combinations([*series, column]) <= most]
        for size in range(1, 5):
            for choice in itertools.combinations(labels, size):
                if (
                    self.combinations([*series, *choice]) <= most
                    and self.combinations([*keys, *choice]) == rows
                ):
                    return list(choice)
        return []

    def is_per_fish(self, stated: bool | None) -> bool:
        counts, keys = self.column(self.quantity), self.keys()
        if stated is not None and (stated or counts):
            return stated
        if counts:
            return {label(cell) for cell in set(counts.cells)} == {"1"} and self.repeats(keys) > 0
        numeric = list(filter(_mostly_numbers, self.spare()))
        likely = [column for column in numeric if _COUNTS.fullmatch(fold_punctuation(column.header))]
        ages = [column for column in keys if column.header not in self.found.groups]
        rows = len(keys[0].cells)
        # Counts under an unknown header must not pass for fish, and they show by one row for each age.
        splitters = self.splitters() if numeric else []
        rest = [column for column in numeric if not any(column is other for other in splitters)]
        like_counts = rest and (4 * self.repeats(ages) < rows or not self.repeats(keys) or splitters)
        if stated is None and self.repeats(ages) and not likely and not like_counts:
            return True
        guess = next((column.header for column in (*likely, *rest)), None)
        adds_up = " --per-fish, which adds up repeated ages" * bool(self.repeats(keys) and not splitters)
        remedy = f"Choose the counts with {self.sheet.file._mapping(self.quantity, guess)}{adds_up}."
        if self.repeats(ages):
            remedy += " If each row is one fish, give --per-fish (per_fish=True in Python)."
        if len(rest) > 1 and not self.repeats(keys):
            remedy += " If each column is a group, give --by group (by='group' in Python)."
        raise self.no_column(self.quantity, remedy)

    def tell_repeats_apart(self) -> None:
        sheet, keys = self.sheet, self.keys()
        if not self.repeats(keys):
            return
        # Equal iterations or areas are no slip of the pen, so they are never merged as repeats.
        dimensions = [c for c in self.spare() if fold(c.header) in _FLR_DIMENSIONS and len(set(c.cells)) > 1]
        is_flr = bool(sheet.find("data") and dimensions)
        is_usual = 4 * self.repeats(keys) >= len(sheet.columns[0].cells)  # A few repeats are likely slips.
        if not (splitters := dimensions if is_flr else self.splitters()):
            is_long = self.grouping and not self.parts and not self.found.slots
            copies = self.repeats([column for column in sheet.columns if not column.counts_rows])
            if is_long and is_usual and self.repeats(keys) > copies + 2:
                raise InputError(
                    f"{sheet.name} has several rows for one age, and no column tells them apart. Keep one "
                    "of each, or add them up with --per-fish (per_fish=True in Python)."
                )
            return
        headers = [column.header for column in splitters]
        problem = f"{sheet.name} has a series for each {' and '.join(map(shown, headers))}"
        dated = [c for c in splitters if not self.found.has_years and all(map(calendar_year, c.cells))]
        if self.grouping and (is_flr or is_usual):
            self.found.groups += headers
            self.found.notes.append(
                f"{problem}, so each got its own curve. To add them up, give {_option('pool', headers)}."
            )
        elif dated:
            raise InputError(
                f"{problem}. If it is the year, give {sheet.file._mapping('year', dated[0].header)}."
            )
        else:
            one = " ".join(sheet.file._where(column.header, label(column.cells[0])) for column in splitters)
            each = f", or fit each with {_option('by', [*self.found.groups, *headers])}" * bool(self.grouping)
            raise InputError(f"{problem}. Keep one with {one}{each}.")


def _option(name: str, headers: Sequence[str]) -> str:
    return f"--{name} {shlex.quote(','.join(headers))} ({name}= in Python)"


def _mostly_numbers(column: Column) -> bool:
    cells = set(column.cells) - {None}
    return 2 * sum(map(is_number, cells)) > len(cells)


def _are_labels(column: Column) -> bool:
    cells = set(column.cells)
    return None not in cells and all(not is_number(cell) or label(cell).isdecimal() for cell in cells)


def _holds_ages(column: Column) -> bool:
    return any(AGE_LABEL.fullmatch(label(cell)) for cell in column.cells)


def _names_ages(column: Column) -> bool:
    return bool(re.search(r"(?<![a-z])[Aa]ge|Age|AGE", column.header))
