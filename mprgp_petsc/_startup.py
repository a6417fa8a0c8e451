"""Starts MPI and PETSc. Imported before anything else, NumPy included."""

import os
import sys
from itertools import pairwise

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
    arguments = [word for word in sys.argv if word not in HELP_FLAGS]
    for flag, path in pairwise([*arguments, ""]):
        if flag == "-options_file" and not os.path.isfile(path):
            return arguments[:1]
    return arguments


def _start() -> None:
    _use_one_blas_thread_per_rank()
    import mpi4py.MPI  # noqa: F401  (some builds of petsc4py need MPI loaded first)
    import petsc4py

    if "petsc4py.PETSc" not in sys.modules:
        petsc4py.init(_arguments_for_petsc())


_start()
