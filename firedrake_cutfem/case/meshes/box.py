"""Box meshes that are symmetric about their middle planes, and may be graded or periodic."""

from itertools import permutations

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ...adapt.cells import UNMARKED, CellList
from ...adapt.seams import Seams
from ...adapt.triangulation import Triangulation
from ..tables import AXES, MeshTable


def grid_lines(table: MeshTable) -> list[np.ndarray]:
    """Outside the focus the spacing grows with the distance from it, at most to `grading` times its own."""
    assert table.box and table.cells
    low, high = np.array(table.box)
    first, last = np.array(table.focus or table.box)
    growth = ((table.grading or 1.0) - 1) / (max((first - low).max(), (high - last).max()) or np.inf)
    if growth == 0:
        return [np.linspace(*line) for line in zip(low, high, np.add(table.cells, 1), strict=True)]
    lines = []
    for axis, count in enumerate(table.cells):
        # In the stretched coordinate s, with ds = dx / (1 + growth · distance), the lines are evenly spaced.
        before, after = (
            np.log1p(growth * np.array([first[axis] - low[axis], high[axis] - last[axis]])) / growth
        )
        s = np.linspace(first[axis] - before, last[axis] + after, count + 1)
        outside = s - s.clip(first[axis], last[axis])
        lines.append(s - outside + np.sign(outside) * np.expm1(growth * abs(outside)) / growth)
        lines[-1][[0, -1]] = low[axis], high[axis]
    return lines


def _simplices(counts: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Grid indices [cell, vertex, axis] in the boxes with these `numbers`.

    Each box is split along its diagonal that points to the middle.
    """
    boxes = np.transpose(np.unravel_index(numbers, counts))
    is_mirrored = (2 * boxes >= counts)[:, None, None]
    steps = np.eye(len(counts) + 1, len(counts), -1, dtype=int).cumsum(axis=0)
    paths = np.array([steps[:, order] for order in permutations(range(len(counts)))])
    return (boxes[:, None, None] + np.where(is_mirrored, 1 - paths, paths)).reshape(-1, *steps.shape)


def _markers(cells: np.ndarray, table: MeshTable) -> np.ndarray:
    assert table.cells
    markers = np.full(cells.shape[:2], UNMARKED)
    for name, marker in table.sides().items():
        axis = AXES.index(name[0])
        on_side = cells[..., axis] == (table.cells[axis] if name.endswith("max") else 0)
        markers[~on_side & (on_side.sum(axis=1, keepdims=True) == cells.shape[2])] = marker
    return markers


def box_mesh(table: MeshTable, comm: MPI.Comm) -> fd.MeshGeometry:
    """Each rank makes a share of it."""
    lines, counts = grid_lines(table), np.array(table.cells)
    is_periodic = np.array([axis in table.periodic for axis in AXES[: len(lines)]])
    cells = _simplices(counts, np.arange(*(counts.prod() * (comm.rank + k) // comm.size for k in (0, 1))))
    indices = np.moveaxis(cells, 2, 0)
    cell_list = CellList(
        vertices=np.ravel_multi_index(tuple(indices), counts + ~is_periodic, mode="wrap"),
        corners=np.stack([line[index] for line, index in zip(lines, indices, strict=True)], axis=2),
        markers=_markers(cells, table),
        splits=np.zeros(len(cells), dtype=np.int32),
    )
    seams = Seams(np.array([line[0] for line in lines]), is_periodic * [np.ptp(line) for line in lines])
    return fd.Mesh(Triangulation.of(cell_list, seams, comm).localised_plex(), comm=comm)
