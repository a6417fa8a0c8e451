"""What a person sees: lines from rank 0, and a progress line on a terminal."""

import os
import sys
import time

from mpi4py import MPI

_REFRESH_SECONDS = 0.5


def write_line(text: str) -> None:
    """Print, even where the locale lacks some of the characters, or the reader has left."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:  # as after `| head`; the run still has files to write
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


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
