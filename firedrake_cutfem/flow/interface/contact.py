"""All contact lines: those on the mesh's boundary, and those on solids."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.geometry.cuts import Cut
from ...cut.mesh.meshes import cellwise_space, marked_nodes
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..discrete.materials import MaterialProperties
from ..solids.placed import PlacedSolid
from .lines import LinesOnWalls
from .mesh_lines import LinesOnMesh
from .solid_lines import lines_on

if TYPE_CHECKING:
    from .geometry import Geometry


class ContactLines:
    """What holds for a whole slab. Every method is collective."""

    def __init__(
        self,
        discretisation: Discretisation,
        boundaries: MeshBoundaries,
        materials: MaterialProperties,
        solids: Sequence[PlacedSolid],
    ) -> None:
        self._mesh, self.on_mesh = discretisation.mesh, LinesOnMesh(discretisation, boundaries, materials)
        self.on_solids = [lines_on(discretisation, materials, solid, k) for k, solid in enumerate(solids)]
        self._changing = [
            lines
            for lines in (self.on_mesh, *self.on_solids)
            if isinstance(lines, LinesOnWalls) and (lines.is_pinned is not None or lines.response)
        ]
        #: Whether any angle depends on the last step, and whether any does on the present one.
        self.may_change, self.varies = bool(self._changing), any(lines.response for lines in self._changing)
        #: Positive on the facets and in the solids' cells that hold a contact line or touch one that does.
        self.nearness = fd.Function(fd.FunctionSpace(self._mesh, "CG", 1))
        #: One in the cells around the lines on solids.
        self.at_solids = fd.Function(cellwise_space(self._mesh)) if solids else None
        #: Where the velocity jumps, one in the cells around the lines that need not meet their wall squarely.
        self.at_wedges = fd.Function(cellwise_space(self._mesh)) if discretisation.problem.denser else None
        self._nodes = boundaries.geometry.nodes(self.nearness.function_space())

    @cached_property
    def at_wall(self) -> fd.Function:
        """One in the cells that touch a wall of the mesh."""
        cells = fd.Function(cellwise_space(self._mesh))
        backend.assign(cells, self.on_mesh.wall_cells())
        return cells

    def is_at_wall(self, cut: Cut) -> np.ndarray:
        """A mask of the cut cells at any wall."""
        return cut.cells & ((backend.read(self.at_wall) > 0) | cut.wall_cells)

    def conormal(self, normal: Expr, solid: int | None = None, wall: Expr | None = None) -> Expr:
        """On the mesh's boundary, or on the `solid` of this place, whose normal is `wall`."""
        if solid is None:
            return self.on_mesh.conormal(normal, ufl.FacetNormal(self._mesh))
        return self.on_solids[solid].conormal(normal, wall)

    def mark(self, *cuts: Cut) -> None:
        """Set `nearness` for the lines of all these cuts, and for what lies between them."""
        space = self.nearness.function_space()
        is_negative = np.hstack(list(map(self.on_mesh.corner_values, cuts))) < 0
        has_line = is_negative.any(axis=1) & ~is_negative.all(axis=1)
        is_near = marked_nodes(space, self._nodes[has_line])
        on_solids = np.zeros_like(is_near)
        if self.on_solids:
            outer, inner, at_solids = np.any(
                [(c.negative.cells, c.positive.cells, c.wall_cells) for c in cuts], 0
            )
            on_solids = marked_nodes(space, backend.cell_nodes(space)[outer & inner & at_solids])
            backend.assign(self.at_solids, on_solids[backend.cell_nodes(space)].any(axis=1))
            is_near |= on_solids
        backend.assign(self.nearness, is_near)
        if self.at_wedges is not None:
            in_wedge = marked_nodes(space, self._nodes[has_line & self.on_mesh.makes_wedges]) | on_solids
            backend.assign(self.at_wedges, in_wedge[backend.cell_nodes(space)].any(axis=1))

    def decide(self, geometry: "Geometry", velocity: np.ndarray, step: float) -> None:
        """For a slab that starts on `geometry`, after a last `step` with this mean velocity at the nodes."""
        for lines in self._changing:
            lines.decide(geometry, velocity, step)

    def follow(self, moments: Sequence[tuple["Geometry", np.ndarray]]) -> None:
        """Set the angles that vary, from geometries and their velocities, the most telling first."""
        time = float(np.mean([float(geometry.time) for geometry, _ in moments]))
        for lines in self._changing:
            lines.follow(moments, time)
