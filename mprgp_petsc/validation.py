"""Checks of a problem's parts. Each is collective, and raises InputError on every rank."""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .toolkit.errors import InputError
from .toolkit.parallel import any_rank, collective, mpi_comm, offset_of, reduced
from .toolkit.petsc import Owner, fill_with_noise, is_assembled, local_diagonal, local_rows

_ASYMMETRY = 1e-6  # what single precision leaves in a matrix that is meant to be symmetric


def check_layout(matrix: PETSc.Mat, name: str, hessian: PETSc.Mat, **vectors: Any) -> None:
    """`matrix` multiplies vectors laid out as the Hessian's rows, and its rows match `vectors`."""
    (local_height, height), (local_width, width) = matrix.getSizes()
    local_unknowns, unknowns = hessian.getSizes()[0]
    with collective(mpi_comm(hessian.getComm())):
        if np.dtype(PETSc.ScalarType) != np.float64:
            raise InputError("this PETSc is not built for real numbers in double precision")
        if width != unknowns:
            raise InputError(f"{name} is {height} × {width}, but there are {unknowns} unknowns")
        if local_width != local_unknowns:
            raise InputError(f"the ranks split the columns of {name} unlike the rows of A")
        for label, vector in vectors.items():
            if not isinstance(vector, PETSc.Vec):
                continue
            if vector.getSize() != height:
                size = vector.getSize()
                raise InputError(f"{label} has {size} entries, but {name} has {height} rows")
            if vector.getLocalSize() != local_height:
                raise InputError(f"the ranks split {label} unlike the rows of {name}")


def check_finite(vector: PETSc.Vec, name: str) -> None:
    values = vector.array_r
    with collective(mpi_comm(vector.getComm())):
        for i in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(f"{name}[{vector.getOwnershipRange()[0] + i}] is {values[i]}")


def check_bounds(comm: MPI.Comm, low: np.ndarray, high: np.ndarray, *names: str) -> None:
    first = offset_of(low.size, comm)
    with collective(comm):
        for i in np.flatnonzero(~((low <= high) & (low < np.inf) & (high > -np.inf)))[:1]:
            raise InputError(
                f"no number lies between {names[0]}[{first + i}] = {low[i]} "
                f"and {names[1]}[{first + i}] = {high[i]}"
            )


def check_entries(matrix: PETSc.Mat, name: str) -> None:
    """An assembled matrix has only finite entries."""
    if not is_assembled(matrix):
        return
    comm = mpi_comm(matrix.getComm())
    if not matrix.isAssembled():
        raise InputError(f"{name} is not assembled: call its assemble() first")
    with Owner() as owner:
        zeros, product = map(owner.keep, matrix.createVecs())
        zeros.set(0.0)
        matrix.mult(zeros, product)
        if not any_rank(comm, np.isnan(product.array_r).any()):
            return
    entries, first = local_rows(matrix).tocoo(), matrix.getOwnershipRange()[0]
    with collective(comm):
        for k in np.flatnonzero(~np.isfinite(entries.data))[:1]:
            place = f"{first + entries.row[k]}, {entries.col[k]}"
            raise InputError(f"{name}[{place}] is {entries.data[k]}")


def check_hessian(A: PETSc.Mat) -> None:
    """An assembled A is finite and symmetric, which Av = Aᵀv shows for a random v."""
    if not is_assembled(A):
        return
    check_entries(A, "A")
    comm = mpi_comm(A.getComm())
    diagonal = np.abs(local_diagonal(A))
    typical = float(reduced(comm, diagonal.max(initial=0), MPI.MAX)) or 1.0
    scale = np.where(diagonal > 0, diagonal, typical) ** -0.5
    with Owner() as owner:
        probe, forward, backward = (owner.keep(A.createVecLeft()) for _ in range(3))
        fill_with_noise(probe)
        probe.array[:] *= scale
        A.mult(probe, forward)
        A.multTranspose(probe, backward)
        mismatch = scale * np.abs(forward.array_r - backward.array_r)
        size = (scale * np.abs(forward.array_r)).max(initial=0)
    worst, size = reduced(comm, (mismatch.max(initial=0), size), MPI.MAX)
    if worst > _ASYMMETRY * size:
        rows = A.getOwnershipRange()[0] + np.flatnonzero(mismatch == worst)
        row = int(reduced(comm, rows.max(initial=0), MPI.MAX))
        raise InputError(f"A is not symmetric: {_asymmetry(A, row)}")


def _asymmetry(A: PETSc.Mat, row: int) -> str:
    entries = local_rows(A).tocoo()
    side = (entries.col - entries.row - A.getOwnershipRange()[0])[entries.data != 0]
    above, below = reduced(mpi_comm(A.getComm()), ((side > 0).sum(), (side < 0).sum()))
    if above and below:
        return f"row {row} differs from column {row}; (A + Aᵀ)/2 has the same quadratic form"
    return f"it looks like the {'upper' if above else 'lower'} triangle only; give both triangles"
