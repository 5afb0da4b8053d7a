"""The simplices and nodal values of ParaView files, as arrays."""

from collections.abc import Iterable
from itertools import combinations
from math import pi
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkPlane, vtkStaticCellLocator
from vtkmodules.vtkFiltersCore import vtkCutter, vtkProbeFilter
from vtkmodules.vtkFiltersGeneral import vtkDataSetTriangleFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from ..support.errors import InputError
from ..support.mirrors import reflected
from ..support.vtk_grids import simplex_grid

#: Points that agree to this share of a piece's size are one. It is no round number, as coordinates often are.
SAME_POINT = pi * 1e-11


class Piece(NamedTuple):
    """As in the files, points and vectors have three components also in 2D."""

    points: np.ndarray
    simplices: np.ndarray
    fields: dict[str, np.ndarray]

    def image(self, axis: int, position: float) -> "Piece":
        """In a mirror. Its simplices keep their orientation."""
        signs = reflected(np.ones(3), axis)
        fields = {name: in_mirror(name, values, signs) for name, values in self.fields.items()}
        swapped = [1, 0, *range(2, self.simplices.shape[1])]
        return Piece(reflected(self.points, axis, position), self.simplices[:, swapped], fields)

    def welded(self) -> "Piece":
        """With one point where ranks, mirror images or the two sides of a tiny cell each have their own."""
        keys = np.rint(self.points / (SAME_POINT * (np.abs(self.points).max() or 1.0)))
        _, kept, numbers = np.unique(keys + 0.0, axis=0, return_index=True, return_inverse=True)
        simplices = numbers.ravel()[self.simplices]
        is_whole = np.diff(np.sort(simplices, axis=1), axis=1).all(axis=1)
        fields = {name: values[kept] for name, values in self.fields.items()}
        return Piece(self.points[kept], simplices[is_whole], fields)

    def skin(self) -> np.ndarray:
        """[triangle, corner, direction]: the faces of its tetrahedra that belong to only one."""
        points, simplices, _ = self.welded()
        faces = np.sort(simplices[:, list(combinations(range(4), 3))].reshape(-1, 3), axis=1)
        faces, counts = np.unique(faces, axis=0, return_counts=True)
        return points[faces[counts == 1]]

    def with_vorticity(self) -> "Piece":
        """Of a fluid. At each point it is the mean over the simplices around that."""
        points, simplices, fields = self.welded()
        dimension = simplices.shape[1] - 1
        sides, changes = (
            nodal[simplices[:, 1:]] - nodal[simplices[:, :1]] for nodal in (points, fields["velocity"])
        )
        # Each side's dual vector times the simplex's volume, which is finite in slivers too.
        edges = sides if dimension == 3 else np.insert(sides, 2, [0.0, 0.0, 1.0], axis=1)
        duals, volumes = (
            np.cross(np.roll(edges, -1, axis=1), np.roll(edges, -2, axis=1)),
            np.linalg.det(edges),
        )
        curls = np.sign(volumes)[:, None] * np.cross(duals[:, :dimension], changes).sum(axis=1)
        *sums, weights = (
            np.bincount(simplices.ravel(), column.repeat(dimension + 1), len(points))
            for column in (*curls.T, abs(volumes))
        )
        return Piece(points, simplices, fields | {"vorticity": np.transpose(sums / weights.clip(1e-300))})

    def section(self, axis: int, position: float) -> "Piece | None":
        """Where it meets a plane."""
        is_below = self.points[self.simplices, axis] < position
        crossed = self.simplices[is_below.any(axis=1) & ~is_below.all(axis=1)]
        plane, cutter = vtkPlane(), vtkCutter()
        plane.SetOrigin(position * np.eye(3)[axis]), plane.SetNormal(np.eye(3)[axis])
        cutter.SetCutFunction(plane), cutter.SetInputData(simplex_grid(self.points, crossed, self.fields))
        return _piece_from(cutter)

    def values_at(self, name: str, points: np.ndarray) -> np.ndarray:
        """Of a fluid. They are NaN where it is not."""
        probe = vtkProbeFilter()
        probe.SetCellLocator(vtkStaticCellLocator())  # The default one misses points beside slivers.
        probe.SetSourceData(simplex_grid(self.points, self.simplices, {"values": self.fields[name]}))
        probe.SetInputData(simplex_grid(points, np.arange(len(points))[:, None]))
        probe.ComputeToleranceOff(), probe.SetTolerance(1e-9 * np.ptp(self.points, axis=0).max())
        probe.Update()
        found = probe.GetOutput().GetPointData()
        values = vtk_to_numpy(found.GetArray("values")).astype(float)
        values[vtk_to_numpy(found.GetArray(probe.GetValidPointMaskArrayName())) == 0] = np.nan
        return values


def in_mirror(name: str, values: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """A field's values in an image. `signs` [..., axis] are -1 along the axes that are reflected."""
    if name == "vorticity":
        return values * signs * signs.prod(axis=-1, keepdims=True)
    return values * signs if name == "velocity" else values


def _piece_from(source: Any) -> Piece | None:
    """From what a VTK filter gives, or None if that has no cells."""
    simplices = vtkDataSetTriangleFilter()
    simplices.SetInputConnection(source.GetOutputPort())
    simplices.Update()
    grid, data = simplices.GetOutput(), simplices.GetOutput().GetPointData()
    if not grid.GetNumberOfCells():
        return None
    cells = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(grid.GetNumberOfCells(), -1)
    fields = {data.GetArrayName(k): vtk_to_numpy(data.GetArray(k)) for k in range(data.GetNumberOfArrays())}
    return Piece(vtk_to_numpy(grid.GetPoints().GetData()), cells, fields)


def read_piece(path: Path) -> Piece | None:
    """None if the file has no cells."""
    reader, errors = vtkXMLUnstructuredGridReader(), []
    reader.AddObserver("ErrorEvent", lambda *_: errors.append(path))
    reader.SetFileName(str(path))
    piece = _piece_from(reader)
    if errors:
        raise InputError(f"{path} is missing or damaged")
    return piece


def joined(pieces: Iterable[Piece | None]) -> Piece | None:
    if not (parts := [piece for piece in pieces if piece]):
        return None
    starts = np.cumsum([0, *(len(part.points) for part in parts)])
    return Piece(
        np.concatenate([part.points for part in parts]),
        np.concatenate([part.simplices + start for part, start in zip(parts, starts, strict=False)]),
        {name: np.concatenate([part.fields[name] for part in parts]) for name in parts[0].fields},
    )


def ordered_curves(piece: Piece) -> list[np.ndarray]:
    """The chains of a piece of segments, in these segments' direction. A closed one ends where it starts."""
    points, segments, _ = piece.welded()
    ahead: dict[int, list[int]] = {}
    for start, end in segments.tolist():
        ahead.setdefault(start, []).append(end)
    leaving, arriving = (np.bincount(column, minlength=len(points)) for column in segments.T)
    curves = []
    # Open curves come first, since they must be followed from their ends.
    for start in (*np.flatnonzero(leaving > arriving).tolist(), *sorted(ahead)):
        chain = [start]
        while ahead.get(chain[-1]):
            chain.append(ahead[chain[-1]].pop())
        if len(chain) > 1:
            curves.append(points[chain, :2])
    return sorted(curves, key=lambda curve: -np.linalg.norm(np.diff(curve, axis=0), axis=1).sum())
