"""Preconditioners in the face, as `-mprgp_pc_type` names them."""

from typing import Any

from ..iterate import Iterate
from ..toolkit.errors import InputError
from ..toolkit.petsc import Owner, is_aij
from .automatic import Automatic
from .multigrid import Multigrid
from .petsc_pc import FacePC


def preconditioner_for(pc_type: str, it: Iterate, prefix: str, owner: Owner) -> Any:
    """An object that `Solver.setPreconditioner` would take, or None. `owner` destroys its parts."""
    A = it.qp.A
    if pc_type == "none":
        return None
    if pc_type == "auto":
        return Automatic(it, prefix, owner) if is_aij(A) else None
    if pc_type != "multigrid":
        return FacePC(A, pc_type, prefix, owner)
    if not is_aij(A):
        raise InputError(f"-{prefix}pc_type multigrid needs an AIJ Hessian, not {A.getType()}")
    return Multigrid(A, owner)
