"""Newton's method for one slab, with PETSc's SNES.

PETSc sees a scaled problem: the Jacobian's entries are of order one and the load, the right-hand side of
the first linearisation, has norm one. Absolute tolerances are thus relative to the forces that drive
the flow, in any units.
"""

from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from ..support.errors import OptionError, SimulationError
from ..support.roles import CONSTRAINTS, Role
from . import frontal, gauss_seidel, kernels
from .inner import orthonormal_space
from .low_rank import WithLowRank
from .petsc_errors import check_types, reason_name, translated
from .system import Equations, SlabSystem, solving
from .tolerance import Tolerance


class Iterations(NamedTuple):
    nonlinear_iterations: int = 0
    linear_solves: int = 0
    linear_iterations: int = 0

    def plus(self, other: "Iterations") -> "Iterations":
        return Iterations(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


def _is_nested(prefix: str = "") -> bool:
    options = PETSc.Options(prefix)
    kind = options.getString("slab_mat_type", "aij")
    if kind not in ("aij", "nest"):
        raise OptionError(f"-{prefix}slab_mat_type must be aij or nest, not {kind}")
    return kind == "nest" and options.getString("pc_type", "") == "fieldsplit"


def _has_built_in_velocity_solver(prefix: str = "") -> bool:
    options = PETSc.Options(f"{prefix}fieldsplit_velocity_")
    return (
        options.getString("pc_type", "") == "python"
        and options.getString("pc_python_type", "") == "firedrake_cutfem.VelocityPC"
        and not options.hasName("smoother_pc_type")
    )


class ScaledSystem:
    def __init__(self, equations: Equations, system: SlabSystem, prefix: str = "") -> None:
        self._prefix = prefix
        self._equations, self._system, self._unknowns = equations, system, system.unknowns
        self.scales = self.vector(system.scales())
        self.null_space = self._pressure_constants() if system.is_closed else None
        self.load = 1.0
        self._velocity, self._constraints = (
            system.unknowns.positions(*roles) for roles in ([Role.VELOCITY], CONSTRAINTS)
        )
        self._fields = self._velocity, self._constraints

    def linearise(self, guess: np.ndarray) -> tuple[PETSc.Vec, PETSc.Vec, PETSc.Mat]:
        """Find the load. Returns the scaled guess, and the residual and the Jacobian there."""
        x = self.vector(self.scaled(guess))
        residual, matrix = self.residual(x.array_r), self.jacobian()
        self.load = (residual - matrix @ x).norm() or 1.0
        if not np.isfinite(self.load):
            raise SimulationError("the solution diverged, or a force or a boundary value is not finite")
        return x / self.load, residual / self.load, matrix

    def vector(self, values: np.ndarray) -> PETSc.Vec:
        vector = self._unknowns.create_vector()
        vector.array[:] = values
        return vector

    def physical(self, scaled: np.ndarray) -> np.ndarray:
        return scaled * self.scales.array_r * self.load

    def scaled(self, physical: np.ndarray) -> np.ndarray:
        return physical / (self.scales.array_r * self.load)

    def residual(self, scaled: np.ndarray) -> PETSc.Vec:
        residual = self._equations.residual(self.physical(scaled))
        residual.array[:] *= self.scales.array_r / self.load
        if self.null_space:
            # Quadrature leaves a small net flux through the boundary, which no pressure can balance.
            self.null_space.remove(residual)
        return residual

    def jacobian(self) -> PETSc.Mat:
        matrix = self._equations.jacobian(self._fields if _is_nested(self._prefix) else None)
        matrix.diagonalScale(self.scales, self.scales)
        return matrix

    def _pressure_constants(self) -> PETSc.NullSpace:
        unknowns, vectors = self._unknowns, []
        for mode in range(unknowns.modes):
            constant = np.zeros(unknowns.owned_size)
            constant[unknowns.rows(Role.PRESSURE)][mode :: unknowns.modes] = 1.0
            vectors.append(self.vector(constant / self.scales.array_r))
            vectors[-1].normalize()
        return PETSc.NullSpace().create(vectors=vectors, comm=unknowns.comm)

    def pin_pressure(self, matrix: PETSc.Mat) -> None:
        """Make the matrix regular, for a factorisation. Consistent equations keep their solution."""
        unknowns, start = self._unknowns, matrix.owner_range[0]
        pressures = unknowns.rows(Role.PRESSURE)
        # The first pressure node seldom changes, which lets a later slab use these factors.
        first_rank = unknowns.comm.allgather(pressures.stop > pressures.start).index(True)
        if self.null_space and unknowns.comm.rank == first_rank:
            for row in start + pressures.start + np.arange(unknowns.modes):
                matrix.setValue(row, row, 1.0, addv=True)
        matrix.assemble()

    def splits(self) -> list[tuple[str, PETSc.IS]]:
        """The fields of `PCFIELDSPLIT`, with what multigrid and Krylov methods should know about each."""
        velocity, pressure = (self._unknowns.index_set(parts) for parts in self._fields)
        if not _has_built_in_velocity_solver(self._prefix):
            motions = [self.vector(motion / self.scales.array_r) for motion in self._system.rigid_motions()]
            velocity.compose("nearnullspace", self._space_on(self._velocity, motions))
        if self.null_space:
            pressure.compose("nullspace", self._space_on(self._constraints, self.null_space.getVecs()))
        return [("velocity", velocity), ("pressure", pressure)]

    def _space_on(self, parts: tuple[int, ...], vectors: list[PETSc.Vec]) -> PETSc.NullSpace:
        owned = self._unknowns.owned_slice(parts)
        return orthonormal_space((vector.array_r[owned] for vector in vectors), self._unknowns.comm)


def configured_solver(comm: PETSc.Comm, tolerance: Tolerance) -> PETSc.SNES:
    snes = PETSc.SNES().create(comm)
    snes.setForceIteration(True)
    with translated(is_configuring=True):
        tolerance.impose(snes)
        snes.setFromOptions()
    return snes


def check_options(comm: PETSc.Comm) -> None:
    """Refuse bad options before the first solve."""
    _is_nested()  # Refuses an unknown type.
    snes = configured_solver(comm, Tolerance())
    inner_prefixes = {"fieldsplit": ("fieldsplit_",), "python": ("spatial_", "band_")}
    check_types(inner_prefixes.get(snes.ksp.pc.getType(), ()))
    snes.destroy()


def start_building(velocity_width: int) -> None:
    """Start to build the C code of the solver that the options choose, while the forms are compiled."""
    if _has_built_in_velocity_solver():
        gauss_seidel.start_building(velocity_width)
    elif frontal.is_available():
        frontal.start_building()
    kernels.library("submatrix.c")


def solve(
    equations: Equations, system: SlabSystem, guess: np.ndarray, tolerance: Tolerance
) -> tuple[np.ndarray, Iterations]:
    """The solution of `equations`, with the options in PETSc's database."""
    values, iterations, _ = _iterate(equations, system, guess, tolerance, is_single=False)
    return values, iterations


def step(
    equations: Equations, system: SlabSystem, guess: np.ndarray, tolerance: Tolerance
) -> tuple[np.ndarray, Iterations, bool]:
    """One iteration, for equations whose scales change from one to the next, and whether it was the last."""
    return _iterate(equations, system, guess, tolerance, is_single=True)


def _iterate(
    equations: Equations, system: SlabSystem, guess: np.ndarray, tolerance: Tolerance, is_single: bool
) -> tuple[np.ndarray, Iterations, bool]:
    problem = ScaledSystem(equations, system)
    solution, known_residual, matrix = problem.linearise(guess)
    first_residual = [known_residual]
    tolerance.choose(system, known_residual.array_r)
    snes = configured_solver(system.unknowns.comm, tolerance)
    whole = WithLowRank(matrix, problem.scales.array_r, snes.ksp) if hasattr(equations, "low_rank") else None
    operator = whole.shell() if whole else matrix
    if is_single:
        snes.setTolerances(max_it=1)
        snes.setDivergenceTolerance(1e300)  # The next iteration will mend an overshoot.

    def residual(snes: PETSc.SNES, x: PETSc.Vec, result: PETSc.Vec) -> None:
        (first_residual.pop() if first_residual else problem.residual(x.array_r)).copy(result)

    def jacobian(snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        if snes.its > 0:
            fresh = problem.jacobian()
            fresh.copy(matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            fresh.destroy()
        if not is_split:
            problem.pin_pressure(matrix)
        if whole:
            whole.term = equations.low_rank()  # type: ignore[attr-defined]

    # After an error nothing is destroyed here: that is collective, and the error may be this rank's alone.
    with translated():
        snes.setFunction(residual, solution.duplicate())
        snes.setJacobian(jacobian, operator, matrix)
        if is_split := snes.ksp.pc.getType() == "fieldsplit":
            system.reused_solvers.follow(system.unknowns)
            snes.ksp.pc.setFieldSplitIS(*problem.splits())
            if problem.null_space:
                matrix.setNullSpace(problem.null_space)
                operator.setNullSpace(problem.null_space)
        with solving(system):
            snes.solve(None, solution)
    try:
        is_unfinished = is_single and snes.getConvergedReason() == snes.ConvergedReason.DIVERGED_MAX_IT
        if not is_unfinished:
            _check_convergence(snes)
        iterations = Iterations(snes.its, snes.its, snes.getLinearSolveIterations())
        has_converged = not is_unfinished or tolerance.is_met(snes.norm)
        return problem.physical(solution.array_r), iterations, has_converged
    finally:
        snes.destroy()
        operator.destroy()
        matrix.destroy()


def _check_convergence(snes: PETSc.SNES) -> None:
    if snes.getConvergedReason() == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
        raise SimulationError(
            f"the linear solver stopped with {reason_name(snes.ksp)} after {snes.ksp.its} iterations"
        )
    if snes.getConvergedReason() < 0:
        raise SimulationError(f"Newton's method diverged: {reason_name(snes)} after {snes.its} iterations")
