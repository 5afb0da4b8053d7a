"""Points on the interface, with what decides how fine the mesh around them must be."""

from typing import NamedTuple

import numpy as np

from ... import backend
from ...adapt.zones import bounding_balls
from ...cut.geometry.weights import entities
from ...cut.mesh import simplex
from ...cut.mesh.meshes import cell_corners, periodic_shifts
from ...cut.mesh.points import bounds, rows_within, search_tree
from ...levelset.closest_point import vertex_values
from ...levelset.polynomials import row_dot, shortened
from ..stepping.stepper import Stepper

#: A ball counts as empty if nothing reaches deeper into it than this share of its radius.
DENT = 0.03


class Samples(NamedTuple):
    """One for each owned cut cell."""

    points: np.ndarray
    normals: np.ndarray
    #: The part along the normal.
    velocities: np.ndarray
    #: The cell's level, and the spacing that the velocity's mesh would have there at level zero.
    levels: np.ndarray
    base_spacings: np.ndarray

    @classmethod
    def of(cls, stepper: Stepper) -> "Samples":
        """Of the state that it shows. Collective."""
        space, cut = stepper.space, stepper.flow.cut
        cells = entities(cut.cells[: backend.owned_count(space.mesh)])
        corners, values = cell_corners(space.mesh, cells), vertex_values(cut.level_set, cells)
        gradients = np.einsum("cv,cvk->ck", values, simplex.barycentric_gradients(corners))
        slopes = np.linalg.norm(gradients, axis=1, keepdims=True).clip(1e-100)
        (centres, radii), normals = bounding_balls(corners), gradients / slopes
        points = centres - shortened(values.mean(axis=1, keepdims=True) / slopes * normals, radii)
        nodes = backend.cell_nodes(space.velocity_space)[cells]
        sides = (backend.read(each)[nodes].mean(axis=1) for each in stepper.flow.velocity)
        speeds = row_dot(stepper.interface.current.velocity.mixed(*sides), normals)
        levels = space.levels[cells]
        spacings = backend.read(space.sizes.spacing)[cells] * 2**levels
        return cls(points, normals, speeds[:, None] * normals, levels, spacings)

    def spacings(self, levels: np.ndarray | int) -> np.ndarray:
        return self.base_spacings * 0.5**levels

    def has_room(self, stepper: Stepper, radii: np.ndarray, is_asked: np.ndarray) -> np.ndarray:
        """Whether balls of these radii can touch the interface from both sides. Collective.

        They cannot where it curves more than they do, nor near another part of it or a boundary.
        """
        space, has_room = stepper.space, is_asked.copy()
        obstacles = np.concatenate([self.points, stepper.layout.geometry.corners.mean(axis=1)])
        box = bounds(self.points[is_asked], 2 * radii.max(initial=0))
        tree = search_tree(rows_within(obstacles, box, space.comm, periodic_shifts(space.mesh)))
        for sign in (1, -1):
            centres = (self.points + sign * radii[:, None] * self.normals)[has_room]
            distances, _ = tree.query(centres, eps=DENT / 2, distance_upper_bound=radii.max(initial=0))
            has_room[has_room] = distances > (1 - DENT) * radii[has_room]
        return has_room
