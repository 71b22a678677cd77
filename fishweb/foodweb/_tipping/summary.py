"""A diagram's findings in words, with what a manager needs first."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.text import amount, capitalised, counted, extent, some, text_table
from fishweb.foodweb._community import is_community
from fishweb.foodweb._tipping import words
from fishweb.foodweb._tipping.findings import Findings, Row
from fishweb.foodweb._tipping.zones import Span, spans

_RANKS_SHOWN, _THRESHOLDS_SHOWN = 8, 4


def summary(found: Findings) -> str:
    low, high = found.span
    lines = [f"{found.web.name}, {found.path} from {amount(low, 6)} to {amount(high, 6)}:"]
    if not found.web.species:
        lines.append("  No state is a species, so no collapse was looked for. Group stages with species=.")
    if found.result.settings["across"]:
        lines += _slices(found)
    else:
        lines += _groups(found) if is_community(found.web._model) else _fates(found) + _thresholds(found)
    return "\n".join([*lines, *_checked(found), *found.result.notes, *_rankings(found)])


def _extents(found: Findings, ranges: list[Span]) -> str:
    return " and from ".join(
        " to ".join(dict.fromkeys(amount(found.rounded(edge)) for edge in span)) for span in ranges
    )


def _fates(found: Findings) -> list[str]:
    lines, always, never = [], [], []
    for species in found.species:
        safe, two_states = (spans(found.result.ranges, species, state) for state in ("safe", "two_states"))
        more = words.fates(found.headlines(species), found.path) + words.jumps(
            found.jumps(species), found.path
        )
        if safe == [found.span] and not more:
            always.append(species)
        elif safe or two_states:
            lot = f"is safe from {_extents(found, safe)}"
            if safe == [found.span]:
                lot = "is never lost in this range, but has a tipping point"
            elif not safe:
                lot = "is nowhere safe in this range, since it cannot return if lost"
            if two_states:
                more.append(
                    f"from {_extents(found, two_states)} there are two states, with and without {species}, "
                    "and history decides"
                )
            if edges := [end for end in found.span if end and any(end in span for span in two_states)]:
                more.append(
                    f"they go on past {' and '.join(map(amount, edges))}, so a collapse or a return may lie "
                    "outside the range. Widen it to see"
                )
            lines += [f"  {capitalised(species)} {lot}.", *(f"    {capitalised(each)}." for each in more)]
        elif not found.result.failed:
            never.append(species)
    lines += [f"  Safe over the whole range: {some(always)}."] * bool(always)
    absent = f"  No attractor was found in this range that holds {some(never)}, even from far larger starts."
    return lines + [absent] * bool(never)


def _groups(found: Findings) -> list[str]:
    """A row for each of many species that is not safe throughout."""
    ranges, rows, lines = found.result.ranges, [], []
    for species in found.species:
        safe, two_states = (spans(ranges, species, state) for state in ("safe", "two_states"))
        if safe != [found.span] or found.jumps(species):
            tips = [
                f"{_verb(row)} {words.side(row, found.path, row['collapse'] or not row['recovery'])}"
                for row in found.headlines(species) + found.jumps(species)
                if row["collapse"] or two_states or not row["recovery"]
            ]
            zones = _extents(found, safe) or "nowhere", _extents(found, two_states) or "-"
            rows.append((found.web._model.label(species), *zones, some(dict.fromkeys(tips), 3) or "-"))
    if rows:
        headers = "group", "safe from", "two states from", "how"
        columns = {name: cells for name, *cells in zip(headers, *rows, strict=True) if set(cells) != {"-"}}
        lines += [f"  {line}" for line in text_table(columns).splitlines()]
    if others := len(found.species) - len(rows):
        lines.append(f"  {'The other' if rows else 'All'} {counted(others, 'group')} stay safe throughout.")
    if any(len(row[2]) > 1 for row in rows):
        lines.append("Where there are two states, with and without a group, history decides.")
    return lines + [f"The table has {counted(len(found.rows), 'threshold')}."] * bool(found.rows)


def _verb(row: Row) -> str:
    if row["collapse"]:
        return "fades" if row["kind"] == "invasion" else "collapses"
    return "returns" if row["recovery"] else "drops" if row["jump"] < 1 else "rebounds"


def _is_headline(row: Row) -> bool:
    return bool(row["collapse"] or row["recovery"])


def _thresholds(found: Findings) -> list[str]:
    if not found.rows:
        return [] if found.result.failed else ["No threshold was found in this range."]
    seen = sorted((row for row in found.rows if row["stable"]), key=lambda row: not _is_headline(row))
    shown = sorted(seen[:_THRESHOLDS_SHOWN], key=lambda row: row[found.path])
    lines = ["Thresholds:"] * bool(shown)
    for row in shown:
        meaning = (
            f"{row['kind']}: the {words.name_of(row)}"
            if _is_headline(row)
            else words.meaning(row, found.seasonless)
        )
        lines.append(f"  {amount(row[found.path], 5):<9} {meaning}")
    if hidden := len(found.rows) - len(shown):
        unseen = len(found.rows) - len(seen)
        which = "" if unseen == hidden else f"{unseen} "
        where = f", {which}where no run will see {'them' if unseen > 1 else 'it'}"
        lines.append(f"The table has {counted(hidden, 'more threshold')}{where * bool(unseen)}.")
    periods = np.asarray(found.result.cycles.get("period", []), float)
    if len(periods := periods[np.isfinite(periods)]):
        lines.append(f"The cycles last {extent(periods.min(), periods.max())} years.")
    return lines


def _slices(found: Findings) -> list[str]:
    ranges, lines, always = found.result.ranges, [], []
    ((second, levels),) = found.result.settings["across"].items()
    own = {level: ranges[ranges[second] == level] for level in levels}
    for species in found.species:
        zones = {
            state: [spans(own[level], species, state) for level in levels] for state in ("safe", "two_states")
        }
        rows, jumps = found.headlines(species), found.jumps(species)
        if not jumps and all(safe == [found.span] for safe in zones["safe"]):
            always.append(species)
            continue
        places = {
            "collapses": [(row, True) for row in rows if row["collapse"] and row["kind"] != "invasion"],
            "fades": [(row, True) for row in rows if row["collapse"] and row["kind"] == "invasion"],
            "returns": [(row, False) for row in rows if row["recovery"]],
            "drops": [(row, True) for row in jumps if row["jump"] < 1],
            "rebounds": [(row, True) for row in jumps if row["jump"] > 1],
        }
        columns = {
            second: [amount(level) for level in levels],
            "safe from": [
                _extents(found, safe) or ("nowhere" if both else "lost throughout")
                for safe, both in zip(*zones.values(), strict=True)
            ],
        }
        for name, marked in places.items():
            cells = [
                ", ".join(
                    words.side(row, found.path, onward) for row, onward in marked if row[second] == level
                )
                for level in levels
            ]
            columns |= {name: [cell or "-" for cell in cells]} if marked else {}
        if any(zones["two_states"]):
            columns["two states from"] = [_extents(found, both) or "-" for both in zones["two_states"]]
        lines += [f"  {capitalised(species)}:", *(f"  {line}" for line in text_table(columns).splitlines())]
        lines += [
            f"    Collapse and recovery meet near {found.path} {amount(point[found.path], 3)} and {second} "
            f"{amount(point[second], 3)}, where the two states merge."
            for point in found.meetings(species)
        ]
    if is_community(found.web._model):
        return lines + [f"  Safe throughout: {some(always, 10)}."] * bool(always)
    return lines + [f"  {capitalised(species)} is safe throughout." for species in always]


def _checked(found: Findings) -> list[str]:
    checks = found.result.checks
    if checks is None or not len(checks):
        return ["The ranges were not checked by plain runs."] * bool(found.web.species)
    points = checks.groupby([found.path, *(found.result.settings["across"] or ())])
    runs = f"{counted(int(points['runs'].first().sum()), 'plain run')} at {counted(points.ngroups, 'point')}"
    wrong, unsure = (
        int(points["verdict"].agg(lambda own, v=v: (own == v).any()).sum())
        for v in ("disagrees", "undecided")
    )
    outcome = f"they disagree at {wrong}" if wrong else "none disagrees" if unsure else "all agree"
    return [f"Checked by {runs}: {outcome}{f', and at {unsure} they gave no verdict' * bool(unsure)}."]


def _rankings(found: Findings) -> Iterator[str]:
    if not found.result.settings["sensitivity"]:
        return
    if found.result.settings["across"]:
        yield "The table `sensitivities` and the figure `sensitivity` show what moves each exact threshold."
        return
    for row in (row for species in found.species for row in found.headlines(species)):
        if row["method"] == "simulation":
            yield (
                f"The {words.name_of(row)} at {amount(row[found.path])} was found by simulation, and so has "
                "no derivatives. Move a parameter with --across to see its effect."
            )
    for group in found.sensitivities()[:_RANKS_SHOWN]:
        yield f"What moves the {words.name_of(group.iloc[0])} at {amount(group[found.path].iloc[0])}:"
        top = pd.DataFrame(group.head(_RANKS_SHOWN)[["parameter", "value", "derivative", "elasticity"]])
        noise: Any = top["elasticity"].abs().lt(1e-12) & top["derivative"].abs().lt(1e-30)
        top.loc[noise, ["derivative", "elasticity"]] = 0.0
        yield from (f"  {line}" for line in top.to_string(index=False, float_format="%.4g").splitlines())
