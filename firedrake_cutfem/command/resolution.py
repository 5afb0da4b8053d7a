"""Warnings of initial shapes that the mesh cannot hold."""

import warnings

import firedrake as fd
import numpy as np
import ufl

from .. import backend
from ..cut.mesh.exchange import rows_near
from ..cut.mesh.meshes import cell_corners, global_max, node_coordinates
from ..cut.mesh.points import search_tree
from ..flow.discrete.discretisation import Discretisation
from ..flow.simulation import Simulation
from ..levelset.polynomials import row_dot
from ..support.text import place_text
from .report import equivalent_diameter

#: In spacings of the velocity's nodes: the thinnest gap or sheet, and the smallest diameter of a body.
THINNEST, SMALLEST = 0.9, 3.0
#: The cosine between two normals below which their surfaces face each other, and form no corner.
FACING = -0.9


def _surface_samples(discretisation: Discretisation) -> np.ndarray:
    """This rank's points on the given interface, with their normals and the node spacing along these."""
    nodes, given = (
        discretisation.level_set_space,
        discretisation.field("level_set", discretisation.problem.level_set, 0.0),
    )
    if not ufl.domain.extract_domains(given):
        return np.zeros((0, 2 * discretisation.dimension + 1))
    jets = fd.Function(
        fd.VectorFunctionSpace(discretisation.mesh, nodes.ufl_element(), dim=1 + discretisation.dimension)
    )
    values = backend.read(jets.interpolate(ufl.as_vector([given, *ufl.grad(given)])))
    spacing, slopes = (
        discretisation.sizes.at_nodes(nodes) / discretisation.degree,
        np.linalg.norm(values[:, 1:], axis=1),
    )
    near = np.flatnonzero((abs(values[:, 0]) < 0.6 * spacing * slopes)[: backend.node_counts(nodes)[0]])
    normals = values[near, 1:] / slopes[near, None]
    points = node_coordinates(nodes)[near] - values[near, :1] / slopes[near, None] * normals
    cell_of_node = np.zeros(len(values), dtype=int)
    cell_of_node[backend.cell_nodes(nodes)] = np.arange(len(backend.cell_nodes(nodes)))[:, None]
    heights = np.einsum("nvk,nk->nv", cell_corners(discretisation.mesh, cell_of_node[near]), normals)
    across = np.ptp(heights, axis=1) / discretisation.degree
    return np.column_stack([points, normals, across])


def _warn_of_thin_parts(discretisation: Discretisation) -> None:
    samples, comm, dimension = _surface_samples(discretisation), discretisation.comm, discretisation.dimension
    reach = 2 * global_max(samples[:, -1], comm)
    samples = rows_near(samples, samples[:, :dimension], reach, comm)
    points, normals, spacing = np.hsplit(samples, [dimension, 2 * dimension])
    one, other = search_tree(points).query_pairs(reach, output_type="ndarray").T
    offsets = points[other] - points[one]
    # The mean of the two normals cancels the surfaces' curvature.
    widths, scale = row_dot(offsets, normals[one] - normals[other]) / 2, spacing[one, 0]
    is_thin = (row_dot(normals[one], normals[other]) < FACING) & (abs(widths) < THINNEST * scale)
    is_thin &= np.linalg.norm(offsets, axis=1) < 1.2 * scale
    for name, sign in (("gap", -1), ("body or sheet", 1)):
        pairs = np.flatnonzero(is_thin & (sign * widths > 0))
        thinnest = [
            (abs(widths[k]), place_text(points[one[k]] + offsets[k] / 2), scale[k])
            for k in pairs[abs(widths[pairs]).argsort(kind="stable")[:1]]
        ]
        for _, place, least in sorted(comm.allreduce(thinnest))[:1]:
            _warn(f"a {name} near {place} is thinner than {least:.3g}")


def _warn_of_small_bodies(simulation: Simulation) -> None:
    discretisation, spacing = simulation.live.discretisation, simulation.live.scales.node_spacing()
    if not (bodies := simulation.bodies()):
        return
    body = min(bodies, key=lambda row: row["volume"])
    if equivalent_diameter(simulation, body["volume"]) < SMALLEST * spacing:
        centre = place_text(
            np.array([body[f"centroid_{axis}"] for axis in "xyz"[: discretisation.dimension]])
        )
        _warn(f"the body at {centre} is less than {SMALLEST:g} times {spacing:.3g} across")


def _warn(finding: str) -> None:
    warnings.warn(
        f"{finding}, the spacing of the velocity's nodes, so the mesh cannot hold it; refine there",
        RuntimeWarning,
        stacklevel=2,
    )


def warn_of_unresolved_shapes(simulation: Simulation) -> None:
    """For a simulation at its start. Collective."""
    _warn_of_thin_parts(simulation.live.discretisation)
    _warn_of_small_bodies(simulation)
