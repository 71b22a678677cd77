"""One progress display for every long job, on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], None]
_SECONDS_BETWEEN_LINES = 10.0
_SECONDS_BETWEEN_TICKS = 2.0


@contextmanager
def progress_bar(description: str, total: int, *, show: bool = True) -> Iterator[Advance]:
    """Yield a thread-safe function that records finished units of work.

    A terminal gets a bar. A log file or notebook gets a plain line every ten seconds.
    """
    if not show:
        yield lambda done: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        with clock.hidden(), bar:
            task = bar.add_task(escape(description), total=total)
            yield lambda done: bar.advance(task, done)
    else:
        yield _plain_lines(description, total)


def _plain_lines(description: str, total: int) -> Advance:
    lock = threading.Lock()
    finished, last_line = 0, time.monotonic()

    def advance(done: int) -> None:
        nonlocal finished, last_line
        with lock:
            finished += done
            if time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES:
                last_line = time.monotonic()
                print(f"{description}: {finished / max(total, 1):.0%}", file=sys.stderr, flush=True)

    return advance


class _Clock:
    """Shows a terminal that a command is alive while it reads or compiles, which no bar can measure."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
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
        try:
            yield
        finally:
            with self.hidden():
                stop.set()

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
