"""The adjoint's solve with a slab's transposed Jacobian, under the prefix `adjoint_`.

The transpose has the Jacobian's own block structure, so the same preconditioners serve.
"""

import numpy as np
from firedrake.petsc import PETSc

from ..cut.assembly.matrices import nested_matrix
from ..support.errors import SimulationError
from .newton import ScaledSystem
from .options import ADJOINT
from .petsc_errors import reason_name, translated
from .system import Equations, SlabSystem, solving

#: Relative to the load, unless -adjoint_snes_atol says otherwise.
TOLERANCE = 1e-6
#: A Krylov method is not asked for more than this at once. Further digits come from solving for its residual.
TIGHTEST_REDUCTION = 1e-10
MOST_CORRECTIONS = 30


def _transposed(matrix: PETSc.Mat) -> PETSc.Mat:
    """Takes `matrix` over."""
    if matrix.type == "nest":
        blocks = [[matrix.getNestSubMatrix(j, i).transpose(PETSc.Mat()) for j in range(2)] for i in range(2)]
        result = nested_matrix(blocks, [matrix.getNestSubMatrix(k, k).block_size for k in range(2)])
    else:
        result = matrix.transpose(PETSc.Mat())
    matrix.destroy()
    return result


def _solver(problem: ScaledSystem, system: SlabSystem, matrix: PETSc.Mat, tolerance: float) -> PETSc.KSP:
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(ADJOINT)
    ksp.setTolerances(rtol=max(tolerance / 2, TIGHTEST_REDUCTION))
    ksp.setOperators(matrix)
    with translated(is_configuring=True):
        ksp.setFromOptions()
    if ksp.pc.getType() == "fieldsplit":
        system.reused_solvers.follow(system.unknowns)
        ksp.pc.setFieldSplitIS(*problem.splits())
        if problem.null_space:
            matrix.setNullSpace(problem.null_space)
    else:
        problem.pin_pressure(matrix)
    return ksp


def solve(equations: Equations, system: SlabSystem, load: np.ndarray) -> np.ndarray:
    """λ with Jᵀλ = `load`, for the present Jacobian J of `equations`. Collective."""
    problem = ScaledSystem(equations, system, ADJOINT)
    scaled = problem.vector(load * problem.scales.array_r)
    if problem.null_space:
        problem.null_space.remove(scaled)
    if not (size := scaled.norm()):
        return np.zeros_like(load)
    scaled.scale(1 / size)
    tolerance, matrix = (
        PETSc.Options(ADJOINT).getReal("snes_atol", TOLERANCE),
        _transposed(problem.jacobian()),
    )
    ksp = _solver(problem, system, matrix, tolerance)
    solution, correction, residual, norms = scaled * 0.0, scaled.duplicate(), scaled, [np.inf, 1.0]
    with translated(), solving(system):
        while tolerance < norms[-1] < norms[-2] / 2 and len(norms) < MOST_CORRECTIONS:
            ksp.solve(residual, correction)
            if ksp.getConvergedReason() < 0:
                raise SimulationError(
                    f"the adjoint's linear solver stopped with {reason_name(ksp)} after {ksp.its} iterations"
                )
            solution += correction
            residual = scaled - matrix @ solution
            norms.append(residual.norm())
    ksp.destroy()
    matrix.destroy()
    if not norms[-1] <= max(tolerance, TOLERANCE):
        raise SimulationError(f"the adjoint's linear solver has left {norms[-1]:.2g} of the load unbalanced")
    if problem.null_space:  # The equations ignore a net flux through the boundary.
        problem.null_space.remove(solution)
    return solution.array_r * problem.scales.array_r * size
