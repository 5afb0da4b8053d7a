"""VTK's grids of fields that are clipped to a side or taken on an interface."""

from collections.abc import Mapping
from itertools import permutations, product
from pathlib import Path

import firedrake as fd
import numpy as np
from vtkmodules.vtkCommonDataModel import (
    vtkDataSet,
    vtkNonMergingPointLocator,
    vtkUnstructuredGrid,
)
from vtkmodules.vtkFiltersCore import vtkAppendFilter, vtkContourGrid
from vtkmodules.vtkFiltersGeneral import vtkTableBasedClipDataSet
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from ... import backend
from ...support.vtk_files import EMPTY_GRID
from ...support.vtk_grids import simplex_grid
from ..mesh import simplex
from ..mesh.meshes import cell_corners, node_coordinates, periods


def _sub_simplices(positions: np.ndarray, degree: int) -> np.ndarray:
    """Freudenthal's subdivision of a cell, as lists of its Lagrange nodes, which are at `positions`."""
    dimension = positions.shape[1] - 1
    # The tail sums of the barycentric coordinates take the nodes to the lattice degree ≥ a ≥ b ≥ … ≥ 0.
    lattice = np.rint(degree * positions).astype(int)[:, :0:-1].cumsum(axis=1)[:, ::-1]
    nodes = {tuple(point): node for node, point in enumerate(lattice)}
    steps = np.eye(dimension + 1, dimension, -1, dtype=int).cumsum(axis=0)
    paths = (
        [nodes.get(tuple(point)) for point in corner + steps[:, order]]
        for corner in product(range(degree), repeat=dimension)
        for order in permutations(range(dimension))
    )
    return np.array([path for path in paths if None not in path])


def turn_outwards(cells: np.ndarray, points: np.ndarray) -> None:
    corners = points[cells]
    is_inverted = np.linalg.det(corners[..., 1:, :] - corners[..., :1, :]) < 0
    cells[is_inverted, :2] = cells[is_inverted, 1::-1]


class Sampling:
    """Joins the nodes of a Lagrange space, continuous or not, into small linear cells."""

    def __init__(self, space: fd.FunctionSpace) -> None:
        mesh, owned = space.mesh(), backend.owned_count(space.mesh())
        positions = simplex.node_positions(backend.reference_element(space))
        nodes, self._points = backend.cell_nodes(space)[:owned], node_coordinates(space)
        self._nodes: np.ndarray | slice = slice(None)
        if periods(mesh).any():
            # A node on a periodic side is in two places, so each cell gets points of its own.
            self._points = (positions @ cell_corners(mesh)[:owned]).reshape(nodes.size, -1)
            self._nodes, nodes = nodes.ravel(), np.arange(nodes.size).reshape(nodes.shape)
        self._cells = nodes[:, _sub_simplices(positions, space.ufl_element().degree())].astype(np.int64)
        turn_outwards(self._cells, self._points)

    def grid(self, cells: np.ndarray, arrays: Mapping[str, np.ndarray]) -> vtkUnstructuredGrid:
        """Of the owned cells in a mask, with `arrays` of local nodal values."""
        at_points = {name: values[self._nodes] for name, values in arrays.items()}
        return simplex_grid(self._points, self._cells[cells[: len(self._cells)]], at_points)


def without_zeros(level_set: np.ndarray) -> np.ndarray:
    """VTK has its own ideas about a value of exactly zero."""
    return np.where(level_set == 0, 1e-30, level_set)


def clipped(grid: vtkDataSet, level_set: str, keep_negative: bool) -> vtkDataSet:
    if not grid.GetNumberOfCells():
        return vtkUnstructuredGrid()
    grid.GetPointData().SetActiveScalars(level_set)
    clip = vtkTableBasedClipDataSet()
    clip.SetInputData(grid)
    clip.SetInsideOut(keep_negative)
    clip.Update()
    return clip.GetOutput()


def contour(grid: vtkUnstructuredGrid, level_set: str, has_jumps: bool = False) -> vtkDataSet:
    grid.GetPointData().SetActiveScalars(level_set)
    surface = vtkContourGrid()
    surface.SetInputData(grid)
    surface.SetValue(0, 0.0)
    surface.ComputeNormalsOff()
    if has_jumps:
        surface.SetLocator(vtkNonMergingPointLocator())
    surface.Update()
    return joined(surface.GetOutput())


def joined(*datasets: vtkDataSet) -> vtkDataSet:
    union = vtkAppendFilter()
    for dataset in datasets:
        union.AddInputData(dataset)
    union.Update()
    return union.GetOutput()


def save(dataset: vtkDataSet, path: Path) -> None:
    if not dataset.GetNumberOfCells():
        # VTK's own has no points, for which ParaView shows an error.
        path.write_text(EMPTY_GRID, encoding="utf-8")
        return
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(dataset)
    writer.SetCompressorTypeToLZ4()
    # Python does the writing, because it reports a full disk and VTK does not.
    writer.WriteToOutputStringOn()
    writer.Write()
    path.write_text(writer.GetOutputString(), encoding="utf-8")
