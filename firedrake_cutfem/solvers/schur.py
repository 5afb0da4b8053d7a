"""The pressure preconditioner of the `fieldsplit` preset. It works on the scaled system of `newton.py`."""

import numpy as np
from firedrake.petsc import PETSc

from .inner import InnerSolver, submatrix
from .system import PRESSURE, SlabSystem, current_system


class PressureSolvers:
    """M⁻¹ + T ⊗ (Δt N)⁻¹, on the scaled pressure."""

    def __init__(self, pc: PETSc.PC, system: SlabSystem) -> None:
        self.solvers: dict[str, InnerSolver] = {}
        self._norms: dict[str, float] = {}
        self._stiffness = system.time_stiffness
        scales = system.scales()[system.unknowns.owned_slice(PRESSURE)]
        self._scales = scales.reshape(-1, len(self._stiffness)).copy()
        mass, laplace = system.pressure_operators()
        self._add_solver(pc, "mass", mass, "bjacobi")
        if laplace is not None:
            if system.is_closed:
                laplace.setNullSpace(constants := PETSc.NullSpace().create(constant=True, comm=pc.comm))
                laplace.setTransposeNullSpace(constants)
            self._add_solver(pc, "laplace", laplace, "gamg")

    def _add_solver(self, pc: PETSc.PC, name: str, matrix: PETSc.Mat, default: str) -> None:
        # PETSc's test for a zero pivot is absolute, so it must not see the problem's units.
        self._norms[name] = matrix.norm(PETSc.NormType.INFINITY)
        matrix.scale(1 / self._norms[name])
        self.solvers[name] = InnerSolver(pc, name, matrix, default)

    def _solve(self, name: str, modes: np.ndarray) -> np.ndarray:
        return np.array([self.solvers[name](mode) for mode in modes]) / self._norms[name]

    def __call__(self, load: np.ndarray) -> np.ndarray:
        modes = (load.reshape(self._scales.shape) / self._scales).T
        result = self._solve("mass", modes)
        if "laplace" in self.solvers:
            result += self._stiffness @ self._solve("laplace", modes)
        return (result.T / self._scales).ravel()

    def destroy(self) -> None:
        for solver in self.solvers.values():
            solver.destroy()


def _further_schur_complement(pc: PETSc.PC, rows: np.ndarray) -> PETSc.Mat:
    """For these `rows` of the field, with a multiple of the identity for the scaled velocity block."""
    _, _, upper, lower, own = pc.getOperators()[0].getSchurComplementSubMatrices()
    product = submatrix(lower, rows) @ submatrix(upper, np.arange(upper.getLocalSize()[0]), rows)
    matrix = submatrix(own, rows, rows)
    matrix.axpy(-float(__import__("os").environ.get("TH", 1)), product)
    return matrix


class CahouetChabardPC:
    """The two-phase approximation S⁻¹ ≈ M⁻¹ + T ⊗ (Δt N)⁻¹ of the pressure Schur complement.

    M is the pressure mass matrix over 2μ, N each fluid's Laplacian over ρ with a penalty on the pressure
    jump, and T the time stiffness. M and N share the pressure ghost penalty.
    Any further unknowns in the field get a block of their own.
    Inner prefixes: `mass_`, `laplace_` and `surfactant_`.
    """

    def __init__(self) -> None:
        self._further: InnerSolver | None = None

    def setUp(self, pc: PETSc.PC) -> None:
        system = current_system()
        self._inverse = system.kept_parts.get(pc.getOptionsPrefix(), lambda: PressureSolvers(pc, system))
        pressures = system.unknowns.owned_slice(PRESSURE)
        self._count = pressures.stop - pressures.start
        self.destroy(pc)
        if len(system.unknowns.parts) > PRESSURE[-1] + 1:
            rows = np.arange(self._count, system.unknowns.owned_size - pressures.start)
            self._further = InnerSolver(pc, "surfactant", _further_schur_complement(pc, rows), "bjacobi")

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[: self._count] = self._inverse(x.array_r[: self._count])
        if self._further:
            y.array[self._count :] = self._further(x.array_r[self._count :])

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        for solver in filter(None, (*self._inverse.solvers.values(), self._further)):
            solver.ksp.view(viewer)

    def destroy(self, pc: PETSc.PC) -> None:
        if self._further:
            self._further.destroy()
            self._further = None
