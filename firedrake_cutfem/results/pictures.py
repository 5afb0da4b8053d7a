"""Pictures of a run's fields, made from its result files alone."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize

from .folder import MESH, SOLIDS
from .pieces import Piece, joined
from .reader import FLUIDS, read_results, selected
from .view import View

STREAMLINES = "streamlines"
#: An interface that is this many times as wide as it is high has its outlines stretched.
FLAT = 12.0
#: A field, or an interface's height, that varies by less than this share shows only the solver's noise.
UNIFORM = 1e-4
#: Along the longer side of a picture, the points at which streamlines sample the velocity.
STREAMLINE_SAMPLES = 300
SOLID_COLOUR = "0.6"


class Shading(NamedTuple):
    """A field on triangles in the picture's plane."""

    points: np.ndarray
    triangles: np.ndarray
    values: np.ndarray


def colours_for(name: str, values: np.ndarray) -> ScalarMappable:
    values = values if len(values) else np.ones(1)  # A void may be all there is.
    if name.startswith("vorticity"):
        reach = (
            np.quantile(abs(values), 0.99) or 1.0
        )  # Its peaks at the interface would leave the rest white.
        return ScalarMappable(Normalize(-reach, reach), "RdBu_r")
    scale = (LogNorm if name == "viscosity" else Normalize)(values.min(), values.max())
    return ScalarMappable(scale, {"speed": "magma", STREAMLINES: "Blues"}.get(name, "viridis"))


def _add_colour_bar(axes: Axes, colours: ScalarMappable) -> None:
    width, height = axes.get_position().size * axes.figure.get_size_inches()
    share = np.clip(height, 0.7, 2.6) / height
    axes.figure.colorbar(
        colours, cax=axes.inset_axes((1 + 0.1 / width, (1 - share) / 2, 0.12 / width, share))
    )


def _edges(corners: np.ndarray) -> np.ndarray:
    return corners[:, list(combinations(range(corners.shape[1]), 2))].reshape(-1, 2, corners.shape[2])


def _edges_in_plane(triangles: np.ndarray, axis: int, position: float) -> np.ndarray:
    """The segments in which triangles [triangle, corner, direction] cross a plane."""
    starts, ends = triangles, np.roll(triangles, 1, axis=1)
    crosses = (starts[..., axis] < position) != (ends[..., axis] < position)
    starts, ends = starts[crosses], ends[crosses]
    shares = (position - starts[:, [axis]]) / (ends - starts)[:, [axis]]
    return (starts + shares * (ends - starts)).reshape(-1, 2, 3)


