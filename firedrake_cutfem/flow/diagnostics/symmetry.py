"""The planes in which the computed part is reflected to give the whole."""

from collections.abc import Mapping

import numpy as np

from ... import backend
from ...cut.geometry.cuts import Cut
from ...cut.mesh.meshes import node_coordinates
from ..discrete.boundaries import MeshBoundaries, Plane
from ..discrete.discretisation import Discretisation


def _chosen(boundaries: MeshBoundaries, cut: Cut) -> list[Plane]:
    """Of two parallel planes, the one that the inner fluid touches, or else the lower."""

    def preference(marker: int) -> tuple[bool, float]:
        touches = boundaries.count(boundaries.facets((marker,)) & cut.positive.cells[boundaries.cells]) > 0
        return touches, -boundaries.symmetry_planes[marker].position

    by_axis = {
        boundaries.symmetry_planes[key].axis: boundaries.symmetry_planes[key]
        for key in sorted(boundaries.symmetry_planes, key=preference)
    }
    return sorted(by_axis.values())


class SymmetryPlanes:
    """The planes that a state's `numbers` name, or else those that suit `cut`."""

    def __init__(
        self,
        discretisation: Discretisation,
        boundaries: MeshBoundaries,
        cut: Cut,
        numbers: Mapping[str, float],
    ) -> None:
        names = {axis: f"mirror_{axis}" for axis in range(discretisation.dimension)}
        stored = [Plane(axis, numbers[name]) for axis, name in names.items() if name in numbers]
        self.planes = stored or _chosen(boundaries, cut)
        self._of_markers, self._tolerance = boundaries.symmetry_planes, 1e-5 * discretisation.sizes.smallest
        self.numbers = {names[axis]: position for axis, position in self.planes}
        self.copies = 2 ** len(self.planes)
        #: The axis of revolution, if there is one, as a plane that every body is symmetric about.
        self.of_revolution = [Plane(0, 0.0)] * discretisation.problem.axisymmetric

        positions = node_coordinates(cut.sign_space)
        is_near = np.zeros(len(positions), dtype=bool)
        cells = boundaries.cells[boundaries.facets(tuple(boundaries.symmetry_planes))]
        is_near[backend.cell_nodes(cut.sign_space)[cells]] = True
        #: For each plane, the nodes of the cut's sign space that lie on it.
        self.nodes = [
            is_near & (abs(positions[:, axis] - position) < self._tolerance) for axis, position in self.planes
        ]

    def planes_apart_from(self, marker: int | None) -> list[Plane]:
        """Those in which a boundary has an image, which a mirror has not in itself."""
        own = self._of_markers.get(marker) if marker is not None else None
        return [
            plane
            for plane in self.planes
            if not (own and own.axis == plane.axis and abs(own.position - plane.position) < self._tolerance)
        ]

    def symmetrised(self, vector: np.ndarray) -> np.ndarray:
        """The mean of a vector and its images. Entries beyond the mesh's axes stay as they are."""
        cancelled = [axis for axis, _ in self.planes + self.of_revolution]
        return np.where(np.isin(np.arange(len(vector)), cancelled), 0.0, vector)
