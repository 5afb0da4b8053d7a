"""ParaView files of each fluid, clipped at the interface, and of the interface."""

from functools import partial
from itertools import permutations, product
from pathlib import Path

import firedrake as fd
import numpy as np
from vtkmodules.util import numpy_support
from vtkmodules.vtkCommonCore import vtkDataArray, vtkLogger, vtkPoints
from vtkmodules.vtkCommonDataModel import (
    VTK_TETRA,
    VTK_TRIANGLE,
    vtkCellArray,
    vtkDataSet,
    vtkUnstructuredGrid,
)
from vtkmodules.vtkFiltersCore import vtkAppendFilter, vtkContourGrid
from vtkmodules.vtkFiltersGeneral import vtkTableBasedClipDataSet
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from .. import backend
from ..adapt.cells import AdaptedMesh
from ..collective import on_all
from ..cut import simplex
from ..cut.meshes import cell_corners, evaluation_matrix, node_coordinates, periods
from ..flow.present import PresentFlow
from .folder import EMPTY_GRID, MESH, frame_path

vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)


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


def _padded(vectors: np.ndarray) -> np.ndarray:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def _turn_outwards(cells: np.ndarray, points: np.ndarray) -> None:
    corners = points[cells]
    is_inverted = np.linalg.det(corners[..., 1:, :] - corners[..., :1, :]) < 0
    cells[is_inverted, :2] = cells[is_inverted, 1::-1]


def _simplex_grid(positions: np.ndarray, cells: np.ndarray) -> vtkUnstructuredGrid:
    grid, points, cell_array = vtkUnstructuredGrid(), vtkPoints(), vtkCellArray()
    points.SetData(numpy_support.numpy_to_vtk(_padded(positions), deep=True))
    cell_array.SetData(cells.shape[-1], numpy_support.numpy_to_vtkIdTypeArray(cells.ravel(), deep=True))
    grid.SetPoints(points)
    grid.SetCells(VTK_TRIANGLE if cells.shape[-1] == 3 else VTK_TETRA, cell_array)
    return grid


def _named_array(name: str, values: np.ndarray) -> vtkDataArray:
    array = numpy_support.numpy_to_vtk(values, deep=True)
    array.SetName(name)
    return array


def write_mesh(adapted: AdaptedMesh, folder: Path, step: int) -> None:
    """The pressure's cells, with their levels and ranks. Collective."""
    (mesh, splits), comm = adapted, adapted.mesh.comm
    points = backend.read(mesh.coordinates)
    cells = backend.cell_nodes(mesh.coordinates.function_space())[: len(splits)].astype(np.int64)
    _turn_outwards(cells, points)
    grid = _simplex_grid(points, cells)
    for name, values in (
        ("level", splits / mesh.geometric_dimension),
        ("rank", np.full_like(splits, comm.rank)),
    ):
        grid.GetCellData().AddArray(_named_array(name, values))
    on_all(comm, partial(_save, grid, folder / frame_path(MESH, step, comm.rank)))


class FieldWriter:
    """Samples the fields at the nodes of the cut's own level set, and joins these into small linear cells."""

    def __init__(self, flow: PresentFlow) -> None:
        self.flow, space = flow, flow.cut.sign_space
        mesh, owned = space.mesh(), backend.owned_count(space.mesh())
        positions = simplex.node_positions(backend.reference_element(space))
        nodes, self._points = backend.cell_nodes(space)[:owned], node_coordinates(space)
        self._nodes: np.ndarray | slice = slice(None)
        if periods(mesh).any():
            # A node on a periodic side is in two places, so each cell gets points of its own.
            self._points = (positions @ cell_corners(mesh)[:owned]).reshape(nodes.size, -1)
            self._nodes, nodes = nodes.ravel(), np.arange(nodes.size).reshape(nodes.shape)
        self._cells = nodes[:, _sub_simplices(positions, space.ufl_element().degree())].astype(np.int64)
        _turn_outwards(self._cells, self._points)

    def _grid(self, cells: np.ndarray, arrays: dict[str, np.ndarray]) -> vtkUnstructuredGrid:
        connectivity = self._cells[cells[: len(self._cells)]]
        grid = _simplex_grid(self._points, connectivity)
        for name, values in arrays.items():
            grid.GetPointData().AddArray(_named_array(name, values[self._nodes]))
        grid.GetPointData().SetActiveScalars("level_set")
        return grid

    def _at_nodes(self, function: fd.Function) -> np.ndarray:
        return evaluation_matrix(function.function_space(), self.flow.cut.sign_space) @ backend.read(function)

    def _sample(self, fluid: str) -> dict[str, np.ndarray]:
        cut, arrays = self.flow.cut, {}
        for name, function in self.flow.of_fluid(fluid).items():
            values = self._at_nodes(function)
            arrays[name] = _padded(values) if function.ufl_shape else values
        # VTK has its own ideas about a value of exactly zero.
        return arrays | {"level_set": np.where(cut.nodal_values == 0, 1e-30, cut.nodal_values)}

    def write(self, folder: Path, step: int) -> None:
        """One file for each series and rank. Collective."""
        cut, outer, inner = self.flow.cut, self._sample("outer"), self._sample("inner")
        on_interface = {
            "velocity": (outer["velocity"] + inner["velocity"]) / 2,
            "pressure_jump": inner["pressure"] - outer["pressure"],
        }
        if (surfactant := self.flow.carried.get("surfactant")) is not None:
            on_interface["surfactant"] = self._at_nodes(surfactant)
        datasets = {
            "outer": _clipped(self._grid(cut.negative.cells, outer), keep_negative=True),
            "inner": _clipped(self._grid(cut.positive.cells, inner), keep_negative=False),
            "interface": _contour(self._grid(cut.cells, on_interface | {"level_set": inner["level_set"]})),
        }
        comm = cut.mesh.comm
        for name, dataset in datasets.items():
            on_all(comm, partial(_save, dataset, folder / frame_path(name, step, comm.rank)))


def _clipped(grid: vtkUnstructuredGrid, keep_negative: bool) -> vtkDataSet:
    if not grid.GetNumberOfCells():
        return vtkUnstructuredGrid()
    clip = vtkTableBasedClipDataSet()
    clip.SetInputData(grid)
    clip.SetInsideOut(keep_negative)
    clip.Update()
    return clip.GetOutput()


def _contour(grid: vtkUnstructuredGrid) -> vtkDataSet:
    contour, as_grid = vtkContourGrid(), vtkAppendFilter()
    contour.SetInputData(grid)
    contour.SetValue(0, 0.0)
    contour.ComputeNormalsOff()
    as_grid.SetInputConnection(contour.GetOutputPort())
    as_grid.Update()
    return as_grid.GetOutput()


def _save(dataset: vtkDataSet, path: Path) -> None:
    if not dataset.GetNumberOfCells():
        path.write_text(EMPTY_GRID)  # VTK's own has no points, for which ParaView shows an error.
        return
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(dataset)
    writer.SetCompressorTypeToLZ4()
    # Python does the writing, because it reports a full disk and VTK does not.
    writer.WriteToOutputStringOn()
    writer.Write()
    path.write_text(writer.GetOutputString())
