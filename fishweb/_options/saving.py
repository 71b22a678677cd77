"""Writing a command's files so that no finished work is lost."""

import os
import secrets
import shlex
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import typer

from fishweb._core.errors import FishwebError, reason
from fishweb._core.interrupt import on_interrupt, uninterrupted
from fishweb._core.progress import clock

if TYPE_CHECKING:
    from fishweb._result import Result

Writers = Mapping[Path, Callable[[Path], object]]
_DRAWN = (".png", ".pdf", ".svg", ".html")


class Saving:
    """The files of one command, and what is to be said of them."""

    def __init__(self, result: "Result | None", news: TextIO) -> None:
        self._unsaved, self._news = result, news
        self._whole: Path | None = None
        self._written: list[str] = []
        self._warnings: dict[tuple[str, int], str] = {}
        self._rescue: list[str] = []
        self.errors: list[str] = []

    def write(self, writers: Writers) -> None:
        """Data first and whatever happens, since figures can be drawn from them again."""
        data = [path for path in writers if path.suffix.lower() not in _DRAWN]
        with uninterrupted():
            for path in sorted(data, key=lambda path: path.suffix.lower() != ".nc"):
                self._write(path, writers[path])
            self.rescue()
        for path in (path for path in writers if path not in data):
            self._write(path, writers[path])
        self.rescue()

    def _write(self, path: Path, writer: Callable[[Path], object]) -> None:
        verb = "Replaced" if os.path.exists(path) else "Wrote"
        with warnings.catch_warnings(record=True) as caught:
            try:
                writer(path)
            except FishwebError as error:
                self.errors.append(str(error) if str(path) in str(error) else f"{path}: {error}")
            except Exception as error:
                self.errors.append(f"Could not write {path} ({reason(error)}).")
            else:
                self._written.append(f"{verb} {path}")
                self._whole = path if path.suffix.lower() == ".nc" else self._whole
        for warning in caught:  # Every figure would repeat it.
            self._warnings.setdefault((warning.filename, warning.lineno), f"Warning: {warning.message}")

    def rescue(self) -> None:
        """After an error, see that the whole result is in a file somewhere."""
        if not self.errors or self._unsaved is None:
            return
        with uninterrupted():
            whole, self._unsaved = self._whole or _rescue_copy(self._unsaved), None
            if whole is None:
                self._rescue = ["No rescue copy could be written either. Free some space, and run it again."]
                return
            self._rescue = [f"{'The whole result' if self._whole else 'A rescue copy'} is in {whole}"]
            if whole.suffix.lower() == ".nc":
                self._rescue += [f"Write any output from it with: fishweb show {_quoted(whole)} -o FILE"]

    def report(self) -> None:
        with clock.hidden():
            for line in self._warnings.values():
                print(line, file=sys.stderr)
            for line in self._written:
                print(line, file=self._news)
            for line in (*(f"Error: {error}" for error in self.errors), *self._rescue):
                print(line, file=sys.stderr)


@contextmanager
def saved(writers: Writers, *, result: "Result | None" = None, news: TextIO | None = None) -> Iterator[None]:
    """Write every file that can be written, let the block print, and then say what became of each file.

    If a file or the block fails, `result` is rescued and the command exits with status 1.
    """
    saving = Saving(result, news or sys.stderr)
    with on_interrupt(saving.report):
        saving.write(writers)
        try:
            with clock.hidden():
                yield
        except Exception as error:
            saving.errors.append(f"Could not put the result into words ({reason(error)}).")
            saving.rescue()
    saving.report()
    if saving.errors:
        raise typer.Exit(1)


def _rescue_copy(result: "Result") -> Path | None:
    name = f"fishweb-rescued-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"
    for suffix in (".nc", ".json"):
        for folder in (Path.cwd, Path.home, tempfile.gettempdir):
            with suppress(Exception):
                path = Path(folder(), name + suffix)
                result.save(path)
                return path
    return None


def _quoted(path: Path) -> str:
    return f'"{path}"' if os.name == "nt" else shlex.quote(str(path))
