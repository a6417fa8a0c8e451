"""Setting up a factorization in PETSc: the package, its ordering, and why it failed."""

import math
import resource
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

import numpy as np
from petsc4py import PETSc

from .arguments import assigned
from .parallel import any_rank, mpi_comm
from .petsc import Owner, default_options, local_rows

_ZERO_PIVOT_ERRORS, _MEMORY_ERROR = (71, 81), 55  # PETSc's error codes
_CHOLMOD_OUT_OF_MEMORY = "failed with status -2"  # PETSc passes it on only as text
_MUMPS_SHORT_OF_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)  # INFOG(1); ICNTL(14) mends it
_MUMPS_FAILED_ANALYSIS = (-5, -7)
_MUMPS_OUT_OF_MEMORY = (*_MUMPS_FAILED_ANALYSIS, -13, -19)
_MOST_SPARE_WORKSPACE = 3200  # per cent of MUMPS's estimate


def cholesky_package(parallel: bool = False) -> str | None:
    """The best sparse Cholesky of this PETSc; None if it has none that runs on several ranks."""
    if not parallel and PETSc.Sys.hasExternalPackage("suitesparse"):
        return "cholmod"
    if PETSc.Sys.hasExternalPackage("mumps"):
        return "mumps"
    return None if parallel else "petsc"


def cholesky_options(package: str, with_dense_rows: bool = False) -> dict[str, object]:
    """PETSc's options, without a prefix, for that package and an ordering that suits it."""
    options: dict[str, object] = {"pc_type": "cholesky", "pc_factor_mat_solver_type": package}
    if package == "cholmod":
        options["mat_cholmod_print"] = 0  # `update` tells of a failure
    if package == "petsc":
        options["pc_factor_mat_ordering_type"] = "nd"
    if package == "mumps" and with_dense_rows:
        options["mat_mumps_icntl_7"] = 6  # sets them aside; the others may take minutes over one
    return options


def is_dense(row_lengths: np.ndarray, size: int) -> np.ndarray:
    """Which rows of a matrix of that order are too long for minimum degree, by AMD's rule."""
    return row_lengths > 10 * math.sqrt(size)


def has_dense_row(matrix: PETSc.Mat) -> bool:
    """Collective."""
    lengths = np.diff(local_rows(matrix).indptr)
    return any_rank(mpi_comm(matrix.getComm()), is_dense(lengths, matrix.getSize()[0]).any())


class Factorization:
    """A PETSc PC of `matrix`, as the options under `prefix` choose it. Everything is collective.

    `defaults` are options that hold unless the user set them. `pc` and `factors` exist after
    `update`; `factors` stays empty if the PC is no factorization itself.
    """

    pc: PETSc.PC
    factors: PETSc.Mat

    def __init__(
        self, matrix: PETSc.Mat, prefix: str, defaults: Mapping[str, object], owner: Owner
    ) -> None:
        self._matrix, self._prefix, self._defaults = matrix, prefix, defaults
        self._comm = mpi_comm(matrix.getComm())
        self._parts = owner.enter_context(Owner())
        self._controls: list[tuple[str, str]] = []  # these overrule the user's options
        self._is_reusable = False

    def update(self) -> bool:
        """Factorize the matrix's present values. False if a pivot vanished or had the wrong sign.

        MUMPS gets more workspace while it asks for that. Lack of memory raises MemoryError.
        """
        try:
            self._set_up()
            while self._mumps_status() in _MUMPS_SHORT_OF_WORKSPACE and self._widen_workspace():
                self._set_up()
        except PETSc.Error as error:
            if error.ierr in _ZERO_PIVOT_ERRORS:
                return False
            if error.ierr == _MEMORY_ERROR or _CHOLMOD_OUT_OF_MEMORY in str(error):
                raise self._lack_of_memory() from None
            raise
        self._is_reusable = self._has_succeeded()
        return self._is_reusable

    def negative_pivots(self) -> int:
        """Packages that compute LDLᵀ go on past them; the others fail in `update`."""
        package = self._package()
        if package == "petsc":
            return self.factors.getInertia()[0]
        return self.factors.getMumpsInfog(12) if package == "mumps" else 0

    def mumps_estimates(self) -> tuple[float, float]:
        """The operations of all ranks, and the bytes of this one, from MUMPS's analysis alone."""
        with assigned([(self._prefix + "mat_mumps_icntl_23", "1")]):  # 1 MB ends it after that
            self._set_up()
        estimates = self.factors.getMumpsRinfog(1), 1e6 * self.factors.getMumpsInfo(15)
        has_failed = self._mumps_status() in _MUMPS_FAILED_ANALYSIS
        self._parts.close()
        return (math.inf, math.inf) if has_failed else estimates

    def _set_up(self) -> None:
        """After a failure PETSc never factorizes again, so it then takes a new PC."""
        is_reusable, self._is_reusable = self._is_reusable, False
        if is_reusable:
            with _deep_stack():
                self.pc.setUp()
            return
        self._parts.close()
        self.pc = self._parts.keep(PETSc.PC().create(self._comm))
        self.factors = PETSc.Mat()
        self.pc.setOptionsPrefix(self._prefix)
        self.pc.setOperators(self._matrix)
        with assigned(self._controls), default_options(self._prefix, **self._defaults):
            self.pc.setFromOptions()
            with _deep_stack():
                self.pc.setUp()
        if self.pc.getType() in ("cholesky", "lu"):
            self.factors = self._parts.keep(self.pc.getFactorMatrix())

    def _package(self) -> str | None:
        return self.pc.getFactorSolverType() if self.factors else None

    def _mumps_status(self) -> int:
        """INFOG(1), which is the same on every rank; 0 for other packages."""
        return self.factors.getMumpsInfog(1) if self._package() == "mumps" else 0

    def _widen_workspace(self) -> bool:
        spare = max(2 * self.factors.getMumpsIcntl(14), 100)
        self._controls = [(self._prefix + "mat_mumps_icntl_14", str(spare))]
        return spare <= _MOST_SPARE_WORKSPACE

    def _has_succeeded(self) -> bool:
        """Most packages fail without raising an error."""
        if self._package() == "mumps":
            status = self._mumps_status()
            if status in _MUMPS_SHORT_OF_WORKSPACE + _MUMPS_OUT_OF_MEMORY:
                limit = self.factors.getMumpsIcntl(23)
                within = f" within the {limit} MB of -{self._prefix}mat_mumps_icntl_23"
                raise self._lack_of_memory(f"{within if limit else ''} (MUMPS's error {status})")
            return status >= 0
        if not hasattr(self.pc, "getFailedReason"):  # older petsc4py: solves then give infinity
            return True
        reason = self.pc.getFailedReason()
        if any_rank(self._comm, reason == PETSc.PC.FailedReason.FACTOR_OUTMEMORY):
            raise self._lack_of_memory()
        return not any_rank(self._comm, reason)

    def _lack_of_memory(self, detail: str = "") -> MemoryError:
        return MemoryError(
            f"The factors of a matrix of order {self._matrix.getSize()[0]:,} do not fit{detail}: "
            "give the job more memory, or use more nodes"
        )


@contextmanager
def _deep_stack() -> Iterator[None]:
    """MUMPS on several ranks recurses along its tree, which for a chain of unknowns is as long."""
    limits = resource.getrlimit(resource.RLIMIT_STACK)
    with suppress(OSError, ValueError):  # macOS
        resource.setrlimit(resource.RLIMIT_STACK, (limits[1], limits[1]))
    try:
        yield
    finally:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_STACK, limits)
