"""The columns of the scalars, the surfactant and viscosities that vary."""

from ... import backend
from ...cut.geometry.weights import entities
from ...cut.mesh.meshes import global_range
from ...cut.mesh.points import values_in_cells
from ...levelset.closest_point import edge_roots, vertex_values
from ..present import PresentFlow
from ..problem.laws import SURFACTANT
from ..state import State
from ..subdomains import INNER, OUTER
from ..transport.present import TransportedFields
from .columns import Row


def _surfactant_range(state: State, flow: PresentFlow) -> tuple[float, float]:
    """Where the interface crosses the mesh's edges; zero if there is none."""
    cut, discretisation = flow.cut, state.discretisation
    cells = entities(cut.cells[: backend.owned_count(cut.mesh)])
    rows, roots = edge_roots(vertex_values(cut.level_set, cells))
    low, high = global_range(
        values_in_cells(discretisation.scalar_space, state[SURFACTANT], cells[rows], roots),
        discretisation.comm,
    )
    return (low, high) if low <= high else (0.0, 0.0)


def transported_columns(
    state: State, flow: PresentFlow, transported: TransportedFields | None, copies: int
) -> Row:
    """`state` must be loaded. The amounts are those of `copies` mirror images. Collective."""
    problem, comm = state.discretisation.problem, state.discretisation.comm
    amounts = transported.amounts(state) if transported else {}
    totals = {name: copies * comm.allreduce(nodal.sum()) for name, nodal in amounts.items()}
    row: Row = {}
    for name in problem.scalars:
        row |= {f"{name}_{side}": totals.get(side.name_of(name), 0.0) for side in (INNER, OUTER)}
    if problem.surfactant:
        low, high = _surfactant_range(state, flow)
        row |= {"surfactant_total": totals[SURFACTANT], "surfactant_min": low, "surfactant_max": high}
    for name in (*problem.scalars, *[SURFACTANT] * bool(problem.surfactant)):
        row[f"{name}_correction"] = copies * state.numbers[f"{name}_correction"]
    for fluid, viscosity in flow.viscosities.items():
        if viscosity.varies:
            row |= {f"viscosity_{fluid}_min": viscosity.least, f"viscosity_{fluid}_max": viscosity.greatest}
    return {name: float(value) for name, value in row.items()}
