"""QuadratureWeight functions, which turn Firedrake's ordinary quadrature into quadrature on cut cells.

On a cut cell K, χ is the L² projection of the indicator of K ∩ Ω onto the polynomials of degree p,
so ∫_K f χ dx = ∫_{K∩Ω} f dx for every f of degree ≤ p. The interface's δ is made the same way.
"""

import ctypes
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ... import backend
from ...backend import raw
from ..kernels import index_address
from ..mesh.meshes import cellwise_space

NO_ENTITIES = np.empty(0, dtype=PETSc.IntType)


class EntityList(ctypes.Structure):
    """Cells or facets, as loop.c reads them. Its address stays the same when its `numbers` are replaced."""

    _fields_ = [("address", ctypes.c_void_p), ("count", ctypes.c_int)]
    numbers = NO_ENTITIES

    def hold(self, numbers: np.ndarray) -> None:
        self.numbers, self.count = numbers, len(numbers)
        self.address = index_address(numbers) if len(numbers) else None


class QuadratureWeight(backend.CutFunction):
    """A factor in an integrand that vanishes outside the owned cells or facets listed in `support`."""

    @cached_property
    def entity_list(self) -> EntityList:
        return EntityList()

    @property
    def support(self) -> np.ndarray:
        return self.entity_list.numbers

    @support.setter
    def support(self, numbers: np.ndarray) -> None:
        self.entity_list.hold(numbers)

    def set_on(self, cells: np.ndarray, values: np.ndarray | float) -> None:
        """Give a cellwise weight these values in the owned `cells`, and zero elsewhere."""
        with backend.editing(self) as stored:
            stored[self.support] = 0.0
            stored[cells] = values
        self.support = cells


def cellwise_weight(mesh: fd.MeshGeometry) -> QuadratureWeight:
    """Takes memory only where it is set."""
    space = cellwise_space(mesh)
    return QuadratureWeight(space, val=backend.sparse_values(space))


def entities(mask: np.ndarray) -> np.ndarray:
    return np.flatnonzero(mask).astype(PETSc.IntType)


def select_cells(indicator: QuadratureWeight, cells: np.ndarray) -> None:
    """Make a DG0 weight the indicator of `cells`."""
    raw.write_changes(indicator, cells)
    indicator.support = entities(cells[: backend.owned_count(indicator.function_space().mesh())])
