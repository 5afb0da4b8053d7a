"""Positions on a mesh whose opposite sides are joined."""

from typing import NamedTuple

import firedrake as fd
import numpy as np

from ..cut.mesh.meshes import bounding_box, periods


class Seams(NamedTuple):
    """For each axis, where the mesh starts, and its period or else zero."""

    start: np.ndarray
    periods: np.ndarray

    @classmethod
    def of(cls, mesh: fd.MeshGeometry) -> "Seams":
        return cls(bounding_box(mesh)[0], periods(mesh))

    def _turns(self, offsets: np.ndarray) -> np.ndarray:
        return offsets / np.where(self.periods > 0, self.periods, np.inf)

    def wrapped(self, points: np.ndarray) -> np.ndarray:
        """Into the first period. A point on a seam goes to the start."""
        if not self.periods.any():
            return points
        moved = points - self.periods * np.floor(self._turns(points - self.start) + 1e-11)
        return np.where((self.periods > 0) & (self._turns(moved - self.start) < 1e-11), self.start, moved)

    def joined(self, corners: np.ndarray) -> np.ndarray:
        """The wrapped `corners` [simplex, corner, direction], with those on a seam beside the others."""
        if not self.periods.any():
            return corners
        return corners + self.periods * np.rint(self._turns(corners.max(axis=1, keepdims=True) - corners))
