"""Where the series are in one file: in a column each, or stacked under labels."""

import dataclasses
from collections.abc import Mapping

from fishweb.io._cells import Cells, Column, fold, label
from fishweb.io._layout import header_years, is_text, stacked
from fishweb.io._numbers import calendar_year, is_numeric
from fishweb.surplus._assess.reading import names
from fishweb.surplus._assess.reading.timing import LENGTH, SEASON, season_number, with_seasons


@dataclasses.dataclass(frozen=True, eq=False)
class Slot:
    """The place of one series.

    Attributes:
        name: Its header, or in a long table its labels.
        column: The column of its values.
        labels: In a long table, the labels of its rows.
        spans: Its rows have a start and a later end, as only catches do.
        implied: It is a column such as `se` in a long table, which some series may leave blank.
    """

    name: str
    column: Column
    labels: tuple[str, ...] | None = None
    spans: bool = False
    implied: bool = False

    def answers_to(self, name: str) -> bool:
        return any(names.same(name, own) for own in (self.name, *(self.labels or ())))

    @property
    def described(self) -> str:
        return " ".join(self.labels or [self.name])


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """One stock's rows of a file. `labels` tell its series apart, or in a wide table its fleets."""

    cells: Cells
    title: str
    year: Column
    stock: Column | None
    labels: list[Column]
    slots: list[Slot]

    @property
    def long(self) -> bool:
        return any(slot.labels for slot in self.slots)


def first_of(cells: Cells, *headers: str) -> Column | None:
    return next((column for header in headers for column in cells.find(header)), None)


def with_year_column(cells: Cells, columns: Mapping[str, str]) -> tuple[Cells, Column]:
    """Years that run across the header become a column, beside one of values."""
    wanted = [columns["year"]] if "year" in columns else []
    year = first_of(cells, *wanted, *names.YEAR_HEADERS)
    dated = header_years(cells.columns)
    if len(dated) > 1 and not (year and is_numeric(year)):
        kept = [c for c in cells.columns if c.header not in dated and not c.counts_rows]
        kept = [dataclasses.replace(c, header="name") if c is year or not c.named else c for c in kept]
        cells = stacked(cells, kept, [c for c in cells.columns if c.header in dated], "year", "value")
        cells.columns[-2].cells = [dated[header] for header in cells.columns[-2].cells]
        return cells, cells.columns[-2]
    first = cells.columns[0]
    if year is None and not first.named and all(map(calendar_year, first.cells)):
        return cells, first
    if year is None:
        remedy = f"Choose one with {cells.file._mapping('year')}."
        raise cells.lacks(f"column {columns.get('year', 'year')!r}", remedy)
    return cells, year


def find_layout(cells: Cells, title: str, columns: Mapping[str, str], *, alone: bool) -> Layout:
    """`title` is the file's name without folder or suffix. Other files join one that is not `alone`."""
    cells, year = with_year_column(cells, columns)
    stock = first_of(cells, columns.get("stock", "stock"))
    end = first_of(cells, *names.END_HEADERS)
    spare = [c for c in cells.columns if all(c is not other for other in (year, stock, end))]
    spare = [c for c in spare if c.named and not c.counts_rows]
    value, labels = (None, []) if cells.export_stock else _values_and_labels(cells, spare, columns, alone)
    has_catch = "catch" in columns or any(names.says_removals(column.header) for column in spare)
    yearly = value is None and (alone or has_catch or names.purpose(title) == "catch")
    timed = with_seasons(cells, year, end, labels, yearly=yearly)
    year = timed.columns[next(at for at, column in enumerate(cells.columns) if column is year)]
    seasons = [source for column in timed.find(SEASON) for source in column.sources]
    measures = [c for c in spare if c.header not in seasons and all(c is not other for other in labels)]
    if value is None:
        slots = [Slot(column.header, column) for column in measures]
    else:
        slots = _stacked_slots(timed, value, labels, measures)
    return Layout(timed, title, year, stock, labels, slots)


def _values_and_labels(
    cells: Cells, spare: list[Column], columns: Mapping[str, str], alone: bool
) -> tuple[Column | None, list[Column]]:
    """A long table's column of values and its labels, or no such column and a wide table's fleets."""

    def among(*headers: str) -> list[Column]:
        found = [column for header in headers for column in cells.find(header)[:1]]
        found = [column for column in found if any(column is other for other in spare)]
        return [c for c in found if fold(c.header) != "season" or not any(map(season_number, c.cells))]

    has_catch = any(names.says_removals(column.header) for column in spare)
    has_catch |= "catch" in columns and bool(cells.find(columns["catch"]))
    value = next(iter(among(columns["value"]) if "value" in columns else among(*names.VALUE_HEADERS)), None)
    if value is None and not has_catch and not alone:
        found = [c for c in spare if not is_text(c) and not names.companion(c.header)]
        found = [c for c in found if names.says_index(c.header) or names.same(c.header, "biomass")]
        value = found[0] if len(found) == 1 else None
    if value is not None and (not has_catch or "value" in columns):
        labels = among(columns["series"]) if "series" in columns else []
        labels = labels or among(*names.SERIES_HEADERS, *names.FLEET_HEADERS)
        labels = [c for c in labels if c is not value and any(cell is not None for cell in c.cells)]
        texts = [c for c in spare if is_text(c) and len(set(c.cells)) > 1]
        if labels := labels or texts * (len(texts) == 1 and fold(value.header) in names.VALUE_HEADERS):
            return value, [c for c in labels if len(set(c.cells)) > 1] or labels[:1]
    fleets = among(columns["series"]) if "series" in columns else among(*names.FLEET_HEADERS)
    return None, [column for column in fleets if _divides_years(cells, column, columns)]


def _divides_years(cells: Cells, fleet: Column, columns: Mapping[str, str]) -> bool:
    years = with_year_column(cells, columns)[1].cells
    return len(set(zip(years, fleet.cells, strict=True))) > len(set(years))


def _stacked_slots(cells: Cells, value: Column, labels: list[Column], measures: list[Column]) -> list[Slot]:
    lengths = next((column.cells for column in cells.find(LENGTH)), [0] * len(value.cells))
    spans: dict[tuple[str, ...], bool] = {}
    for length, *own in zip(lengths, *(column.cells for column in labels), strict=True):
        if any(cell is not None for cell in own):
            key = tuple("" if cell is None else label(cell) for cell in own)
            spans[key] = spans.get(key, False) or bool(length)
    # A label's last part is its name, as in "index, IBTS", unless another series has that too.
    slots = []
    for key, spanning in spans.items():
        parts = [
            f"{c.header}{text}" if text.isdecimal() else text for c, text in zip(labels, key, strict=True)
        ]
        parts = list(filter(None, parts))
        unique = sum(other[-1] == key[-1] for other in spans) == 1 and not names.companion(parts[0])
        name = parts[-1] if unique else "_".join(parts)
        slots.append(Slot(name, value, key, spanning))
        for column in measures:
            if (found := names.companion(column.header)) and found[0] in ("", names.words(value.header)):
                slots.append(Slot(f"{name}_{found[1]}", column, key, implied=True))
    return slots
