"""Which series of a stock's files are its catch, its indices, and their errors and times."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishweb._core.errors import InputError, unknown_name
from fishweb._core.text import some
from fishweb.io import counts_rows
from fishweb.io._cells import fold, shown
from fishweb.io._numbers import is_numeric
from fishweb.surplus._assess.reading import names
from fishweb.surplus._assess.reading.layout import Layout, Slot

_LARGEST_USUAL_ERROR = 0.8


class Placed(NamedTuple):
    layout: Layout
    slot: Slot

    @property
    def name(self) -> str:
        return self.slot.name


@dataclasses.dataclass
class Roles:
    """`companions` holds each series' errors and times, by its name and then by their kind."""

    catch: list[Placed]
    indices: list[Placed]
    companions: dict[str, dict[str, Placed]]
    notices: list[str]

    def used(self) -> list[Placed]:
        return [
            *self.catch,
            *self.indices,
            *(one for own in self.companions.values() for one in own.values()),
        ]


def find_roles(
    layouts: list[Layout], columns: Mapping[str, str], indices: Sequence[str] | None, ignore: Sequence[str]
) -> Roles:
    notices: list[str] = []
    every = _named(layouts, notices)
    for name in ignore:
        dropped = _asked(every, name, layouts, "column to ignore", required=False) or [
            one for one in every if one.slot.implied and names.same(one.slot.column.header, name)
        ]
        if not dropped:
            raise unknown_name("column to ignore", name, [one.name for one in every])
        every = [one for one in every if one not in dropped]
    asked = list(indices or ([columns["index"]] if "index" in columns else []))
    chosen = [one for name in asked for one in _asked(every, name, layouts, "index")]
    catch = _catch([one for one in every if one not in chosen], layouts, columns, notices)
    rest = [one for one in every if one not in catch]
    chosen = _distinct(chosen or _indices(rest, layouts, catch))
    rest = [one for one in rest if all(one.slot is not index.slot for index in chosen)]
    return Roles(catch, chosen, _companions(rest, catch, chosen, columns), notices)


def _numbers(one: Placed) -> np.ndarray:
    """A glance at a column, before its decimal mark is settled."""
    texts = [str(cell).replace(",", ".") for cell in one.slot.column.cells]
    return np.asarray(pd.to_numeric(np.array(texts, dtype=object), errors="coerce"), float)


def _named(layouts: list[Layout], notices: list[str]) -> list[Placed]:
    """Every series. Those of a file of errors are named after the series whose errors they are."""
    files = [[Placed(layout, slot) for slot in layout.slots] for layout in layouts]
    if len(files) == 1:
        return files[0]
    kinds = [names.purpose(layout.title) for layout in layouts]
    for at, layout in enumerate(layouts):
        if kinds[at] is None and _repeats_as_errors(files[at], files[:at]):
            kinds[at] = "se"
            notices.append(
                f"{layout.cells.name} repeats earlier headers, and was read as their log standard errors."
            )
    data = [own for own, kind in zip(files, kinds, strict=True) if kind not in ("se", "cv")]
    found = [one for own in data for one in own]
    for own, kind in zip(files, kinds, strict=True):
        if kind in ("se", "cv"):
            found += _as_errors([one for one in own if is_numeric(one.slot.column)], kind, data, notices)
    return found


def _repeats_as_errors(own: list[Placed], earlier: list[list[Placed]]) -> bool:
    for other in earlier:
        shared_years = own and other and set(own[0].layout.year.cells) & set(other[0].layout.year.cells)
        if not shared_years or any(names.says_removals(one.name) for one in own):
            continue
        values = np.concatenate([_numbers(one) for one in own])
        if not np.isfinite(values).any() or np.nanmedian(values) > _LARGEST_USUAL_ERROR:
            continue
        if all(any(names.same(one.name, twin.name) for twin in other) for one in own):
            return all(one.slot.column.cells != twin.slot.column.cells for one in own for twin in other)
        if len(own) == len(other) > 1 and len(earlier) > 1 and not any(names.companion(o.name) for o in own):
            raise InputError(
                f"{own[0].layout.cells.name} could hold more indices, or the errors of those in "
                f"{other[0].layout.cells.name}. Put 'index' or 'se' in its name; in Python, give a mapping "
                "such as {'catch': ..., 'index': ..., 'se': ...}."
            )
    return False


