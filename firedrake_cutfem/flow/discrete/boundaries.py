"""Where the boundaries lie: their patches, the axis, mirror planes, and facets that lack a condition."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ... import backend
from ...backend import EXTERIOR_FACET
from ...cut.assembly.facets import BoundaryFacets
from ...cut.mesh.meshes import global_max, global_range
from ...support.errors import InputError
from ..problem.conditions import Symmetry
from .discretisation import Discretisation
from .patches import Patch, make_patches


class Plane(NamedTuple):
    axis: int
    position: float


class MeshBoundaries:
    def __init__(self, discretisation: Discretisation) -> None:
        self._mesh, problem = discretisation.mesh, discretisation.problem
        self._comm = discretisation.comm
        self._cell_count = len(backend.cell_nodes(discretisation.pressure_space))
        self.geometry = BoundaryFacets(self._mesh)
        self.cells, self._corners = self.geometry.cells, self.geometry.corners
        self._tolerance = 1e-6 * discretisation.sizes.smallest
        markers = backend.boundary_markers(self._mesh)
        self._facets = {
            marker: backend.subdomain_mask(self._mesh, EXTERIOR_FACET, marker) for marker in sorted(markers)
        }

        self.axis_markers = self._find_axis() if problem.axisymmetric else ()
        #: Those that have a condition.
        self.markers = tuple(key for key in problem.boundaries if key not in self.axis_markers)
        self._check_coverage()
        self.patches = [
            patch
            for key in self.markers
            for patch in make_patches(discretisation, self.geometry, key, self._facets[key])
        ]
        self.symmetry_planes = {patch.marker: self._plane(patch.marker) for patch in self.of_kind(Symmetry)}

    def of_kind(self, *kinds: type) -> list[Patch]:
        return [patch for patch in self.patches if isinstance(patch.condition, kinds)]

    def covered_by(self, patches: Iterable[Patch]) -> np.ndarray:
        """Which owned boundary facets belong to one of `patches`, if only in part."""
        return sum((patch.shares for patch in patches), np.zeros(len(self.cells))) > 0

    def cells_on(self, patches: Iterable[Patch]) -> np.ndarray:
        """A mask of the local cells that have an owned facet on one of `patches`."""
        cells = np.zeros(self._cell_count, dtype=bool)
        cells[self.cells[self.covered_by(patches)]] = True
        return cells

    def facets(self, markers: tuple[int, ...]) -> np.ndarray:
        """Which owned boundary facets carry one of `markers`."""
        return sum((self._facets[marker] for marker in markers), np.zeros(len(self.cells), dtype=bool))

    def count(self, facets: np.ndarray) -> int:
        return self._comm.allreduce(np.count_nonzero(facets))

    def _find_axis(self) -> tuple[int, ...]:
        if global_max(-self._corners[..., 0], self._comm) > self._tolerance:
            raise InputError("in an axisymmetric problem x is the radius, so the mesh must lie in x ≥ 0")
        on_axis = (self._corners[..., 0] < self._tolerance).all(axis=1)
        return tuple(
            key
            for key, facets in self._facets.items()
            if self.count(facets) and not self.count(facets & ~on_axis)
        )

    def _check_coverage(self) -> None:
        for marker in self.markers:
            if marker not in self._facets or not self.count(self._facets[marker]):
                raise InputError(f"boundary {marker} has a condition, but is not on the mesh's boundary")
        covered = self.facets((*self.markers, *self.axis_markers))
        if self.count(covered) < sum(
            self.count(self._facets[key]) for key in (*self.markers, *self.axis_markers)
        ):
            raise InputError("some boundary facets belong to two boundaries that each have a condition")
        for marker, facets in self._facets.items():
            if self.count(facets & ~covered):
                raise InputError(f"boundary {marker} has no condition")
        if missing := self.count(~covered):
            raise InputError(f"{missing} boundary facets have no marker, so no condition can apply to them")

    def _plane(self, marker: int) -> Plane:
        for axis, coordinates in enumerate(self._corners[self._facets[marker]].T):
            low, high = global_range(coordinates, self._comm)
            if high - low < self._tolerance:
                return Plane(axis, low)
        raise InputError(
            f"boundary {marker}: a symmetry boundary must be flat and normal to an axis; use slip"
        )
