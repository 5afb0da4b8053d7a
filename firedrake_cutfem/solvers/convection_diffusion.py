"""The linear solves of a convection-diffusion equation on a slab."""

from collections.abc import Callable
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..support.errors import SimulationError
from . import frontal
from .inner import BandSolver, InnerSolver, submatrix, times
from .petsc_errors import check_types, reason_name, translated

#: Of the residual that values constant in time leave. The change in a step is thus known to about this share.
TOLERANCE = 1e-5
TIGHTER = (1e-7, 1e-9, 1e-11)
#: A speck that vanishes within the slab leaves its slope in time open.
SHIFT = 1e-13
#: With more iterations than these, incomplete factors cost more than `ModesPC`.
PATIENCE = {2: 30, 3: 90}

#: Takes this rank's part of a solution and of its residual. Collective.
Balance = Callable[[np.ndarray, np.ndarray], bool]


class ModesPC:
    """One Gauss-Seidel sweep through two time modes, with the first one's block for both, as in `SlabPC`.

    That block, or the whole matrix of another degree, is factorised in 2D and gets multigrid in 3D.
    The sweep is poor where the geometry changes, so in 2D an exact solve for the unknowns in `band` follows.
    """

    def __init__(self, modes: int, dimension: int, band: np.ndarray) -> None:
        self._is_split, self._dimension = modes == 2, dimension
        self._near = band & (self._is_split and dimension == 2)
        self._solver: Any = None
        self._band: BandSolver | None = None
        self._coupling: PETSc.Mat | None = None

    def setUp(self, pc: PETSc.PC) -> None:
        _, matrix = pc.getOperators()
        rows = np.arange(0, matrix.local_size[0], 1 + self._is_split)
        spatial = submatrix(matrix, rows, rows)
        default = frontal.or_mumps(spatial) if self._dimension == 2 else "gamg"
        self._solver = InnerSolver(pc, "spatial", spatial, default)
        self._coupling = submatrix(matrix, rows + 1, rows) if self._is_split else None
        if pc.comm.tompi4py().allreduce(self._near.any(), MPI.LOR):
            self._band = BandSolver(pc, "band", matrix, self._near, frontal.or_mumps)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self._coupling is None:
            y.array[:] = self._solver(x.array_r)
            return
        y.array[0::2] = first = self._solver(x.array_r[0::2])
        y.array[1::2] = self._solver(x.array_r[1::2] - times(self._coupling, first))
        if self._band:
            self._band.correct(y.array, x.array_r)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self._solver.ksp.view(viewer)

    def destroy(self, pc: PETSc.PC) -> None:
        for resource in filter(None, (self._solver, self._coupling, self._band)):
            resource.destroy()


class ConvectionDiffusionSolver:
    """GMRES with incomplete factors, until diffusion proves too strong for these, and then with `ModesPC`.

    Options under `prefix` override that. Every method is collective.
    """

    def __init__(self, prefix: str, modes: int, dimension: int) -> None:
        self._prefix, self._modes, self._dimension = prefix, modes, dimension
        self._is_hard, self._band = False, np.zeros(0, dtype=bool)

    def _create(self, comm: PETSc.Comm) -> PETSc.KSP:
        solver = PETSc.KSP().create(comm)
        solver.setOptionsPrefix(self._prefix)
        solver.setType("fgmres")
        solver.setGMRESRestart(100)
        solver.setTolerances(rtol=0.0, atol=0.0, max_it=500)
        if self._is_hard:
            solver.pc.setType("python")
            solver.pc.setPythonContext(ModesPC(self._modes, self._dimension, self._band))
        elif self._may_switch():
            solver.pc.setType("bjacobi")
            solver.setTolerances(max_it=PATIENCE[self._dimension])
        with translated(is_configuring=True):
            solver.setFromOptions()
        return solver

    def _is_given(self, name: str) -> bool:
        return PETSc.Options(self._prefix).hasName(name)

    def _has_own_tolerance(self) -> bool:
        return self._is_given("ksp_rtol") or self._is_given("ksp_atol")

    def _may_switch(self) -> bool:
        return not (self._is_hard or self._is_given("pc_type"))

    def check_options(self, comm: PETSc.Comm) -> None:
        """Refuse bad options before the first solve."""
        self._create(comm).destroy()
        check_types((f"{self._prefix}spatial_", f"{self._prefix}band_"))

    def __call__(
        self, matrix: PETSc.Mat, load: PETSc.Vec, band: np.ndarray, reference: float, is_balanced: Balance
    ) -> tuple[np.ndarray, float]:
        """The solution, to `TOLERANCE` of the larger of `reference` and the load's norm, and that number.

        It goes on while `is_balanced` objects, and takes `matrix` and `load` over. `band` is for `ModesPC`.
        """
        solution, self._band = matrix.createVecRight(), band
        if load.norm() > 0:
            factors = self._scale(matrix, load)
            matrix.shift(SHIFT)
            reference = max(reference, load.norm())
            solver = self._create(matrix.comm)
            for tolerance in (TOLERANCE, *TIGHTER):
                solver = self._solve(solver, matrix, load, solution, tolerance * reference)
                residual = (load.array_r - times(matrix, solution.array_r)) / factors
                if self._has_own_tolerance() or is_balanced(solution.array_r, residual):
                    break
            solver.destroy()
        values = solution.array_r.copy()
        for resource in (matrix, load, solution):
            resource.destroy()
        return values, reference

    def _scale(self, matrix: PETSc.Mat, load: PETSc.Vec) -> np.ndarray:
        """So that a residual is an error in the value, in any cell. A node's modes share a factor."""
        factors = matrix.getDiagonal()
        sizes = abs(factors.array_r).reshape(-1, self._modes).max(axis=1)
        factors.array[:] = values = np.repeat(1 / np.where(sizes > 0, sizes, 1.0), self._modes)
        matrix.diagonalScale(L=factors)
        load.pointwiseMult(load, factors)
        factors.destroy()
        return values

    def _solve(
        self, solver: PETSc.KSP, matrix: PETSc.Mat, load: PETSc.Vec, solution: PETSc.Vec, target: float
    ) -> PETSc.KSP:
        """Returns `solver`, or the one that has replaced it."""
        solver.setOperators(matrix)
        if not self._has_own_tolerance():
            solver.setTolerances(atol=target)
        solver.setInitialGuessNonzero(solver.type != "preonly")
        with translated():
            solver.solve(load, solution)
        if solver.getConvergedReason() > 0:
            return solver
        reason = reason_name(solver)
        solver.destroy()
        if not self._may_switch():
            raise SimulationError(f"the linear solve with the prefix {self._prefix} stopped with {reason}")
        self._is_hard = True
        solution.zeroEntries()
        return self._solve(self._create(matrix.comm), matrix, load, solution, target)
