"""The small linear solves of the level set, each under its own options prefix."""

import numpy as np
from firedrake.petsc import PETSc

from ..errors import SimulationError
from ..solvers.petsc_errors import reason_name, translated


def _solver(matrix: PETSc.Mat, prefix: str, direct: bool) -> PETSc.KSP:
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOptionsPrefix(prefix)
    solver.setOperators(matrix)
    if direct:
        solver.setType("preonly")
        solver.pc.setType("lu")
    else:
        solver.setTolerances(rtol=1e-9, max_it=200)
    with translated(is_configuring=True):
        solver.setFromOptions()
    return solver


def check_options(comm: PETSc.Comm, prefix: str) -> None:
    """Refuse bad options before the first solve."""
    matrix = PETSc.Mat().createAIJ(comm.size, nnz=1, comm=comm)
    matrix.assemble()
    _solver(matrix, prefix, direct=False).destroy()
    matrix.destroy()


def solve(matrix: PETSc.Mat, loads: list[PETSc.Vec], prefix: str, direct: bool = False) -> list[np.ndarray]:
    """This rank's part of the solution for each load. PETSc options override the choices made here.

    The unknowns lie near the interface, so a factorisation is affordable where the first solver fails. It has
    a prefix of its own, or the options that made that one fail would apply to it too.
    """
    if matrix.size[0] == 0:
        return [np.empty(0) for _ in loads]
    solver, solutions, solution = _solver(matrix, prefix, direct), [], matrix.createVecRight()
    with translated():
        for load in loads:
            solver.solve(load, solution)
            if solver.getConvergedReason() < 0 and solver.prefix == prefix:
                solver.destroy()
                solver = _solver(matrix, f"{prefix}fallback_", direct=True)
                solver.solve(load, solution)
            if solver.getConvergedReason() < 0:
                raise SimulationError(
                    f"the linear solve with the prefix {prefix} stopped with {reason_name(solver)}"
                )
            solutions.append(solution.array_r.copy())
    for each in (solver, matrix, solution, *loads):
        each.destroy()
    return solutions
