"""Where the velocity needs a fine mesh, away from the interface."""

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ... import backend
from ...adapt.transfer import owned_corners
from ...adapt.zones import Zone
from ...cut import simplex
from ...cut.meshes import bounding_box, global_max, global_mean, marked_nodes
from ..discrete.discretisation import Discretisation
from ..stepping.stepper import Stepper
import os

#: A cell may have this many times the error of those beside the interface.
ALLOWANCE = float(os.environ.get("ALLOW", 2.0))
#: Where those have hardly any, it may have that of a flow which varies over this share of the domain.
SMOOTH_SHARE = 0.1


def _errors(space: Discretisation, velocity: fd.Function, cells: np.ndarray) -> np.ndarray:
    """Of the velocity in the owned `cells`, from how far its gradients lie from their means at the vertices."""
    vertices, dimension = fd.FunctionSpace(space.mesh, "CG", 1), space.dimension
    tables = backend.reference_element(space.velocity_space).tabulate(1, np.eye(dimension + 1, dimension, -1))
    slopes = np.array([tables[tuple(axis)] for axis in np.eye(dimension, dtype=int)])
    values = backend.read(velocity)[backend.cell_nodes(space.velocity_space)[cells]]
    inverses = simplex.barycentric_gradients(owned_corners(space.mesh)[cells])[:, 1:]
    gradients = np.einsum("jnv,cni->cvij", slopes, values, optimize=True) @ inverses[:, None]
    gradients = gradients.reshape(len(cells), dimension + 1, dimension**2)
    nodes, count = backend.cell_nodes(vertices)[cells], backend.node_counts(vertices)[1]
    columns = [np.ones(nodes.shape), *np.moveaxis(gradients, 2, 0)]
    sums = np.array([np.bincount(nodes.ravel(), each.ravel(), count) for each in columns], dtype=float)
    sums = np.array([backend.reduce_halo(vertices, each, MPI.SUM) for each in sums]).T
    departures = gradients - (sums[:, 1:] / sums[:, :1].clip(1))[nodes]
    spacings = backend.read(space.sizes.spacing)[cells] / space.degree
    return spacings * np.sqrt((departures**2).sum(axis=2).mean(axis=1))


def wake_zone(stepper: Stepper, finest: int) -> Zone:
    """Spreads the error in the viscous energy evenly over the cells. Collective."""
    space, cut, comm = stepper.space, stepper.flow.cut, stepper.space.comm
    owned, fluids = len(space.levels), space.problem.fluids
    errors, speed = np.zeros(owned), 0.0
    for fluid, side, velocity in zip(
        fluids, (cut.negative, cut.positive), stepper.flow.velocity, strict=True
    ):
        cells = np.flatnonzero((side.cells & ~cut.cells)[:owned])
        weight = np.sqrt(fluid.viscosity / max(each.viscosity for each in fluids))
        errors[cells] = weight * _errors(space, velocity, cells)
        speed = max(speed, weight * global_max(abs(backend.read(velocity)), comm))
    spacings, power = backend.read(space.sizes.spacing)[:owned], space.dimension / 2 - 1
    errors *= spacings**power
    order = space.degree + 1 + power
    at_finest = errors * 2.0 ** (order * (space.levels - finest))

    nodes = backend.cell_nodes(cut.sign_space)
    is_beside = marked_nodes(cut.sign_space, nodes[cut.cells])[nodes[:owned]].any(axis=1) & ~cut.cells[:owned]
    least = -global_max(-spacings * 2.0 ** (space.levels - finest), comm, -np.inf)
    length = SMOOTH_SHARE * np.ptp(bounding_box(space.mesh), axis=0).min()
    allowed = max(
        ALLOWANCE * np.sqrt(global_mean(at_finest[is_beside] ** 2, comm)),
        speed * least**power * (least / space.degree / length) ** (space.degree + 1),
    )
    levels = np.ceil(finest + np.log2((at_finest / (allowed or 1.0)).clip(1e-100)) / order).clip(0, finest)
    return Zone.of_cells(owned_corners(space.mesh), levels)
