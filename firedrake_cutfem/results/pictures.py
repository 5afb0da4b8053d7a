"""Pictures of a run's fields, made from its result files alone."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, combinations, islice
from math import ceil
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LightSource, LogNorm, Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger
from vtkmodules.vtkCommonDataModel import vtkPlane
from vtkmodules.vtkFiltersCore import vtkCutter
from vtkmodules.vtkFiltersGeneral import vtkDataSetTriangleFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from ..support.errors import InputError
from .folder import MESH, ResultsFolder
from .ticks import thin_ticks

vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)

USUAL_FIELDS = ("velocity", "speed", "pressure", "level_set")
PANELS_IN_LINE = 4


class Piece(NamedTuple):
    points: np.ndarray
    simplices: np.ndarray
    fields: dict[str, np.ndarray]


def read_piece(path: Path, section: float | None = None) -> Piece | None:
    """None if the file has no cells. With `section`, only the plane with that y."""
    reader, simplices = vtkXMLUnstructuredGridReader(), vtkDataSetTriangleFilter()
    if not reader.CanReadFile(str(path)):
        raise InputError(f"{path} is missing or damaged")
    reader.SetFileName(str(path))
    simplices.SetInputConnection(reader.GetOutputPort())
    if section is not None:
        plane, cutter = vtkPlane(), vtkCutter()
        plane.SetOrigin(0, section, 0), plane.SetNormal(0, 1, 0)
        cutter.SetCutFunction(plane), cutter.SetInputConnection(reader.GetOutputPort())
        simplices.SetInputConnection(cutter.GetOutputPort())
    simplices.Update()
    grid, data = simplices.GetOutput(), simplices.GetOutput().GetPointData()
    if not grid.GetNumberOfCells():
        return None
    cells = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(grid.GetNumberOfCells(), -1)
    fields = {data.GetArrayName(k): vtk_to_numpy(data.GetArray(k)) for k in range(data.GetNumberOfArrays())}
    if "velocity" in fields:
        fields["speed"] = np.linalg.norm(fields["velocity"], axis=1)
    return Piece(vtk_to_numpy(grid.GetPoints().GetData()), cells, fields)


def _edges_in_plane(corners: np.ndarray, axis: int, position: float) -> np.ndarray:
    """The segments in which the faces of tetrahedra [cell, corner, direction] cross a plane."""
    faces = corners[:, list(combinations(range(4), 3))].reshape(-1, 3, 3)
    starts, ends = faces, np.roll(faces, 1, axis=1)
    crosses = (starts[..., axis] < position) != (ends[..., axis] < position)
    starts, ends = starts[crosses], ends[crosses]
    shares = (position - starts[:, [axis]]) / (ends - starts)[:, [axis]]
    return (starts + shares * (ends - starts)).reshape(-1, 2, 3)


class Pictures:
    """Bodies are shown whole, with their mirror images."""

    def __init__(self, folder: Path) -> None:
        results = ResultsFolder(folder)
        record = results.read_record()
        self._series = {name: results.read_series(name) for name in results.series()}
        self.times = sorted(self._series["interface"])
        self._mirrors = record["mirrors"] + [[0, 0.0]] * record["axisymmetric"]
        self._partitions = record.get("partitions", {})
        corners = np.concatenate(list(self._images(np.array(record["box"]))))
        self._box = np.array([corners.min(axis=0), corners.max(axis=0)])
        self._is_3d = corners.shape[1] == 3
        self._shown_axes = [0, 2] if self._is_3d else [0, 1]

    def _images(self, points: np.ndarray) -> list[np.ndarray]:
        images = [points]
        for axis, position in self._mirrors:
            images += [
                np.where(np.arange(points.shape[1]) == axis, 2 * position - image, image) for image in images
            ]
        return images

    def pieces(self, name: str, time: float, section: float | None = None) -> Iterator[Piece]:
        for piece in filter(None, (read_piece(path, section) for path in self._series[name][time])):
            yield from (piece._replace(points=points) for points in self._images(piece.points))

    def surface(self, time: float) -> np.ndarray:
        """The interface's segments or triangles, [piece, corner, direction]."""
        dimension = self._box.shape[1]
        parts = [piece.points[piece.simplices][..., :dimension] for piece in self.pieces("interface", time)]
        return np.concatenate([np.empty((0, dimension, dimension)), *parts])

    def _frame_2d(self, axes: Axes, title: str) -> None:
        x, y = self._box.T[self._shown_axes]
        axes.set(xlim=x, ylim=y, aspect="equal", title=title)

    def _middle(self, surface: np.ndarray) -> float:
        """The y through the interface's middle, but a hair off, since that is often a plane of the mesh."""
        y = surface[..., 1].mean() if len(surface) else self._box[:, 1].mean()
        return y + 1e-6 * np.ptp(self._box[:, 1])

    def _outline(self, surface: np.ndarray) -> np.ndarray:
        if self._is_3d:
            surface = _edges_in_plane(surface[:, [0, 1, 2, 2]], 1, self._middle(surface))
        return surface[..., self._shown_axes]

    def draw_field(self, axes: Axes, name: str, time: float) -> None:
        """In 3D, on the plane of constant y through the interface's middle."""
        surface = self.surface(time)
        section = self._middle(surface) if self._is_3d else None
        # The plane may lie in the mirror image of what was computed.
        sections = {section, *(2 * at - section for axis, at in self._mirrors if axis == 1 and section)}
        # A large partition would leave all of the outer fluid in one colour.
        partition = self._partitions.get(name) or 1.0
        pieces = [
            (piece, piece.fields[name] / divisor)
            for fluid, divisor in (("outer", 1.0), ("inner", partition))
            for y in sections
            for piece in self.pieces(fluid, time, y)
        ]
        values = np.concatenate([nodal for _, nodal in pieces] or [np.ones(1)])  # A void may be all there is.
        scale = (LogNorm if name == "viscosity" else Normalize)(values.min(), values.max())
        colours = ScalarMappable(scale, "magma" if name == "speed" else "viridis")
        axes.figure.colorbar(colours, ax=axes, shrink=0.8)
        for piece, nodal in pieces:
            axes.tripcolor(
                *piece.points.T[self._shown_axes],
                piece.simplices,
                nodal,
                shading="gouraud",
                norm=colours.norm,
                cmap=colours.cmap,
            )
        axes.add_collection(
            LineCollection(self._outline(surface), colors="white", linewidths=0.8, capstyle="round")
        )
        note = f"\n(inner value / {partition:g})" * (partition != 1)
        self._frame_2d(axes, f"{name} at t = {time:.4g}{note}")

    def draw_mesh(self, axes: Axes, time: float) -> None:
        """In 3D, where it meets the plane of constant y through the interface's middle."""
        corners = np.concatenate([piece.points[piece.simplices] for piece in self.pieces(MESH, time)])
        surface = self.surface(time)
        lines = (
            _edges_in_plane(corners, 1, self._middle(surface)) if self._is_3d else corners[:, [0, 1, 2, 0]]
        )
        axes.add_collection(LineCollection(lines[..., self._shown_axes], colors="0.35", linewidths=0.25))
        axes.add_collection(LineCollection(self._outline(surface), colors="C3", capstyle="round"))
        self._frame_2d(axes, f"mesh at t = {time:.4g}")

    def draw_surfactant(self, axes: Axes, time: float) -> None:
        """Close up. In 3D, on the half of the interface that is seen along the y-axis."""
        pieces = list(self.pieces("interface", time))
        corners = np.concatenate([piece.points[piece.simplices] for piece in pieces])
        values = np.concatenate(
            [piece.fields["surfactant"][piece.simplices].mean(axis=1) for piece in pieces]
        )
        order = np.argsort(-corners[..., 1].mean(axis=1))
        kind, style = (PolyCollection, {"edgecolors": "face"}) if self._is_3d else (LineCollection, {"lw": 4})
        drawn = kind(corners[order][..., self._shown_axes], array=values[order], capstyle="round", **style)
        axes.figure.colorbar(axes.add_collection(drawn), ax=axes, shrink=0.8)
        axes.autoscale_view()
        axes.set(aspect="equal", title=f"surfactant at t = {time:.4g}")

    def draw_outlines(self, axes: Axes, times: list[float]) -> None:
        for time, colour in zip(times, colormaps["viridis"](np.linspace(0.85, 0, len(times))), strict=True):
            axes.add_collection(
                LineCollection(self.surface(time), colors=[colour], label=f"t = {time:.3g}", capstyle="round")
            )
        axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        self._frame_2d(axes, "interface")

    def draw_surface(self, axes: Axes, time: float, box: np.ndarray | None = None) -> None:
        """In `box`, or else close up."""
        triangles = self.surface(time)
        if box is None:
            box = (
                np.array([triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))])
                if len(triangles)
                else self._box
            )
            box = box.mean(axis=0) + np.outer([-0.55, 0.55], np.full(3, np.ptp(box, axis=0).max()))
        if len(triangles):
            normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
            normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
            # The triangles have no consistent orientation, so both sides are lit alike.
            colours = colormaps["Blues_r"](0.1 + 0.7 * abs(normals @ LightSource(130, 35).direction))
            axes.add_collection3d(
                Poly3DCollection(triangles, facecolors=colours, edgecolors=colours, linewidths=0.2)
            )
        axes.set(
            xlim=box[:, 0],
            ylim=box[:, 1],
            zlim=box[:, 2],
            title=f"t = {time:.4g}",
            box_aspect=np.ptp(box, axis=0),
        )
        axes.view_init(elev=12)
        axes.locator_params(nbins=4)

    def _panels(self, count: int) -> tuple[Figure, list[Axes]]:
        width, height = np.ptp(self._box, axis=0)[:2]
        is_wide = width > 1.5 * height and not self._is_3d
        # They go down if they are wide and otherwise across, in as few equal lines as will do.
        lines = ceil(count / PANELS_IN_LINE)
        shape = (ceil(count / lines), lines) if is_wide else (lines, ceil(count / lines))
        flat = (9.0, 7.5 * height / width + 0.8) if is_wide else (4.5 * width / height + 1.6, 5.0)
        size = (4.5, 4.5) if self._is_3d else flat
        figure = Figure(figsize=np.multiply(size, shape[::-1]), layout="constrained")
        projection = "3d" if self._is_3d else None
        return figure, [figure.add_subplot(*shape, k + 1, projection=projection) for k in range(count)]

    def _further_panels(self, time: float) -> list[Callable[..., None]]:
        """What draws each scalar, a viscosity that varies, the surfactant and an adapted mesh."""
        in_fluids = chain(self.pieces("outer", time), self.pieces("inner", time))
        in_fluid = next((piece.fields for piece in in_fluids), {})
        has_surfactant = any(
            "surfactant" in piece.fields for piece in islice(self.pieces("interface", time), 1)
        )
        return [
            *(partial(self.draw_field, name=name) for name in in_fluid if name not in USUAL_FIELDS),
            *[self.draw_surfactant] * has_surfactant,
            *[self.draw_mesh] * (time in self._series.get(MESH, ())),
        ]

    def interface(self) -> Figure:
        further, last = self._further_panels(self.times[-1]), len(self.times) - 1
        figure, panels = self._panels(3 + len(further))
        for draw in reversed(further):
            place = panels[-1].get_subplotspec()
            panels.pop().remove()
            draw(figure.add_subplot(place), time=self.times[-1])
        if self._is_3d:
            for axes, index in zip(panels, (0, last // 2, last), strict=True):
                self.draw_surface(axes, self.times[index])
        else:
            self.draw_outlines(
                panels[0], [self.times[k] for k in sorted({round(k * last / 5) for k in range(6)})]
            )
            self.draw_field(panels[1], "pressure", self.times[-1])
            self.draw_field(panels[2], "speed", self.times[-1])
        return figure

    def animation_frames(self) -> Iterator[Image.Image]:
        for time in self.times:
            figure, (axes,) = self._panels(1)
            self.draw_surface(axes, time, self._box) if self._is_3d else self.draw_field(axes, "speed", time)
            canvas = FigureCanvasAgg(thin_ticks(figure))
            canvas.draw()
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
