"""A Jacobian with a dense term of low rank, which the Krylov method sees and the preconditioner does not."""

import numpy as np
from firedrake.petsc import PETSc

from ..support.errors import OptionError
from .system import LowRank


class WithLowRank:
    """`matrix` plus `term`, whose rows and columns it multiplies by `scales`."""

    term: LowRank

    def __init__(self, matrix: PETSc.Mat, scales: np.ndarray, ksp: PETSc.KSP) -> None:
        if ksp.getType() == "preonly":
            raise OptionError("a free solid needs a Krylov method; use -ksp_type fgmres in place of preonly")
        self._matrix, self._scales, self._comm = matrix, scales, matrix.comm.tompi4py()

    def shell(self) -> PETSc.Mat:
        shell = PETSc.Mat().createPython(self._matrix.sizes, self, comm=self._matrix.comm)
        shell.setUp()
        return shell

    def mult(self, shell: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._matrix.mult(x, y)
        left, core, right = self.term
        y.array[:] += self._scales * (core @ self._comm.allreduce(right @ (self._scales * x.array_r)) @ left)
