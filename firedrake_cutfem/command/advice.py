"""What `firedrake-cutfem check` says about the cost of a case, and how to lower it."""

from collections.abc import Iterable, Iterator
from math import ceil, isfinite

import numpy as np

from ..case.boundary_tables import patches_of
from ..case.case import Case
from ..case.meshes.box import grid_lines
from ..case.symmetry import mirror_axes
from ..case.tables import AXES, MeshTable
from ..flow.simulation import Simulation
from ..levelset.closest_point import interface_bounds
from .trial import step_seconds

GRADING = 4
#: Room beside the interface for it to deform, in its own size.
MARGIN = 0.15
#: A saving smaller than this factor is not worth a line.
LEAST_SAVING = 1.3
#: Across a body, for Taylor–Hood elements.
LEAST_CELLS_ACROSS = 4


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.2g} seconds" if seconds < 10 else f"{seconds:.0f} seconds"


def _listed(values: Iterable[float]) -> str:
    return "[" + ", ".join(f"{value:.4g}" for value in values) + "]"


def time_lines(case: Case, simulation: Simulation) -> Iterator[tuple[str, str]]:
    """It takes some steps of `simulation`."""
    time, ranks = case.tables.time, case.comm.size
    step = (
        min(simulation.live.step_limits().longest, time.max_step or np.inf)
        if time.step == "auto"
        else time.step
    )
    if (seconds := step_seconds(case, simulation)) is None:
        return
    text = f"about {_duration(seconds)} a step here, on {f'{ranks} ranks' if ranks > 1 else 'one core'}"
    if time.end and step and isfinite(step):
        steps, bound = (
            max(ceil(time.end / step - 1e-6), simulation.state.clock.steps),
            "at least " * (time.step == "auto"),
        )
        text += f"; {bound}{steps:,} steps, or {_duration(steps * seconds)}"
    yield "time", text


def _symmetry(case: Case, bounds: np.ndarray) -> Iterator[tuple[str, str]]:
    table = case.tables.mesh
    if not (axes := mirror_axes(case.tables, bounds)):
        return
    (low, high), cells = np.array(table.box), np.array(table.cells)
    low[axes], cells[axes] = (low[axes] + high[axes]) / 2, (cells[axes] + 1) // 2
    changes = [f"box = [{_listed(low)}, {_listed(high)}]", f"cells = {cells.tolist()}"]
    if table.focus:
        changes.append(f"focus = [{', '.join(_listed(np.maximum(corner, low)) for corner in table.focus)}]")
    changes += [f'{AXES[axis]}min = "symmetry"' for axis in axes]
    yield "cheaper by symmetry", f"{2 ** len(axes)} times, if the flow stays symmetric: {', '.join(changes)}"


def _grading(case: Case, bounds: np.ndarray) -> Iterator[tuple[str, str]]:
    tables, table = case.tables, case.tables.mesh
    patches = [patch for condition in case.domain.conditions.values() for patch in patches_of(condition)]
    is_driven = any(patch.type in ("velocity", "pressure") for patch in patches) or any(
        (*tables.initial.model_dump().values(), tables.physics.force, tables.outer.force, tables.inner.force)
    )
    is_driven |= bool(tables.solid or tables.scalar or tables.physics.damping_velocity)
    # Only where gravity alone moves the interface is it known beforehand where that goes.
    if table.box is None or table.focus or is_driven or isinstance(tables.interface.surface_tension, str):
        return
    box, margin = np.array(table.box), MARGIN * np.diff(bounds, axis=0).max()
    focus = (bounds + np.array([[-margin], [margin]])).clip(*box)
    falls = np.array([component != 0 for component in tables.physics.gravity or [0] * box.shape[1]])
    focus[:, falls] = box[:, falls]
    graded = MeshTable(box=table.box, cells=table.cells, focus=focus.tolist(), grading=GRADING)
    finest = np.array([np.diff(line).min() for line in grid_lines(graded)])
    given = np.array(table.cells)
    cells = np.ceil(given**2 * finest / (box[1] - box[0]) - 1e-6).astype(int)
    if (saving := given.prod() / cells.prod()) >= LEAST_SAVING:
        keys = f"cells = {cells.tolist()}, focus = [{', '.join(map(_listed, focus))}], grading = {GRADING}"
        yield "cheaper by grading", f"{saving:.1f} times, if the interface stays in the focus: {keys}"


def _elements(case: Case, simulation: Simulation, bounds: np.ndarray) -> Iterator[tuple[str, str]]:
    cells_across = np.diff(bounds, axis=0).max() / (2 * simulation.live.scales.node_spacing())
    is_smooth = simulation.problem.has_surface_tension and cells_across >= 2 * LEAST_CELLS_ACROSS
    if case.method.elements == "p1-iso-p2" and is_smooth:
        yield (
            "cheaper by elements",
            'if the interface stays smooth, elements = "taylor-hood" needs half the cells a side',
        )


def saving_lines(case: Case, simulation: Simulation) -> Iterator[tuple[str, str]]:
    if np.isfinite(bounds := interface_bounds(simulation.live.cut)).all():
        yield from _symmetry(case, bounds)
        yield from () if simulation.adapt.levels else _grading(case, bounds)
        yield from _elements(case, simulation, bounds)
