"""Preconditioners for `-pc_type python`. They work on the scaled system of `newton.py`."""

import numpy as np
from firedrake.petsc import PETSc

from . import frontal
from .system import PRESSURE, current_system


class _WithInnerSolvers:
    def __init__(self) -> None:
        self._solvers: dict[str, PETSc.KSP] = {}
        self._matrices: list[PETSc.Mat] = []

    def _add_solver(self, pc: PETSc.PC, name: str, matrix: PETSc.Mat, default: str) -> None:
        solver = self._solvers[name] = PETSc.KSP().create(pc.comm)
        solver.incrementTabLevel(1, parent=pc)
        solver.setOptionsPrefix(f"{pc.getOptionsPrefix() or ''}{name}_")
        solver.setOperators(matrix)
        solver.setType("preonly")
        solver.pc.setType(default)
        if default == "python":
            solver.pc.setPythonContext(frontal.FrontalLU())
        solver.setFromOptions()
        solver.setUp()
        self._matrices.append(matrix)

    def _solve(self, name: str, load: np.ndarray) -> np.ndarray:
        solver = self._solvers[name]
        solution, right_side = solver.getOperators()[0].createVecs()
        right_side.array[:] = load
        solver.solve(right_side, solution)
        return solution.array_r.copy()

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        for solver in self._solvers.values():
            solver.view(viewer)

    def destroy(self, pc: PETSc.PC) -> None:
        for each in (*self._solvers.values(), *self._matrices):
            each.destroy()
        self._solvers, self._matrices = {}, []


class SlabPC(_WithInnerSolvers):
    """Solves a slab of degree 1 with the factors of one spatial operator, used twice.

    The time basis is turned so that the first diagonal block K is √det(T) M/Δt + A. One block Gauss-Seidel
    sweep with K for both blocks then leaves eigenvalues between 0.9 and 1, whatever A is. That argument
    fails where the geometry changes within the slab, so an exact solve near the interface follows.
    Slabs of other degrees are solved whole. Inner prefixes: `spatial_` and `band_`.
    """

    def setUp(self, pc: PETSc.PC) -> None:
        self.destroy(pc)
        system, (_, matrix) = current_system(), pc.getOperators()
        is_2d = system.unknowns.space.mesh().unique().geometric_dimension == 2
        factorisation = "python" if is_2d and frontal.is_available(pc.comm) else "lu"
        if system.unknowns.modes != 2:
            self._add_solver(pc, "spatial", matrix, factorisation)
            self._matrices.clear()
            return
        start, stop = matrix.owner_range
        first, second = (
            PETSc.IS().createStride((stop - start) // 2, start + k, 2, pc.comm) for k in range(2)
        )
        self._add_solver(pc, "spatial", matrix.createSubMatrix(first, first), factorisation)
        self._coupling = matrix.createSubMatrix(second, first)
        self._matrices.append(self._coupling)

        self._near = np.flatnonzero(system.near_interface())
        band = PETSc.IS().createGeneral((start + self._near).astype(PETSc.IntType), pc.comm)
        if band.getSize():
            self._add_solver(pc, "band", matrix.createSubMatrix(band, band), factorisation)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if not self._matrices:
            self._solvers["spatial"].solve(x, y)
            return
        first, coupled = self._coupling.createVecs()
        y.array[0::2] = first.array[:] = self._solve("spatial", x.array_r[0::2])
        self._coupling.mult(first, coupled)
        y.array[1::2] = self._solve("spatial", x.array_r[1::2] - coupled.array_r)
        if "band" in self._solvers:
            image = x.duplicate()
            pc.getOperators()[1].mult(y, image)
            y.array[self._near] += self._solve("band", x.array_r[self._near] - image.array_r[self._near])


class CahouetChabardPC(_WithInnerSolvers):
    """The two-phase approximation S⁻¹ ≈ (M + J)⁻¹ + T ⊗ (Δt N + J)⁻¹ of the pressure Schur complement.

    M is the pressure mass matrix over 2μ, J the pressure ghost penalty, N each fluid's Laplacian over ρ
    with a penalty on the pressure jump, and T the time stiffness. Inner prefixes: `mass_` and `laplace_`.
    """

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

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        modes = (x.array_r.reshape(self._scales.shape) / self._scales).T
        result = np.array([self._solve("mass", mode) for mode in modes])
        if "laplace" in self._solvers:
            result += self._stiffness @ np.array([self._solve("laplace", mode) for mode in modes])
        y.array[:] = (result.T / self._scales).ravel()
