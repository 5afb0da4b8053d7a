"""The preconditioner of the `direct` preset. It works on the scaled system of `newton.py`."""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from . import frontal
from .inner import BandSolver, InnerSolver, submatrix, times
from .system import SlabSystem, current_system

# A factorisation costs about this many applications of its factors.
FACTORISATION_COST = 10


def _factorisation(system: SlabSystem, comm: PETSc.Comm) -> str:
    is_2d = system.unknowns.space.mesh().unique().geometric_dimension == 2
    return "python" if is_2d and frontal.is_available(comm) else "lu"


class Factors:
    """Of every `stride`-th row and column of one slab's matrix. Later slabs may borrow them."""

    def __init__(self, pc: PETSc.PC, system: SlabSystem, stride: int) -> None:
        self._stride, self._comm = stride, system.unknowns.comm
        self._keys, self._scales, self._near = (
            each[::stride] for each in (system.unknowns.keys(), system.scales(), system.near_interface())
        )
        rows = stride * np.arange(len(self._keys))
        self.solver = InnerSolver(
            pc, "spatial", submatrix(pc.getOperators()[1], rows, rows), _factorisation(system, pc.comm)
        )
        self._shared: tuple[np.ndarray, np.ndarray] | None = None
        #: The applications in their own slab, and those beyond that number in later slabs.
        self.own_applications = self.extra_applications = 0

    def lend_to(self, system: SlabSystem, largest_growth: float) -> np.ndarray | None:
        """The unknowns near the interface then or now, or None if the slab has changed too much."""
        keys, scales, near = (
            each[:: self._stride]
            for each in (system.unknowns.keys(), system.scales(), system.near_interface())
        )
        _, then, now = np.intersect1d(self._keys, keys, assume_unique=True, return_indices=True)
        band = np.ones_like(near)
        band[now] = near[now] | self._near[then]
        has_other_step = not np.allclose(scales[now], self._scales[then], rtol=0.02, atol=0)
        size, least_size = self._comm.allreduce(np.array([band.sum(), near.sum()]))
        if self._comm.allreduce(has_other_step, MPI.LOR) or size > (1 + largest_growth) * least_size:
            return None
        self._shared = then, now
        return np.repeat(band, self._stride)

    def __call__(self, load: np.ndarray) -> np.ndarray:
        if self._shared is None:
            return self.solver(load)
        (then, now), own_load, solution = self._shared, np.zeros(len(self._keys)), np.zeros_like(load)
        own_load[then] = load[now]
        solution[now] = self.solver(own_load)[then]
        return solution


class SlabPC:
    """Solves a slab of degree 1 with the factors of one spatial operator, used twice.

    The time basis is turned so that the first diagonal block K is √det(T) M/Δt + A. One block Gauss-Seidel
    sweep with K for both blocks then leaves eigenvalues between 0.9 and 1, whatever A is. That argument
    fails where the geometry changes within the slab, so an exact solve near the interface follows.
    Slabs of other degrees are factorised whole. Inner prefixes: `spatial_` and `band_`.

    With `-slab_reuse G`, an earlier slab's factors serve, between two solves on the band that the interface
    has covered since, until that has grown by the share G or the extra iterations would pay for new factors.
    """

    def __init__(self) -> None:
        self._band: BandSolver | None = None
        self._coupling: PETSc.Mat | None = None
        self._applications = 0

    def setUp(self, pc: PETSc.PC) -> None:
        self._system = system = current_system()
        growth = PETSc.Options(pc.getOptionsPrefix()).getReal("slab_reuse", 0.0)
        # Newton's method asks a second time only if it converges slowly.
        may_borrow = growth > 0 and system.kept_factors is not None and not self._applications
        self._prepare(pc, system.kept_factors.lend_to(system, growth) if may_borrow else None)

    def _prepare(self, pc: PETSc.PC, band: np.ndarray | None) -> None:
        self.destroy(pc)
        system, (_, matrix) = self._system, pc.getOperators()
        is_split, self._is_borrowed = system.unknowns.modes == 2, band is not None
        if band is None:
            if system.kept_factors is not None:
                system.kept_factors.solver.destroy()
                system.kept_factors = None
            system.kept_factors, self._applications = Factors(pc, system, 1 + is_split), 0
            band = system.near_interface() & is_split
        if system.unknowns.comm.allreduce(band.any(), MPI.LOR):
            self._band = BandSolver(pc, band, _factorisation(system, pc.comm))
        if is_split:
            first = np.arange(0, len(band), 2)
            self._coupling = submatrix(matrix, first + 1, first)

    def _count_application(self, pc: PETSc.PC) -> None:
        factors = self._system.kept_factors
        self._applications += 1
        if not self._is_borrowed:
            factors.own_applications = self._applications
        elif self._applications > factors.own_applications:
            factors.extra_applications += 1
            if factors.extra_applications > FACTORISATION_COST:
                self._prepare(pc, None)
                self._applications = self._system.kept_factors.own_applications = factors.own_applications

    def _sweep(self, load: np.ndarray) -> np.ndarray:
        solve = self._system.kept_factors
        if self._coupling is None:
            return solve(load)
        solution = np.empty_like(load)
        solution[0::2] = solve(load[0::2])
        solution[1::2] = solve(load[1::2] - times(self._coupling, solution[0::2]))
        return solution

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._count_application(pc)
        load = x.array_r
        start, rest = self._band.start(load) if self._band and self._is_borrowed else (0.0, load)
        y.array[:] = start + self._sweep(rest)
        if self._band:
            self._band.correct(y.array, load)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self._system.kept_factors.solver.ksp.view(viewer)
        if self._band:
            self._band.solver.ksp.view(viewer)

    def destroy(self, pc: PETSc.PC) -> None:
        for each in filter(None, (self._band, self._coupling)):
            each.destroy()
        self._band = self._coupling = None
