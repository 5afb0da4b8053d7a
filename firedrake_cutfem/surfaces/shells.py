"""From loose triangles to shells: closed surfaces in which each edge joins exactly two triangles.

Lengths are in units of the whole surface's size. Triangles are rows of point numbers. The side k of the
triangle t runs from its corner k to the next, and both have the number 3t + k.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

#: Corners this near are one. Binary files have single precision.
SAME_CORNER = 1e-6


class Shell(NamedTuple):
    """Its triangles face outwards."""

    points: np.ndarray
    triangles: np.ndarray
    volume: float
    #: 1 or -1 if all its triangles face outwards or inwards in the file, and otherwise 0.
    facing: int


def _labels(count: int, pairs: np.ndarray) -> np.ndarray:
    """Number the sets that `pairs` connect among `count` things, in the order of their first members."""
    graph = coo_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place where each distinct row first occurs, and each row's number among these."""
    order = np.lexsort(rows.T)
    is_new = np.append(True, np.diff(rows[order], axis=0).any(axis=1))[: len(rows)]
    numbers = np.empty(len(rows), dtype=np.int64)
    numbers[order] = is_new.cumsum() - 1
    return order[is_new], numbers


def _proper(triangles: np.ndarray) -> np.ndarray:
    return triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]


def welded(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points and triangles from positions [triangle, corner, direction]. Collapsed triangles are dropped."""
    first, numbers = _distinct_rows(corners.reshape(-1, 3))
    points = corners.reshape(-1, 3)[first]
    labels = _labels(len(points), KDTree(points).query_pairs(SAME_CORNER, output_type="ndarray"))
    return points[np.unique(labels, return_index=True)[1]], _proper(labels[numbers].reshape(-1, 3))


def _sides(triangles: np.ndarray) -> np.ndarray:
    return triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def open_edges(triangles: np.ndarray) -> np.ndarray:
    """The ends of the edges that an odd number of triangles meet at."""
    ends = np.sort(_sides(triangles), axis=1)
    first, edges = _distinct_rows(ends)
    return ends[first[np.bincount(edges) % 2 == 1]]


def _with_slits_filled(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Close each straight run of open edges with triangles that have no area.

    Such a slit is left where corners lie on another triangle's side, and around a stray needle.
    """
    if not len(ends := open_edges(triangles)):
        return triangles
    incidence = coo_array((np.ones(ends.size), (np.arange(ends.size) // 2, ends.ravel())))
    neighbours = np.column_stack((incidence @ incidence.T).nonzero())
    one, other = (points[ends[:, 1]] - points[ends[:, 0]])[neighbours.T]
    longer = np.linalg.norm([one, other], axis=2).max(axis=0)
    is_straight = np.linalg.norm(np.cross(one, other), axis=1) <= 2 * SAME_CORNER * longer
    runs = _labels(len(ends), neighbours[is_straight])
    apexes = ends[np.unique(runs, return_index=True)[1], 0]
    fillers = np.column_stack([apexes[runs], ends])
    # A finely divided hole looks straight from edge to edge, but not as a whole.
    is_hole = np.bincount(runs, heights(points[fillers]) > 4 * SAME_CORNER) > 0
    return np.vstack([triangles, _proper(fillers[~is_hole[runs]])])


def heights(corners: np.ndarray) -> np.ndarray:
    """The least height of each triangle [triangle, corner, direction]."""
    sides = np.roll(corners, -1, axis=1) - corners
    longest = np.linalg.norm(sides, axis=2).max(axis=1)
    return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / longest.clip(1e-300)


def _paired_sides(triangles: np.ndarray) -> np.ndarray | None:
    """[pair, 2]: which sides are joined to each other. None if an edge is open.

    Where solids meet, an edge has four sides or more. CAD programs write one solid after the other, so
    sides are paired in the order in which their patches, the pieces between such edges, begin in the file.
    """
    ends = _sides(triangles)
    edges = _distinct_rows(np.sort(ends, axis=1))[1]
    counts, is_forward = np.bincount(edges), ends[:, 0] < ends[:, 1]
    if (counts % 2).any():
        return None
    order = np.argsort(edges, kind="stable")
    plain_pairs = order[counts[edges[order]] == 2].reshape(-1, 2)
    patches = _labels(len(triangles), plain_pairs // 3).repeat(3)
    if (2 * np.bincount(edges, is_forward) == counts).all():  # The file's facing is consistent, so keep it.
        return np.lexsort((patches, edges, is_forward)).reshape(2, -1).T
    return np.lexsort((patches, edges)).reshape(-1, 2)


def _shells(points: np.ndarray, triangles: np.ndarray) -> list[Shell] | None:
    """None if the surface is open, or has no inside and outside."""
    if not len(triangles) or (pairs := _paired_sides(triangles)) is None:
        return None
    count, starts = len(triangles), triangles.ravel()
    run_alike = starts[pairs[:, 0]] == starts[pairs[:, 1]]
    # Each triangle has a front and a back. A shell that has two sides gives two connected sets of these.
    fronts = 2 * (pairs // 3) + np.outer(run_alike, [0, 1])
    front, back = _labels(2 * count, np.vstack([fronts, fronts ^ 1])).reshape(-1, 2).T
    if (front == back).any():
        return None
    shell_of, is_turned = np.unique(np.minimum(front, back), return_inverse=True)[1], front > back

    # Solids that share a corner each get a point of their own there.
    start, end = pairs.T, (pairs - pairs % 3 + (pairs + 1) % 3).T
    matches = np.where(run_alike, [start[1], end[1]], [end[1], start[1]])
    own = _labels(3 * count, np.column_stack([np.append(start[0], end[0]), matches.ravel()]))
    points, triangles = points[starts[np.unique(own, return_index=True)[1]]], own.reshape(-1, 3)
    triangles = np.where(is_turned[:, None], triangles[:, ::-1], triangles)

    shells = []
    for members in np.split(np.argsort(shell_of, kind="stable"), np.bincount(shell_of).cumsum()[:-1]):
        used, numbers = np.unique(triangles[members], return_inverse=True)
        numbers, corners = numbers.reshape(-1, 3), points[triangles[members]] - points[used[0]]
        volume = np.linalg.det(corners).sum() / 6
        if abs(volume) > SAME_CORNER * np.ptp(points[used], axis=0).max() ** 3 / 1000:
            facing = 0 if is_turned[members].any() else int(np.sign(volume))
            shells.append(Shell(points[used], numbers[:, :: int(np.sign(volume))], abs(volume), facing))
    return shells


def _readings(triangles: np.ndarray) -> Iterator[np.ndarray]:
    """A triangle that comes twice belongs to two solids, or is a slip of the writer's."""
    first, numbers = _distinct_rows(np.sort(triangles, axis=1))
    if len(first) == len(triangles):
        yield triangles
        return
    once = triangles[np.sort(first)]
    if (np.bincount(_distinct_rows(np.sort(_sides(once), axis=1))[1]) <= 2).all():
        yield once
    yield from (triangles, once, triangles[np.sort(first[np.bincount(numbers) % 2 == 1])])


def find_shells(points: np.ndarray, triangles: np.ndarray) -> list[Shell] | None:
    """The shells that hold a volume. None if the triangles do not close, or have no inside and outside."""
    for reading in _readings(triangles):
        if (shells := _shells(points, _with_slits_filled(points, reading))) is not None:
            return shells
    return None
