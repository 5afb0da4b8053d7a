"""The pressure preconditioner of the `fieldsplit` preset. It works on the scaled system of `newton.py`."""

import numpy as np
from firedrake.petsc import PETSc

from .inner import InnerSolver
from .system import PRESSURE, current_system


class CahouetChabardPC:
    """The two-phase approximation S⁻¹ ≈ M⁻¹ + T ⊗ (Δt N)⁻¹ of the pressure Schur complement.

    M is the pressure mass matrix over 2μ, N each fluid's Laplacian over ρ with a penalty on the pressure
    jump, and T the time stiffness. M and N share the pressure ghost penalty.
    Inner prefixes: `mass_` and `laplace_`.
    """

    def __init__(self) -> None:
        self._solvers: dict[str, InnerSolver] = {}
        self._norms: dict[str, float] = {}

    def setUp(self, pc: PETSc.PC) -> None:
        if self._solvers:
            return  # The operators do not depend on the Newton iterate.
        system = current_system()
        self._stiffness = system.time_stiffness
        self._scales = system.scales()[system.unknowns.owned_slice(PRESSURE)].reshape(
            -1, len(self._stiffness)
        )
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
        self._solvers[name] = InnerSolver(pc, name, matrix, default)

    def _solve(self, name: str, modes: np.ndarray) -> np.ndarray:
        return np.array([self._solvers[name](mode) for mode in modes]) / self._norms[name]

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        modes = (x.array_r.reshape(self._scales.shape) / self._scales).T
        result = self._solve("mass", modes)
        if "laplace" in self._solvers:
            result += self._stiffness @ self._solve("laplace", modes)
        y.array[:] = (result.T / self._scales).ravel()

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        for solver in self._solvers.values():
            solver.ksp.view(viewer)

    def destroy(self, pc: PETSc.PC) -> None:
        while self._solvers:
            self._solvers.popitem()[1].destroy()
