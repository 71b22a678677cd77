"""One progress display for every long job, on standard error."""

import heapq
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from fishweb._core.interrupt import on_interrupt
from fishweb._core.text import counted

Advance = Callable[[float], None]
_SECONDS_BETWEEN_LINES = 10.0
_SECONDS_BETWEEN_TICKS = 2.0
_LONG_SECONDS = 3600.0  # A job with more than this still to run says so.
_SECONDS_TO_MEASURE = 5.0
_PAUSES, _LONGEST_PAUSE = 3, 60.0
_part: ContextVar[Advance | None] = ContextVar("part", default=None)


@contextmanager
def progress_bar(
    description: str, total: int, *, show: bool = True, done: int = 0, advice: str = ""
) -> Iterator[Advance]:
    """Yield a thread-safe function that records finished units of work.

    A terminal gets a bar. A log file or notebook gets a plain line every ten seconds. Both get one notice if
    the job will take hours, which ends with `advice` on making it smaller or resumable. `done` units were
    finished by an earlier run.
    """
    if not show:
        yield lambda units: None
        return
    forecast, lock = _Forecast(description, total - done, advice), threading.Lock()
    with (_bar if sys.stderr.isatty() else _plain_lines)(description, total, done) as display:

        def advance(units: float) -> None:
            with lock:
                forecast.advance(units)
                display(units)

        yield advance


@contextmanager
def in_parts(units: float, advance: Advance | None = None) -> Iterator[None]:
    """Count the block as `units` of work, bit by bit as the code in it calls `partly_done`.

    Without `advance`, the units are a share of the enclosing block.
    """
    report, left = advance or _part.get() or (lambda units: None), 1.0

    def part(share: float) -> None:
        nonlocal left
        share = min(share, left)
        left -= share
        report(share * units)

    token = _part.set(part)
    try:
        yield
        part(left)
    finally:
        _part.reset(token)


def partly_done(share: float) -> None:
    """Record a further share of this thread's `in_parts` block, if it is in one."""
    if report := _part.get():
        report(share)


class _Forecast:
    """Says once that a job is long. Compiling must not count as work, so the clock starts when the first
    unit ends, and the few longest pauses after that are left out."""

    def __init__(self, description: str, left: float, advice: str) -> None:
        self._description, self._left, self._advice = description, left, advice
        self._last: float | None = None
        self._units = self._seconds = 0.0
        self._pauses: list[tuple[float, float]] = []
        self._said = False

    def advance(self, units: float) -> None:
        last, self._last = self._last, time.monotonic()
        self._left -= units
        if last is None or self._said:
            return
        pause = self._last - last
        # Of a step that outlasts any compiling, the rest is work.
        share = min(1.0, _LONGEST_PAUSE / pause) if pause else 1.0
        self._pauses = heapq.nlargest(_PAUSES, [*self._pauses, (share * pause, share * units)])
        self._seconds, self._units = self._seconds + pause, self._units + units
        seconds = self._seconds - sum(seconds for seconds, _ in self._pauses)
        units = self._units - sum(units for _, units in self._pauses)
        if seconds >= _SECONDS_TO_MEASURE and self._left * seconds > _LONG_SECONDS * units > 0:
            self._said = True
            needed = _duration(self._left * seconds / units)
            notice(f"{self._description} will take about {needed} more at this pace. {self._advice}".rstrip())


def notice_if_long(description: str, seconds: float, advice: str) -> None:
    """For a job whose work cannot be counted as it goes, and so has only a rough estimate."""
    if seconds > _LONG_SECONDS:
        notice(f"{description} may take something like {_duration(seconds)}. {advice}")


def _duration(seconds: float) -> str:
    hours = seconds / 3600
    return counted(round(hours / 24), "day") if hours > 72 else counted(max(1, round(hours)), "hour")


@contextmanager
def _bar(description: str, total: int, done: float) -> Iterator[Advance]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, redirect_stdout=False)

    def restore_cursor() -> None:
        if console.legacy_windows:
            console.show_cursor()
        elif console.is_interactive:
            os.write(2, b"\r\x1b[2K\x1b[?25h")  # Not through Rich, whose locks the stopped code may hold.

    with clock.hidden(), on_interrupt(restore_cursor), bar:
        task = bar.add_task(escape(description), total=total, completed=int(done))
        yield lambda units: bar.advance(task, units)


@contextmanager
def _plain_lines(description: str, total: int, done: float) -> Iterator[Advance]:
    last_line = time.monotonic()

    def advance(units: float) -> None:
        nonlocal done, last_line
        done += units
        if time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            print(f"{description}: {done / max(total, 1):.0%}", file=sys.stderr, flush=True)

    yield advance


class _Clock:
    """Shows a terminal that a command is alive while it reads or compiles, which no bar can measure."""

    def __init__(self) -> None:
        self._lock = threading.RLock()  # Ctrl-C may arrive in the thread that holds it.
        self._hiding = self._width = 0

    @contextmanager
    def running(self) -> Iterator[None]:
        stop, began = threading.Event(), time.monotonic()

        def tick() -> None:
            while not stop.wait(_SECONDS_BETWEEN_TICKS):
                with self._lock:
                    if not self._hiding and not stop.is_set():
                        self._width = sys.stderr.write(f"\rWorking: {time.monotonic() - began:.0f} s")
                        sys.stderr.flush()

        if sys.stderr.isatty():
            threading.Thread(target=tick, daemon=True).start()

        def end() -> None:
            with self.hidden():
                stop.set()

        try:
            with on_interrupt(end):
                yield
        finally:
            end()

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Clear the line, and keep it clear for other output."""
        with self._lock:
            self._hiding += 1
            if self._width:
                print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
                self._width = 0
        try:
            yield
        finally:
            with self._lock:
                self._hiding -= 1


clock = _Clock()


def notice(text: str) -> None:
    with clock.hidden():
        print(f"Notice: {text}", file=sys.stderr)
