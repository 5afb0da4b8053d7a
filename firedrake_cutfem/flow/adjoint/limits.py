"""What the adjoint has no derivative of."""

import firedrake as fd
import numpy as np
import ufl

from ... import backend
from ...cut.geometry.weights import entities
from ...levelset.adjoint.volume import shares_nodes
from ...levelset.bodies import Bodies
from ...levelset.repairs.volume import Shift
from ..discrete.discretisation import Discretisation
from ..journal import FILM, Journal
from ..live import LiveState
from ..problem.conditions import Wall
from ..problem.laws import quantities_in
from ..state import State

#: The fields that only the initial state depends on.
INITIAL_FIELDS = frozenset({"level_set", "initial_velocity", "outer_velocity", "inner_velocity"})
#: The fields that only choose between conditions or fluids.
SWITCHES = frozenset({"a patch's `where`", "an inflow's level set"})


def refusal(obstacle: str, start: float, end: float) -> str:
    when = f"in the step from t = {start:.6g} to {end:.6g}" if end > start else f"at t = {start:.6g}"
    return (
        f"the adjoint has no derivative of {obstacle}, {when}; use differences, or end the functional earlier"
    )


def _is_uniform(discretisation: Discretisation, wall: Wall) -> bool:
    return not wall.law and not any(
        quantities_in(angle)
        or ufl.domain.extract_domains(discretisation.field("contact_angle", angle, fd.Constant(0.0)))
        for angle in wall.angle_range
    )


def obstacle_in_problem(discretisation: Discretisation) -> str:
    """What keeps all of a run's steps off the tape, if anything does."""
    problem = discretisation.problem
    walls = (p for marker in problem.boundaries for p in problem.patches(marker) if isinstance(p, Wall))
    obstacles = {
        "solids": problem.solids,
        "phase change": problem.phase_change,
        "scalars": problem.scalars,
        "a surfactant": problem.surfactant,
        "a viscosity that depends on the shear rate": any(
            f.depends_on_shear for f in problem.fluids.values()
        ),
        "a contact angle that varies along its wall or with the line's speed": problem.has_surface_tension
        and not all(_is_uniform(discretisation, wall) for wall in walls if wall.varies),
        'redistancing = "sussman-fatemi"': discretisation.method.redistancing == "sussman-fatemi",
    }
    return next((name for name, is_present in obstacles.items() if is_present), "")


def outer_bodies(live: LiveState) -> int:
    """A state counts only those of the inner fluid. Collective."""
    cut = live.cut
    cells = entities(cut.negative.cells[: backend.owned_count(cut.mesh)])
    return Bodies(cut.sign_space, cut.negative_nodes, cells).count


def obstacle_before_step(live: LiveState) -> str:
    """In the state that `live` holds. Collective."""
    lines = live.interface.contact.on_mesh
    if live.interface.films.exist:
        return FILM
    if lines.varying and live.discretisation.comm.allreduce(np.nan_to_num(lines.offsets).any()):
        return "a contact angle that is a function, where the line crosses an edge"
    return ""


def obstacle_in_step(live: LiveState, journal: Journal, before: State, outer_count: int) -> str:
    """`live` holds the state after the step, which has begun with `outer_count` outer bodies. Collective."""
    after = live.state
    changes = [after.numbers["pieces"] - before.numbers["pieces"], outer_bodies(live) - outer_count]
    if journal.obstacle:
        return journal.obstacle
    if any(changes) or len(after.lineage) > len(before.lineage):
        return "a break-up" if sum(changes) > 0 else "a merger, or a body that has left the domain"
    if any(isinstance(event, Shift) and shares_nodes(live.cut, event) for event, *_ in journal.entries[-1:]):
        return "bodies that are less than a cell apart, and about to merge"
    return ""
