"""Where the velocity or a scalar needs a fine mesh, away from the interface."""

from collections.abc import Iterator, Mapping

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ... import backend
from ...adapt.transfer import owned_corners
from ...adapt.zones import Zone, bounding_balls
from ...cut.mesh import simplex
from ...cut.mesh.meshes import global_max, global_mean, marked_nodes
from ..discrete.discretisation import Discretisation
from ..live import LiveState
from ..subdomains import PerFluid, Subdomain

#: A cell may have this many times the error of those beside the interface.
ALLOWANCE = 2.0
#: The zone may have this many cells for each of the base mesh, and for each cut cell. Where a flow has much
#: error everywhere, as in a long channel, it thus gets the worst part, and the interface still sets the cost.
PER_BASE_CELL, PER_CUT_CELL = 2.0, 30.0
#: An error below this share of a scalar's size asks for no cells.
NOISE = 1e-6
#: Wakes alone bring a new mesh only if that has this many times the cells, which makes such changes rare.
LEAST_GROWTH = 1.3


def _errors(discretisation: Discretisation, function: fd.Function, cells: np.ndarray) -> np.ndarray:
    """In the owned `cells`, from how far the function's gradients lie from their means at the vertices."""
    vertices, dimension = fd.FunctionSpace(discretisation.mesh, "CG", 1), discretisation.dimension
    tables = backend.reference_element(discretisation.velocity_space).tabulate(
        1, np.eye(dimension + 1, dimension, -1)
    )
    slopes = np.array([tables[tuple(axis)] for axis in np.eye(dimension, dtype=int)])
    values = backend.read(function)[backend.cell_nodes(discretisation.velocity_space)[cells]]
    values = values if function.ufl_shape else values[..., None]
    inverses = simplex.barycentric_gradients(owned_corners(discretisation.mesh)[cells])[:, 1:]
    gradients = np.einsum("jnv,cni->cvij", slopes, values, optimize=True) @ inverses[:, None]
    gradients = gradients.reshape(len(cells), dimension + 1, dimension * values.shape[2])
    nodes, count = backend.cell_nodes(vertices)[cells], backend.node_counts(vertices)[1]
    columns = [np.ones(nodes.shape), *np.moveaxis(gradients, 2, 0)]
    sums = np.array([np.bincount(nodes.ravel(), column.ravel(), count) for column in columns], dtype=float)
    sums = np.array([backend.reduce_halo(vertices, column, MPI.SUM) for column in sums]).T
    departures = gradients - (sums[:, 1:] / sums[:, :1].clip(1))[nodes]
    spacings = backend.read(discretisation.sizes.spacing)[cells] / discretisation.degree
    return spacings * np.sqrt((departures**2).sum(axis=2).mean(axis=1))


def _energy_errors(
    live: LiveState, functions: PerFluid[fd.Function], stiffnesses: Mapping[Subdomain, np.ndarray | float]
) -> np.ndarray:
    """The root of each owned cell's share of the error in a field's energy; zero in the cut cells."""
    discretisation, cut, owned = live.discretisation, live.cut, len(live.discretisation.levels)
    errors = np.zeros(owned)
    for side, function in functions.items():
        cells = np.flatnonzero((side.cells(cut) & ~side.side(cut).stabilised)[:owned])
        errors[cells] = _errors(discretisation, function, cells)
        errors[cells] *= np.sqrt(np.broadcast_to(stiffnesses[side], len(cut.cells))[cells])
    return errors * backend.read(discretisation.sizes.spacing)[:owned] ** (discretisation.dimension / 2 - 1)


def _errors_of_all_fields(live: LiveState) -> Iterator[np.ndarray]:
    """The velocity's, and then those of each scalar that is not smooth to within round-off."""
    discretisation, flow = live.discretisation, live.flow
    viscosities = {side: viscosity.in_cells(slice(None)) for side, viscosity in flow.viscosities.items()}
    yield _energy_errors(live, flow.velocities, viscosities)
    for name in discretisation.problem.scalars:
        functions = {side: flow.function(name, side) for side in discretisation.problem.fluids}
        errors = _energy_errors(live, functions, dict.fromkeys(functions, 1.0))
        size = max(
            global_max(abs(backend.read(function)), discretisation.comm) for function in functions.values()
        )
        if global_max(errors, discretisation.comm) > NOISE * size * discretisation.sizes.smallest ** (
            discretisation.dimension / 2 - 1
        ):
            yield errors


def _wanted_levels(live: LiveState, errors: np.ndarray, finest: int) -> np.ndarray:
    """Those that spread `errors` evenly over the cells."""
    discretisation, cut, comm, owned = live.discretisation, live.cut, live.discretisation.comm, len(errors)
    order = discretisation.degree + discretisation.dimension / 2
    at_finest = errors * 2.0 ** (order * (discretisation.levels - finest))
    nodes = backend.cell_nodes(cut.sign_space)
    is_cut, is_fluid = cut.cells | cut.wall_cells, cut.negative.cells | cut.positive.cells
    is_beside = (
        marked_nodes(cut.sign_space, nodes[is_cut])[nodes[:owned]].any(axis=1) & (is_fluid & ~is_cut)[:owned]
    )
    allowed = max(
        ALLOWANCE * np.sqrt(global_mean(at_finest[is_beside] ** 2, comm)),
        global_max(at_finest, comm) * 0.5 ** (order * finest),
    )
    return finest + np.log2((at_finest / (allowed or 1.0)).clip(1e-100)) / order


def _wake_levels(live: LiveState, finest: int) -> np.ndarray:
    """For each owned cell."""
    discretisation, comm, dimension = (
        live.discretisation,
        live.discretisation.comm,
        live.discretisation.dimension,
    )
    is_cut = (live.cut.cells | live.cut.wall_cells)[: len(discretisation.levels)]
    wanted = np.max([_wanted_levels(live, field, finest) for field in _errors_of_all_fields(live)], axis=0)

    def count(levels: np.ndarray | int) -> float:
        return comm.allreduce((2.0 ** (dimension * (levels - discretisation.levels))).sum())

    cut_cells = comm.allreduce((2.0 ** ((dimension - 1) * (finest - discretisation.levels[is_cut]))).sum())
    most = PER_BASE_CELL * count(0) + PER_CUT_CELL * cut_cells
    while count(levels := np.ceil(wanted).clip(0, finest)) > most:
        wanted -= 0.1
    return levels


def lacks_cells(live: LiveState, finest: int) -> bool:
    """Whether the wakes ask for so many more cells that they are worth a new mesh. Collective."""
    discretisation = live.discretisation
    lacking = np.floor(_wake_levels(live, finest) - discretisation.levels).clip(0)
    return global_mean(2.0 ** (discretisation.dimension * lacking), discretisation.comm) > LEAST_GROWTH


def wake_zone(live: LiveState, finest: int) -> Zone:
    """Collective."""
    levels = _wake_levels(live, finest)
    centres, radii = bounding_balls(owned_corners(live.discretisation.mesh)[levels > 0])
    # Balls that reached their cells' vertices would take in all the neighbours.
    return Zone(centres, radii / 2, levels[levels > 0])
