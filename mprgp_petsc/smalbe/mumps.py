"""LDLᵀ by MUMPS, on all ranks."""

import numpy as np
from petsc4py import PETSc

from ..toolkit.limits import node_memory
from ..toolkit.parallel import mpi_comm, on_root
from ..toolkit.petsc import Owner, deep_stack, default_options

_MUMPS_CONTROLS = {
    "cntl_1": 0,  # no pivoting,
    "icntl_6": 0,  # no matching,
    "icntl_8": 0,  # no scaling,
    "icntl_12": 1,  # and no ordering that looks at values, since these will change
    "icntl_7": 6,  # minimum degree: MUMPS's own choice may take minutes over one dense row
    "icntl_13": 1,  # ScaLAPACK would not count negative pivots
    "icntl_14": 50,  # per cent of spare workspace
}


class Mumps:
    def __init__(self, K: PETSc.Mat, owner: Owner) -> None:
        self._K = owner.keep(K.copy())
        self._K.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self._solution, self._rhs = map(owner.keep, K.createVecs())
        K.getDiagonal(self._rhs)
        self._diagonal = self._rhs.array_r.copy()
        self._set_shift(np.ones(self._diagonal.size))
        self._pc: PETSc.PC | None = None
        owner.callback(self._forget)
        trial = self._set_up(megabytes=1)  # with that little, MUMPS stops after its analysis
        self.flops, megabytes = trial.getMumpsRinfog(1), trial.getMumpsInfog(16)
        self._forget()
        self.fits = on_root(mpi_comm(K.getComm()), lambda: 2e6 * megabytes < node_memory())

    def factorize(self, shift: np.ndarray) -> bool:
        self._set_shift(shift)
        succeeded = self._set_up().getMumpsInfog(1) >= 0
        if not succeeded:
            self._forget()  # PETSc never factorizes again after a failure
        return succeeded

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        self._rhs.array_w[:] = rhs
        self._factor.solve(self._rhs, self._solution)
        return self._solution.array_r.copy()

    def negative_pivots(self) -> int:
        return self._factor.getMumpsInfog(12)

    def _set_up(self, megabytes: int = 0) -> PETSc.Mat:
        prefix = "mprgp_petsc_saddle_"
        if self._pc is None:
            self._pc = PETSc.PC().create(self._K.getComm())
            self._pc.setOptionsPrefix(prefix)
            self._pc.setType("cholesky")
            self._pc.setFactorSolverType("mumps")
            self._pc.setOperators(self._K)
            controls = _MUMPS_CONTROLS | {"icntl_23": megabytes}
            with deep_stack(), default_options(prefix + "mat_mumps_", **controls):
                self._pc.setUp()
            self._factor = self._pc.getFactorMatrix()
        self._pc.setUp()
        return self._factor

    def _forget(self) -> None:
        if self._pc is not None:
            self._factor.destroy()
            self._pc.destroy()
        self._pc = None

    def _set_shift(self, shift: np.ndarray) -> None:
        self._rhs.array_w[:] = self._diagonal + shift
        self._K.setDiagonal(self._rhs)
        self._K.setOption(PETSc.Mat.Option.SYMMETRIC, True)
