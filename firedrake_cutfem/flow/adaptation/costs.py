"""Models of what meshes cost. They time nothing, so a restarted run decides as a straight one."""

from bisect import bisect

import numpy as np

from ... import backend
from ...solvers.options import SolverOptions
from ..discrete.discretisation import Discretisation
from ..live import LiveState
from ..size import Size, available_memory

#: The work on a cut cell besides that on any cell, over the latter. It is about the same in 2D and 3D.
CUT_WEIGHT = 35.0
#: A new mesh takes as long as this many steps, by the dimension, plus these seconds for its forms.
CHANGE_STEPS, CHANGE_SECONDS = {2: 2.0, 3: 1.0}, 1.2
#: The unknowns over those of one fluid alone, on a mesh that is fine only near the interface.
DOUBLING = 1.3
#: By default a mesh may take this share of the memory. The rest is for the next one.
MEMORY_SHARE = 0.7


def _size(discretisation: Discretisation, cells: float, is_direct: bool = False) -> Size:
    return Size.of(
        discretisation.dimension,
        round(cells),
        discretisation.method,
        is_direct,
        discretisation.comm.size,
        discretisation.problem.swirl,
    )


def adapted_size(discretisation: Discretisation, cells: float, options: SolverOptions) -> Size:
    return _size(discretisation, DOUBLING * cells, options.values.get("pc_type") != "fieldsplit")


def most_cells(discretisation: Discretisation, max_unknowns: int | None, options: SolverOptions) -> int:
    """For the pressure mesh. Collective."""
    counts = range(2**48)
    if max_unknowns:
        return (
            bisect(counts, max_unknowns, key=lambda n: adapted_size(discretisation, n, options).unknowns) - 1
        )
    memory = MEMORY_SHARE * available_memory(discretisation.comm)
    return bisect(counts, memory, key=lambda n: adapted_size(discretisation, n, options).memory) - 1


def loads(live: LiveState) -> np.ndarray:
    """This rank's work in a step, in uncut cells of the velocity's mesh: on the flow and on the interface."""
    owned = backend.owned_count(live.discretisation.mesh)
    cut_cells, in_band = (np.count_nonzero(part.cells[:owned]) for part in (live.cut, live.interface.band))
    return np.array([owned, in_band]) + CUT_WEIGHT / 2 * cut_cells


def steps_for_a_change(live: LiveState) -> float:
    """As how many balanced steps a new mesh costs. Collective."""
    discretisation = live.discretisation
    owned, comm = backend.owned_count(discretisation.mesh), discretisation.comm
    cells = comm.allreduce(owned + CUT_WEIGHT * np.count_nonzero(live.cut.cells[:owned])) / comm.size
    step_seconds = _size(
        discretisation, cells / discretisation.pressure_spacing**discretisation.dimension
    ).step_seconds
    return CHANGE_STEPS[discretisation.dimension] + CHANGE_SECONDS / max(step_seconds, 1e-9)
