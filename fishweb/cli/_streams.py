"""Standard output and error that cannot fail, whatever their code page and whoever reads them."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any

# A reader such as `head` has seen enough. Windows reports that as EINVAL.
_READER_LEFT = (errno.EPIPE, errno.EINVAL)


class _Forgiving:
    def __init__(self, stream: Any) -> None:
        self._stream, self._closed = stream, stream is None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def isatty(self) -> bool:
        return not self._closed and self._stream.isatty()

    def write(self, text: str) -> int:
        if not self._closed:
            with self._guarded():
                try:
                    self._stream.write(text)
                except UnicodeEncodeError:
                    encoding = self._stream.encoding
                    self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
                self._stream.flush()  # Ctrl-C leaves no time for it.
        return len(text)

    def flush(self) -> None:
        """Every write is flushed."""

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            self._closed = True
            # Else Python would try the unwritten text again as it exits, and change the exit status.
            with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if isinstance(error, OSError) and error.errno not in _READER_LEFT:
                print(f"Warning: Could not print: {error.strerror}.", file=sys.stderr)


@contextmanager
def forgiving_streams() -> Iterator[None]:
    output: Any = _Forgiving(sys.stdout)
    errors: Any = _Forgiving(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        yield
