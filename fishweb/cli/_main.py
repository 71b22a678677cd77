"""The process that runs one command."""

import gc
import os
import sys

from fishweb._core.interrupt import INTERRUPTED, exit_on_ctrl_c


def main() -> None:
    exit_on_ctrl_c()  # Before the imports, which take long enough to be interrupted.
    gc.set_threshold(200_000)  # Importing and tracing make many objects and little garbage.
    from fishweb._core.cache import cache_compiled_code
    from fishweb._core.runtime import when_jax_loads
    from fishweb.cli._app import run

    when_jax_loads(cache_compiled_code)
    status = run(sys.argv[1:])
    if status == INTERRUPTED:
        os._exit(status)  # A compiler may still be at work on another thread, and Python would wait for it.
    gc.freeze()  # Else Python searches all those objects for garbage once more as it exits.
    sys.exit(status)
