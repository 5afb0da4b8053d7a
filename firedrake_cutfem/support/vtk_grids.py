"""VTK's grids, from arrays."""

from collections.abc import Mapping

import numpy as np
from vtkmodules.util import numpy_support
from vtkmodules.vtkCommonCore import vtkDataArray, vtkLogger, vtkPoints
from vtkmodules.vtkCommonDataModel import (
    VTK_LINE,
    VTK_TETRA,
    VTK_TRIANGLE,
    VTK_VERTEX,
    vtkCellArray,
    vtkUnstructuredGrid,
)

vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)


def _in_3d(values: np.ndarray) -> np.ndarray:
    """ParaView knows vectors and tensors only with three components a side."""
    if values.shape[1:] in ((2,), (2, 2)):
        values = np.pad(values, [(0, 0)] + [(0, 1)] * (values.ndim - 1))
    return values.reshape(len(values), np.prod(values.shape[1:])) if values.ndim > 2 else values


def named_array(name: str, values: np.ndarray) -> vtkDataArray:
    array = numpy_support.numpy_to_vtk(values, deep=True)
    array.SetName(name)
    return array


def simplex_grid(
    positions: np.ndarray, cells: np.ndarray, arrays: Mapping[str, np.ndarray] | None = None
) -> vtkUnstructuredGrid:
    """`arrays` have a row for each of the `positions`."""
    grid, points, cell_array = vtkUnstructuredGrid(), vtkPoints(), vtkCellArray()
    points.SetData(numpy_support.numpy_to_vtk(_in_3d(positions), deep=True))
    numbers = cells.ravel().astype(np.int64, copy=False)
    cell_array.SetData(cells.shape[-1], numpy_support.numpy_to_vtkIdTypeArray(numbers, deep=True))
    grid.SetPoints(points)
    grid.SetCells((VTK_VERTEX, VTK_LINE, VTK_TRIANGLE, VTK_TETRA)[cells.shape[-1] - 1], cell_array)
    for name, values in (arrays or {}).items():
        grid.GetPointData().AddArray(named_array(name, _in_3d(values)))
    return grid
