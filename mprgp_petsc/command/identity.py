"""What tells one problem from another in a checkpoint, on any number of ranks."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..problem import QP
from ..toolkit.fingerprint import fingerprint
from ..toolkit.petsc import local_rows


def identity_of(qp: QP, gallery_name: str | None) -> str:
    """A digest of every number in an assembled problem. Collective."""
    if gallery_name:  # its sines may differ in the last bit from one machine to the next
        return f"{gallery_name} {qp.b.getSize()}"
    parts = (qp.A, qp.b, qp.lower, qp.upper, *(qp.eq or [None]), *(qp.ineq or [None]))
    return " ".join(_digest(part, qp) for part in parts)


def _digest(part: Any, qp: QP) -> str:
    if isinstance(part, PETSc.Mat):
        rows = local_rows(part)
        return fingerprint(qp.comm, np.diff(rows.indptr), rows.indices, rows.data)
    return fingerprint(qp.comm, part.array_r) if isinstance(part, PETSc.Vec) else repr(part)
