"""Ending every rank, with one message, when something goes wrong on any of them."""

import math
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any, NoReturn

from mpi4py import MPI
from petsc4py import PETSc

from .checkpoint import Stopped
from .errors import InputError

_PATIENCE_SECONDS = 3.0


class ExitStatus(IntEnum):
    CONVERGED = 0
    NOT_CONVERGED = 1
    BAD_INPUT = 2
    FAULT = 3
    STOPPED = 75  # EX_TEMPFAIL: the state is saved, so run it again
    INTERRUPTED = 130


@contextmanager
def handling(handler: Callable[[], None], *signals: signal.Signals) -> Iterator[None]:
    """Within the block these signals call `handler`, in place of what PETSc installed."""
    if threading.current_thread() is not threading.main_thread():
        signals = ()
    previous = {number: signal.signal(number, lambda *_: handler()) for number in signals}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, signal.SIG_DFL if earlier is None else earlier)


def guarded(program: str, comm: MPI.Comm, work: Callable[[], int]) -> int:
    """The exit status of `work`. If it fails on some ranks only, the whole job is aborted."""
    failures = comm.Dup()  # apart from whatever collective call the other ranks are in
    try:
        with (
            handling(_interrupt, signal.SIGINT, signal.SIGTERM),
            handling(lambda: None, signal.SIGPIPE),
        ):
            return work()
    except (Exception, KeyboardInterrupt, Stopped) as error:
        status, message = _explain(error)
        PETSc.Options().setValue("options_left", False)  # it would list those not reached
        if not _all_failed(failures):
            _complain(f"{program}: rank {comm.rank}: {message}")
            _abort(comm, status)
        if comm.rank == 0:
            _complain(f"{program}: {message}")
            if status == ExitStatus.INTERRUPTED and comm.size > 1:
                _abort(comm, status)  # the ranks stopped at different places, so PETSc may not end
        failures.Barrier()  # the launcher kills the rest as soon as one rank exits
        return status
    finally:
        failures.Free()


def _abort(comm: MPI.Comm, status: int) -> NoReturn:
    time.sleep(0.2)  # or the launcher may end the job before it has passed the message on
    comm.Abort(status)
    os._exit(status)  # MPICH returns while its launcher ends the job


def _interrupt() -> None:
    raise KeyboardInterrupt


def _all_failed(failures: MPI.Comm) -> bool:
    # Higher ranks wait longer, so that the lowest one that failed is alone in speaking.
    deadline = time.monotonic() + _PATIENCE_SECONDS + 0.5 * math.log2(1 + failures.rank)
    arrival = failures.Ibarrier()
    while not arrival.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True


def _explain(error: Any) -> tuple[int, str]:
    while isinstance(error, PETSc.Error) and error.__cause__:  # raised inside a callback
        error = error.__cause__
    if isinstance(error, Stopped):
        return ExitStatus.STOPPED, str(error)
    if isinstance(error, KeyboardInterrupt):
        return ExitStatus.INTERRUPTED, "interrupted"
    if isinstance(error, InputError):
        return ExitStatus.BAD_INPUT, f"error: {error}"
    if os.environ.get("MPRGP_TRACEBACK"):
        return ExitStatus.FAULT, "".join(traceback.format_exception(error))
    if isinstance(error, MemoryError):
        return ExitStatus.FAULT, f"error: out of memory. {error}"
    if isinstance(error, OSError):
        return ExitStatus.FAULT, f"error: {error}"
    kind = type(error).__name__
    return ExitStatus.FAULT, f"error: {kind}: {error} (MPRGP_TRACEBACK=1 shows where)"


def _complain(message: str) -> None:
    sys.stdout.flush()
    print(message, file=sys.stderr, flush=True)
