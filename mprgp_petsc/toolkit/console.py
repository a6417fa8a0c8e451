"""What a person sees: lines and warnings from rank 0, and a progress line on a terminal."""

import logging
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

_REFRESH_SECONDS = 0.5
_LOG = logging.getLogger("mprgp_petsc")


def write_line(text: str) -> None:
    """Print, even where the locale lacks some of the characters, or the reader has left."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:  # as after `| head`; the run still has files to write
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def announce(warnings: Iterable[str], comm: MPI.Comm) -> None:
    """Log each sentence on rank 0. Unless the program has set up logging, that prints it."""
    for sentence in warnings if comm.rank == 0 else ():
        _LOG.warning("warning: %s", sentence)


class Console:
    def __init__(self, comm: MPI.Comm) -> None:
        self._speaks = comm.rank == 0
        self._shows_progress = self._speaks and _on_terminal(launched=comm.size > 1)
        self._next_refresh = time.monotonic() + 2 * _REFRESH_SECONDS
        self._progress_shown = False

    def say(self, text: str) -> None:
        if self._speaks:
            self.clear()
            write_line(text)

    def progress(self, text: str) -> None:
        """Replace the progress line. Not collective, and cheap enough for every iteration."""
        if self._shows_progress and time.monotonic() >= self._next_refresh:
            self._next_refresh = time.monotonic() + _REFRESH_SECONDS
            self._progress_shown = True
            print(f"\x1b[K{text[:79]}\r", end="", file=sys.stderr, flush=True)

    @contextmanager
    def showing_warnings(self, program: str) -> Iterator[None]:
        """Within the block, what is announced goes to stderr, once however often it comes."""
        shown: set[str] = set()

        def show(record: logging.LogRecord) -> bool:
            if (text := record.getMessage()) not in shown:
                shown.add(text)
                self.clear()
                print(f"{program}: {text}", file=sys.stderr, flush=True)
            return False  # no handler is to print it again

        _LOG.addFilter(show)
        try:
            yield
        finally:
            _LOG.removeFilter(show)

    def clear(self) -> None:
        if self._progress_shown:
            self._progress_shown = False
            print("\x1b[K", end="", file=sys.stderr, flush=True)


def _on_terminal(launched: bool) -> bool:
    if not launched:
        return sys.stderr.isatty()
    try:  # a rank writes into a pipe; what counts is where the launcher writes
        return os.readlink(f"/proc/{os.getppid()}/fd/2").startswith(("/dev/pts", "/dev/tty"))
    except OSError:
        return False
