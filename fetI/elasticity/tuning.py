"""The solver settings that suit a model. Options take precedence over them."""

from mpi4py import MPI

from mprgp_petsc.toolkit.parallel import any_rank

from .. import FETISettings
from .model import Model, Part
from .shapes import TETRA

_LARGE_MODEL, _SMALL_SUBDOMAIN = 200_000, 10_000  # unknowns


def settings_for(model: Model, comm: MPI.Comm) -> FETISettings:
    """Collective.

    A large model's iterations are as fast as memory delivers its factors, and the lumped
    preconditioner needs none of its own. On small subdomains of linear tetrahedra it adds few
    iterations; on other elements it may double them.
    """
    if 3 * model.node_count < _LARGE_MODEL or any_rank(comm, not all(map(_simple, model.parts))):
        return FETISettings()
    return FETISettings(preconditioner="lumped")


def _simple(part: Part) -> bool:
    return part.solid.cells.shape[1] == TETRA.size and part.dofs.size < _SMALL_SUBDOMAIN
