"""Triangulated shapes [triangle, corner, direction], and STL files of them."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull


def hull(points: np.ndarray) -> np.ndarray:
    """Its triangles face either way."""
    return points[ConvexHull(points).simplices]


def sphere(centre: np.ndarray, radius: float, count: int = 600) -> np.ndarray:
    heights, angles = np.linspace(-1, 1, 2 * count + 1)[1::2], np.pi * (1 + 5**0.5) * np.arange(count)
    rings = np.sqrt(1 - heights**2)
    return hull(centre + radius * np.column_stack([rings * np.cos(angles), rings * np.sin(angles), heights]))


def cube(low: float, high: float) -> np.ndarray:
    return hull(np.array(list(product((low, high), repeat=3))))


def brick(low: np.ndarray, high: np.ndarray, diagonals: Sequence[int] = (0,) * 6) -> np.ndarray:
    """A box whose triangles face outwards. Each face is split along the diagonal 0 or 1."""
    triangles = []
    for (axis, side), diagonal in zip(product(range(3), (0, 1)), diagonals, strict=True):
        square = [np.roll([side, *each], axis) for each in ((0, 0), (1, 0), (1, 1), (0, 1))]
        a, b, c, d = np.roll(np.where(square, high, low)[:: 1 if side else -1], diagonal, axis=0)
        triangles += [(a, b, c), (a, c, d)]
    return np.array(triangles, dtype=float)


def write_stl(path: Path, triangles: np.ndarray, is_binary: bool = False) -> Path:
    if is_binary:
        records = np.zeros(
            len(triangles), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")]
        )
        records["corners"] = triangles
        # Many programs start a binary file with the word that marks a text file.
        path.write_bytes(b"solid".ljust(80) + np.uint32(len(triangles)).tobytes() + records.tobytes())
    else:
        facet = (
            "facet normal 0 0 0\nouter loop\n"
            + "vertex {:.15g} {:.15g} {:.15g}\n" * 3
            + "endloop\nendfacet\n"
        )
        path.write_text(
            "solid a\n" + "".join(facet.format(*triangle.ravel()) for triangle in triangles) + "endsolid a\n"
        )
    return path
