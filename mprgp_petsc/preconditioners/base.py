"""What MPRGP asks of a preconditioner."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from petsc4py import PETSc

from ..toolkit.petsc import Operator


class Preconditioner:
    """An approximate inverse of the Hessian in the face. Subclass it, and write `apply`.

    MPRGP calls its methods on every rank. Its attributes must be the same on all of them.

    Attributes
    ----------
    name : str
        For the result's `preconditioner` and `method`; "user" by default.
    is_idle : bool
        While this is true, MPRGP goes without it.
    is_inexact : bool
        Whether CG needs many steps with it. CG then goes on where the face changes but little.
    has_coarse_levels : bool
        Whether it has `spread`, by which a proportioning step frees whole regions.
    warnings : sequence of str
        Sentences for the result's `warnings`.

    Examples
    --------
    >>> from mprgp_petsc import solve
    >>> class Jacobi(Preconditioner):
    ...     name = "jacobi"
    ...
    ...     def apply(self, r, z):
    ...         z.array[:] = r.array_r / [2.0, 5.0]
    >>> solve([[2, 1], [1, 5]], [3, 6], lower=0, preconditioner=Jacobi()).method
    'mprgp+jacobi'
    """

    name = "user"
    is_idle = is_inexact = has_coarse_levels = False
    warnings: Sequence[str] = ()

    def apply(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        """Write M⁻¹r into z, for an M that is symmetric and positive definite in the face.

        Parameters
        ----------
        r : PETSc.Vec
            It is zero on the active set.
        z : PETSc.Vec
            Its entries on the active set are ignored.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method apply(r, z)")

    def set_face(self, free: np.ndarray) -> None:
        """Follow the face. This is called whenever it may have changed, and when CG restarts.

        Parameters
        ----------
        free : numpy.ndarray of bool
            Which of this rank's unknowns are free.
        """

    def adapt(self, products: int, gradient_norm: float) -> bool:
        """Change, if the solve's progress calls for it. This is called before each CG direction.

        Parameters
        ----------
        products : int
            The Hessian products of this solve so far.
        gradient_norm : float
            The present ‖g^P‖.

        Returns
        -------
        bool
            Whether CG is to restart, with a call of `set_face`. It must if M changes.
        """
        return False

    def spread(self, pull: np.ndarray) -> np.ndarray:
        """Average over regions. This is called only if it `has_coarse_levels`.

        Parameters
        ----------
        pull : numpy.ndarray
            How hard each of this rank's unknowns pulls away from its bound.

        Returns
        -------
        numpy.ndarray
            At each unknown, the largest of the averages of `pull` around it, over all scales.
        """
        return pull


AnyPreconditioner: TypeAlias = Preconditioner | PETSc.PC | Operator


def as_preconditioner(given: AnyPreconditioner) -> Preconditioner:
    return given if isinstance(given, Preconditioner) else _Wrapped(given)


class _Wrapped(Preconditioner):
    """A PC, or a callable, which may have `set_face`, `wants_restart` and the attributes above."""

    def __init__(self, given: PETSc.PC | Operator) -> None:
        self._given = given.apply if isinstance(given, PETSc.PC) else given
        self._read_attributes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Wrapped) and self._given == other._given

    def apply(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        self._given(r, z)

    def set_face(self, free: np.ndarray) -> None:
        if hasattr(self._given, "set_face"):
            self._given.set_face(free)
        self._read_attributes()

    def adapt(self, products: int, gradient_norm: float) -> bool:
        return bool(getattr(self._given, "wants_restart", False))

    def _read_attributes(self) -> None:
        for name in ("name", "is_idle", "is_inexact"):
            setattr(self, name, getattr(self._given, name, getattr(Preconditioner, name)))
