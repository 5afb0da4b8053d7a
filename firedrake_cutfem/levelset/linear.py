"""The small linear solves of the level set, each under its own options prefix."""

import numpy as np
from firedrake.petsc import PETSc

from ..solvers.inner import give_mumps_room
from ..solvers.kernels import scale_rows
from ..solvers.petsc_errors import reason_name, translated
from ..support.errors import SimulationError

# In a step the level set changes by less than a cell, and a millionth of that is far below its error.
TOLERANCE = 1e-6
# For an iteration that stands in for a factorisation.
DIRECT_TOLERANCE = 1e-12
# From this size on MUMPS repays its overhead.
MANY_ENTRIES = 40_000
# A speck of interface around one vertex makes a matrix singular, in modes that vanish on the speck.
FALLBACK_SHIFT = 1e-12


def _solver(
    matrix: PETSc.Mat, prefix: str, direct: bool, is_symmetric: bool = False, tolerance: float = TOLERANCE
) -> PETSc.KSP:
    solver, is_given = PETSc.KSP().create(matrix.comm), PETSc.Options(prefix).hasName
    solver.setOptionsPrefix(prefix)
    solver.setOperators(matrix)
    is_chosen = any(name.startswith(("pc_", "mat_", "ksp_type")) for name in PETSc.Options(prefix).getAll())
    if direct and is_symmetric and matrix.comm.size > 1 and not is_chosen:
        _factorise_on_each_rank(solver)
    elif direct:
        _factorise(solver, matrix, is_symmetric)
    else:
        solver.setTolerances(rtol=tolerance, max_it=200)
        solver.pc.setType("sor")  # Incomplete factors of a cubic level set's matrix can be unstable.
    with translated(is_configuring=True):
        solver.setFromOptions()
        give_mumps_room(solver.pc)
    # An unstable preconditioner on the left would let GMRES stop at a wrong solution.
    if solver.type == "gmres" and not is_given("ksp_pc_side") and not is_given("ksp_norm_type"):
        solver.setPCSide(PETSc.PC.Side.RIGHT)
    return solver


def _factorise_on_each_rank(solver: PETSc.KSP) -> None:
    """For a matrix like a mass matrix, whose inverse is so local that no coarse level is needed."""
    solver.setTolerances(rtol=DIRECT_TOLERANCE, max_it=100)
    solver.setGMRESRestart(100)
    solver.pc.setType("asm")
    solver.pc.setASMOverlap(2)
    solver.pc.setUp()
    for part in solver.pc.getASMSubKSP():
        matrix, _ = part.getOperators()
        _factorise(part, matrix, is_symmetric=True)
        part.setFromOptions()
        give_mumps_room(part.pc)


def _factorise(solver: PETSc.KSP, matrix: PETSc.Mat, is_symmetric: bool) -> None:
    solver.setType("preonly")
    solver.pc.setType("lu")
    is_large = is_symmetric and matrix.getInfo()["nz_used"] > MANY_ENTRIES
    if is_large and not PETSc.Options(solver.prefix).hasName("pc_factor_mat_solver_type"):
        solver.pc.setType("cholesky")
        solver.pc.setFactorSolverType("mumps")


def check_options(comm: PETSc.Comm, prefix: str) -> None:
    """Refuse bad options before the first solve."""
    matrix = PETSc.Mat().createAIJ(comm.size, nnz=1, comm=comm)
    matrix.assemble()
    _solver(matrix, prefix, direct=False).destroy()
    matrix.destroy()


def solve(
    matrix: PETSc.Mat,
    loads: list[PETSc.Vec],
    prefix: str,
    direct: bool = False,
    guess: np.ndarray | None = None,
    tolerance: float = TOLERANCE,
) -> list[np.ndarray]:
    """This rank's part of the solution for each load. PETSc options override the choices made here.

    The unknowns lie near the interface, so a factorisation is affordable where the first solver fails. It has
    a prefix of its own, or the options that made that one fail would apply to it too.
    """
    if matrix.size[0] == 0:
        return [np.empty(0) for _ in loads]
    is_symmetric = all(matrix.isSymmetricKnown())
    if direct:
        # PETSc's test for a zero pivot is absolute, so it must not see the problem's units.
        factor = 1 / (matrix.norm(PETSc.NormType.INFINITY) or 1.0)
        for operand in (matrix, *loads):
            operand.scale(factor)
    else:
        scale_rows(matrix, loads)  # A small cell's residual must count as much as a large one's.
    solver = _solver(matrix, prefix, direct, is_symmetric, tolerance)
    solutions, solution = [], matrix.createVecRight()
    with translated():
        for load in loads:
            if guess is not None and solver.type != "preonly":
                solution.array[:] = guess
                solver.setInitialGuessNonzero(True)
            solver.solve(load, solution)
            if solver.getConvergedReason() < 0 and solver.prefix == prefix:
                solver.destroy()
                matrix.shift(FALLBACK_SHIFT)
                solver = _solver(matrix, f"{prefix}fallback_", direct=True)
                solver.solve(load, solution)
            if solver.getConvergedReason() < 0:
                raise SimulationError(
                    f"the linear solve with the prefix {prefix} stopped with {reason_name(solver)}"
                )
            solutions.append(solution.array_r.copy())
    for resource in (solver, matrix, solution, *loads):
        resource.destroy()
    return solutions
