"""The force on each boundary, and the flow through it."""

import firedrake as fd
import numpy as np
import ufl

from ... import backend
from ...cut.assembly.forms import ActiveForm
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.geometry.regions import Region
from ...support.validation import column_name
from ..discrete.boundaries import BoundaryLayout
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields
from ..forms import boundary_forces as loads
from ..forms import nitsche, stabilisation, viscosity, walls
from ..forms.phases import Instant, Phase
from ..interface.geometry import Geometry
from ..present import PresentFlow
from ..problem.physics import Pressure
from ..state import State
from .columns import Row, components
from .symmetry import Mirrors


def _names(space: Discretisation, layout: BoundaryLayout) -> dict[int, str]:
    given = {key: column_name(space.problem.boundary_names.get(key, "")) for key in layout.markers}
    names = list(given.values())
    return {
        key: name if name and names.count(name) == 1 else f"{name}_{key}".lstrip("_")
        for key, name in given.items()
    }


class BoundaryLoads:
    def __init__(
        self,
        space: Discretisation,
        layout: BoundaryLayout,
        basis: TimeBasis,
        geometry: Geometry,
        flow: PresentFlow,
    ) -> None:
        self._space, self._basis, self._step = space, basis, fd.Constant(1.0)
        # The test function's components pick those of the force, and then each fluid's flux.
        cellwise = fd.VectorFunctionSpace(space.mesh, "DG", 0, dim=space.dimension + 2)
        *force_tests, outer_test, inner_test = fd.TestFunction(cellwise)
        self._now = self._instant(layout, geometry, flow, ufl.as_vector(force_tests))
        self._forms = {
            name: ActiveForm(self._form(layout, marker, (outer_test, inner_test)))
            for marker, name in _names(space, layout).items()
        }
        region = Region(space.mesh)
        at_boundary = np.isin(np.arange(len(region.cells)), layout.cells)
        region.set_cells(at_boundary, region.band)
        self._unknowns = ActiveUnknowns(cellwise, region)

    def _instant(
        self, layout: BoundaryLayout, geometry: Geometry, flow: PresentFlow, v: ufl.core.expr.Expr
    ) -> Instant:
        space, cut, zero = self._space, geometry.cut, ufl.zero(self._space.dimension)
        fluids = zip(range(2), (cut.negative, cut.positive), flow.velocity, flow.pressure, strict=True)
        outer, inner = (
            Phase(
                **vars(stabilisation.slab_phase(space, fluid, side, self._step, geometry)),
                side=side,
                dx=side.dx(degree=space.volume_degree),
                u=u,
                p=p,
                true_viscosity=viscosity.viscosity(space, geometry, fluid, u),
                acceleration=zero,
                displacement=zero,
                v=v,
                q=ufl.zero(),
            )
            for fluid, side, u, p in fluids
        )
        coupling = nitsche.WEIGHTS[space.method.weights](space, cut, outer, inner)
        return Instant(space, geometry, outer, inner, coupling, layout)

    def _form(
        self, layout: BoundaryLayout, marker: int, flux_tests: tuple[ufl.core.expr.Expr, ...]
    ) -> ufl.Form:
        space, now = self._space, self._now
        form = sum(
            (loads.stress(now, phase, condition) + loads.outward_speed(now, phase, condition) * test)
            * space.ring
            * factor
            * now.wall(phase, (marker,))
            for _, condition, _, factor in (each for each in layout.patches if each.marker == marker)
            for phase, test in zip(now.phases, flux_tests, strict=True)
        )
        if space.problem.has_surface_tension:
            line = now.geometry.cut.contact_line((marker,), degree=space.surface_degree)
            form += loads.contact_line_pull(now) * space.ring * line
            for patch in layout.of_kind(Pressure):
                if patch.marker == marker:
                    form += patch.factor * walls.entering_line(now) * space.ring * line
        return form

    def row(self, state: State, mirrors: Mirrors) -> Row:
        """The flow and the geometry must show `state`."""
        now = self._now
        # The penalties are those of the slab that ended in this state.
        backend.set_constant(self._step, state.clock.last_step or 1.0)
        backend.set_constant(now.inner.ambient_pressure, state.numbers["ambient_pressure"])
        means = SlabFields.of(state).velocities(self._basis.constant)
        backend.assign_each([phase.mean_velocity for phase in now.phases], means)
        now.geometry.contact.mark(now.geometry.cut)
        row: Row = {}
        for name, form in self._forms.items():
            in_cells = form.assemble(self._unknowns).array_r.reshape(-1, self._space.dimension + 2)
            *force, outer, inner = mirrors.copies * self._space.comm.allreduce(in_cells.sum(axis=0))
            row |= components(f"{name}_force", mirrors.symmetrised(np.array(force)))
            row |= {f"{name}_flux_outer": float(outer), f"{name}_flux_inner": float(inner)}
        return row
