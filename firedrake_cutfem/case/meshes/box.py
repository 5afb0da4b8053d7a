"""Box meshes that are symmetric about their middle planes, and may be graded or periodic."""

from itertools import permutations

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..tables import AXES, MeshTable
from .plex import mark_facets


def grid_lines(table: MeshTable) -> list[np.ndarray]:
    """Outside the focus the spacing grows with the distance from it, at most to `grading` times its own."""
    assert table.box and table.cells
    low, high = np.array(table.box)
    first, last = np.array(table.focus or table.box)
    growth = ((table.grading or 1.0) - 1) / (max((first - low).max(), (high - last).max()) or np.inf)
    if growth == 0:
        return [np.linspace(*each) for each in zip(low, high, np.add(table.cells, 1), strict=True)]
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


def _simplices(counts: np.ndarray) -> np.ndarray:
    """Grid indices [cell, vertex, axis]. Each box is split along its diagonal that points to the middle."""
    boxes = np.indices(counts.tolist()).reshape(len(counts), -1).T
    is_mirrored = (2 * boxes >= counts)[:, None, None]
    steps = np.eye(len(counts) + 1, len(counts), -1, dtype=int).cumsum(axis=0)
    paths = np.array([steps[:, order] for order in permutations(range(len(counts)))])
    return (boxes[:, None, None] + np.where(is_mirrored, 1 - paths, paths)).reshape(-1, *steps.shape)


def _mark_sides(plex: PETSc.DMPlex, cells: np.ndarray, vertices: np.ndarray, table: MeshTable) -> None:
    plex.createLabel("Face Sets")
    for name, marker in table.sides().items():
        axis = AXES.index(name[0])
        on_side = cells[..., axis] == (cells[..., axis].max(initial=0) if name.endswith("max") else 0)
        has_facet = on_side.sum(axis=1) == cells.shape[2]
        mark_facets(plex, vertices[has_facet][on_side[has_facet]].reshape(-1, cells.shape[2]), marker)


def box_mesh(table: MeshTable, comm: MPI.Comm) -> fd.MeshGeometry:
    lines = grid_lines(table)
    counts = np.array(table.cells)
    is_periodic = np.array([axis in table.periodic for axis in AXES[: len(lines)]])
    shape = counts + ~is_periodic
    cells = _simplices(counts * (comm.rank == 0))
    vertices = np.ravel_multi_index(tuple(np.moveaxis(cells, 2, 0)), shape, mode="wrap")
    points = np.stack(
        np.meshgrid(*(each[:size] for each, size in zip(lines, shape, strict=True)), indexing="ij"), axis=-1
    )
    plex = plex_from_cell_list(len(lines), vertices, points.reshape(-1, len(lines)), comm)
    _mark_sides(plex, cells, vertices, table)
    if is_periodic.any():
        lengths = np.where(is_periodic, [each[-1] - each[0] for each in lines], -1.0)
        largest = np.where(is_periodic, [1.1 * np.diff(each).max() for each in lines], -1.0)
        plex.setPeriodicity(largest, [each[0] for each in lines], lengths)
        plex.setSparseLocalize(False)
        plex.localizeCoordinates()
    return fd.Mesh(plex, comm=comm)
