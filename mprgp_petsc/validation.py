"""Checks of a problem's parts. Each is collective, and raises InputError on every rank."""

import zlib
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .toolkit.algebra import Linear
from .toolkit.errors import InputError
from .toolkit.parallel import any_rank, collective, mpi_comm, offset_of, reduced
from .toolkit.petsc import Owner, is_assembled, local_diagonal, local_rows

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
            is_infinite = low[i] == np.inf or high[i] == -np.inf
            hint = " (1e20 and more count as infinite)" if is_infinite else ""
            raise InputError(
                f"no number lies between {names[0]}[{first + i}] = {low[i]} "
                f"and {names[1]}[{first + i}] = {high[i]}{hint}"
            )


def check_entries(matrix: PETSc.Mat, name: str) -> None:
    """An assembled matrix has only finite entries."""
    if not is_assembled(matrix):
        return
    comm = mpi_comm(matrix.getComm())
    if not matrix.isAssembled():
        raise InputError(f"{name} is not assembled: call its assemble() first")
    with Owner() as owner:
        product = Linear(matrix, owner) @ np.zeros(matrix.getLocalSize()[1])
    if not any_rank(comm, np.isnan(product).any()):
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
        M = Linear(A, owner)
        probe = scale * M.noise()
        forward, backward = scale * (M @ probe), scale * (probe @ M)
    mismatch, size = np.abs(forward - backward), np.abs(forward).max(initial=0)
    worst, size = reduced(comm, (mismatch.max(initial=0), size), MPI.MAX)
    if worst > _ASYMMETRY * size:
        raise InputError(f"A is not symmetric: {_asymmetry(A, mismatch / worst)}")


def version_of(matrix: PETSc.Mat) -> tuple[int, int] | None:
    """What changes with the entries, the same on every rank; None if there are none to be read.

    PETSc's own state misses some changes, such as MatAXPY's in parallel. A product does not.
    """
    if not is_assembled(matrix) or not matrix.isAssembled():
        return None
    comm = mpi_comm(matrix.getComm())
    with Owner() as owner:
        probe = np.random.default_rng(comm.rank).random(matrix.getLocalSize()[1])
        product = Linear(matrix, owner) @ probe
    state, digest = reduced(comm, (matrix.stateGet(), zlib.crc32(product)))
    return int(state), int(digest)


def _asymmetry(A: PETSc.Mat, mismatch: np.ndarray) -> str:
    """`mismatch` has how much each row differs from its column, the most being 1."""
    comm, first, entries = mpi_comm(A.getComm()), A.getOwnershipRange()[0], local_rows(A).tocoo()
    side = (entries.col - entries.row - first) * (entries.data != 0)
    above, below = reduced(comm, ((side > 0).sum(), (side < 0).sum()))
    if not (above and below):
        side_name = "upper" if above else "lower"
        return f"it looks like the {side_name} triangle only; give both triangles"

    def last(rows: np.ndarray) -> int:
        return int(reduced(comm, (first + np.flatnonzero(rows)).max(initial=-1), MPI.MAX))

    is_bare = np.bincount(entries.row[side != 0], minlength=mismatch.size) == 0
    if (row := last(is_bare & (mismatch > _ASYMMETRY))) >= 0:
        return (
            f"row {row} has only its diagonal, like a Dirichlet condition, but column {row} has "
            "more. Give the matrix without such rows, and the values as equal lower and upper "
            "bounds; or clear the columns too and move them into b, as MatZeroRowsColumns does"
        )
    row = last(mismatch == 1)
    return (
        f"row {row} differs from column {row}. If xᵀAx is the cost that you mean, give "
        "(A + Aᵀ)/2; equations Ax = b with such a matrix are not a quadratic program"
    )
