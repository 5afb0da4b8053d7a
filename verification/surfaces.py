"""Triangulated shapes [triangle, corner, direction], and STL files of them."""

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
            "facet normal 0 0 0\nouter loop\n" + "vertex {:.9g} {:.9g} {:.9g}\n" * 3 + "endloop\nendfacet\n"
        )
        path.write_text(
            "solid a\n" + "".join(facet.format(*each.ravel()) for each in triangles) + "endsolid a\n"
        )
    return path
