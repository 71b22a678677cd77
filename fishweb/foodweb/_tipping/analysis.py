"""The whole analysis of one line."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.text import counted, extent
from fishweb.foodweb._solvers import status as _status
from fishweb.foodweb._tipping import check as checking
from fishweb.foodweb._tipping.degenerate import refuse_identical_species, unrenewed_resources
from fishweb.foodweb._tipping.diagram import Diagram
from fishweb.foodweb._tipping.following import Follower
from fishweb.foodweb._tipping.line import Line
from fishweb.foodweb._tipping.ranges import Ranges, Span
from fishweb.foodweb._tipping.seeds import Seeds
from fishweb.foodweb._tipping.tables import branch_table, cycle_table, range_table
from fishweb.foodweb._tipping.thresholds import thresholds

_WIDEST_ERROR = 0.01  # As a share of the line.
_NEUTRAL = 1e-5  # A disturbance that changes by less than this a year neither grows nor fades.


class Analysis:
    """`warnings` put the ranges in doubt, and `notes` do not."""

    @np.errstate(all="ignore")
    def __init__(self, line: Line, *, check: bool) -> None:
        refuse_identical_species(line)
        line.fixed.update(unrenewed_resources(line))
        self.line, self._seeds = line, Seeds(line)
        self._diagram = Diagram(line, self._seeds.typical_sizes())
        follower = Follower(self._diagram)
        for seed in self._seeds.attractors + self._seeds.orbits:
            follower.on_orbit(seed)
        for state, share in self._seeds.centres():
            self._diagram.add(state, share, 1, exact=False)
        follower.follow(self._seeds.attractors)
        self._checked = check and bool(line.species)
        self._ranges, self._checks, self._disagreements = (
            checking.check(follower) if self._checked else (Ranges(follower), [], [])
        )

    @np.errstate(all="ignore")
    def thresholds(self, *, sensitivity: Line | None) -> list[dict[str, Any]]:
        return thresholds(self._ranges, self._seeds.own, sensitivity)

    @cached_property
    def ranges(self) -> pd.DataFrame:
        return range_table(self._ranges)

    @np.errstate(all="ignore")
    def tables(self) -> dict[str, pd.DataFrame]:
        checks = pd.DataFrame(self._checks, columns=[self.line.path, *checking.COLUMNS])
        tables = {"branches": branch_table(self._diagram), "cycles": cycle_table(self._ranges)}
        return tables | {"ranges": self.ranges, "checks": checks}

    def _where(self, span: Span) -> str:
        return f"{self.line.path} {extent(*self.line.value(np.array(span)))}"

    @property
    def warnings(self) -> list[str]:
        failures, ranges = self.line.failures, self._ranges
        warnings = [
            f"{counted(len(shares), 'run')} failed, at {self._where((min(shares), max(shares)))}: "
            f"{_status.CAUSES[_status.NAMES[status]]}."
            for status, shares in failures.items()
        ]
        for low, high in ranges.unknown():
            if not any(low <= share <= high for shares in failures.values() for share in shares):
                warnings.append(
                    f"Nothing is stated for {self._where((low, high))}, because no run there settled on an "
                    "attractor. Cycles that neither grow nor shrink do that, and so do very slow species."
                )
        for end in ranges.ends:
            place, changes = end.place.share, end.lost or end.invaders
            # Where a species fades at its invasion point, it surely persists on the near side.
            doubt = [end.beyond, place] if end.same_as else [end.sure, end.beyond]
            if changes and max(abs(share - place) for share in doubt) > _WIDEST_ERROR:
                warnings.append(
                    f"A threshold lies somewhere in {self._where((min(doubt), max(doubt)))}. Runs there "
                    "settle too "
                    "slowly to tell where."
                )
            elif not end.after and not failures:
                warnings.append(
                    f"An attractor ends near {self._where((end.sure, end.sure))}, and no run past that point "
                    "settled, so a collapse there may be missing."
                )
        if shares := [attractor.share for attractor in ranges.follower.unfollowed]:
            warnings.append(
                f"At {self._where((min(shares), max(shares)))} there are more irregular cycles than could be "
                "followed. Chaos that lasts for centuries and then loses a species does that. Treat a "
                "species "
                "that has two states there as unsafe."
            )
        # Without the checks, nothing shows that a broken branch hides no attractor.
        warnings += (
            [] if self._checked else [f"{text} Thresholds beyond may be missing." for text in self._breaks]
        )
        return list(dict.fromkeys(warnings + self._disagreements))

    @property
    def _breaks(self) -> list[str]:
        breaks = list(dict.fromkeys(self._diagram.breaks))
        return [text + f" So it was with {len(breaks) - 1} more." * (len(breaks) > 1) for text in breaks[:1]]

    @property
    def notes(self) -> list[str]:
        names = self.line.batch.model.states
        notes = [
            f"The resource {names[row]} does not renew, so it is taken as used up."
            for row, level in self.line.fixed.items()
            if level == 0
        ]
        for end in (end for stretch in self._ranges.stretches for end in stretch.ends.values()):
            edge = float(round(end.sure))
            if end.at_line_end and end.node and abs(end.node.growths.max()) < _NEUTRAL:
                notes.append(
                    f"A threshold lies at the very end of the range, {self._where((edge, edge))}. "
                    "Widen the range to see what happens there."
                )
        return list(dict.fromkeys(notes)) + [
            f"{text} The ranges do not rest on it." for text in self._breaks if self._checked
        ]
