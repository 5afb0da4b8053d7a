"""What the solids at the start must be like, and what the mesh cannot hold of them."""

import warnings
from collections.abc import Sequence
from itertools import combinations
from typing import cast

import numpy as np
from mpi4py import MPI

from ...cut.assembly.forms import CompiledForm
from ...cut.geometry.cuts import Cut
from ...cut.geometry.sides import Side
from ...cut.mesh.exchange import rows_near
from ...cut.mesh.meshes import global_max, periodic_shifts
from ...cut.mesh.points import search_tree
from ...levelset.polynomials import row_dot
from ...support.errors import InputError
from ...support.text import place_text
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..problem.conditions import Velocity, Wall
from .placed import PlacedSolid, SurfacePoints

#: In cells of the pressure's mesh. The two sides of a thinner solid share unknowns, so fluid passes through
#: it. A narrower gap has no velocity of its own.
THINNEST_SOLID, NARROWEST_GAP = 2.0, 1.0
#: The least cosine between the normals of two faces, and with the line between them, if they are opposite.
OPPOSITE = 0.9


def check_start(cut: Cut, solids: Sequence[PlacedSolid]) -> None:
    """Collective."""
    comm = cut.mesh.comm
    if not global_max(cut.negative.cells | cut.positive.cells, comm):
        raise InputError("the solids together fill the whole mesh")
    for one, other in combinations(solids, 2):
        if not (one.solid.given.is_free or other.solid.given.is_free):
            continue
        if not global_max(one.cut.positive.cells & other.cut.positive.cells, comm):
            continue
        shared = CompiledForm(1 * cast(Side, one.cut.positive & other.cut.positive).dx).assemble()
        if shared > 1e-8 * CompiledForm(1 * one.cut.positive.dx).assemble():
            raise InputError(
                f"the solids '{one.name}' and '{other.name}' overlap at the start, which a free one must not"
            )


def _wetted(solid: PlacedSolid, cut: Cut) -> SurfacePoints:
    is_wetted = cut.wall_cells[solid.surface.cells]
    return SurfacePoints(*(array[is_wetted] for array in solid.surface))


def _narrowest(own: SurfacePoints, others: np.ndarray, sign: int, least: float, comm: MPI.Comm) -> tuple:
    """The least distance in cells to an opposite face ahead (`sign` 1) or behind, and its place.

    `others` has rows of a position and a normal.
    """
    points, normals = np.hsplit(others, 2)
    reach = least * own.spacings.max(initial=0) / OPPOSITE
    pairs = search_tree(own.points).sparse_distance_matrix(search_tree(points), reach, output_type="ndarray")
    i, j = pairs["i"], pairs["j"]
    widths = sign * row_dot(points[j] - own.points[i], own.normals[i])
    is_opposite = (row_dot(own.normals[i], normals[j]) < -OPPOSITE) & (widths > OPPOSITE * pairs["v"])
    widths = np.where(is_opposite, widths / own.spacings[i], np.inf)
    found = [(float(widths.min()), own.points[i[widths.argmin()]].tolist())] if len(widths) else []
    return min(comm.allreduce(found), default=(np.inf, []))


def warn_of_unresolved(
    discretisation: Discretisation, boundaries: MeshBoundaries, cut: Cut, solids: Sequence[PlacedSolid]
) -> None:
    """Of each solid's thinnest part and narrowest gap. Collective."""
    comm, ratio, facets = discretisation.comm, discretisation.pressure_spacing, boundaries.geometry
    surfaces, shifts = [_wetted(solid, cut) for solid in solids], periodic_shifts(discretisation.mesh)
    faces = [np.hstack([surface.points, surface.normals]) for surface in surfaces]
    is_wall = boundaries.covered_by(boundaries.of_kind(Wall, Velocity))
    walls = np.hstack([facets.corners.mean(axis=1), -facets.normals])[is_wall]
    everything = np.vstack([walls, *faces])
    for solid, surface, own in zip(solids, surfaces, faces, strict=True):
        reach = THINNEST_SOLID * ratio * global_max(surface.spacings, comm) / OPPOSITE
        for sign, others, least, text in (
            (-1, own, THINNEST_SOLID, "is only {:.2g} cells thick near {}, so fluid can leak through it"),
            (
                1,
                everything,
                NARROWEST_GAP,
                "leaves a gap of only {:.2g} cells near {}, whose flow is not resolved",
            ),
        ):
            near = rows_near(others, surface.points, reach, comm, shifts)
            width, place = _narrowest(surface, near, sign, least * ratio, comm)
            if width < least * ratio:
                warnings.warn(
                    f"{solid.solid.label} {text.format(width / ratio, place_text(place))}; "
                    f"refine the mesh until it has {least:g} or more",
                    RuntimeWarning,
                    stacklevel=2,
                )
