"""The small linear solves of the level set, each under its own options prefix."""

import numpy as np
from firedrake.petsc import PETSc

from ..errors import SimulationError
from ..solvers.petsc_errors import reason_name, translated


def _solver(matrix: PETSc.Mat, prefix: str, direct: bool, rtol: float = 1e-9) -> PETSc.KSP:
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOptionsPrefix(prefix)
    solver.setOperators(matrix)
    if direct:
        solver.setType("preonly")
        solver.pc.setType("lu")
        # The surface's matrices in 3D are dense enough for MUMPS to repay its overhead.
        is_large = matrix.isSymmetricKnown() == (True, True) and matrix.getInfo()["nz_used"] > 1e5
        if is_large and not PETSc.Options(prefix).hasName("pc_factor_mat_solver_type"):
            solver.pc.setType("cholesky")
            solver.pc.setFactorSolverType("mumps")
    else:
        solver.setTolerances(rtol=rtol, max_it=200)
    with translated(is_configuring=True):
        solver.setFromOptions()
    return solver


def check_options(comm: PETSc.Comm, prefix: str) -> None:
    """Refuse bad options before the first solve."""
    matrix = PETSc.Mat().createAIJ(comm.size, nnz=1, comm=comm)
    matrix.assemble()
    _solver(matrix, prefix, direct=False).destroy()
    matrix.destroy()


class Solver:
    """For a series of similar systems with the same unknowns. PETSc options override the choices made here.

    A Krylov method keeps the preconditioner of the first system. The unknowns lie near the interface, so a
    factorisation is affordable where that fails. It has a prefix of its own, or the options that made the
    first solver fail would apply to it too.
    """

    def __init__(self, prefix: str, direct: bool = False, rtol: float = 1e-9) -> None:
        self._prefix, self._direct, self._rtol = prefix, direct, rtol
        self._ksp: PETSc.KSP | None = None

    def __call__(
        self, matrix: PETSc.Mat, loads: list[PETSc.Vec], guess: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """This rank's part of the solution for each load. Destroys the matrix and the loads."""
        if matrix.size[0] == 0:
            return [np.empty(0) for _ in loads]
        if self._ksp is None:
            self._ksp = _solver(matrix, self._prefix, self._direct, self._rtol)
        else:
            self._ksp.setOperators(matrix)
            self._ksp.pc.setReusePreconditioner(True)
        solutions, solution = [], matrix.createVecRight()
        with translated():
            for load in loads:
                self._solve(load, solution, guess)
                solutions.append(solution.array_r.copy())
        if self._ksp.type == "preonly" or self._ksp.prefix != self._prefix:
            self.forget()
        for each in (matrix, solution, *loads):
            each.destroy()
        return solutions

    def _solve(self, load: PETSc.Vec, solution: PETSc.Vec, guess: np.ndarray | None) -> None:
        ksp = self._ksp
        assert ksp is not None
        if ksp.type != "preonly":
            solution.array[:] = 0.0 if guess is None else guess
            ksp.setInitialGuessNonzero(guess is not None)
        ksp.solve(load, solution)
        if ksp.getConvergedReason() < 0 and ksp.prefix == self._prefix:
            fallback = _solver(ksp.getOperators()[0], f"{self._prefix}fallback_", direct=True)
            self.forget()
            self._ksp = ksp = fallback
            ksp.solve(load, solution)
        if ksp.getConvergedReason() < 0:
            raise SimulationError(
                f"the linear solve with the prefix {self._prefix} stopped with {reason_name(ksp)}"
            )

    def forget(self) -> None:
        """Start a new series. Collective."""
        if self._ksp is not None:
            self._ksp.destroy()
            self._ksp = None


def solve(matrix: PETSc.Mat, loads: list[PETSc.Vec], prefix: str, direct: bool = False) -> list[np.ndarray]:
    """For a single system."""
    solver = Solver(prefix, direct)
    solutions = solver(matrix, loads)
    solver.forget()
    return solutions
