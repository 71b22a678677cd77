"""Work on several threads, which Ctrl-C can always end."""

import itertools
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import closing
from contextvars import ContextVar
from typing import TypeVar

from fishweb._core.runtime import core_count

Item = TypeVar("Item")
Value = TypeVar("Value")
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)
_SECONDS_BETWEEN_CHECKS = 0.1


def check_stop() -> None:
    """End this thread's task if nobody waits for it any more. Long work calls this often."""
    stop = _stop.get()
    if stop is not None and stop.is_set():
        raise CancelledError


def as_finished(
    work: Callable[[Item], Value], items: Iterable[Item], threads: int | None = None
) -> Generator[Value, None, None]:
    """Yield `work(item)` for each item, in any order. Only a few items are taken ahead."""
    stop, items, threads = threading.Event(), iter(items), threads or core_count()
    with ThreadPoolExecutor(threads, initializer=_stop.set, initargs=(stop,)) as pool:
        running: set[Future[Value]] = set()
        try:
            while running := running | {
                pool.submit(work, item) for item in itertools.islice(items, 2 * threads - len(running))
            }:
                done, running = wait(running, _SECONDS_BETWEEN_CHECKS, FIRST_COMPLETED)
                yield from (future.result() for future in done)
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def spare_cores() -> int:
    """A thread that is already one of many has no further core to use."""
    return core_count() if _stop.get() is None else 1


def parallel_map(work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """`map` on the spare cores."""
    items = list(items)
    if min(len(items), spare_cores()) < 2:
        return [work(item) for item in items]
    with closing(as_finished(lambda at: (at, work(items[at])), range(len(items)))) as finished:
        values = dict(finished)
    return [values[at] for at in range(len(items))]


def interruptibly(work: Callable[[], Value]) -> Value:
    """Wait for work that cannot itself be stopped, such as compiling, but leave it behind on Ctrl-C."""
    future: Future[Value] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run).start()
    while not wait([future], _SECONDS_BETWEEN_CHECKS).done:
        check_stop()
    return future.result()


def compile_and_map(work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """`parallel_map` for work that compiles. The first item runs alone, so that it is compiled once."""
    first = interruptibly(lambda: [work(item) for item in items[:1]])
    return first + parallel_map(work, items[1:])
