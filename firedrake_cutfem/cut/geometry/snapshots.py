"""A cut at one moment. The adjoint's tape holds earlier moments beside the present one."""

from functools import cached_property
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np

from ... import backend
from ..mesh.meshes import global_max
from ..mesh.simplices import Simplices
from .moments import Moments, moments_for
from .weights import entities

#: Derivatives take nodal values to be at least this share of the largest. Round-off grows as its inverse.
LEAST_VALUE = 1e-8
#: The same for the search for where two interfaces meet.
LEAST_AT_MEETING = 1e-10


class Crossed(NamedTuple):
    """The simplices that an interface passes through, with the level set's nodal values in each."""

    entities: np.ndarray
    values: np.ndarray
    corners: np.ndarray


def moments_in(simplices: Simplices, level_sets: fd.FunctionSpace, degree: int) -> Moments:
    order = level_sets.ufl_element().degree()
    return moments_for(simplices.mesh.geometric_dimension, degree, order, simplices.positions(level_sets))


class Snapshot:
    """A level set's local nodal `values` in `space`, and masks of the local cells that its `sides` touch."""

    def __init__(self, space: fd.FunctionSpace, values: np.ndarray, *sides: np.ndarray) -> None:
        self.space, self.values, self.sides = space, values, sides
        self.cells = sides[0] & sides[1]
        self._touched: dict[str, tuple[np.ndarray, ...]] = {}
        self._crossed: dict[str, Crossed] = {}
        #: What has been computed from it, for a cut that stays while others in a region move.
        self.results: dict[object, Any] = {}

    def touched(self, simplices: Simplices) -> tuple[np.ndarray, ...]:
        """For each side, which of the simplices it may touch."""
        if simplices.kind not in self._touched:
            self._touched[simplices.kind] = tuple(map(simplices.within, self.sides))
        return self._touched[simplices.kind]

    def crossed(self, simplices: Simplices) -> Crossed:
        """Collective."""
        if simplices.kind not in self._crossed:
            chosen = entities(np.logical_and(*self.touched(simplices)))
            values = self.values.take(simplices.lagrange_nodes(self.space, chosen))
            self._crossed[simplices.kind] = Crossed(chosen, values, simplices.corners(chosen))
        return self._crossed[simplices.kind]

    @cached_property
    def scale(self) -> float:
        """Of the values near the interface. Collective."""
        return (
            global_max(abs(self.values[backend.cell_nodes(self.space)[self.cells]]), self.space.comm) or 1.0
        )

    def off_zero(self, least: float = LEAST_VALUE) -> np.ndarray:
        """The values, moved away from zero to the side that they are on. Collective."""
        return np.where(self.values < 0, -1.0, 1.0) * np.maximum(abs(self.values), least * self.scale)

    def in_general_position(self, number: int, least: float) -> np.ndarray:
        """The values, changed by a hair that differs with `number`, and with their signs. Collective.

        Two interfaces that meet on a mesh's facet then do so in just one of its cells.
        """
        return self.off_zero(least) + least * self.scale / np.sqrt(3 + 4 * number)
