"""The work that the cells of a new partition will have. Everything is collective."""

from dataclasses import replace
from math import ceil, factorial
from numbers import Real
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ... import backend
from ...adapt.cells import AdaptedMesh, CellList
from ...adapt.partition import Loads
from ...adapt.seams import Seams
from ...adapt.transfer import Located, owned_corners
from ...adapt.triangulation import Triangulation
from ...cut.mesh import simplex
from ...cut.mesh.exchange import rows_near
from ...cut.mesh.meshes import diameters, global_max, global_mean, periodic_shifts
from ...cut.mesh.points import search_tree
from ...levelset.band import SPARE_CELLS
from ..discrete.discretisation import Discretisation
from ..interface.current import given_level_set
from ..problem.method import Method
from ..problem.physics import FlowProblem
from ..subdomains import INNER, OUTER
from .costs import CUT_WEIGHT

#: A border between ranks that the interface will cross costs this many times as much as one along its way.
CROSSING_COST = 10.0
#: On a fixed mesh, the band that is shared out reaches ahead by this share of the width of a rank's part.
LEAD = 0.3
_BALANCED = "is partitioned for the initial interface"


class Traffic(NamedTuple):
    """Places that the interface will pass. Ranks hold any share of them."""

    points: np.ndarray
    velocities: np.ndarray
    #: The share of a cell of the pressure's mesh that each keeps cut, in a mean over the time.
    shares: np.ndarray
    #: Long steps make the band wider than usual.
    band_width: float = 0.0


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-100)


def _ahead(traffic: Traffic, lead: float, stride: float, comm: MPI.Comm) -> np.ndarray:
    """Rows of a position and a direction, on the way of which the fastest point goes as far as `lead`."""
    ways = traffic.velocities * lead / (global_max(np.linalg.norm(traffic.velocities, axis=1), comm) or 1.0)
    shares = np.linspace(0, 1, ceil(lead / stride) + 1)
    return np.vstack(
        [np.hstack([traffic.points + share * ways, _unit(traffic.velocities)]) for share in shares]
    )


def loads_for(
    mesh: Triangulation, traffic: Traffic, problem: FlowProblem, pressure_spacing: int, is_fixed: bool
) -> Loads:
    """If the mesh `is_fixed`, no change of it will soon bring a new partition, so this one looks further."""
    comm, corners, dimension = mesh.comm, mesh.corners, mesh.corners.shape[2]
    shares = Located(corners, traffic.points, comm, is_rough=True).cell_sums(traffic.shares).clip(max=1)
    total_size, total = comm.allreduce(np.array([shares @ diameters(corners), shares.sum()]))
    if not total:
        return Loads(np.ones(len(corners)))
    diameter, centres = total_size / total, corners.mean(axis=1)
    width = max(SPARE_CELLS[dimension] * diameter / pressure_spacing, traffic.band_width)
    part_width = diameter * (mesh.cell_count / comm.size / factorial(dimension)) ** (1 / dimension)
    rows = _ahead(traffic, is_fixed * LEAD * part_width, width, comm)
    rows = rows_near(rows, centres, width, comm, periodic_shifts(problem.mesh))
    distances, nearest = search_tree(rows[:, :dimension]).query(centres, eps=0.2, distance_upper_bound=width)
    is_near = np.isfinite(distances)
    # Parts that reach along the interface's way keep their shares of it as it moves.
    normals, costs = _unit(simplex.barycentric_gradients(corners[is_near])), np.ones(corners.shape[:2])
    cosines = np.einsum("cvk,ck->cv", normals, rows[nearest[is_near], dimension:])
    costs[is_near] += (CROSSING_COST - 1) * cosines**2
    # A cell of the band has work in both phases, and so counts twice.
    return Loads(1 + CUT_WEIGHT / 2 * shares, is_near | (shares > 0), costs)


def _buoyancy(problem: FlowProblem, is_outer: np.ndarray) -> np.ndarray:
    """The direction in which the fluid with fewer nodes will move, if gravity is uniform."""
    gravity, dimension = problem.gravity, problem.mesh.geometric_dimension
    if not (isinstance(gravity, list | tuple) and all(isinstance(g, Real) for g in gravity)):
        return np.zeros(dimension)
    body = INNER if global_mean(is_outer, problem.mesh.comm) > 0.5 else OUTER
    return (problem.density(body) - problem.density(body.opposite)) * np.array(gravity[:dimension], float)


def is_balanced_at_start(problem: FlowProblem) -> bool:
    return _BALANCED in backend.mesh_cache(problem.mesh)


def balanced_at_start(problem: FlowProblem, method: Method) -> AdaptedMesh:
    """The problem's mesh, partitioned anew for its initial interface."""
    unrefined = Discretisation(problem, Method(elements="taylor-hood"))
    corners, spacing = owned_corners(problem.mesh), 2 if method.elements == "p1-iso-p2" else 1
    signs = given_level_set(unrefined)[backend.cell_nodes(unrefined.level_set_space)[: len(corners)]] < 0
    points = corners[signs.any(axis=1) & ~signs.all(axis=1)].mean(axis=1)
    traffic = Traffic(
        points, np.broadcast_to(_buoyancy(problem, signs), points.shape), np.full(len(points), 1 / spacing)
    )
    cells = CellList.of(unrefined.adapted, list(problem.boundaries))
    mesh = Triangulation.of(cells, Seams.of(problem.mesh), unrefined.comm)
    return mesh.finished(loads_for(mesh, traffic, problem, spacing, is_fixed=True))


def on_balanced_mesh(problem: FlowProblem, method: Method) -> FlowProblem:
    """For a problem whose fields are formulas, and whose mesh no script has seen."""
    mesh = balanced_at_start(problem, method).mesh
    backend.mesh_cache(mesh)[_BALANCED] = True
    return replace(problem, mesh=mesh)
