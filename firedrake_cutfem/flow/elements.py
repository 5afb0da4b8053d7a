"""The choice of an element pair for `elements = "auto"`.

On one mesh Taylor–Hood is several times as accurate as P1-iso-P2, as long as the interface stays smooth.
It is the less robust in sheets, films and wedges, so it is chosen only where none are to be expected.
"""

from math import cos, radians
from numbers import Real

import firedrake as fd
import numpy as np

from .. import backend
from ..cut.geometry.cuts import Cut
from ..cut.geometry.weights import entities
from ..cut.mesh.meshes import global_max
from ..levelset.bodies import Bodies
from ..levelset.closest_point import interface_bounds, owned_seeds
from ..solvers.option_files import default_preset
from ..support.failures import failing_together
from .discrete.boundaries import MeshBoundaries
from .discrete.discretisation import Discretisation
from .discrete.patches import Patch
from .interface.current import given_level_set
from .problem.conditions import NoSlip, Opening, TurningWall, Velocity, Wall
from .problem.method import PAIR_DEPENDENT, ChosenMethod, Method
from .problem.physics import FlowProblem
from .size import Size, available_memory
from .subdomains import INNER, OUTER

#: Beyond this Eötvös number, rising bubbles grow skirts.
LARGEST_EOTVOS_NUMBER = 40.0
#: In degrees. A steeper wave may break.
STEEPEST_SLOPE = 20.0


def _is_driven(problem: FlowProblem) -> bool:
    """Whether the flow has another source of energy than its surface and a uniform gravity."""
    forces = [
        problem.interface_force,
        problem.damping_velocity,
        *(fluid.force for fluid in problem.fluids.values()),
    ]
    velocities = [problem.initial_velocity, problem.outer_velocity, problem.inner_velocity]
    gravity = () if problem.gravity is None else problem.gravity
    is_uniform = isinstance(gravity, list | tuple) and all(
        isinstance(number, Real) for number in (*gravity, problem.surface_tension)
    )
    return (
        not is_uniform
        or any(given is not None for given in (*forces, *velocities))
        or bool(problem.terms or problem.phase_change or problem.markers(Opening, Velocity, TurningWall))
    )


def _is_one_body(cut: Cut) -> bool:
    """Whether there is an interface, and each side of it is connected."""
    owned = backend.owned_count(cut.mesh)
    sides = ((cut.negative, cut.negative_nodes), (cut.positive, ~cut.negative_nodes))
    return all(
        Bodies(cut.sign_space, nodes, entities(side.cells[:owned])).count == 1 for side, nodes in sides
    )


def _makes_wedges(patch: Patch) -> bool:
    """A wall that neither drags nor wets acts as a mirror. Any other draws a contact line out."""
    wall = patch.condition
    return isinstance(wall, Wall) and (
        isinstance(wall, NoSlip)
        or wall.slip_length is not None
        or wall.varies
        or wall.angle_range != (90, 90)
    )


def _is_gentle_wave(cut: Cut, buoyancy: np.ndarray) -> bool:
    """`buoyancy` is (ρ₂ - ρ₁) g, which points into the inner fluid where the heavier one lies below."""
    seeds, polynomials, _ = owned_seeds(cut)
    _, gradients = polynomials.at(seeds)
    least = cos(radians(STEEPEST_SLOPE)) * np.linalg.norm(buoyancy) * np.linalg.norm(gradients, axis=1)
    return not global_max(gradients @ buoyancy <= least, cut.mesh.comm)


def _is_held_by_tension(discretisation: Discretisation, cut: Cut, buoyancy: np.ndarray) -> bool:
    """By the Eötvös number. A drop gathers speed until it hits the floor, so its fall is one length."""
    problem, comm = discretisation.problem, discretisation.comm
    size = np.ptp(interface_bounds(cut), axis=0).max()
    volumes = (
        backend.read(discretisation.sizes.spacing)[: backend.owned_count(cut.mesh)]
        ** discretisation.dimension
    )
    body = min((INNER, OUTER), key=lambda side: comm.allreduce(volumes @ side.cells(cut)[: len(volumes)]))
    travel = discretisation.extent if problem.density(body) > problem.density(body.opposite) else size
    return bool(np.linalg.norm(buoyancy) * size * travel < LARGEST_EOTVOS_NUMBER * problem.surface_tension)


def _stays_smooth(discretisation: Discretisation) -> bool:
    problem, boundaries = discretisation.problem, MeshBoundaries(discretisation)
    cut = discretisation.cut(fd.Function(discretisation.level_set_space, val=given_level_set(discretisation)))
    at_walls = boundaries.cells_on(filter(_makes_wedges, boundaries.patches))
    if not _is_one_body(cut) or global_max(at_walls & cut.cells, discretisation.comm):
        return False
    gravity = np.zeros(discretisation.dimension) if problem.gravity is None else np.array(problem.gravity)
    buoyancy = (problem.density(INNER) - problem.density(OUTER)) * gravity[: discretisation.dimension]
    return _is_gentle_wave(cut, buoyancy) or _is_held_by_tension(discretisation, cut, buoyancy)


def _is_one_fluid(discretisation: Discretisation) -> bool:
    """Whether there is no interface, and no inlet can bring one."""
    problem, values = discretisation.problem, given_level_set(discretisation)
    patches = (patch for marker in problem.boundaries for patch in problem.patches(marker))
    has_both = all(global_max(side, discretisation.comm) for side in (values < 0, values >= 0))
    return not has_both and all(getattr(patch, "level_set", None) is None for patch in patches)


def _fits_in_memory(problem: FlowProblem, method: Method) -> bool:
    """With the default solver."""
    mesh, dimension = problem.mesh, problem.mesh.geometric_dimension
    cells = mesh.comm.allreduce(backend.owned_count(mesh))
    is_direct = default_preset(dimension, mesh.comm.size) == "direct"
    size = Size.of(dimension, cells, method, is_direct, mesh.comm.size, problem.swirl)
    return size.memory <= available_memory(mesh.comm)


def with_elements_chosen(problem: FlowProblem, method: Method, may_curve: bool = True) -> Method:
    """`method`, with a pair in place of "auto". Penalties that it gives are meant for the paper's."""
    if method.elements != "auto":
        return method
    curved = ChosenMethod.of(method, "taylor-hood")
    with failing_together(problem.mesh.comm):
        is_tuned = not method.model_fields_set.isdisjoint(PAIR_DEPENDENT)
        may_curve = may_curve and not is_tuned and bool(problem.solids or not _is_driven(problem))
        # An interface may come to meet a solid, and then makes wedges.
        is_smooth = _is_one_fluid if problem.solids else _stays_smooth
        if not (
            may_curve and _fits_in_memory(problem, curved) and is_smooth(Discretisation(problem, curved))
        ):
            return ChosenMethod.of(method, "p1-iso-p2")
    return curved
