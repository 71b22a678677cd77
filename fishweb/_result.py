"""What every analysis returns: an immutable record that prints, plots, saves and reopens."""

import dataclasses
import importlib
import io
import os
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import pandas as pd
import xarray as xr

from fishweb._core.errors import InputError, reason, unknown_name
from fishweb.io._files import FIGURE_SUFFIXES, check_output, replacing, write_bytes
from fishweb.io._json import write_json
from fishweb.io._store import read_netcdf, write_netcdf
from fishweb.io._table import readings
from fishweb.io._write import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHODS = ("foodweb", "surplus", "mar", "age", "decline")
_SUBCLASSES: dict[str, type["Result"]] = {}  # So that a user's own kind of result reopens too.
Drawings = dict[str, Callable[..., "Figure"]]


class Kind(NamedTuple):
    """A row of a method's `_kinds.KINDS`. Each entry is a `module:name` in it, loaded when needed."""

    result: str
    figures: str  # Gives a result's `Drawings`, the main figure first.
    explorer: str | None = None  # Gives the markup and scripts of an interactive section of its report.


def _registered(kind: str, entry: str) -> Any:
    method = kind.partition(".")[0]
    kinds = importlib.import_module(f"fishweb.{method}._kinds").KINDS if method in _METHODS else {}
    name = getattr(kinds.get(kind), entry, None)
    return name and pkgutil.resolve_name(f"fishweb.{method}.{name}")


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
            _SUBCLASSES[cls.kind] = cls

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
        return tuple(self._drawings())

    def plot(self, figure: str | None = None, **options: Any) -> "Figure":
        """Draw the main figure, or the one named, and return it as a Matplotlib figure."""
        from fishweb._plot.style import drawn

        drawings = self._drawings()
        if figure is not None and figure not in drawings:
            raise unknown_name("figure", figure, drawings)
        return drawn(partial(drawings[figure or next(iter(drawings))], self, **options))

    def save(self, path: str | os.PathLike[str], *, command: str | None = None) -> None:
        """Write a file chosen by its suffix, replacing any earlier one atomically.

        `.csv` holds the main table, `.nc` and `.json` everything, `.png`, `.pdf` and `.svg` the
        main figure and `.html` a report, which quotes `command` as the way to reproduce it.
        """
        target = check_output(path)
        suffix = target.suffix.lower()
        if suffix in FIGURE_SUFFIXES:
            from fishweb._plot.style import as_image

            write_bytes(target, as_image(self.plot(), suffix))
        elif suffix == ".html":
            write_bytes(target, self._page(command).encode("utf-8", errors="replace"))
        else:
            with replacing(target) as draft:
                if suffix == ".csv":
                    write_csv(self.table, draft)
                elif suffix == ".nc":
                    self._write_netcdf(draft)
                else:
                    write_json(self.kind, self._described(), draft)

    def _write_netcdf(self, path: Path) -> None:
        """By way of memory, because HDF5 crashes the process if the disk fills while it writes."""
        if tuple(map(int, xr.__version__.split(".")[:2])) < (2025, 9):  # These can write only to a path.
            return write_netcdf(self.kind, self._parts(), path)
        content: Any = io.BytesIO()
        write_netcdf(self.kind, self._parts(), content)
        path.write_bytes(content.getbuffer())

    def _summary_for_files(self) -> str:
        """A fault in the wording must not cost the numbers."""
        try:
            return self.summary()
        except Exception as error:
            return f"Could not put the result into words ({reason(error)})."

    def _drawings(self) -> Drawings:
        return _registered(self.kind, "figures")(self)

    def _page(self, command: str | None = None) -> str:
        from fishweb._plot.page import Report, page

        explorer = _registered(self.kind, "explorer")
        report = Report(
            title=self.title,
            summary=self._summary_for_files(),
            failed=self.failed,
            warnings=self.warnings,
            figures={name: partial(self.plot, name) for name in self.figures()},
            tables=self.tables(),
            settings=self.settings,
            command=command,
            explorer=explorer(self) if explorer else ("", []),
        )
        return page(report)

    def _parts(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _described(self) -> dict[str, Any]:
        """The parts, for a reader who has no fishweb to work out the summary and the main table."""
        parts = self._parts()
        frames = [part for part in parts.values() if isinstance(part, pd.DataFrame)]
        # The table of a grid would only repeat its data.
        gridded = isinstance(parts.get("data"), xr.Dataset) and all(part is not self.table for part in frames)
        return {"summary": self._summary_for_files(), **({} if gridded else {"table": self.table}), **parts}

    def _as_returned(self) -> Any:
        """The object that the analysis hands to users, which `load` must give back."""
        return self

    def _readings(self) -> list[str]:
        """For each table that was read, the columns that were used and those that were left."""
        return readings(self.settings)

    def __repr__(self) -> str:
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join([self.summary(), *self._readings(), *warnings])

    def _repr_html_(self) -> str:
        from fishweb._plot.notebook import fragment

        return fragment(self.title, self.summary(), self.warnings, self.table)


def load(path: str | os.PathLike[str]) -> Any:
    """Reopen a saved `.nc` result as the object that wrote it."""
    if Path(path).suffix.lower() == ".toml":
        raise InputError(f"{path} is not a saved result. Open a model file with fishweb.foodweb.load.")
    return read_result(path)._as_returned()


def read_result(path: str | os.PathLike[str]) -> Result:
    kind, parts = read_netcdf(Path(path).expanduser())
    result = _registered(kind, "result") or _SUBCLASSES.get(kind)
    if result is None:
        raise InputError(
            f"{path} holds a result of kind {kind!r}, which this release lacks. Upgrade fishweb."
        )
    fields = dataclasses.fields(result)
    if unknown := parts.keys() - {field.name for field in fields}:
        raise InputError(
            f"{path} holds {', '.join(sorted(unknown))}, which this release's {kind} result lacks. "
            "Upgrade fishweb."
        )
    try:
        return result(**parts)
    except TypeError as error:
        raise InputError(f"{path} is not a whole {kind} result ({error}). Save it again.") from None
