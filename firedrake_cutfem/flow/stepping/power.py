"""The energy that is dissipated and supplied during a slab."""

from functools import cached_property
from numbers import Real

import numpy as np
from ufl.core.expr import Expr

from ..diagnostics.energy import Exchange, Functional
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields
from ..forms import energy
from ..problem.conditions import Opening, Velocity
from .slab import Slab


class SlabPower:
    """Integrates the rates of forms/energy.py with the slab's own rule. Every method is collective."""

    def __init__(
        self,
        discretisation: Discretisation,
        boundaries: MeshBoundaries,
        basis: TimeBasis,
        slab: Slab,
        potential: Expr,
    ) -> None:
        self._discretisation, self._basis, self._slab = discretisation, basis, slab
        self._instants = [energy.tested_with_solution(stage.now) for stage in slab.stages]
        self._dissipation = [Functional(energy.dissipation(now)) for now in self._instants]
        self._supply = [Functional(energy.supply(now, potential)) for now in self._instants]
        self._active_cells = boundaries.cells_on(boundaries.of_kind(Opening, Velocity))
        self._may_start_bodies = any(patch.entering is not None for patch in boundaries.patches)

    @cached_property
    def _surface_power(self) -> list[Functional]:
        return [Functional(energy.surface_power(now)) for now in self._instants]

    def _integral(self, rates: list[Functional]) -> float:
        return self._slab.length * float(np.dot(self._basis.weights, [rate() for rate in rates]))

    def exchange(self, fields: SlabFields) -> Exchange:
        """For the slab's solution, while the geometries are still those of its equations."""
        self._slab.load_flow(fields)
        return Exchange(self._integral(self._dissipation), self._integral(self._supply))

    def surface_work(self) -> float | None:
        """After `exchange`, the energy that the interface has given off, if it may also have been given some.

        That is so if its tension varies, if it meets a boundary that moves it or lets it pass, or if an inlet
        or phase change can add to it.
        """
        problem, comm = self._discretisation.problem, self._discretisation.comm
        if not problem.has_surface_tension:
            return None
        is_active = self._active_cells | self._slab.moving_wall_cells
        meets_boundary = comm.allreduce(np.count_nonzero(self._slab.sweep.cells & is_active))
        is_isolated = isinstance(problem.surface_tension, Real) and not (
            meets_boundary or self._may_start_bodies or problem.phase_change
        )
        return None if is_isolated else self._integral(self._surface_power)