class Pictures:
    """Bodies are shown whole, with their mirror images. In 3D, fields are shown on a section through them."""

    def __init__(self, folder: Path, window: Sequence[float] | None = None) -> None:
        self.run = read_results(folder)
        self.times, self.view, self.is_3d = self.run.times, View(self.run, window), self.run.dimension == 3
        self.frame = lru_cache(maxsize=2)(self.run.at)
        # A figure asks for these to choose its panels, to scale them, and to draw them.
        self.surface, self.shadings = lru_cache(32)(self._surface), lru_cache(32)(self._shadings)

    def whole(self, series: str, time: float) -> Piece | None:
        return self.frame(time).whole(self.frame(time).piece(series))

    def _surface(self, time: float) -> np.ndarray:
        """The interface's segments or triangles, [piece, corner, direction]."""
        piece, dimension = self.whole("interface", time), self.run.dimension
        return (
            piece.points[piece.simplices][..., :dimension] if piece else np.empty((0, dimension, dimension))
        )

    def _middle(self, time: float) -> float:
        """The depth of the interface's middle, but a hair off, since that is often a plane of the mesh."""
        surface, box = self.surface(time)[..., self.view.depth], self.view.box[:, self.view.depth]
        if not len(surface) and (solids := self._solids(time)):
            surface = np.array(
                [solids.points[:, self.view.depth].min(), solids.points[:, self.view.depth].max()]
            )
        return (surface if len(surface) else box).mean() + 1e-6 * np.ptp(box)

    def _solids(self, time: float) -> Piece | None:
        return self.whole(SOLIDS, time) if SOLIDS in self.run.series else None

    def solid_faces(self, time: float) -> np.ndarray:
        """In 3D, the triangles that bound the solids, [triangle, corner, direction]."""
        if not (solids := self._solids(time)):
            return np.empty((0, 3, 3))
        return solids.skin()

    def draw_solids(self, axes: Axes, time: float) -> None:
        solids = self._solids(time)
        if solids and self.is_3d:
            solids = solids.section(self.view.depth, self._middle(time))
        if solids:
            corners = solids.points[solids.simplices][..., self.view.axes]
            axes.add_collection(
                PolyCollection(corners, color=SOLID_COLOUR, lw=0.2, zorder=1.5, rasterized=True)
            )

    def outline(self, time: float) -> np.ndarray:
        surface = self.surface(time)
        return (_edges_in_plane(surface, self.view.depth, self._middle(time)) if self.is_3d else surface)[
            ..., self.view.axes
        ]

    def partition(self, name: str) -> float:
        """What inner values are divided by. A large one would leave all of the outer fluid in one colour."""
        return self.run.record.get("partitions", {}).get(name) or 1.0

    def _shadings(self, name: str, time: float) -> list[Shading]:
        """One for each fluid. A velocity is shown by its length, and the vorticity by its normal part."""
        frame, depth, shadings = self.frame(time), self.view.depth, []
        aliases = {
            STREAMLINES: "speed",
            "velocity": "speed",
            "vorticity": f"vorticity_{'xyz'[depth]}" if self.is_3d else "vorticity",
        }
        array, components = frame.parse(aliases.get(name, name))
        for fluid, divisor in zip(FLUIDS, (1.0, self.partition(name)), strict=True):
            piece = frame.piece(fluid, array)
            piece = piece and piece._replace(fields={array: piece.fields[array]})
            if piece and self.is_3d:
                # The section may lie in the mirror image of what was computed.
                middle = self._middle(time)
                places = {middle, *(2 * at - middle for axis, at in self.run.mirrors if axis == depth)}
                piece = joined(piece.section(depth, place) for place in places)
            if piece := frame.whole(piece):
                is_shown = (
                    np.isclose(
                        piece.points[:, depth], self._middle(time), 0, 1e-6 * np.ptp(self.view.box[:, depth])
                    )
                    if self.is_3d
                    else np.ones(len(piece.points), dtype=bool)
                )
                values = selected(piece.fields[array], components) / divisor
                shadings.append(
                    Shading(
                        piece.points[:, self.view.axes],
                        piece.simplices[is_shown[piece.simplices[:, 0]]],
                        values,
                    )
                )
        return shadings

    def shown_values(self, name: str, time: float) -> np.ndarray:
        if not self.is_in_fluids(name, time):
            return self._on_interface(name, time)[1]
        parts = [
            (shading, self.view.holds(shading.points)[shading.triangles].any(axis=1))
            for shading in self.shadings(name, time)
        ]
        return np.concatenate(
            [[], *(shading.values[np.unique(shading.triangles[is_seen])] for shading, is_seen in parts)]
        )

    def is_in_fluids(self, name: str, time: float) -> bool:
        return name == STREAMLINES or self.frame(time).is_in_fluids(self.frame(time).parse(name)[0])

    def draw_field(self, axes: Axes, name: str, time: float, colours: ScalarMappable | None = None) -> None:
        colours = colours or colours_for(name, self.shown_values(name, time))
        title = f"{name} at t = {time:.4g}" + f"\n(inner value / {self.partition(name):g})" * (
            self.partition(name) != 1
        )
        if self.is_in_fluids(name, time):
            style = {"shading": "gouraud", "norm": colours.norm, "cmap": colours.cmap, "rasterized": True}
            for points, triangles, values in self.shadings(name, time):
                axes.tripcolor(*points.T, triangles, values, **style)
            if name == STREAMLINES:
                self._draw_streamlines(axes, time)
            colour = "C3" if name == STREAMLINES else "black" if name.startswith("vorticity") else "white"
            axes.add_collection(
                LineCollection(self.outline(time), colors=colour, linewidths=0.9, capstyle="round")
            )
            self.draw_solids(axes, time)
            self.view.frame(axes, title)
        else:
            self._draw_on_interface(axes, name, time, colours)
            self.view.frame(axes, title, self.close_up([time])[:, self.view.axes])
        _add_colour_bar(axes, colours)

    def _draw_streamlines(self, axes: Axes, time: float) -> None:
        corners, shown = self.view.corners, self.view.axes
        shares = np.ptp(corners, axis=0) / np.ptp(corners, axis=0).max()
        x, y = (
            np.linspace(ends[0], ends[1], max(round(STREAMLINE_SAMPLES * share), 30))
            for ends, share in zip(corners.T, shares, strict=True)
        )
        points = np.full((len(y), len(x), self.run.dimension), self._middle(time) if self.is_3d else 0.0)
        points[..., shown] = np.stack(np.meshgrid(x, y), axis=-1)
        u, v = np.moveaxis(self.frame(time).sample("velocity", points)[..., shown], -1, 0)
        density = (1.3 * shares / np.sqrt(shares.prod())).clip(0.4, 4)
        axes.streamplot(x, y, u, v, density=tuple(density), color="0.15", linewidth=0.45, arrowsize=0.55)

    def _on_interface(self, name: str, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The corners of the interface's simplices, and a field's mean in each."""
        piece = self.whole("interface", time)
        assert piece
        return piece.points[piece.simplices], piece.fields[name][piece.simplices].mean(axis=1)

    def _draw_on_interface(self, axes: Axes, name: str, time: float, colours: ScalarMappable) -> None:
        """In 3D, on the half that is seen from the front."""
        corners, values = self._on_interface(name, time)
        order = np.argsort(corners[..., self.view.depth].mean(axis=1) * (-1 if self.view.depth == 1 else 1))
        kind, style = (PolyCollection, {"edgecolors": "face"}) if self.is_3d else (LineCollection, {"lw": 4})
        style |= {"norm": colours.norm, "cmap": colours.cmap, "capstyle": "round"}
        axes.add_collection(kind(corners[order][..., self.view.axes], array=values[order], **style))

    def close_up(self, times: Sequence[float]) -> np.ndarray:
        """The corners of a box around the interface at these times, unless the view has a window."""
        points = np.concatenate([self.surface(time).reshape(-1, self.run.dimension) for time in times])
        for solids in filter(None, map(self._solids, times)):
            points = np.vstack([points, solids.points[:, : self.run.dimension]])
        if self.view.has_window or not len(points):
            return self.view.box
        box = np.array([points.min(axis=0), points.max(axis=0)])
        return (box + 0.1 * np.ptp(box, axis=0).max() * np.array([[-1], [1]])).clip(*self.view.box)

    def draw_mesh(self, axes: Axes, time: float) -> None:
        mesh = self.whole(MESH, time)
        assert mesh
        corners = mesh.points[mesh.simplices]
        if self.is_3d:
            faces = corners[:, list(combinations(range(4), 3))].reshape(-1, 3, 3)
            lines = _edges_in_plane(faces, self.view.depth, self._middle(time))
        else:
            lines = _edges(corners)
        axes.add_collection(LineCollection(lines[..., self.view.axes], colors="0.35", linewidths=0.15))
        axes.add_collection(LineCollection(self.outline(time), colors="C3", linewidths=0.9, capstyle="round"))
        self.draw_solids(axes, time)
        self.view.frame(axes, f"mesh at t = {time:.4g}")

    def stretched_corners(self, times: Sequence[float]) -> np.ndarray | None:
        """Those of a strip around an interface that is too flat to be seen to scale, as low waves are."""
        points = np.concatenate([self.outline(time).reshape(-1, 2) for time in times])
        if self.view.has_window or not len(points) or SOLIDS in self.run.series:
            return None
        (left, low), (right, high) = points.min(axis=0), points.max(axis=0)
        if not UNIFORM * (right - left) < high - low < (right - left) / FLAT:
            return None
        return np.array([[left, low - 0.1 * (high - low)], [right, high + 0.1 * (high - low)]])

    def draw_outlines(self, axes: Axes, times: Sequence[float]) -> None:
        colours = colormaps["viridis"](np.linspace(0.85, 0, len(times)))
        draw_lines(axes, {f"t = {time:.4g}": self.outline(time) for time in times}, colours)
        self.draw_solids(axes, times[-1])
        self.frame_outlines(axes, "interface", self.stretched_corners(times))

    def frame_outlines(self, axes: Axes, title: str, stretched: np.ndarray | None) -> None:
        if (
            self.run.record.get("case", {}).get("mesh", {}).get("file")
        ):  # Its walls are not the picture's frame.
            for points, triangles, _ in self.shadings("pressure", self.times[-1]):
                axes.add_collection(
                    PolyCollection(points[triangles], color="0.93", zorder=0, rasterized=True)
                )
        self.view.frame(axes, title + ", not to scale" * (stretched is not None), stretched)
        if stretched is not None:
            axes.set_aspect("auto")

    def box_edges(self, box: np.ndarray) -> np.ndarray:
        """[edge, end, across or up], as a picture of a surface shows them."""
        edges = _edges(np.array(list(product(*box.T)))[None])
        return self.view.projected(edges[np.count_nonzero(np.diff(edges, axis=1), axis=(1, 2)) == 1])[..., :2]

    def draw_surface(self, axes: Axes, time: float, box: np.ndarray | None = None) -> None:
        """In `box`, or else close up."""
        box = self.close_up([time]) if box is None else box
        triangles = np.concatenate([self.surface(time), self.solid_faces(time)])
        seen = np.flatnonzero(self.view.holds(triangles.mean(axis=1)[:, self.view.axes]))
        triangles = self.view.projected(triangles)
        seen = seen[np.argsort(-triangles[seen, :, 2].mean(axis=1))]
        triangles, is_solid = triangles[seen], seen >= len(self.surface(time))
        normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        light = abs(normals @ [-0.35, 0.5, -0.79]) / (np.linalg.norm(normals, axis=1) + 1e-300)
        colours = colormaps["Blues_r"](0.1 + 0.7 * light)
        colours[is_solid] = colormaps["gray"](0.3 + 0.55 * light[is_solid])
        axes.add_collection(LineCollection(self.box_edges(box), colors="0.7", linewidths=0.6, zorder=0))
        axes.add_collection(
            PolyCollection(triangles[..., :2], fc=colours, ec=colours, lw=0.2, rasterized=True)
        )
        axes.margins(0.01), axes.autoscale_view(), axes.set_axis_off()
        axes.set(aspect="equal", title=f"interface at t = {time:.4g}")
        extents = "\n".join(
            f"{axis} from {low:.3g} to {high:.3g}" for axis, low, high in zip("xyz", *box, strict=True)
        )
        axes.text(0.5, 0, extents, transform=axes.transAxes, ha="center", va="top", size="small")


def draw_lines(axes: Axes, outlines: dict[str, np.ndarray], colours: Sequence) -> None:
    """Each of `outlines` has segments, under its label."""
    lines = [
        axes.add_collection(LineCollection(segments, colors=[colour], linewidths=1.1, capstyle="round"))
        for segments, colour in zip(outlines.values(), colours, strict=False)
    ]
    axes.legend(lines, outlines, loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.2, frameon=False)
