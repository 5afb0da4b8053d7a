"""The velocity preconditioner of the `fieldsplit` preset. It works on the scaled system of `newton.py`."""

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from ..support.roles import Role
from .gauss_seidel import GaussSeidel
from .inner import BandSolver, InnerSolver, orthonormal_space, regular_lu, times
from .system import CoarseVelocity, SlabSystem, current_system


class CoarseSolver:
    """For the Galerkin matrix of `prolongation`."""

    def __init__(self, pc: PETSc.PC, prolongation: PETSc.Mat, rigid_motions: list[np.ndarray]) -> None:
        galerkin = pc.getOperators()[1].ptap(prolongation)
        # The coarse matrix too should have entries of order one.
        factors = galerkin.getDiagonal()
        factors.sqrtabs(), factors.reciprocal()
        galerkin.diagonalScale(factors, factors)
        self._factors = factors.array_r.copy()
        factors.destroy()
        motions = [motion / self._factors for motion in rigid_motions]
        galerkin.setNearNullSpace(orthonormal_space(motions, pc.comm))
        self._solver = InnerSolver(pc, "coarse", galerkin, "gamg")
        self.ksp, self.destroy = self._solver.ksp, self._solver.destroy

    def __call__(self, load: np.ndarray) -> np.ndarray:
        return self._factors * self._solver(self._factors * load)


class CoarseCorrection:
    """Solves for a velocity in the pressure's space, which has an eighth of the nodes in 3D."""

    def __init__(self, pc: PETSc.PC, system: SlabSystem, coarse: CoarseVelocity) -> None:
        _, matrix = pc.getOperators()
        width, scales = (
            system.unknowns.width(Role.VELOCITY),
            system.scales()[system.unknowns.rows(Role.VELOCITY)],
        )
        rows = sparse.diags_array(1 / scales[::width]) @ coarse.interpolation
        rows = sparse.kron(rows, sparse.eye_array(width), format="csr")
        self._prolongation = PETSc.Mat().createAIJ(
            (matrix.sizes[0], (len(coarse.rigid_motions[0]), rows.shape[1])),
            bsize=width,
            csr=(rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data),
            comm=pc.comm,
        )
        self._load, self._fine = self._prolongation.createVecs()
        self._solver = system.reused_solvers.get(
            pc.getOptionsPrefix(), lambda: CoarseSolver(pc, self._prolongation, coarse.rigid_motions)
        )
        self.ksp = self._solver.ksp

    def __call__(self, load: np.ndarray) -> np.ndarray:
        self._fine.array[:] = load
        self._prolongation.multTranspose(self._fine, self._load)
        return times(self._prolongation, self._solver(self._load.array_r))

    def destroy(self) -> None:
        for resource in (self._prolongation, self._load, self._fine):
            resource.destroy()


class VelocityPC:
    """A preconditioner for the velocity's block. PETSc makes it, without arguments.

    It smooths, corrects on a coarser space if viscosity reaches beyond a cell, and smooths again.
    The smoother relaxes both fluids' unknowns around the interface together, because Nitsche's penalty ties
    them. Inner prefixes: `smoother_` and `coarse_`.

    Example:
        -fieldsplit_velocity_pc_type python
        -fieldsplit_velocity_pc_python_type firedrake_cutfem.VelocityPC
    """

    def __init__(self) -> None:
        self._levels: list[InnerSolver | CoarseCorrection] = []
        self._band: BandSolver | None = None

    def setUp(self, pc: PETSc.PC) -> None:
        system, (_, matrix) = current_system(), pc.getOperators()
        if self._levels:  # Newton's method asks a second time only if it converges slowly.
            system.reused_solvers.drop(pc.getOptionsPrefix())
        self.destroy(pc)
        width, velocities = system.unknowns.width(Role.VELOCITY), system.unknowns.rows(Role.VELOCITY)
        coarse, given = system.coarse_velocity(), PETSc.Options(f"{pc.getOptionsPrefix() or ''}smoother_")
        # With nothing between them, the second smoothing just goes on with the first one's sweeps.
        self._is_one_pass = not (coarse or any(map(given.hasName, ("pc_type", "ksp_type"))))
        is_near = system.near_interface()[velocities][::width]
        if system.unknowns.degree(Role.VELOCITY) > 2:  # Its ghost penalty is beyond the smoother.
            self._band = BandSolver(pc, "band", matrix, is_near.repeat(width), regular_lu, is_first=True)
        sweeps = GaussSeidel(width, system.velocity_patches(), is_near, 1 + self._is_one_pass)
        self._levels = [InnerSolver(pc, "smoother", matrix, sweeps, is_shared=True)]
        if coarse:
            self._levels.append(CoarseCorrection(pc, system, coarse))

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        load, (_, matrix), (smoother, *coarse) = x.array_r, pc.getOperators(), self._levels
        start, rest = self._band.start(load) if self._band else (None, load)
        solution = smoother(rest)
        for correction in () if self._is_one_pass else (*coarse, smoother):
            solution += correction(rest - times(matrix, solution))
        if self._band:
            solution += start
            self._band.correct(solution, load)
        y.array[:] = solution

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        for level in filter(None, [*self._levels, self._band]):
            level.ksp.view(viewer)

    def destroy(self, pc: PETSc.PC) -> None:
        while self._levels:
            self._levels.pop().destroy()
        if self._band:
            self._band.destroy()
            self._band = None
