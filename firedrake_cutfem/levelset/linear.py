"""The small linear solves of the level set, each under its own options prefix."""

import numpy as np
from firedrake.petsc import PETSc

from ..errors import SimulationError


def reason_name(solver: PETSc.KSP | PETSc.SNES) -> str:
    reasons = {value: name for name, value in vars(solver.ConvergedReason).items() if name.isupper()}
    return reasons.get(solver.getConvergedReason(), "an unknown reason")


def _solver(matrix: PETSc.Mat, prefix: str, direct: bool) -> PETSc.KSP:
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOptionsPrefix(prefix)
    solver.setOperators(matrix)
    if direct:
        solver.setType("preonly")
        solver.pc.setType("lu")
    else:
        solver.setTolerances(rtol=1e-9, max_it=200)
    solver.setFromOptions()
    return solver


def solve(matrix: PETSc.Mat, loads: list[PETSc.Vec], prefix: str, direct: bool = False) -> list[np.ndarray]:
    """This rank's part of the solution for each load. PETSc options override the choices made here.

    The unknowns lie near the interface, so a factorisation is affordable where the iteration fails.
    """
    if matrix.size[0] == 0:
        return [np.empty(0) for _ in loads]
    solver, solutions, solution = _solver(matrix, prefix, direct), [], matrix.createVecRight()
    for load in loads:
        solver.solve(load, solution)
        if solver.getConvergedReason() < 0 and not direct:
            solver.destroy()
            solver = _solver(matrix, prefix, direct=True)
            solver.solve(load, solution)
        if solver.getConvergedReason() < 0:
            raise SimulationError(
                f"the linear solve with the prefix {prefix} stopped with {reason_name(solver)}"
            )
        solutions.append(solution.array_r.copy())
    for each in (solver, matrix, solution, *loads):
        each.destroy()
    return solutions