def _as_errors(own: list[Placed], kind: str, data: list[list[Placed]], notices: list[str]) -> list[Placed]:
    known = [one.name for other in data for one in other]

    def owner(one: Placed) -> str | None:
        stems = [one.name, *(names.companion(one.name) or ())[:1]]
        return next((name for stem in stems for name in known if names.same(name, stem)), None)

    owners = list(map(owner, own))
    # A file such as index_with_se.csv holds the series too, and their errors under their own names.
    if not any(owners) and len({bool(names.companion(one.name)) for one in own}) == 2:
        return own
    if own and not any(owners):
        alike = [other for other in data if len(other) == len(own) and not names.says_removals(other[0].name)]
        if not alike:
            raise InputError(
                f"{own[0].layout.cells.name} holds errors, but its headers ({some(one.name for one in own)}) "
                f"are not those of any series ({some(known)}). Give it the headers of the indices."
            )
        owners = [one.name for one in alike[-1]]
        pairs = some((f"{one.name} to {name}" for one, name in zip(own, owners, strict=True)), 3)
        notices.append(
            f"{own[0].layout.cells.name} has other headers, so they were matched in order: {pairs}."
        )
    return [
        Placed(one.layout, dataclasses.replace(one.slot, name=f"{name or one.name}_{_kind(one, kind)}"))
        for one, name in zip(own, owners, strict=True)
    ]


def _kind(one: Placed, otherwise: str) -> str:
    return (names.companion(one.name) or ("", otherwise))[1]


def _asked(
    every: list[Placed], name: str, layouts: list[Layout], role: str, *, required: bool = True
) -> list[Placed]:
    """The series of that name, spelled as nearly as possible."""
    for matches in (
        lambda slot: slot.name == name,
        lambda slot: fold(slot.name) == fold(name),
        lambda slot: slot.answers_to(name) and not slot.implied,
    ):
        if found := [one for one in every if matches(one.slot)]:
            return found
    if not required:
        return []
    if len(layouts) == 1 and not layouts[0].long:
        raise layouts[0].cells.lacks(f"column {shown(name)}", f"Name one of them as the {role}.")
    raise unknown_name(role, name, [one.name for one in every if not one.slot.implied])


def _catch(
    every: list[Placed], layouts: list[Layout], columns: Mapping[str, str], notices: list[str]
) -> list[Placed]:
    every = [one for one in every if not one.slot.implied]
    if "catch" in columns:
        return _asked(every, columns["catch"], layouts, "catch", required=False) or [
            one
            for name in columns["catch"].split("+")
            for one in _asked(every, name.strip(), layouts, "catch")
        ]
    found, apart = [], []
    purposes = [names.purpose(layout.title) if len(layouts) > 1 else None for layout in layouts]
    for layout, purpose in zip(layouts, purposes, strict=True):
        # Beside a file of catches, the catch in a file of indices is only that of the fleet sampled.
        if purpose != "index" or "catch" not in purposes:
            own = [one for one in every if one.layout is layout and not names.companion(one.name)]
            counted, discards = _removals(own, fleets_only=purpose == "catch")
            found, apart = found + counted, apart + discards
    first = [one for one in every if one.layout is layouts[0]]
    if not found and len(layouts) > 1 and len(first) == 1 and not names.says_index(first[0].name):
        notices.append(f"No header says catch, so {shown(first[0].name)} in the first file was taken as it.")
        return first
    if all(names.says_discards(one.slot.described) for one in found):
        raise _no_catch(every, layouts[0])
    if apart:
        option = layouts[0].cells.file._mapping("catch", "+".join(one.name for one in (*found, *apart)))
        notices.append(
            f"{some(one.name for one in apart)} was not added to the catch. Unless the catch includes it, "
            f"the stock and its MSY come out too small: give {option}."
        )
    return found


def _removals(own: list[Placed], *, fleets_only: bool) -> tuple[list[Placed], list[Placed]]:
    """The series of one file that add up to its catch, and any discards that its `catch` may lack."""
    removals = [one for one in own if one.slot.spans or names.says_removals(one.slot.described)]
    discards = [one for one in removals if names.says_discards(one.slot.described)]
    if any(one.layout.cells.export_stock for one in own):
        return [one for one in removals if fold(one.name) == "catch"][:1], []
    for is_whole in (
        lambda one: names.words(one.slot.described) == "catch",
        lambda one: names.words(one.slot.described) == "catches",
        lambda one: names.says_total(one.name) and "catch" in fold(one.name),
    ):
        if whole := list(filter(is_whole, removals)):
            return whole, [one for one in discards if one not in whole]
    if fleets_only and removals == discards:
        fleets = [one for one in own if names.may_be_fleet(one.name) and is_numeric(one.slot.column)]
        return [*fleets, *discards], []
    return removals, []


