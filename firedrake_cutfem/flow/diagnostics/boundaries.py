"""The force on each boundary, the flow through it, and the area that the inner fluid wets."""

from collections.abc import Iterator
from functools import cache, cached_property, partial

import firedrake as fd
import ufl

from ... import backend
from ...cut.assembly.forms import CompiledForm
from ...cut.assembly.loops import compiled_apart
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.geometry.regions import Region
from ...support.validation import column_name
from ..discrete.boundaries import MeshBoundaries
from ..discrete.coordinates import AZIMUTHAL, RADIAL
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields
from ..forms import boundary_forces, stabilisation
from ..forms.instants import FluidFunctions, make_instant
from ..forms.residual import joined
from ..interface.fluxes import PatchFlow
from ..interface.geometry import Geometry
from ..present import PresentFlow
from ..problem.conditions import Opening, Outflow, Velocity
from ..solids.rigid import from_numbers
from ..state import State
from ..stepping.outflow import ambient_constant
from ..subdomains import INNER, SIDES
from .columns import AXES, Row
from .solids import SolidLoad, load_key, solid_columns
from .symmetry import SymmetryPlanes


def boundary_names(discretisation: Discretisation, boundaries: MeshBoundaries) -> dict[int, str]:
    """By their markers, as the columns have them."""
    given = {
        key: column_name(discretisation.problem.boundary_names.get(key, "")) for key in boundaries.markers
    }
    names = list(given.values())
    return {
        key: name if name and names.count(name) == 1 else f"{name}_{key}".lstrip("_")
        for key, name in given.items()
    }


class BoundaryForces:
    """Tests the weak form's boundary terms with rigid motions, in each cell by itself."""

    def __init__(
        self,
        discretisation: Discretisation,
        boundaries: MeshBoundaries,
        basis: TimeBasis,
        geometry: Geometry,
        flow: PresentFlow,
    ) -> None:
        self._discretisation, self._basis, self._step = discretisation, basis, fd.Constant(1.0)
        forces = [f"force_{axis}" for axis in AXES[: discretisation.coordinates.components]]
        #: Each is measured by one component of the test function.
        self._quantities = [
            *forces,
            *["torque"] * discretisation.problem.swirl,
            *(f"flux_{side}" for side in SIDES),
            "wetted",
        ]
        cellwise = fd.VectorFunctionSpace(discretisation.mesh, "DG", 0, dim=len(self._quantities))
        self._tests = dict(zip(self._quantities, fd.TestFunction(cellwise), strict=True))
        motion = [self._tests[name] for name in forces]
        if discretisation.problem.swirl:
            motion[AZIMUTHAL] += discretisation.x[RADIAL] * self._tests["torque"]
        phases = {
            side: stabilisation.slab_phase(
                discretisation, side, side.side(geometry.cut), self._step, geometry
            )
            for side in discretisation.problem.fluids
        }
        functions = {
            side: FluidFunctions(velocity, flow.function("pressure", side), ufl.as_vector(motion))
            for side, velocity in flow.velocities.items()
        }
        self._now = make_instant(discretisation, boundaries, geometry, phases, functions)
        self._load_on = cache(partial(SolidLoad, self._now))
        self._names = boundary_names(discretisation, boundaries)
        region = Region(discretisation.mesh)
        region.set_cells(boundaries.cells_on(boundaries.patches), region.stabilised)
        self._unknowns = ActiveUnknowns(cellwise, region)

    @cached_property
    def _forms(self) -> dict[int, CompiledForm]:
        return {marker: CompiledForm(joined(self._terms(marker))) for marker in self._names}

    def _terms(self, marker: int) -> Iterator[ufl.Form]:
        now = self._now
        patches = [patch for patch in now.boundaries.patches if patch.marker == marker]
        velocities = {side: phase.u for side, phase in now.phases.items()}
        for side, phase in now.phases.items():
            for part in now.parts_on(phase, patches):
                yield from boundary_forces.fluid_force(now, phase, part)
            for patch in patches:
                if isinstance(patch.condition, Opening | Velocity):
                    flow = PatchFlow(
                        now.discretisation, now.geometry, patch, velocities, self._tests[f"flux_{side}"]
                    )
                    yield compiled_apart(flow.outflow(side), "flux")
        yield from boundary_forces.contact_line_force(now, marker, patches)
        wetted = now.discretisation.boundary_measure(INNER, now.geometry.cut).apart("wetted")
        yield self._tests["wetted"] * wetted((marker,))

    def _prepare(self, state: State) -> None:
        now = self._now
        # The penalties are those of the slab that ended in this state.
        backend.set_constant(self._step, state.clock.last_step or 1.0)
        backend.set_constant(ambient_constant(now.phases), state.numbers["ambient_pressure"])
        for side, mean in SlabFields.of(state).velocities(self._basis.constant).items():
            backend.assign(now.phases[side].mean_velocity, mean)
        now.geometry.contact.mark(now.geometry.cut)
        if now.boundaries.of_kind(Outflow):
            now.geometry.potential.update()

    def solids_row(self, state: State) -> Row:
        """The row of solids.csv for `state`, which must be loaded."""
        self._prepare(state)
        row: Row = {}
        for place, solid in enumerate(self._now.geometry.solids):
            if (load := from_numbers(state.numbers, load_key(solid.name), 6)) is None:
                load = self._load_on(place)()
            row |= solid_columns(solid, load)
        return row

    def row(self, state: State, symmetry: SymmetryPlanes) -> Row:
        """The same for boundaries.csv."""
        self._prepare(state)
        row: Row = {}
        wetted: Row = {}
        for marker, name in self._names.items():
            in_cells = self._forms[marker].assemble(self._unknowns).array_r.reshape(-1, len(self._quantities))
            sums = self._discretisation.comm.allreduce(in_cells.sum(axis=0))
            totals = symmetry.symmetrised(symmetry.copies * sums[:-1]).tolist()
            row |= zip((f"{name}_{quantity}" for quantity in self._quantities[:-1]), totals, strict=True)
            wetted[f"{name}_wetted"] = 2 ** len(symmetry.planes_apart_from(marker)) * float(sums[-1])
        return row | wetted
