"""What every analysis returns: an immutable record that prints, plots, saves and reopens."""

import dataclasses
import importlib
import os
from abc import ABC, abstractmethod
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd
import xarray as xr

from fishweb._core.errors import InputError
from fishweb.io._files import check_output, replacing
from fishweb.io._json import write_json
from fishweb.io._store import read_netcdf, write_netcdf
from fishweb.io._write import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PACKAGES = ("foodweb", "surplus", "mar", "age", "decline")
_CLASSES: dict[str, type["Result"]] = {}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(ABC):
    """The result of an analysis.

    Attributes:
        settings: The options, model and seed that produced it.
        warnings: What a reader must know before quoting it, in plain words.
    """

    kind: ClassVar[str]
    title: ClassVar[str]

    settings: dict[str, Any]
    warnings: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        if "kind" in cls.__dict__:
            _CLASSES[cls.kind] = cls

    @property
    @abstractmethod
    def table(self) -> pd.DataFrame:
        """The main table, which a `.csv` output holds."""

    @abstractmethod
    def summary(self) -> str:
        """The finding in plain words."""

    @property
    def failed(self) -> bool:
        """Whether some part of the computation failed. `warnings` says which."""
        return False

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table by name, the main one first."""
        main = self.table
        frames = {name: part for name, part in self._parts().items() if isinstance(part, pd.DataFrame)}
        if not any(frame is main for frame in frames.values()):
            return {"table": main, **frames}
        return dict(sorted(frames.items(), key=lambda item: item[1] is not main))

    def figures(self) -> tuple[str, ...]:
        """The names that `plot` accepts, the main figure first."""
        return _report().figure_names(self)

    def plot(self, figure: str | None = None, **options: Any) -> "Figure":
        """Draw the main figure, or the one named, and return it as a Matplotlib figure."""
        return _report().draw(self, figure, **options)

    def save(self, path: str | os.PathLike[str], *, command: str | None = None) -> None:
        """Write a file chosen by its suffix, replacing any earlier one atomically.

        `.csv` holds the main table, `.nc` and `.json` everything, `.png`, `.pdf` and `.svg` the
        main figure and `.html` a report, which quotes `command` as the way to reproduce it.
        """
        target = check_output(path)
        suffix = target.suffix.lower()
        with replacing(target) as draft:
            if suffix == ".csv":
                write_csv(self.table, draft)
            elif suffix == ".nc":
                write_netcdf(self.kind, self._parts(), draft)
            elif suffix == ".json":
                write_json(self.kind, self._described(), draft)
            elif suffix == ".html":
                draft.write_text(_report().page(self, command=command), encoding="utf-8", errors="replace")
            else:
                _report().write_figure(self.plot(), draft)

    def _parts(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _described(self) -> dict[str, Any]:
        """The parts, for a reader who has no fishweb to work out the summary and the main table."""
        parts = self._parts()
        frames = [part for part in parts.values() if isinstance(part, pd.DataFrame)]
        # The table of a grid would only repeat its data.
        gridded = isinstance(parts.get("data"), xr.Dataset) and all(part is not self.table for part in frames)
        return {"summary": self.summary(), **({} if gridded else {"table": self.table}), **parts}

    def _as_returned(self) -> Any:
        """The object that the door hands to users, which `load` must give back."""
        return self

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        return _report().fragment(self)


def _report() -> ModuleType:
    # Reports sit above results in the import order, so they are looked up only when asked for.
    return importlib.import_module("fishweb.report")


def load(path: str | os.PathLike[str]) -> Any:
    """Reopen a saved `.nc` result as the object that wrote it."""
    return read_result(path)._as_returned()


def read_result(path: str | os.PathLike[str]) -> Result:
    kind, parts = read_netcdf(Path(path).expanduser())
    package = kind.partition(".")[0]
    if package in _PACKAGES:
        exports = importlib.import_module(f"fishweb.{package}")
        for name in exports.__all__:
            getattr(exports, name)  # A lazily loaded class registers its kind on first use.
    if kind not in _CLASSES:
        raise InputError(
            f"{path} holds a result of kind {kind!r}, which this release lacks. Upgrade fishweb."
        )
    fields = dataclasses.fields(_CLASSES[kind])
    if unknown := parts.keys() - {field.name for field in fields}:
        raise InputError(
            f"{path} holds {', '.join(sorted(unknown))}, which this release's {kind} result lacks. "
            "Upgrade fishweb."
        )
    try:
        return _CLASSES[kind](**parts)
    except TypeError as error:
        raise InputError(f"{path} is not a whole {kind} result ({error}). Save it again.") from None