def _no_catch(every: list[Placed], layout: Layout) -> InputError:
    file = layout.cells.file
    numeric = [one.name for one in every if is_numeric(one.slot.column) and not names.says_index(one.name)]
    fleets = [name for name in numeric if names.may_be_fleet(name) or names.says_removals(name)]
    remedy = f"Choose one with {file._mapping('catch')}"
    if len(fleets) > 1:
        remedy += f", or sum several, as with {file._mapping('catch', '+'.join(fleets[:2]))}"
    if layout.long:
        held = some((one.name for one in every), 30)
        return InputError(f"{layout.cells.name} has no series 'catch'. Its series are {held}. {remedy}.")
    return layout.cells.lacks("column 'catch'", f"{remedy}.")


def _indices(rest: list[Placed], layouts: list[Layout], catch: list[Placed]) -> list[Placed]:
    found, exported = [], []
    for layout in layouts:
        own = [one for one in rest if one.layout is layout and not names.companion(one.name)]
        if layout.cells.export_stock:
            exported += [one for one in own if one.name == "index"]
            continue
        own = [one for one in own if fold(one.name) != "index" or not counts_rows(one.slot.column.cells)]
        plain = [
            one for one in own if names.says_index(one.slot.described) and not names.says_removals(one.name)
        ]
        has_catch = any(one.layout is layout for one in catch)
        if not plain and (layout.long or not has_catch):
            plain = [one for one in own if names.may_be_index(one.name) and is_numeric(one.slot.column)]
        found += plain
    if found or exported:
        return found or exported
    others = some((one.name for one in rest if not one.slot.implied), 30) or "none"
    raise InputError(
        f"{' with '.join(layout.cells.name for layout in layouts)} has no column with index, cpue or survey "
        f"in its header (its other columns: {others}). Name each index with --index NAME, or indices=[NAME]."
    )


def _distinct(indices: list[Placed]) -> list[Placed]:
    """Two surveys' files may both call theirs `index`. If they share years, each takes its file's name."""

    def has_rival(one: Placed) -> bool:
        return any(
            other.layout is not one.layout
            and names.same(other.name, one.name)
            and other.slot.column.cells != one.slot.column.cells
            and set(other.layout.year.cells) & set(one.layout.year.cells)
            for other in indices
        )

    return [
        one._replace(slot=dataclasses.replace(one.slot, name=f"{one.layout.title}_{one.name}"))
        if has_rival(one)
        else one
        for one in dict.fromkeys(indices)
    ]


def _companions(
    rest: list[Placed], catch: list[Placed], indices: list[Placed], columns: Mapping[str, str]
) -> dict[str, dict[str, Placed]]:
    found: dict[str, dict[str, Placed]] = {}
    owners = [*catch, *indices]

    def owner_of(one: Placed, stem: str) -> str | None:
        beside = [other for other in owners if other.layout is one.layout]
        if not stem:  # A bare `se` or `time` is that of the column before it, or of the file's only index.
            slots = one.layout.slots
            before = [slot for slot in slots[: slots.index(one.slot)] if not names.companion(slot.name)]
            alone = [other for other in beside if other in indices]
            near = [other for other in beside if before and other.slot.column is before[-1].column]
            timed = _kind(one, "") in names.TIMES
            return next((o.name for o in (alone if len(alone) == 1 and (timed or not near) else near)), None)
        for other in (*beside, *owners):
            if names.same(other.name, stem) or (
                other in beside and names.same(other.slot.column.header, stem)
            ):
                return other.name
        return "catch" if stem == "catch" else None

    for one in rest:
        stem, kind = names.companion(one.name) or ("", None)
        owner = kind and is_numeric(one.slot.column) and owner_of(one, stem)
        if kind and owner and (kind not in names.TIMES or any(i.name == owner for i in indices)):
            found.setdefault(owner, {}).setdefault(kind, one)
    for role, header in columns.items():
        if pair := names.companion(role):
            (one, *_) = _asked(rest, header, [owners[0].layout], role)
            known = ["catch", *(other.name for other in indices)]
            owner = next((name for name in known if names.same(name, pair[0])), None)
            if owner is None:
                raise unknown_name("column role", role, [f"{name}_{pair[1]}" for name in known])
            for own in found.values():
                for kind in [kind for kind, other in own.items() if other is one]:
                    del own[kind]
            found.setdefault(owner, {})[pair[1]] = one
    return found
