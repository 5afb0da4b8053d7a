"""The solves inside our preconditioners, each under its own options prefix."""

from collections.abc import Callable, Iterable

import numpy as np
from firedrake.petsc import PETSc

from .rank_rows import RankRows

# In per cent of MUMPS's estimate, as in Firedrake. Its own 20 are too few on some partitions.
SPARE_WORKSPACE = 200


def give_mumps_room(pc: PETSc.PC) -> None:
    """PETSc reads the user's options for the factors later, so these still win."""
    if pc.type in ("lu", "cholesky"):
        pc.setFactorSetUpSolverType()
        if pc.getFactorSolverType() == "mumps":
            factors = pc.getFactorMatrix()
            factors.setMumpsIcntl(14, SPARE_WORKSPACE)
            factors.destroy()  # The preconditioner's own reference keeps them.


class InnerSolver:
    """Applies the preconditioner `default` once, unless options under `<prefix><name>_` say otherwise.

    `default` is the name of one of PETSc's, or the context of a Python one. The solver takes `matrix`
    over, unless that `is_shared`.
    """

    def __init__(
        self, pc: PETSc.PC, name: str, matrix: PETSc.Mat, default: object, is_shared: bool = False
    ) -> None:
        self.ksp = ksp = PETSc.KSP().create(pc.comm)
        ksp.incrementTabLevel(1, parent=pc)
        ksp.setOptionsPrefix(f"{pc.getOptionsPrefix() or ''}{name}_")
        ksp.setOperators(matrix)
        ksp.setType("preonly")
        if isinstance(default, str):
            ksp.pc.setType(default)
        else:
            ksp.pc.setType("python")
            ksp.pc.setPythonContext(default)
        ksp.setFromOptions()
        give_mumps_room(ksp.pc)
        ksp.setUp()
        self._solution, self._load = matrix.createVecs()
        if not is_shared:
            matrix.destroy()  # The solver's own reference keeps it.

    def __call__(self, load: np.ndarray) -> np.ndarray:
        self._load.array[:] = load
        self.ksp.solve(self._load, self._solution)
        return self._solution.array_r.copy()

    def destroy(self) -> None:
        for resource in (self.ksp, self._solution, self._load):
            resource.destroy()


def times(matrix: PETSc.Mat, values: np.ndarray) -> np.ndarray:
    """This rank's part of a product."""
    factor, product = matrix.createVecs()
    factor.array[:] = values
    matrix.mult(factor, product)
    result = product.array_r.copy()
    factor.destroy(), product.destroy()
    return result


def orthonormal_space(arrays: Iterable[np.ndarray], comm: PETSc.Comm) -> PETSc.NullSpace:
    """The span of vectors, given as this rank's parts."""
    basis: list[PETSc.Vec] = []
    for values in arrays:
        vector = PETSc.Vec().createWithArray(values.copy(), comm=comm)
        for earlier in basis + basis:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
        basis.append(vector)
    return PETSc.NullSpace().create(vectors=basis, comm=comm)


def submatrix(matrix: PETSc.Mat, rows: np.ndarray, columns: np.ndarray | None = None) -> PETSc.Mat:
    """`rows` and `columns` are ascending positions among this rank's own. The default is every column."""
    return RankRows(matrix).submatrix(rows, np.arange(matrix.local_size[1]) if columns is None else columns)


def regular_lu(matrix: PETSc.Mat) -> str:
    """For a band that may be the whole mesh, and then share a singular matrix's null space."""
    matrix.shift(1e-12)
    return "lu" if matrix.size[0] else "none"


class BandSolver:
    """Solves for the `chosen` unknowns of `matrix`, those near the interface, with all others held fixed."""

    def __init__(
        self,
        pc: PETSc.PC,
        name: str,
        matrix: PETSc.Mat,
        chosen: np.ndarray,
        factorisation: Callable[[PETSc.Mat], object],
        is_first: bool = False,
    ) -> None:
        """Only if it `is_first` among the solves of a preconditioner can it `start`."""
        self._near = np.flatnonzero(chosen)
        self._rows = submatrix(matrix, self._near)
        self._columns = self._touched_columns(matrix) if is_first else PETSc.Mat()
        within = submatrix(matrix, self._near, self._near)
        self.solver = InnerSolver(pc, name, within, factorisation(within))
        self.ksp = self.solver.ksp

    def _touched_columns(self, matrix: PETSc.Mat) -> PETSc.Mat:
        # The pattern is symmetric, so the band's rows say which other rows it acts on.
        reach, probe = self._rows.createVecs()
        probe.array[:] = np.random.default_rng(0).random(len(self._near))
        self._rows.multTranspose(probe, reach)
        self._touched = np.flatnonzero(reach.array_r)
        return submatrix(matrix, self._touched, self._near)

    def start(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A first solution, and the load that it leaves."""
        solution = np.zeros_like(load)
        solution[self._near] = self.solver(load[self._near])
        rest = load.copy()
        rest[self._touched] -= times(self._columns, solution[self._near])
        return solution, rest

    def correct(self, solution: np.ndarray, load: np.ndarray) -> None:
        solution[self._near] += self.solver(load[self._near] - times(self._rows, solution))

    def destroy(self) -> None:
        for resource in (self.solver, self._rows, self._columns):
            resource.destroy()
