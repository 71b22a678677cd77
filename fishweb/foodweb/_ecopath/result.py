"""The result of `ecopath`."""

import dataclasses
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fishweb._core.text import amount, counted, some, text_table
from fishweb._result import Result
from fishweb.foodweb._ecopath.doubts import doubts, imbalances, takers
from fishweb.foodweb._models import file
from fishweb.foodweb._models.ecopath.balance import Balanced, balance
from fishweb.foodweb._models.ecopath.document import as_document, read_inputs
from fishweb.foodweb._models.ecopath.inputs import MOST_GROUPS
from fishweb.io._files import RESULT_SUFFIXES, check_output

if TYPE_CHECKING:
    from fishweb.foodweb._models.web import FoodWeb

SUFFIXES = (".toml", *RESULT_SUFFIXES)
_HEADERS = {"trophic_level": "Level", "biomass": "Biomass", "pb": "PB", "qb": "QB", "ee": "EE"}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Balance(Result):
    """The mass balance of an Ecopath model. `web` is the model, and `save("web.toml")` writes its file.

    Attributes:
        groups: The main table, with a row for each group. `path` is its name in parameters and outputs.
        fleets: Each fleet's `path`, the `trophic_level` of its catch, and its `landings` and `discards`.
        losses: Who takes from each group: the `taker`, its `kind`, the yearly `flow`, and that flow's
            `share` of the group's production. A group's shares sum to its EE.
    """

    kind = "foodweb.ecopath"
    title = "Ecopath balance"

    groups: pd.DataFrame
    fleets: pd.DataFrame
    losses: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return self.groups

    @property
    def failed(self) -> bool:
        """Whether the model is unbalanced."""
        return bool((self.groups["status"] != "ok").any())

    @cached_property
    def web(self) -> "FoodWeb":
        """The model, which starts from this balance."""
        from fishweb.foodweb._models.web import from_toml

        return from_toml(self.settings["model"])

    @cached_property
    def _balanced(self) -> Balanced:
        return balance(read_inputs(file.parse(self.settings["model"])))

    def save(self, path: str | os.PathLike[str], *, command: str | None = None) -> None:
        """Write a file chosen by its suffix, as `Result.save` does. `.toml` is the model file."""
        if Path(check_output(path, SUFFIXES)).suffix.lower() == ".toml":
            self.web.save(path)
        else:
            super().save(path, command=command)

    def summary(self) -> str:
        balanced, groups = self._balanced, self.groups
        inputs, pools = balanced.inputs, len(groups) - balanced.living
        lines = [
            f"{inputs.name}: {counted(balanced.living, 'living group')}, "
            f"{counted(pools, 'pool')} of detritus "
            f"and {counted(len(self.fleets), 'fleet')}."
        ]
        columns = {header: map(amount, groups[name]) for name, header in _HEADERS.items()}
        lines.append(
            text_table({"Group": groups["group"], **columns, "Path": groups["path"]}, most_rows=MOST_GROUPS)
        )
        if len(self.fleets):
            unit = f" {inputs.biomass_unit}" * bool(inputs.biomass_unit)
            lines.append(
                f"The fleets land {amount(self.fleets['landings'].sum())} and discard "
                f"{amount(self.fleets['discards'].sum())}{unit} a year. "
                f"Their paths are {some(self.fleets['path'], 20)}."
            )
        if inputs.stanzas:
            lines.append(f"Species with stanzas: {some((one.name for one in inputs.stanzas), 20)}.")
        if (scenario := self.settings.get("scenario")) is not None:
            lines.append(f"From the Ecosim scenario {scenario!r}: {_kinds(list(inputs.parameters))}.")
        if self.failed:
            lines.append("The model is NOT balanced:")
            lines += [f"  {sentence}" for sentence in imbalances(balanced)]
        else:
            top = int(np.argmax(balanced.ee[: balanced.living]))
            lines.append(
                f"The model is balanced. The highest EE of a living group is {amount(balanced.ee[top], 3)}, "
                f"for {balanced.groups[top]}."
            )
        return "\n".join(lines)


def _kinds(paths: list[str]) -> str:
    """How many parameters of each kind are not at their default."""
    kinds = [path.split(".")[1] for path in paths]
    links = kinds.count("vulnerability")
    parts = [
        f"a vulnerability other than 2 on {counted(links, 'link')}" if links else "every vulnerability is 2"
    ]
    others = [kind for kind in dict.fromkeys(kinds) if kind != "vulnerability"]
    return "; ".join(parts + [f"{kind} for {counted(kinds.count(kind), 'group')}" for kind in others])


def described(balanced: Balanced, notices: Sequence[str], settings: dict[str, Any]) -> Balance:
    inputs, count = balanced.inputs, len(balanced.groups)
    unit = {"biomass_unit": inputs.biomass_unit} if inputs.biomass_unit else {}
    catches = balanced.landings + balanced.discards
    production = balanced.biomass * balanced.pb
    with np.errstate(divide="ignore", invalid="ignore"):
        levels = balanced.trophic_level @ catches / catches.sum(axis=0)
        losses = [
            (balanced.groups[at], name, kind, flow, flow / production[at])
            for at in range(count)
            for name, kind, flow in takers(balanced, at)
        ]
    return Balance(
        settings={**settings, "model": file.as_text({"name": inputs.name, **unit, **as_document(inputs)})},
        warnings=(*notices, *doubts(balanced)),
        groups=pd.DataFrame(
            {
                "group": balanced.groups,
                **{name: getattr(balanced, name) for name in (*_HEADERS, "m0")},
                "landings": balanced.landings.sum(axis=1),
                "discards": balanced.discards.sum(axis=1),
                "path": balanced.paths,
                "status": np.where(np.isin(range(count), balanced.unbalanced), "unbalanced", "ok"),
            }
        ),
        fleets=pd.DataFrame(
            {
                "fleet": pd.Series(balanced.fleets, dtype=str),
                "trophic_level": levels,
                "landings": balanced.landings.sum(axis=0),
                "discards": balanced.discards.sum(axis=0),
                "path": pd.Series(balanced.fleet_paths, dtype=str),
            }
        ),
        losses=pd.DataFrame(losses, columns=["group", "taker", "kind", "flow", "share"]),
    )
