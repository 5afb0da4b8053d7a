"""The solid in an STL file, and the signed distance to its boundary."""

import hashlib
import warnings
from collections.abc import Callable
from pathlib import Path

import igl
import numpy as np
from mpi4py import MPI

from ..support.collective import on_root
from ..support.errors import InputError
from .shells import SAME_CORNER, Shell, find_shells, open_edges, welded
from .stl import read_contents, read_triangles
from .union import Assembly

#: Larger files take more than a few seconds, and so report their progress. So do more points than this.
LARGE_FILE, MANY_POINTS = 10**7, 200_000
#: A triangle is a wall within the solid if that lies on both its sides, at this share of the size.
WALL_PROBE = 10 * SAME_CORNER
#: A direction shorter than one, and barycentric weights, that no regular grid of walls is aligned with.
ASKEW = np.sqrt([2.0, 3.0, 5.0]) / np.sqrt([2.0, 3.0, 5.0]).sum()

Mesh = tuple[np.ndarray, np.ndarray]


def _joined(shells: list[Shell], signs: np.ndarray) -> Mesh:
    """One mesh in which the cavities face inwards. Its winding number is positive in the solid."""
    starts = np.cumsum([0, *(len(shell.points) for shell in shells)])
    triangles = [
        shell.triangles[:, ::sign] + at for shell, sign, at in zip(shells, signs, starts, strict=False)
    ]
    return np.vstack([shell.points for shell in shells]), np.vstack(triangles)


def _inside_test(mesh: Mesh) -> Callable[[np.ndarray], np.ndarray]:
    tree = igl.FastWindingNumberBVH()
    tree.init(*mesh)
    return lambda points: abs(tree.winding_number(points)) > 0.5


def _without_walls(boundary: Mesh, shells: Mesh) -> Mesh:
    """Walls are left where touching solids have been read as one shell, and where a shell crosses itself."""
    (points, triangles), is_inside = boundary, _inside_test(shells)
    corners = points[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    offsets = WALL_PROBE * normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
    centres = ASKEW @ corners
    return points, triangles[is_inside(centres + offsets) != is_inside(centres - offsets)]


class Surface:
    """The boundary of the union of the solids in an STL file. Rank 0 reads it. Collective."""

    def __init__(self, path: Path, comm: MPI.Comm = MPI.COMM_SELF) -> None:
        self.path, self._is_root, self._is_large = path, comm.rank == 0, False
        self.digest, self.bounds, self._shells, self._boundary = on_root(comm, self._read)

    def _report(self, text: str) -> None:
        if self._is_root and self._is_large:
            print(f"{self.path.name}: {text}", flush=True)

    def _scaled(self, points: np.ndarray) -> np.ndarray:
        """Into the unit cube, so that tolerances and single precision do not depend on units or origin."""
        return (points - self.bounds[0]) / self._size

    @property
    def _size(self) -> float:
        return float(np.ptp(self.bounds, axis=0).max()) or 1.0

    def _place(self, scaled: np.ndarray) -> str:
        return (
            "(" + ", ".join(f"{coordinate:.6g}" for coordinate in self.bounds[0] + self._size * scaled) + ")"
        )

    def _read(self) -> tuple[str, np.ndarray, Mesh, Mesh]:
        contents = read_contents(self.path)
        self._is_large = len(contents) > LARGE_FILE
        self._report(f"reading {len(contents) / 1e6:.0f} MB")
        digest, corners = hashlib.sha256(contents).hexdigest(), read_triangles(self.path, contents)
        self.bounds = np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
        self._report(f"finding the shells of {len(corners):,} triangles")
        shells = self._closed_shells(*welded(self._scaled(corners)))
        if len(shells) == 1:
            boundary = whole = _joined(shells, np.ones(1, dtype=int))
        else:
            self._report(f"joining {len(shells):,} shells")
            assembly = Assembly(shells)
            for cavity in assembly.doubtful_cavities()[:1]:
                warnings.warn(
                    f"in {self.path}, the shell around {self._place(cavity.points.mean(axis=0))} lies within "
                    "another and so is a cavity, although it faces like a solid; remove it if it is one",
                    RuntimeWarning,
                    stacklevel=1,
                )
            whole, boundary = _joined(assembly.shells, assembly.signs), assembly.boundary()
        self._report("finding the outer boundary")
        if not len((boundary := _without_walls(boundary, whole))[1]):
            raise InputError(f"the surface in {self.path} is too thin to hold a volume")
        return digest, self.bounds, whole, boundary

    def _closed_shells(self, points: np.ndarray, triangles: np.ndarray) -> list[Shell]:
        if shells := find_shells(points, triangles):
            return shells
        if shells is not None or not len(triangles):
            raise InputError(f"{self.path} has no triangles that hold a volume")
        if len(edges := open_edges(triangles)):
            raise InputError(
                f"the surface in {self.path} is not closed: {len(edges)} edges are open, "
                f"one at {self._place(points[edges[0]].mean(axis=0))}; is the file truncated?"
            )
        raise InputError(f"the surface in {self.path} has no inside; export it with consistent normals")

    def signed_distance(self, points: np.ndarray) -> np.ndarray:
        """The distance of each point to the boundary, negative inside. It does not communicate."""
        # The trees are not kept: they are large, and libigl reports a leak if they last until Python exits.
        tree, is_inside, distances = igl.AABB(), _inside_test(self._shells), np.empty(len(points))
        tree.init(*self._boundary)
        self._is_large |= len(points) > MANY_POINTS
        for start in range(0, len(points), MANY_POINTS):
            self._report(f"distances, {start / len(points):.0%} done")
            some = self._scaled(points[start : start + MANY_POINTS])
            sizes = np.sqrt(tree.squared_distance(*self._boundary, some)[0])
            # On a wall between two solids the winding number may be zero, so a point nearby is asked too.
            is_solid = is_inside(some) | is_inside(some + sizes[:, None] * ASKEW)
            distances[start : start + MANY_POINTS] = np.where(is_solid, -sizes, sizes)
        return self._size * distances
