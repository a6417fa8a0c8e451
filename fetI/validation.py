"""Checks the caller's model and puts it in standard form, without changing or copying much."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.parallel import any_rank, collective, offset_of

from .model import Contacts, Subdomain, Supports

_ASYMMETRY = 1e-9


class Model(NamedTuple):
    """This rank's share of the caller's model, in float64, int64 and CSR."""

    subdomains: list[Subdomain]
    supports: Supports
    contacts: Contacts


def checked_model(
    subdomains: Iterable[Subdomain],
    supports: Supports | None,
    contacts: Contacts | None,
    comm: MPI.Comm,
) -> Model:
    """Collective."""
    given = list(subdomains)
    if not any_rank(comm, given):
        raise InputError("there are no subdomains")
    first = offset_of(len(given), comm)
    matrices: dict[int, sp.csr_matrix] = {}
    with collective(comm):
        checked = [
            _subdomain(subdomain, f"subdomain {number}", matrices)
            for number, subdomain in enumerate(given, first)
        ]
        return Model(
            checked,
            _supports(supports or Supports([])),
            _contacts(contacts or Contacts(sp.csr_matrix((0, 1)))),
        )


def _subdomain(given: Subdomain, name: str, matrices: dict[int, sp.csr_matrix]) -> Subdomain:
    if id(given.stiffness) not in matrices:
        matrices[id(given.stiffness)] = _stiffness(given.stiffness, f"the stiffness of {name}")
    stiffness = matrices[id(given.stiffness)]
    size = stiffness.shape[0]
    load = _vector(given.load, size, f"the load of {name}")
    dofs = _numbers(given.dofs, f"the dofs of {name}")
    if dofs.size != size:
        raise InputError(f"{name} has {dofs.size} dofs, and a stiffness of order {size}")
    if given.kernel is not None:
        kernel = _reals(given.kernel, f"the kernel of {name}")
        if kernel.ndim not in (1, 2) or len(kernel) != size:
            raise InputError(f"the kernel of {name} needs {size} rows, not shape {kernel.shape}")
        return Subdomain(stiffness, load, dofs, kernel=kernel.reshape(size, kernel.size // size))
    if given.coordinates is None:
        return Subdomain(stiffness, load, dofs)
    points = _reals(given.coordinates, f"the coordinates of {name}")
    if points.ndim != 2 or points.shape[1] > 3 or size not in (len(points), points.size):
        raise InputError(
            f"the coordinates of {name} have shape {points.shape}; its {size} unknowns need one "
            "row for each node, with one unknown to a node or one to each coordinate"
        )
    return Subdomain(stiffness, load, dofs, coordinates=points)


def _stiffness(given: Any, what: str) -> sp.csr_matrix:
    matrix = _sparse(given, what)
    if matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InputError(f"{what} must be square and not empty, but has shape {matrix.shape}")
    diagonal = matrix.diagonal()
    if diagonal.min() <= 0:
        raise InputError(f"{what} has {diagonal.min():g} on the diagonal, at {diagonal.argmin()}")
    scale = diagonal**-0.5
    probe = scale * np.random.default_rng(0).standard_normal(scale.size)
    if np.abs(scale * (matrix @ probe - matrix.T @ probe)).max() > _ASYMMETRY:
        raise InputError(f"{what} is not symmetric; give both triangles")
    return matrix


def _supports(given: Supports) -> Supports:
    dofs = _numbers(given.dofs, "the dofs of the supports")
    return Supports(dofs, _vector(given.values, dofs.size, "the values of the supports"))


def _contacts(given: Contacts) -> Contacts:
    rows = _sparse(given.rows, "the contact rows").copy()
    rows.eliminate_zeros()
    return Contacts(rows, _vector(given.gaps, rows.shape[0], "the gaps"))


def _sparse(given: Any, what: str) -> sp.csr_matrix:
    try:
        matrix = sp.csr_matrix(given)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a SciPy or NumPy matrix") from None
    _reals(matrix.data, what)
    matrix = matrix.astype(np.float64, copy=False)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def _vector(given: Any, size: int, what: str) -> np.ndarray:
    values = _reals(given, what)
    if values.ndim == 0:
        return np.full(size, values)
    if values.size != size:
        raise InputError(f"{what} must have {size} entries, not {values.size}")
    return values.ravel()


def _reals(given: Any, what: str) -> np.ndarray:
    values = np.asarray(given)
    if values.dtype.kind not in "fiub":
        raise InputError(f"{what} must be real numbers, not {values.dtype}")
    if not np.isfinite(values).all():
        raise InputError(f"there is NaN or infinity in {what}")
    return values.astype(np.float64, copy=False)


def _numbers(given: Any, what: str) -> np.ndarray:
    numbers = np.asarray(given).ravel()
    if numbers.size and (numbers.dtype.kind not in "iu" or numbers.min() < 0):
        raise InputError(f"{what} must be integers, and not negative")
    return numbers.astype(np.int64, copy=False)
