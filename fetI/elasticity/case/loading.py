"""From a case file to the ranks' models. The mesh formats force one rank to read them whole."""

import os
from pathlib import Path

from mpi4py import MPI
from mpi4py.util import pkl5

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.parallel import collective

from ...stopwatch import Stopwatch
from ..mesh.partition import partition
from ..mesh.reading import read_mesh
from ..model import Model
from .case_file import Case
from .conditions import apply_case
from .decomposition import decompose
from .table import located


def case_model(case: Case, path: Path, comm: MPI.Comm, watch: Stopwatch) -> Model:
    """This rank's share of the case that was read from `path`. Collective."""
    with collective(comm):
        models = _models(case, path, comm.size, watch) if comm.rank == 0 else []
    channel = pkl5.Intracomm(comm.Dup())  # for messages past 2 GB
    for rank, model in enumerate(models[1:], 1):
        channel.send(model, rank)
    model = models[0] if models else channel.recv(source=0)
    channel.Free()
    watch.lap("partition")
    return model


def _models(case: Case, path: Path, ranks: int, watch: Stopwatch) -> list[Model]:
    if not os.path.isfile(case.mesh):
        raise InputError(f"{path}: there is no mesh {case.mesh} (paths start at the case's folder)")
    mesh = read_mesh(case.mesh)
    with located(path):
        conditions = apply_case(case, mesh)
    watch.lap("read")
    labels = partition(mesh, conditions.material_numbers, case.subdomains)
    return decompose(mesh, conditions, labels, ranks)
