"""Where the velocity or a scalar needs a fine mesh, away from the interface."""

from collections.abc import Iterator, Sequence

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ... import backend
from ...adapt.transfer import owned_corners
from ...adapt.zones import Zone, bounding_balls
from ...cut.mesh import simplex
from ...cut.mesh.meshes import global_max, global_mean, marked_nodes
from ..discrete.discretisation import Discretisation
from ..problem.transported import part_name
from ..stepping.stepper import Stepper

#: A cell may have this many times the error of those beside the interface.
ALLOWANCE = 2.0
#: The zone may have this many cells for each of the base mesh, and for each cut cell. Where a flow has much
#: error everywhere, as in a long channel, it thus gets the worst part, and the interface still sets the cost.
PER_BASE_CELL, PER_CUT_CELL = 2.0, 30.0
#: An error below this share of a scalar's size asks for no cells.
NOISE = 1e-6


def _errors(space: Discretisation, function: fd.Function, cells: np.ndarray) -> np.ndarray:
    """In the owned `cells`, from how far the function's gradients lie from their means at the vertices."""
    vertices, dimension = fd.FunctionSpace(space.mesh, "CG", 1), space.dimension
    tables = backend.reference_element(space.velocity_space).tabulate(1, np.eye(dimension + 1, dimension, -1))
    slopes = np.array([tables[tuple(axis)] for axis in np.eye(dimension, dtype=int)])
    values = backend.read(function)[backend.cell_nodes(space.velocity_space)[cells]]
    values = values if function.ufl_shape else values[..., None]
    inverses = simplex.barycentric_gradients(owned_corners(space.mesh)[cells])[:, 1:]
    gradients = np.einsum("jnv,cni->cvij", slopes, values, optimize=True) @ inverses[:, None]
    gradients = gradients.reshape(len(cells), dimension + 1, dimension * values.shape[2])
    nodes, count = backend.cell_nodes(vertices)[cells], backend.node_counts(vertices)[1]
    columns = [np.ones(nodes.shape), *np.moveaxis(gradients, 2, 0)]
    sums = np.array([np.bincount(nodes.ravel(), each.ravel(), count) for each in columns], dtype=float)
    sums = np.array([backend.reduce_halo(vertices, each, MPI.SUM) for each in sums]).T
    departures = gradients - (sums[:, 1:] / sums[:, :1].clip(1))[nodes]
    spacings = backend.read(space.sizes.spacing)[cells] / space.degree
    return spacings * np.sqrt((departures**2).sum(axis=2).mean(axis=1))


def _energy_errors(
    stepper: Stepper, functions: Sequence[fd.Function], stiffnesses: Sequence[np.ndarray | float]
) -> np.ndarray:
    """The root of each owned cell's share of the error in a field's energy; zero in the cut cells."""
    space, cut, owned = stepper.space, stepper.flow.cut, len(stepper.space.levels)
    errors, sides = np.zeros(owned), (cut.negative, cut.positive)
    for stiffness, side, function in zip(stiffnesses, sides, functions, strict=True):
        cells = np.flatnonzero((side.cells & ~cut.cells)[:owned])
        errors[cells] = _errors(space, function, cells)
        errors[cells] *= np.sqrt(np.broadcast_to(stiffness, len(side.cells))[cells])
    return errors * backend.read(space.sizes.spacing)[:owned] ** (space.dimension / 2 - 1)


def _errors_of_all_fields(stepper: Stepper) -> Iterator[np.ndarray]:
    """The velocity's, and then those of each scalar that is not smooth to within round-off."""
    space, flow = stepper.space, stepper.flow
    yield _energy_errors(stepper, flow.velocity, [each.in_cells(slice(None)) for each in flow.viscosities])
    for name in space.problem.scalars:
        functions = [flow.carried[part_name(name, fluid)] for fluid in range(2)]
        errors = _energy_errors(stepper, functions, [1.0, 1.0])
        size = max(global_max(abs(backend.read(each)), space.comm) for each in functions)
        if global_max(errors, space.comm) > NOISE * size * space.sizes.smallest ** (space.dimension / 2 - 1):
            yield errors


def _wanted_levels(stepper: Stepper, errors: np.ndarray, finest: int) -> np.ndarray:
    """Those that spread `errors` evenly over the cells."""
    space, cut, comm, owned = stepper.space, stepper.flow.cut, stepper.space.comm, len(errors)
    order = space.degree + space.dimension / 2
    at_finest = errors * 2.0 ** (order * (space.levels - finest))
    nodes = backend.cell_nodes(cut.sign_space)
    is_beside = marked_nodes(cut.sign_space, nodes[cut.cells])[nodes[:owned]].any(axis=1) & ~cut.cells[:owned]
    allowed = max(
        ALLOWANCE * np.sqrt(global_mean(at_finest[is_beside] ** 2, comm)),
        global_max(at_finest, comm) * 0.5 ** (order * finest),
    )
    return finest + np.log2((at_finest / (allowed or 1.0)).clip(1e-100)) / order


def wake_zone(stepper: Stepper, finest: int) -> Zone:
    """Collective."""
    space, comm, dimension = stepper.space, stepper.space.comm, stepper.space.dimension
    is_cut = stepper.flow.cut.cells[: len(space.levels)]
    wanted = np.max(
        [_wanted_levels(stepper, each, finest) for each in _errors_of_all_fields(stepper)], axis=0
    )

    def count(levels: np.ndarray | int) -> float:
        return comm.allreduce((2.0 ** (dimension * (levels - space.levels))).sum())

    cut_cells = comm.allreduce((2.0 ** ((dimension - 1) * (finest - space.levels[is_cut]))).sum())
    most = PER_BASE_CELL * count(0) + PER_CUT_CELL * cut_cells
    while count(levels := np.ceil(wanted).clip(0, finest)) > most:
        wanted -= 0.1
    centres, radii = bounding_balls(owned_corners(space.mesh)[levels > 0])
    # Balls that reached their cells' vertices would take in all the neighbours.
    return Zone(centres, radii / 2, levels[levels > 0])
