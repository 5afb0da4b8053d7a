"""The narrow band of cells on which the level set is kept."""

import firedrake as fd
import numpy as np
import ufl

from .. import backend
from ..backend import EXTERIOR_FACET, INTERIOR_FACET
from ..cut.assembly.sums import start_building
from ..cut.assembly.unknowns import ActiveUnknowns
from ..cut.geometry.cuts import Cut
from ..cut.geometry.regions import Region
from ..cut.geometry.weights import cellwise_weight, entities, select_cells
from ..cut.mesh.meshes import (
    cell_corners,
    diameters,
    global_max,
    marked_nodes,
    node_coordinates,
    periodic_shifts,
)
from .closest_point import signed_distance, vertex_values
from .obstacles import covered_nodes

# A new band is this many cell diameters wide on each side, by the dimension, plus this many steps' travel.
SPARE_CELLS, SPARE_STEPS = {2: 4.03, 3: 3.03}, 3.0


class NarrowBand(Region):
    """The cells within `width` of where the interface was when the band was made.

    `distance` is the signed distance to that interface. Outside the band the level set keeps this value.
    """

    def __init__(self, space: fd.FunctionSpace) -> None:
        super().__init__(space.mesh())
        self.space = space
        self.distance = fd.Function(space)
        self.width = 0.0
        self.coordinates = node_coordinates(space)
        self.translations = periodic_shifts(self.mesh)
        self._diameters = diameters(cell_corners(self.mesh))
        # One indicator, with a copy for each kind of entity that it selects.
        self._in_cells, self._on_boundary, self._on_edge = (cellwise_weight(self.mesh) for _ in range(3))
        self.unknowns = ActiveUnknowns(space, self)
        start_building(self.unknowns)

    def integral(self, integrand: ufl.core.expr.Expr, degree: int) -> ufl.Form:
        return integrand * self._in_cells * ufl.dx(degree=degree)

    def boundary_integral(self, integrand: ufl.core.expr.Expr, degree: int) -> ufl.Form:
        """Over the band's whole boundary, on which `FacetNormal` points out of the band."""
        inside = self._on_edge
        from_within = sum((integrand * inside)(side) * (1 - inside(other)) for side, other in ("+-", "-+"))
        return integrand * self._on_boundary * ufl.ds(degree=degree) + from_within * ufl.dS(degree=degree)

    def cell_diameter(self, cut: Cut) -> float:
        """The largest among the cut cells; zero if there are none."""
        return global_max(self._diameters[cut.cells], self.mesh.comm)

    def has_room(self, cut: Cut, travel: float) -> bool:
        """Whether the interface can move by `travel` and keep a cell's distance from the band's edge."""
        cells = entities(cut.cells)
        reach = abs(vertex_values(self.distance, cells)).max(axis=1) + self._diameters[cells] + travel
        return global_max(reach, self.mesh.comm) <= self.width

    def recentre(self, cut: Cut, travel: float) -> None:
        """Make a new band around the interface, which moves by `travel` a step."""
        width = SPARE_CELLS[self.mesh.geometric_dimension] * self._unit(cut) + SPARE_STEPS * travel
        self.restore(signed_distance(cut, self.coordinates, self.limit(cut, width), self.translations), width)

    def _unit(self, cut: Cut) -> float:
        return self.cell_diameter(cut) or global_max(self._diameters, self.mesh.comm)

    def limit(self, cut: Cut, width: float) -> float:
        """The cap on `distance`, which no node of the band's cells reaches."""
        return width + 1.1 * self._unit(cut)

    def continue_into_obstacles(self, cut: Cut, have_moved: bool) -> bool:
        """Give the level set and `distance` new values in the obstacles. Returns whether it has done so.

        Transport would shear them there, with a velocity that is a mere extension. No cut cell changes.
        """
        is_wanted = covered_nodes(cut) & (have_moved | self.unknowns.active_nodes())
        is_wanted &= ~marked_nodes(self.space, backend.cell_nodes(self.space)[cut.cells])
        if not global_max(is_wanted, self.mesh.comm):
            return False
        limit = global_max(abs(backend.read(self.distance)), self.mesh.comm)
        signed = signed_distance(cut, self.coordinates, limit, self.translations, is_wanted)
        backend.assign(cut.level_set, np.where(is_wanted, signed, backend.read(cut.level_set)))
        # The band keeps its cells, but what enters it must be on the right side.
        distance = backend.read(self.distance)
        backend.assign(self.distance, np.where(is_wanted, np.copysign(distance, signed), distance))
        return True

    def restore(self, distance: np.ndarray, width: float) -> None:
        backend.assign(self.distance, distance)
        self.width = width
        cells = abs(vertex_values(self.distance, np.arange(len(self.cells)))).min(axis=1) < width
        self.set_cells(cells, cells)
        for indicator in (self._in_cells, self._on_boundary, self._on_edge):
            select_cells(indicator, cells)
        self._on_boundary.support = entities(cells[backend.facet_cells(self.mesh, EXTERIOR_FACET)])
        pairs = cells[backend.facet_cells(self.mesh, INTERIOR_FACET)]
        self._on_edge.support = entities(pairs[:, 0] != pairs[:, 1])
        self.unknowns.update()

    def add(self, level_set: fd.Function, increment: np.ndarray) -> None:
        """Add this rank's part of a vector over `unknowns`."""
        backend.assign_with_halo(
            level_set, backend.read(level_set) + self.unknowns.unpack(increment)[0].ravel()
        )
