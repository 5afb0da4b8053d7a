"""The columns of the scalars, the surfactant and viscosities that vary."""

from ... import backend
from ...cut.geometry.weights import entities
from ...cut.mesh.meshes import global_range
from ...cut.mesh.points import values_in_cells
from ...levelset.closest_point import edge_roots, vertex_values
from ..present import PresentFlow
from ..problem.laws import SURFACTANT
from ..problem.transported import FLUIDS, part_name
from ..state import State
from ..transport.present import PresentCarried
from .columns import Row


def _surfactant_range(state: State, flow: PresentFlow) -> tuple[float, float]:
    """Where the interface crosses the mesh's edges; zero if there is none."""
    cut, space = flow.cut, state.space
    cells = entities(cut.cells[: backend.owned_count(cut.mesh)])
    rows, roots = edge_roots(vertex_values(cut.level_set, cells))
    low, high = global_range(
        values_in_cells(space.carried_space, state[SURFACTANT], cells[rows], roots), space.comm
    )
    return (low, high) if low <= high else (0.0, 0.0)


def carried_columns(state: State, flow: PresentFlow, carried: PresentCarried | None, copies: int) -> Row:
    """`state` must be shown. The amounts are those of `copies` mirror images. Collective."""
    problem, comm = state.space.problem, state.space.comm
    amounts = carried.amounts(state) if carried else {}
    totals = {name: copies * comm.allreduce(each.sum()) for name, each in amounts.items()}
    row: Row = {}
    for name in problem.scalars:
        row |= {f"{name}_{FLUIDS[fluid]}": totals[part_name(name, fluid)] for fluid in (1, 0)}
    if problem.surfactant:
        low, high = _surfactant_range(state, flow)
        row |= {"surfactant_total": totals[SURFACTANT], "surfactant_min": low, "surfactant_max": high}
    for name in (*problem.scalars, *[SURFACTANT] * bool(problem.surfactant)):
        row[f"{name}_correction"] = copies * state.numbers[f"{name}_correction"]
    for fluid, viscosity in zip(FLUIDS, flow.viscosities, strict=True):
        if viscosity.varies:
            row |= {f"viscosity_{fluid}_min": viscosity.least, f"viscosity_{fluid}_max": viscosity.greatest}
    return {name: float(value) for name, value in row.items()}
