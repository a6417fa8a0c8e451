"""What the caller gives: subdomains, supports and contact rows, and the checks on them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from numpy.typing import ArrayLike

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.parallel import any_rank, collective, offset_of

_ASYMMETRY = 1e-9


@dataclass(frozen=True, eq=False)
class Subdomain:
    """One subdomain, assembled on its own and with no Dirichlet condition applied.

    Give `kernel` or `coordinates`, or neither if the stiffness is regular. `solve` checks the
    arrays, and never changes them.

    Parameters
    ----------
    stiffness : sparse matrix or array_like, shape (n, n)
        Symmetric positive semidefinite, with both triangles. Subdomains may hold the same object.
    load : array_like, shape (n,), or float
        This subdomain's share of the nodal forces; the shares of a glued unknown add up.
    dofs : array_like of int, shape (n,)
        The global number of each unknown. Unknowns with the same number are glued. Numbers may
        have gaps, but must not be negative.
    kernel : array_like, shape (n, k) or (n,), optional
        Columns that span the null space of the stiffness.
    coordinates : array_like, shape (nodes, dimensions), optional
        In place of `kernel`, if the unknowns are ordered node by node. The kernel is then the rigid
        motions of each connected piece, or its constant if each node has one unknown.

    Examples
    --------
    Two springs in a row, which share the unknown 1:

    >>> spring = [[1.0, -1.0], [-1.0, 1.0]]
    >>> left = Subdomain(spring, load=0, dofs=[0, 1], kernel=[1, 1])
    >>> right = Subdomain(spring, load=[0, 3], dofs=[1, 2], coordinates=[[1.0], [2.0]])
    >>> import fetI
    >>> fetI.solve([left, right], Supports([0])).displacements[1].round(4)
    array([3., 6.])
    """

    stiffness: sp.spmatrix | ArrayLike
    load: ArrayLike
    dofs: ArrayLike
    kernel: ArrayLike | None = None
    coordinates: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Supports:
    """Prescribed displacements, u[dofs] = values. Any rank may give any; repeats must agree.

    Parameters
    ----------
    dofs : array_like of int, shape (m,)
        Global numbers, as in `Subdomain.dofs`.
    values : array_like, shape (m,), or float, default 0
        Their displacements.

    Examples
    --------
    A spring is held at one end, and stretched by 2 at the other:

    >>> import fetI
    >>> spring = Subdomain([[5.0, -5.0], [-5.0, 5.0]], load=0, dofs=[0, 1], kernel=[1, 1])
    >>> fetI.solve([spring], Supports([0, 1], [0.0, 2.0])).reactions.round(4)
    array([-10.,  10.])
    """

    dofs: ArrayLike
    values: ArrayLike = 0.0


@dataclass(frozen=True, eq=False)
class Contacts:
    """Frictionless contact, rows @ u ≤ gaps. Each row is given by exactly one rank.

    Parameters
    ----------
    rows : sparse matrix or array_like, shape (m, N)
        Columns are global numbers, as in `Subdomain.dofs`. Rows may span several bodies, overlap,
        depend on each other, and include supported unknowns.
    gaps : array_like, shape (m,), or float, default 0
        The opening of each contact before loading; negative for an interference.

    Examples
    --------
    A spring that a force of 3 would stretch by 3 meets a wall at 1:

    >>> import fetI
    >>> spring = Subdomain([[1.0, -1.0], [-1.0, 1.0]], load=[0, 3], dofs=[0, 1], kernel=[1, 1])
    >>> fetI.solve([spring], Supports([0]), Contacts([[0, 1]], gaps=1)).contact_forces.round(4)
    array([2.])
    """

    rows: sp.spmatrix | ArrayLike
    gaps: ArrayLike = 0.0


class CheckedModel:
    """This rank's share in float64, int64 and CSR, copied only where that needs it. Collective."""

    def __init__(
        self,
        subdomains: Iterable[Subdomain],
        supports: Supports | None,
        contacts: Contacts | None,
        comm: MPI.Comm,
    ) -> None:
        given, self.comm = list(subdomains), comm
        if not any_rank(comm, given):
            raise InputError("there are no subdomains")
        first = offset_of(len(given), comm)
        self.names = [f"subdomain {first + i}" for i in range(len(given))]
        matrices: dict[int, sp.csr_matrix] = {}  # by identity, so that each is converted once
        with collective(comm):
            named = zip(given, self.names, strict=True)
            self.subdomains = [_subdomain(subdomain, name, matrices) for subdomain, name in named]
            self.supports = _supports(supports or Supports([]))
            self.contacts = _contacts(contacts or Contacts(sp.csr_matrix((0, 1))))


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


def _stiffness(given: sp.spmatrix | ArrayLike, what: str) -> sp.csr_matrix:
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


def _sparse(given: sp.spmatrix | ArrayLike, what: str) -> sp.csr_matrix:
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


def _vector(given: ArrayLike, size: int, what: str) -> np.ndarray:
    values = _reals(given, what)
    if values.ndim == 0:
        return np.full(size, values)
    if values.size != size:
        raise InputError(f"{what} must have {size} entries, not {values.size}")
    return values.ravel()


def _reals(given: ArrayLike, what: str) -> np.ndarray:
    values = np.asarray(given)
    if values.dtype.kind not in "fiub":
        raise InputError(f"{what} must be real numbers, not {values.dtype}")
    if not np.isfinite(values).all():
        raise InputError(f"there is NaN or infinity in {what}")
    return values.astype(np.float64, copy=False)


def _numbers(given: ArrayLike, what: str) -> np.ndarray:
    numbers = np.asarray(given).ravel()
    if numbers.size and (numbers.dtype.kind not in "iu" or numbers.min() < 0):
        raise InputError(f"{what} must be integers, and not negative")
    return numbers.astype(np.int64, copy=False)
