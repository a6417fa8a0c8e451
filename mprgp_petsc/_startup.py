"""Starts MPI and PETSc. Imported before anything else, NumPy included."""

import os
import sys

from .toolkit.errors import InputError
from .toolkit.options_file import expanded, startup_errors

_RANKS_ON_NODE = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "SLURM_STEP_NUM_TASKS")
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
HELP_FLAGS = ("-h", "-help", "--help")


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
    try:
        words = [program, *(word for word in expanded(sys.argv[1:]) if word not in HELP_FLAGS)]
    except InputError as error:
        startup_errors.append(error)
        return [program]
    return [word.encode(errors="replace").decode() for word in words]


def _start() -> None:
    _use_one_blas_thread_per_rank()
    if threads := os.environ.get("OMP_NUM_THREADS"):  # CHOLMOD asks for four threads regardless
        os.environ.setdefault("OMP_THREAD_LIMIT", threads.partition(",")[0])
    import mpi4py.MPI  # noqa: F401  (some builds of petsc4py need MPI loaded first)
    import petsc4py

    if "petsc4py.PETSc" not in sys.modules:
        petsc4py.init(_arguments_for_petsc())


_start()
