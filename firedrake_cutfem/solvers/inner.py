"""The solves inside our preconditioners, each under its own options prefix."""

import numpy as np
from firedrake.petsc import PETSc

from . import frontal


class InnerSolver:
    """Applies the preconditioner `default` once, unless options under `<prefix><name>_` say otherwise."""

    def __init__(self, pc: PETSc.PC, name: str, matrix: PETSc.Mat, default: str) -> None:
        self.ksp = ksp = PETSc.KSP().create(pc.comm)
        ksp.incrementTabLevel(1, parent=pc)
        ksp.setOptionsPrefix(f"{pc.getOptionsPrefix() or ''}{name}_")
        ksp.setOperators(matrix)
        ksp.setType("preonly")
        ksp.pc.setType(default)
        if default == "python":
            ksp.pc.setPythonContext(frontal.FrontalLU())
        ksp.setFromOptions()
        ksp.setUp()
        self._matrix, (self._solution, self._load) = matrix, matrix.createVecs()

    def __call__(self, load: np.ndarray) -> np.ndarray:
        self._load.array[:] = load
        self.ksp.solve(self._load, self._solution)
        return self._solution.array_r.copy()

    def destroy(self) -> None:
        for each in (self.ksp, self._matrix, self._solution, self._load):
            each.destroy()


def times(matrix: PETSc.Mat, values: np.ndarray) -> np.ndarray:
    """This rank's part of a product."""
    factor, product = matrix.createVecs()
    factor.array[:] = values
    matrix.mult(factor, product)
    result = product.array_r.copy()
    factor.destroy(), product.destroy()
    return result


def submatrix(matrix: PETSc.Mat, rows: np.ndarray, columns: np.ndarray | None = None) -> PETSc.Mat:
    """`rows` and `columns` are positions among this rank's own. The default is every column."""
    start, stop = matrix.owner_range

    def index_set(positions: np.ndarray | None) -> PETSc.IS:
        if positions is None:  # For a stride PETSc copies the rows without sorting them.
            return PETSc.IS().createStride(stop - start, start, 1, matrix.comm)
        return PETSc.IS().createGeneral((start + positions).astype(PETSc.IntType), matrix.comm)

    return matrix.createSubMatrix(index_set(rows), index_set(columns))


class BandSolver:
    """Solves for the `chosen` unknowns, those near the interface, with all others held fixed."""

    def __init__(self, pc: PETSc.PC, chosen: np.ndarray, default: str) -> None:
        _, matrix = pc.getOperators()
        self._near = np.flatnonzero(chosen)
        self._rows = submatrix(matrix, self._near)
        # The pattern is symmetric, so the band's rows say which other rows it acts on.
        reach, probe = self._rows.createVecs()
        probe.array[:] = np.random.default_rng(0).random(len(self._near))
        self._rows.multTranspose(probe, reach)
        self._touched = np.flatnonzero(reach.array_r)
        self._columns = submatrix(matrix, self._touched, self._near)
        self.solver = InnerSolver(pc, "band", submatrix(matrix, self._near, self._near), default)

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
        for each in (self.solver, self._rows, self._columns):
            each.destroy()
