"""The solid that several shells make: which of them are cavities, and where its boundary is."""

import numpy as np
from manifold3d import Manifold, Mesh64, OpType
from scipy.spatial import KDTree

from .shells import SAME_CORNER, Shell, heights

#: Shells are joined after growing by this much, so that those that touch overlap in spite of round-off.
GROWTH = 2 * SAME_CORNER
#: A cavity that reaches its solid's boundary may stick out by this share of its volume.
PROTRUSION = 1e-4


def _outward_steps(shell: Shell) -> np.ndarray:
    """For each point, the least-squares step that moves all its triangles outwards by one."""
    corners = shell.points[shell.triangles]
    corners, triangles = (array[heights(corners) > SAME_CORNER] for array in (corners, shell.triangles))
    forward, backward = (np.roll(corners, shift, axis=1) - corners for shift in (-1, 1))
    normals = np.cross(forward[:, 0], backward[:, 0])
    twice_areas = np.linalg.norm(normals, axis=1, keepdims=True)
    angles, normals = np.arctan2(twice_areas, (forward * backward).sum(axis=2)), normals / twice_areas
    # The ridge keeps a step short at a sharp tip, and along a flat face.
    matrices, loads = np.tile(1e-3 * np.eye(3), (len(shell.points), 1, 1)), np.zeros_like(shell.points)
    for points, weights in zip(triangles.T, angles.T, strict=True):
        np.add.at(loads, points, weights[:, None] * normals)
        np.add.at(matrices, points, np.einsum("t,ti,tj->tij", weights, normals, normals))
    return np.linalg.solve(matrices, loads[..., None])[..., 0]


def _grown(shell: Shell, distance: float) -> Manifold:
    """The points carry their true positions as properties, which the Boolean operations interpolate."""
    properties = np.hstack([shell.points + distance * _outward_steps(shell), shell.points])
    return Manifold(Mesh64(properties, np.ascontiguousarray(shell.triangles, dtype=np.uint64)))


class Assembly:
    """A shell is a cavity in the smallest one that holds it, and solid again within a cavity.

    If it touches its holder it is a part of the same solid, unless the file has it face the other way.
    """

    def __init__(self, shells: list[Shell]) -> None:
        self.shells = sorted(shells, key=lambda shell: -shell.volume)
        self._solids = [_grown(shell, GROWTH) for shell in self.shells]
        bounds = np.array([[shell.points.min(axis=0), shell.points.max(axis=0)] for shell in self.shells])
        centres, self.holders = KDTree(bounds.mean(axis=1)), np.full(len(shells), -1)
        #: 1 for a solid, and -1 for a cavity.
        self.signs = np.ones(len(shells), dtype=int)
        for outer, (low, high) in enumerate(bounds + np.array([[-GROWTH], [GROWTH]])):
            for inner in centres.query_ball_point((low + high) / 2, (high - low).max() / 2, p=np.inf):
                fits = (low <= bounds[inner, 0]).all() and (bounds[inner, 1] <= high).all()
                if inner > outer and fits and self._holds(outer, inner):
                    self.holders[inner], self.signs[inner] = outer, -self.signs[outer]

    def _holds(self, outer: int, inner: int) -> bool:
        holder, shell = self.shells[outer], self.shells[inner]
        outside = _grown(shell, 2 * GROWTH) - self._solids[outer]
        if outside.is_empty():
            return True
        faces_away = holder.facing * shell.facing < 0 and shell.volume < (1 - PROTRUSION) * holder.volume
        return faces_away and outside.volume() < PROTRUSION * shell.volume

    def doubtful_cavities(self) -> list[Shell]:
        """Those that face the same way as their holders, as if they were meant to be solid."""
        pairs = ((self.shells[k], self.shells[self.holders[k]]) for k in np.flatnonzero(self.signs < 0))
        return [cavity for cavity, holder in pairs if cavity.facing * holder.facing > 0]

    def boundary(self) -> tuple[np.ndarray, np.ndarray]:
        """The points and the triangles of the union's boundary."""
        parts = {k: [self._solids[k]] for k in np.flatnonzero(self.signs > 0)}
        for k in np.flatnonzero(self.signs < 0):
            parts[self.holders[k]].append(self._solids[k])
        solids = [Manifold.batch_boolean(part, OpType.Subtract) for part in parts.values()]
        mesh = Manifold.batch_boolean(solids, OpType.Add).to_mesh64()
        return np.array(mesh.vert_properties[:, 3:]), np.array(mesh.tri_verts, dtype=np.int64)
