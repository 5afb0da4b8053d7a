"""The pressure preconditioner of the `fieldsplit` preset. It works on the scaled system of `newton.py`."""

import numpy as np
from firedrake.petsc import PETSc

from ..support.roles import CONSTRAINTS, Role
from .inner import BandSolver, InnerSolver, regular_lu, submatrix
from .system import SlabSystem, current_system

#: A surface is stiff if its elasticity adds this share to the matrix of its surfactant.
STIFF = 0.3


class PressureSolvers:
    """M⁻¹ + T ⊗ (Δt N)⁻¹, on the scaled pressure."""

    def __init__(self, pc: PETSc.PC, system: SlabSystem) -> None:
        self.solvers: dict[str, InnerSolver] = {}
        self._norms: dict[str, float] = {}
        self._stiffness = system.time_stiffness
        scales = system.scales()[system.unknowns.rows(Role.PRESSURE)]
        self._scales = scales.reshape(-1, len(self._stiffness)).copy()
        # From degree 2 on, the ghost penalty is beyond smoothers and incomplete factors.
        self._bands: dict[str, BandSolver] = {}
        self._near = None
        if system.unknowns.degree(Role.PRESSURE) > 1:
            self._near = system.near_interface()[system.unknowns.rows(Role.PRESSURE)][:: len(self._stiffness)]
        mass, laplace = system.pressure_operators()
        # The ghost penalty couples strongly across a border between ranks, so their blocks overlap.
        blocks = "asm" if pc.comm.size > 1 else "bjacobi"
        self._add_solver(pc, "mass", mass, blocks if self._near is None else "sor")
        if laplace is not None:
            if system.is_closed:
                laplace.setNullSpace(constants := PETSc.NullSpace().create(constant=True, comm=pc.comm))
                laplace.setTransposeNullSpace(constants)
            self._add_solver(pc, "laplace", laplace, "gamg")

    def _add_solver(self, pc: PETSc.PC, name: str, matrix: PETSc.Mat, default: str) -> None:
        # PETSc's test for a zero pivot is absolute, so it must not see the problem's units.
        self._norms[name] = matrix.norm(PETSc.NormType.INFINITY)
        matrix.scale(1 / self._norms[name])
        if self._near is not None:
            self._bands[name] = BandSolver(pc, f"{name}_band", matrix, self._near, regular_lu, is_first=True)
        self.solvers[name] = InnerSolver(pc, name, matrix, default)

    def _solve(self, name: str, modes: np.ndarray) -> np.ndarray:
        return np.array([self._solve_one(name, mode) for mode in modes]) / self._norms[name]

    def _solve_one(self, name: str, load: np.ndarray) -> np.ndarray:
        if not (band := self._bands.get(name)):
            return self.solvers[name](load)
        solution, rest = band.start(load)
        solution += self.solvers[name](rest)
        band.correct(solution, load)
        return solution

    def __call__(self, load: np.ndarray) -> np.ndarray:
        modes = (load.reshape(self._scales.shape) / self._scales).T
        result = self._solve("mass", modes)
        if "laplace" in self.solvers:
            result += self._stiffness @ self._solve("laplace", modes)
        return (result.T / self._scales).ravel()

    def destroy(self) -> None:
        for solver in self.solvers.values():
            solver.destroy()
        for band in self._bands.values():
            band.destroy()


def _further_solvers(pc: PETSc.PC, system: SlabSystem) -> list[tuple[np.ndarray, InnerSolver]]:
    """The solvers for the surfactant and for a scalar that it exchanges with, each with its rows.

    In the surfactant's Schur complement, the identity stands for the scaled velocity block.
    """
    unknowns = system.unknowns
    _, _, upper, lower, own = pc.getOperators()[0].getSchurComplementSubMatrices()

    def rows_of(role: Role) -> np.ndarray:
        rows = unknowns.rows(role)
        return np.arange(rows.start, rows.stop) - unknowns.rows(*CONSTRAINTS).start

    surface = rows_of(Role.SURFACTANT)
    factors = submatrix(lower, surface), submatrix(upper, np.arange(upper.local_size[0]), surface)
    matrix, response = submatrix(own, surface, surface), factors[0] @ factors[1]
    if is_stiff := response.norm() > STIFF * matrix.norm():
        matrix.axpy(-1.0, response)
    for resource in (*factors, response):
        resource.destroy()
    # Incomplete factors are unstable for that sum, and for the penalties of higher degrees.
    (position,) = unknowns.positions(Role.SURFACTANT)
    is_easy = not is_stiff and unknowns.parts[position].space.ufl_element().degree() == 1
    default = "bjacobi" if is_easy or not matrix.size[0] else "lu"
    solvers = [(surface, InnerSolver(pc, "surfactant", matrix, default))]
    if unknowns.positions(Role.SCALAR):
        scalar = rows_of(Role.SCALAR)
        solvers.append((scalar, InnerSolver(pc, "scalar", submatrix(own, scalar, scalar), "bjacobi")))
    return solvers


class CahouetChabardPC:
    """A preconditioner for the pressure's Schur complement S. PETSc makes it, without arguments.

    It is the two-phase approximation S⁻¹ ≈ M⁻¹ + T ⊗ (Δt N)⁻¹.
    M is the pressure mass matrix over 2μ, N each fluid's Laplacian over ρ with a penalty on the pressure
    jump, and T the time stiffness. M and N share the pressure ghost penalty.
    Any further unknowns in the field get blocks of their own.
    Inner prefixes: `mass_`, `laplace_`, `surfactant_` and `scalar_`.

    Example:
        -fieldsplit_pressure_pc_type python
        -fieldsplit_pressure_pc_python_type firedrake_cutfem.CahouetChabardPC
    """

    def __init__(self) -> None:
        self._further: list[tuple[np.ndarray, InnerSolver]] = []

    def setUp(self, pc: PETSc.PC) -> None:
        system = current_system()
        self._inverse = system.reused_solvers.get(pc.getOptionsPrefix(), lambda: PressureSolvers(pc, system))
        pressures = system.unknowns.rows(Role.PRESSURE)
        self._count = pressures.stop - pressures.start
        self.destroy(pc)
        if system.unknowns.comm.allreduce(system.unknowns.owned_size - pressures.stop):
            self._further = _further_solvers(pc, system)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[: self._count] = self._inverse(x.array_r[: self._count])
        for rows, solver in self._further:
            y.array[rows] = solver(x.array_r[rows])

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        for solver in (*self._inverse.solvers.values(), *(further for _, further in self._further)):
            solver.ksp.view(viewer)

    def destroy(self, pc: PETSc.PC) -> None:
        while self._further:
            self._further.pop()[1].destroy()
