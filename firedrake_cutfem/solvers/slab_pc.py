"""The preconditioner of the `direct` preset. It works on the scaled system of `newton.py`."""

from functools import partial

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..support.heap import return_free_pages
from . import frontal
from .inner import BandSolver, InnerSolver, submatrix, times
from .system import SlabSystem, current_system

# A factorisation costs about this many applications of its factors.
FACTORISATION_COST = 10


def _factorisation(system: SlabSystem, matrix: PETSc.Mat) -> object:
    is_2d = system.unknowns.space.mesh().unique().geometric_dimension == 2
    factorisation = frontal.or_mumps(matrix) if is_2d else "lu"
    if factorisation == "lu":
        # MUMPS touches only part of its workspace, so the rest need not be resident while it is kept.
        return_free_pages(matrix.comm.size)
    return factorisation


class Factors:
    """An approximate inverse of one slab's matrix. Later slabs may reuse it."""

    def __init__(self, pc: PETSc.PC, system: SlabSystem) -> None:
        self._keys, self._scales, self._near = (
            system.unknowns.keys(),
            system.scales(),
            system.near_interface(),
        )
        _, matrix = pc.getOperators()
        is_split = system.unknowns.modes == 2
        rows = np.arange(0, len(self._keys), 1 + is_split)
        spatial = submatrix(matrix, rows, rows)
        self.solver = InnerSolver(pc, "spatial", spatial, _factorisation(system, spatial))
        self._coupling = submatrix(matrix, rows + 1, rows) if is_split else None
        self._shared: tuple[np.ndarray, np.ndarray] | None = None
        #: The applications in their own slab, and those beyond that number in later slabs.
        self.own_applications = self.extra_applications = 0

    def reuse_for(self, system: SlabSystem, largest_growth: float) -> np.ndarray | None:
        """The unknowns near the interface then or now, or None if the slab has changed too much."""
        keys, near, comm = system.unknowns.keys(), system.near_interface(), system.unknowns.comm
        then = np.searchsorted(self._keys, keys)
        now = np.flatnonzero(np.append(self._keys, -1)[then] == keys)
        then = then[now]
        band = np.ones_like(near)
        band[now] = near[now] | self._near[then]
        has_other_step = (abs(system.scales()[now] / self._scales[then] - 1) > 0.02).any()
        size, least_size = comm.allreduce(np.array([band.sum(), near.sum()]))
        if comm.allreduce(has_other_step, MPI.LOR) or size > (1 + largest_growth) * least_size:
            return None
        self._shared, factorisation = (then, now), self.solver.ksp.pc
        if factorisation.getType() == "python" and isinstance(
            lu := factorisation.getPythonContext(), frontal.FrontalLU
        ):
            lu.round_to_single_precision()
        return band

    def __call__(self, load: np.ndarray) -> np.ndarray:
        if self._shared is None:
            return self._sweep(load)
        (then, now), own_load, solution = self._shared, np.zeros(len(self._keys)), np.zeros_like(load)
        own_load[then] = load[now]
        solution[now] = self._sweep(own_load)[then]
        return solution

    def _sweep(self, load: np.ndarray) -> np.ndarray:
        if self._coupling is None:
            return self.solver(load)
        solution = np.empty_like(load)
        solution[0::2] = self.solver(load[0::2])
        solution[1::2] = self.solver(load[1::2] - times(self._coupling, solution[0::2]))
        return solution

    def destroy(self) -> None:
        for resource in filter(None, (self.solver, self._coupling)):
            resource.destroy()


class SlabPC:
    """A preconditioner for a whole slab. PETSc makes it, without arguments.

    It solves a slab of degree 1 with the factors of one spatial operator, used twice.
    The time basis is turned so that the first diagonal block K is √det(T) M/Δt + A. One block Gauss-Seidel
    sweep with K for both blocks then leaves eigenvalues between 0.9 and 1, whatever A is. That argument
    fails where the geometry changes within the slab, so an exact solve near the interface follows.
    Slabs of other degrees are factorised whole. Inner prefixes: `spatial_` and `band_`.

    With `-slab_reuse G`, an earlier slab's factors serve, between two solves on the band that the interface
    has covered since, until that has grown by the share G or the extra iterations would pay for new factors.

    Example:
        -pc_type python -pc_python_type firedrake_cutfem.SlabPC
    """

    def __init__(self) -> None:
        self._band: BandSolver | None = None
        self._applications = 0

    def setUp(self, pc: PETSc.PC) -> None:
        self._system = system = current_system()
        growth = PETSc.Options(pc.getOptionsPrefix()).getReal("slab_reuse", 0.0)
        # Newton's method asks a second time only if it converges slowly.
        may_reuse = growth > 0 and system.kept_factors is not None and not self._applications
        self._prepare(pc, system.kept_factors.reuse_for(system, growth) if may_reuse else None)

    def _prepare(self, pc: PETSc.PC, band: np.ndarray | None) -> None:
        self.destroy(pc)
        system, self._is_reused = self._system, band is not None
        if band is None:
            if system.kept_factors is not None:
                system.kept_factors.destroy()
                system.kept_factors = None
            system.kept_factors, self._applications = Factors(pc, system), 0
            band = system.near_interface() & (system.unknowns.modes == 2)
        if system.unknowns.comm.allreduce(band.any(), MPI.LOR):
            self._band = BandSolver(
                pc, "band", pc.getOperators()[1], band, partial(_factorisation, system), self._is_reused
            )

    def _count_application(self, pc: PETSc.PC) -> None:
        factors = self._system.kept_factors
        self._applications += 1
        if not self._is_reused:
            factors.own_applications = self._applications
        elif self._applications > factors.own_applications:
            factors.extra_applications += 1
            if factors.extra_applications > FACTORISATION_COST:
                self._prepare(pc, None)
                self._applications = self._system.kept_factors.own_applications = factors.own_applications

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._count_application(pc)
        load = x.array_r
        start, rest = self._band.start(load) if self._band and self._is_reused else (0.0, load)
        y.array[:] = start + self._system.kept_factors(rest)
        if self._band:
            self._band.correct(y.array, load)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self._system.kept_factors.solver.ksp.view(viewer)
        if self._band:
            self._band.solver.ksp.view(viewer)

    def destroy(self, pc: PETSc.PC) -> None:
        if self._band:
            self._band.destroy()
            self._band = None
