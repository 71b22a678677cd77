"""Blocks on dask.distributed, which comes with the `cluster` extra."""

import itertools
from collections.abc import Callable, Generator, Iterator
from types import ModuleType
from typing import Any

from fishweb import __version__
from fishweb._core.errors import ComputationError, FishwebError, InputError, reason


def _distributed() -> ModuleType:
    try:
        import distributed
    except ImportError:
        raise InputError(
            'A cluster needs the `cluster` extra. In the fishweb checkout, run: pip install ".[cluster]"'
        ) from None
    return distributed


def connect(address: str) -> Any:
    """A client of the scheduler at an address."""
    distributed = _distributed()
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a dask scheduler at {address} ({error}). Start one, and give it as tcp://HOST:PORT."
        ) from None


def check_client(client: Any) -> None:
    if not isinstance(client, _distributed().Client):
        raise InputError(f"client is a {type(client).__name__}; give a dask.distributed.Client.")


def _on_worker(version: str, work: Callable[[Any], Any], points: range, given: Any) -> tuple[range, Any]:
    if __version__ != version:
        raise ComputationError(f"A worker has fishweb {__version__}, not {version}. Install the same.")
    return points, work(given)


def run(
    client: Any, work: Callable[[Any], Any], tasks: Iterator[tuple[range, Any]]
) -> Generator[Any, None, None]:
    """Yield finished blocks. Dask runs a lost worker's blocks again, and waits while there are no workers."""
    distributed = _distributed()
    finished = distributed.as_completed(loop=client.loop)
    running: dict[str, Any] = {}

    def top_up() -> None:
        # Asked anew each time, since a queue's workers come and go.
        wanted = 2 * sum(client.nthreads().values()) + 8
        for task in itertools.islice(tasks, max(wanted - len(running), 0)):
            future = client.submit(_on_worker, __version__, work, *task, pure=False)
            running[future.key] = future
            finished.add(future)

    try:
        top_up()
        for batch in finished.batches():
            for future in batch:
                yield running.pop(future.key).result()
            top_up()
    except FishwebError:
        raise
    except Exception as error:
        raise ComputationError(
            f"The cluster failed ({reason(error)}). Check that the scheduler and every worker run and have "
            f"fishweb {__version__} installed; with a checkpoint, the same command resumes."
        ) from error
    finally:
        for future in running.values():
            future.release()
