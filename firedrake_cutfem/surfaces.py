"""Closed surfaces from STL files, and the signed distance to them. This does not start Firedrake."""

import hashlib
import re
from pathlib import Path
from tempfile import NamedTemporaryFile

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from vtkmodules.util import numpy_support
from vtkmodules.vtkCommonCore import vtkDoubleArray, vtkLogger, vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
from vtkmodules.vtkFiltersCore import vtkImplicitPolyDataDistance
from vtkmodules.vtkFiltersModeling import vtkSelectEnclosedPoints
from vtkmodules.vtkIOGeometry import vtkSTLReader

from .errors import InputError
from .text import decode

vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)

#: Corners this near, over the surface's size, are one. The format has single precision.
SAME_CORNER = 1e-6
#: In a binary file, the bytes before the number of triangles, and those of each triangle.
HEADER, RECORD = 80, 50


def _labels(count: int, pairs: np.ndarray) -> np.ndarray:
    """Of the connected sets among `count` things."""
    return connected_components(coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count)))[1]


def _poly_data(points: np.ndarray, triangles: np.ndarray | None = None) -> vtkPolyData:
    data, vtk_points, cells = vtkPolyData(), vtkPoints(), vtkCellArray()
    vtk_points.SetData(numpy_support.numpy_to_vtk(np.ascontiguousarray(points), deep=True))
    data.SetPoints(vtk_points)
    if triangles is not None:
        cells.SetData(3, numpy_support.numpy_to_vtkIdTypeArray(triangles.astype(np.int64).ravel(), deep=True))
        data.SetPolys(cells)
    return data


def _tidied(contents: bytes) -> bytes:
    """Without the quirks of other writers that VTK's reader refuses."""
    length = HEADER + 4 + RECORD * int.from_bytes(contents[HEADER : HEADER + 4], "little")
    if HEADER + 4 < length <= len(contents) < length + RECORD:
        return bytes(HEADER) + contents[HEADER:length]
    if not re.match(r"\s*solid.*\s+facet", decode(contents[:1000]).lower()):
        return contents
    text = decode(contents).lower().replace(",", ".").strip()
    return (text + "\nendsolid" * text.endswith("endfacet") + "\n").encode()


def _read_triangles(path: Path, contents: bytes) -> tuple[np.ndarray, np.ndarray]:
    reader = vtkSTLReader()
    with NamedTemporaryFile(suffix=".stl") as file:
        file.write(_tidied(contents))
        file.flush()
        reader.SetFileName(file.name)
        reader.Update()
    if not (data := reader.GetOutput()).GetNumberOfPolys():
        raise InputError(f"{path} has no triangles: it is empty, damaged or not an STL file")
    points = numpy_support.vtk_to_numpy(data.GetPoints().GetData()).astype(float)
    if not np.isfinite(points).all():
        raise InputError(f"{path} has a corner that is not finite")
    return points, numpy_support.vtk_to_numpy(data.GetPolys().GetConnectivityArray()).reshape(-1, 3)


def _edges(triangles: np.ndarray) -> np.ndarray:
    return triangles[:, [0, 1, 0, 2, 1, 2]].reshape(-1, 2)


def _open_edges(triangles: np.ndarray) -> np.ndarray:
    edges, counts = np.unique(_edges(triangles), axis=0, return_counts=True)
    return edges[counts % 2 == 1]


class Shell:
    """One connected closed surface. Rays decide what is inside, so the normals do not matter."""

    def __init__(self, points: np.ndarray, triangles: np.ndarray) -> None:
        used, numbers = np.unique(triangles, return_inverse=True)
        self.points = points[used]
        self._data = _poly_data(self.points, numbers)
        self._low, self._high = self.points.min(axis=0), self.points.max(axis=0)

    def least_distance(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points - points.clip(self._low, self._high), axis=1)

    def encloses(self, points: np.ndarray) -> np.ndarray:
        is_inside = self.least_distance(points) == 0
        if is_inside.any():
            rays = vtkSelectEnclosedPoints()
            rays.SetSurfaceData(self._data), rays.SetInputData(_poly_data(points[is_inside]))
            rays.SetTolerance(1e-12), rays.Update()
            is_inside[is_inside] = numpy_support.vtk_to_numpy(
                rays.GetOutput().GetPointData().GetArray("SelectedPoints")
            )
        return is_inside

    def signed_distance(self, points: np.ndarray) -> np.ndarray:
        if not len(points):
            return np.empty(0)
        function, distances = vtkImplicitPolyDataDistance(), vtkDoubleArray()
        function.SetInput(self._data)
        function.FunctionValue(numpy_support.numpy_to_vtk(np.ascontiguousarray(points)), distances)
        return abs(numpy_support.vtk_to_numpy(distances)) * np.where(self.encloses(points), -1, 1)


class Surface:
    """The closed surface in an STL file, text or binary. Shells that overlap are joined, and a shell that
    lies within another is a cavity."""

    def __init__(self, path: Path) -> None:
        try:
            contents = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        self.digest = hashlib.sha256(contents).hexdigest()
        points, triangles = _read_triangles(path, contents)
        self.bounds = np.array([points.min(axis=0), points.max(axis=0)])
        # VTK's tolerances are absolute.
        self._size = np.ptp(self.bounds, axis=0).max() or 1.0
        triangles = self._closed(path, points, triangles)
        points = self._scaled(points)
        labels = _labels(len(points), _edges(triangles))[triangles[:, 0]]
        self._shells = [Shell(points, triangles[labels == each]) for each in np.unique(labels)]

    def _scaled(self, points: np.ndarray) -> np.ndarray:
        """To between one and two. See `cut.points.search_tree` on why zero is kept out."""
        return 1 + (points - self.bounds[0]) / self._size

    def _closed(self, path: Path, points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
        twins = KDTree(self._scaled(points)).query_pairs(SAME_CORNER, output_type="ndarray")
        _, first, labels = np.unique(_labels(len(points), twins), return_index=True, return_inverse=True)
        triangles = np.sort(first[labels][triangles], axis=1)
        triangles, counts = np.unique(triangles[np.diff(triangles).all(axis=1)], axis=0, return_counts=True)
        # A triangle that comes twice is a slip of the writer's, or else the wall between two solids.
        for candidate in (triangles, triangles[counts % 2 == 1]):
            if len(candidate) and not len(_open_edges(candidate)):
                return candidate
        if not len(edges := _open_edges(triangles)):
            raise InputError(f"{path} has no triangles with an area")
        place = ", ".join(f"{each:.6g}" for each in points[edges[0]].mean(axis=0))
        raise InputError(
            f"the surface in {path} is not closed: {len(edges)} edges are open, one at ({place})"
        )

    def signed_distance(self, points: np.ndarray) -> np.ndarray:
        """Negative inside. Within shells that overlap it is only a bound."""
        points, values = self._scaled(points), np.full(len(points), np.inf)
        depths = [sum(self._holds(other, shell) for other in self._shells) for shell in self._shells]
        for k in np.argsort(depths, kind="stable"):
            shell, sign = self._shells[k], (-1) ** depths[k]
            near = shell.least_distance(points) <= abs(values)
            values[near] = sign * np.minimum(sign * values[near], shell.signed_distance(points[near]))
        return values * self._size

    @staticmethod
    def _holds(outer: Shell, inner: Shell) -> bool:
        is_possible = outer is not inner and not outer.least_distance(inner.points).any()
        return is_possible and bool(outer.encloses(inner.points).all())
