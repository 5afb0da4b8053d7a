"""Points on the interface and the solids' walls, with what decides how fine the mesh around them must be."""

from typing import NamedTuple

import numpy as np

from ... import backend
from ...adapt.zones import bounding_balls
from ...cut.geometry.cuts import Cut
from ...cut.geometry.weights import entities
from ...cut.mesh import simplex
from ...cut.mesh.exchange import rows_near
from ...cut.mesh.meshes import cell_corners, global_max, periodic_shifts
from ...cut.mesh.points import search_tree
from ...levelset.closest_point import vertex_values
from ...levelset.polynomials import row_dot, shortened
from ...support.mirrors import reflected
from ..live import LiveState

#: A ball counts as empty if nothing reaches deeper into it than this share of its radius.
DENT = 0.03


class Samples(NamedTuple):
    """One for each owned cell that the interface or a wall crosses."""

    points: np.ndarray
    normals: np.ndarray
    #: The fluids' velocity, and the surface's own along the normal.
    flows: np.ndarray
    velocities: np.ndarray
    #: The cell's level, and the spacing that the velocity's mesh would have there at level zero.
    levels: np.ndarray
    base_spacings: np.ndarray

    @classmethod
    def of(cls, live: LiveState) -> "Samples":
        """Sample the state that `live` holds. Collective."""
        owned, at_walls = backend.owned_count(live.discretisation.mesh), live.cut.wall_cells
        parts = [cls._on(live, live.cut, entities(live.cut.cells[:owned]))]
        for solid in live.interface.geometry.solids:
            part = cls._on(live, solid.cut, entities((solid.cut.cells & at_walls)[:owned]))
            flows = solid.velocity_at(part.points)
            parts.append(
                part._replace(flows=flows, velocities=row_dot(flows, part.normals)[:, None] * part.normals)
            )
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def _on(cls, live: LiveState, cut: Cut, cells: np.ndarray) -> "Samples":
        discretisation = live.discretisation
        corners, values = cell_corners(discretisation.mesh, cells), vertex_values(cut.level_set, cells)
        gradients = np.einsum("cv,cvk->ck", values, simplex.barycentric_gradients(corners))
        slopes = np.linalg.norm(gradients, axis=1, keepdims=True).clip(1e-100)
        (centres, radii), normals = bounding_balls(corners), gradients / slopes
        points = centres - shortened(values.mean(axis=1, keepdims=True) / slopes * normals, radii)
        nodes = backend.cell_nodes(discretisation.velocity_space)[cells]
        velocities = {side: backend.read(u)[nodes].mean(axis=1) for side, u in live.flow.velocities.items()}
        flows = live.materials.interface_velocity(velocities)
        speeds = row_dot(flows, normals)
        if discretisation.problem.phase_change:
            speeds -= live.interface.geometry.relative_speeds()[nodes].mean(axis=1)
        levels = discretisation.levels[cells]
        spacings = backend.read(discretisation.sizes.spacing)[cells] * 2**levels
        return cls(points, normals, flows, speeds[:, None] * normals, levels, spacings)

    def spacings(self, levels: np.ndarray | int) -> np.ndarray:
        return self.base_spacings * 0.5**levels

    def has_room(
        self, live: LiveState, radii: np.ndarray, is_asked: np.ndarray, minds_boundaries: bool = True
    ) -> np.ndarray:
        """Whether balls of these radii can touch the interface from both sides. Collective.

        They cannot where it curves more than they do, nor near another part of it, nor near a boundary if
        it `minds_boundaries`.
        """
        discretisation, has_room = live.discretisation, is_asked.copy()
        if minds_boundaries:
            obstacles = np.concatenate([self.points, live.boundaries.geometry.corners.mean(axis=1)])
        else:
            obstacles, symmetry = self.points, live.diagnostics.symmetry
            for plane in symmetry.planes + symmetry.of_revolution:
                obstacles = np.concatenate([obstacles, reflected(obstacles, *plane)])
        reach, shifts = 2 * global_max(radii, discretisation.comm), periodic_shifts(discretisation.mesh)
        tree = search_tree(rows_near(obstacles, self.points[is_asked], reach, discretisation.comm, shifts))
        for sign in (1, -1):
            centres = (self.points + sign * radii[:, None] * self.normals)[has_room]
            distances, _ = tree.query(centres, eps=DENT / 2, distance_upper_bound=radii.max(initial=0))
            has_room[has_room] = distances > (1 - DENT) * radii[has_room]
        return has_room
