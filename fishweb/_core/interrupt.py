"""Ctrl-C in a command ends the process at once, but never in the middle of a file.

Raising KeyboardInterrupt would not do: it waits for native code to return, libraries catch it, and Python
crashes if it shuts down while a compiler is at work. In a user's own program nothing here has any effect.
"""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

INTERRUPTED = 130
_SECONDS_TO_TIDY = 1.0
_SECONDS_OF_ECHO = 0.5  # Wrappers such as `uv run` pass on a signal that the terminal has already delivered.

_lock = threading.RLock()
_pressed = False
_writers = 0
_tidying: list[Callable[[], object]] = []


def exit_on_ctrl_c() -> None:
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        return  # As for a job in the background.
    signal.signal(signal.SIGINT, lambda *_: _stop())
    inherited = _descendants()  # Such as the tee of `fishweb ... > >(tee log)`.
    _tidying.append(lambda: _terminate(_descendants(inherited)))
    # That handler waits for the main thread. The byte that Python writes here does not.
    reading, writing = os.pipe()
    if os.name == "posix":
        os.set_blocking(writing, False)
        os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))
    signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(reading,), daemon=True).start()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C takes effect at the end of this block, unless it is pressed again."""
    global _writers
    with _lock:
        _writers += 1
    try:
        yield
    finally:
        with _lock:
            _writers -= 1
            if _pressed:
                _stop()


@contextmanager
def on_interrupt(tidy: Callable[[], object]) -> Iterator[None]:
    """Call `tidy`, from any thread, if Ctrl-C ends the process in this block. No `finally` runs then."""
    _tidying.append(tidy)
    try:
        yield
    finally:
        _tidying.remove(tidy)


def _watch(signals: int) -> None:
    def await_ctrl_c() -> None:
        while os.read(signals, 1) != bytes([signal.SIGINT]):
            pass

    await_ctrl_c()
    _stop()
    first = time.monotonic()
    threading.Timer(_SECONDS_OF_ECHO, _explain_the_wait).start()
    while time.monotonic() - first < _SECONDS_OF_ECHO:
        await_ctrl_c()
    with _lock:
        _exit()


def _explain_the_wait() -> None:
    print("\nSaving the finished work first. Press Ctrl-C again to give it up.", file=sys.stderr, flush=True)


def _stop() -> None:
    global _pressed
    with _lock:
        _pressed = True
        if not _writers:
            _exit()


def _exit() -> None:
    try:
        # Tidying can block, as on a full pipe. `threading` is not safe inside a signal handler.
        _thread.start_new_thread(lambda: (time.sleep(_SECONDS_TO_TIDY), os._exit(INTERRUPTED)), ())
        for tidy in _tidying[:]:
            with suppress(Exception):
                tidy()
    finally:
        os._exit(INTERRUPTED)


def _descendants(spared: Container[int] = ()) -> set[int]:
    """Only Linux lists them. Elsewhere, the terminal sends them Ctrl-C itself."""
    if sys.platform != "linux":
        return set()
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return set()  # As is usual, which spares the search.
    parents = {}
    for process in map(int, filter(str.isdecimal, os.listdir("/proc"))):
        with suppress(OSError, IndexError):
            parents[process] = int(Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()[1])
    found, generation = set(), {os.getpid()}
    while generation := {
        one for one, parent in parents.items() if parent in generation and one not in spared
    }:
        found |= generation
    return found


def _terminate(processes: set[int]) -> None:
    for process in processes:
        with suppress(OSError):
            os.kill(process, signal.SIGTERM)
