"""Starts MPI and PETSc. Imported before anything else, NumPy included."""

import ctypes
import itertools
import os
import sys

from .toolkit.errors import InputError
from .toolkit.options_file import HELP_FLAGS, expanded, startup_errors

_RANKS_ON_NODE = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "SLURM_STEP_NUM_TASKS")
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MPI_VARIABLES = (b"OMPI_", b"OPAL_", b"ORTE_", b"PMI_", b"PMIX_", b"PRTE_")


def _use_one_blas_thread_per_rank() -> None:
    shares_node = any(os.environ.get(name, "1") != "1" for name in _RANKS_ON_NODE)
    if not shares_node or any(name in os.environ for name in _THREAD_COUNTS):
        return
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
    if "numpy" in sys.modules:  # its BLAS has read the environment already
        try:
            from threadpoolctl import threadpool_limits
        except ImportError:
            return
        threadpool_limits(1)


def _arguments_for_petsc() -> list[str]:
    """The command line, less what PETSc would answer with pages of its own."""
    program = sys.executable  # sys.argv[0] may be -m or -c, which PETSc would take for an option
    words = sys.argv[1:]
    try:
        words = expanded(words)
    except InputError as error:
        if not isinstance(error.__cause__, ImportError):  # without PyYAML, PETSc reads the files
            startup_errors.append(error)
            return [program]
    words = [program, *(word for word in words if word not in HELP_FLAGS)]
    return [word.encode(errors="replace").decode() for word in words]


def _restore_environment() -> None:
    """Undo what MPI set behind the back of `os.environ`.

    A child `mpiexec` would inherit it, take itself for a part of this job, and fail in silence.
    """
    entries = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    present = list(itertools.takewhile(bool, (entries[k] for k in itertools.count())))
    for name, _, value in (entry.partition(b"=") for entry in present):
        if name.startswith(_MPI_VARIABLES) and value != os.environb.get(name):
            os.unsetenv(name)
            if name in os.environb:
                os.putenv(name, os.environb[name])


def _start() -> None:
    _use_one_blas_thread_per_rank()
    if threads := os.environ.get("OMP_NUM_THREADS"):  # CHOLMOD asks for four threads regardless
        os.environ.setdefault("OMP_THREAD_LIMIT", threads.partition(",")[0])
    import mpi4py.MPI  # some builds of petsc4py need MPI loaded first
    import petsc4py

    if "petsc4py.PETSc" not in sys.modules:
        petsc4py.init(_arguments_for_petsc())
    if mpi4py.MPI.COMM_WORLD.size == 1:
        _restore_environment()


_start()
