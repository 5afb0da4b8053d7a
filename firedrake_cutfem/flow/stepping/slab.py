"""The equations of one space-time slab, put together from spatial forms and tables in time."""

from collections.abc import Iterator, Sequence

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ... import backend
from ...cut.assembly.forms import ActiveForm, Term, assemble_matrix, assemble_vector
from ...cut.assembly.matrices import Fields
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.geometry.cuts import Sweep
from ...cut.geometry.refinement import CoarseRegion
from ...cut.geometry.regions import Region
from ...support.timing import phase as timed
from ..discrete.boundaries import BoundaryLayout
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields
from ..forms import sheets, stabilisation
from ..interface.geometry import Geometry
from ..interface.scales import BodySizes
from ..problem.physics import Outflow
from .material_laws import Gauges
from .outflow import AmbientPressure
from .stage import Stage, linearised
from .streamlines import StreamlineTimes


class Slab:
    """The equations are divided by the step, so the time weights sum to one.

    `regions` are the outer fluid's, the inner one's and the interface's. After the flow's, the unknowns have
    a scalar part in each of those that `further_homes` picks, for the equations of others.
    """

    def __init__(
        self,
        space: Discretisation,
        layout: BoundaryLayout,
        basis: TimeBasis,
        geometries: Sequence[Geometry],
        sizes: BodySizes,
        further_homes: Sequence[int] = (),
    ) -> None:
        self._space, self._basis, self.step = space, basis, fd.Constant(1.0)
        self._geometries, self.materials = geometries, geometries[0].materials
        self.sweep = Sweep([geometry.cut for geometry in geometries])
        regions = (self.sweep.negative, self.sweep.positive)
        self.phases = [
            stabilisation.slab_phase(space, fluid, region, self.step, geometries[-1])
            for fluid, region in enumerate(regions)
        ]
        self.pressure_regions = [phase.pressure_region for phase in self.phases]
        self.regions = [*regions, Region(space.mesh)]
        mixed = space.mixed_space
        if further_homes:
            mixed = fd.MixedFunctionSpace([*mixed, *[space.carried_space] * len(further_homes)])
        further = [self.regions[home] for home in further_homes]
        self.unknowns = ActiveUnknowns(mixed, [*regions, *self.pressure_regions, *further], basis.size)
        tests = fd.TestFunctions(mixed)

        self.stages = [
            Stage(space, layout, geometry, self.phases, tests) for geometry in geometries[-len(basis.nodes) :]
        ]
        self._ambient = (
            AmbientPressure(self.stages[-1].now, sizes.length) if layout.of_kind(Outflow) else None
        )
        # The ghost penalties do not change in time, so they act on each mode alone.
        self._mode = [fd.Function(each.collapse()) for each in space.mixed_space]
        ghost = sum(
            stabilisation.velocity_ghost_penalty(space, phase, self._mode[i], tests[i], sizes.length)
            + stabilisation.pressure_ghost_penalty(space, phase, self._mode[2 + i], tests[2 + i])
            for i, phase in enumerate(self.phases)
        )
        self._ghost_residual, self._ghost_matrix = ActiveForm(ghost), linearised(ghost, self._mode)
        self.streamline_times = StreamlineTimes(space, layout, self.sweep)
        self.gauges = Gauges(
            space,
            [stage.now.geometry for stage in self.stages],
            [[stage.gauges[i] for stage in self.stages if i in stage.gauges] for i in range(2)],
        )
        self.depends_on_shear = any(fluid.depends_on_shear for fluid in space.problem.fluids)

    def prepare(
        self, step: float, past: Sequence[np.ndarray], predicted: SlabFields, moves: bool = True
    ) -> None:
        """Set up for the present geometries, which the velocity in `predicted` has moved.

        `past` holds the velocities at the end of the previous slab.
        """
        self._length, self._past, self._predicted = step, past, predicted
        self._travel_time = step if moves else 0.0
        backend.set_constant(self.step, step)
        with timed("Geometry"):
            self.sweep.update()
            self.regions[2].set_cells(self.sweep.cells, self.sweep.cells)
            for region in self.pressure_regions:
                if isinstance(region, CoarseRegion):
                    region.update()
            self.unknowns.update()
            for stage in self.stages:
                stage.now.geometry.prepare()
            self._geometries[0].contact.mark(*(each.cut for each in self._geometries))
            backend.assign_each(
                [phase.mean_velocity for phase in self.phases], predicted.velocities(self._basis.constant)
            )
            if sheets.are_stabilised(self._space):
                for phase, sign in zip(self.phases, (-1, 1), strict=True):
                    depths = np.max([sign * backend.read(each.level_set) for each in self._geometries], 0)
                    sheets.mark(self._space, phase, self.sweep.cells, depths)

    def follow_tension(self) -> None:
        """After `prepare`, and once the geometries have their scalars and surfactant."""
        with timed("Geometry"):
            self.gauges.read_tension()
            if self._ambient:
                self._ambient.update()

    def show_velocities(self, modes: SlabFields) -> None:
        for stage, factors in zip(self.stages, self._basis.values, strict=True):
            backend.assign_each(stage.fields[:2], modes.velocities(factors))

    def follow_viscosities(self, modes: SlabFields, is_first: bool) -> bool:
        """Fix the weights and the penalties for this flow. Returns whether its shear rate is a guess."""
        with timed("Geometry"):
            if self.gauges.has_viscosities:
                self.show_velocities(modes)
            is_guessed = self.gauges.read_viscosities(self._travel_time, is_first, 1 / self._length)
            fluids = zip(self.phases, self._space.problem.fluids, self.materials.viscosities, strict=True)
            for phase, fluid, viscosity in fluids if self._space.problem.inertia else ():
                diffusivity = viscosity.in_cells(slice(None)) / fluid.density
                self.streamline_times.update(phase.streamline_time, phase, diffusivity)
        return is_guessed

    def _time_factors(self, node: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How a stage's fields, accelerations and displacements depend on the modes."""
        basis = self._basis
        return (
            basis.values[node],
            basis.rates[node] / self._length,
            basis.damped_integrals[node] * self._travel_time,
        )

    def residual_terms(self, modes: SlabFields) -> Iterator[Term]:
        basis = self._basis
        for node, stage in enumerate(self.stages):
            values, rates, integrals = self._time_factors(node)
            backend.assign_each(stage.fields, modes.transformed(values))
            memory = basis.past[node] / self._length
            backend.assign_each(
                stage.accelerations,
                [now + memory * past for now, past in zip(modes.velocities(rates), self._past, strict=True)],
            )
            moved = self._predicted.velocities(basis.integrals[node] * self._travel_time)
            backend.assign_each(
                stage.displacements,
                [now - before for now, before in zip(modes.velocities(integrals), moved, strict=True)],
            )
            yield Term(stage.residual, basis.tests[node])
        for unit in np.eye(basis.size):
            backend.assign_each(self._mode, modes.transformed(unit))
            yield Term(self._ghost_residual, unit)

    def residual(self, values: np.ndarray) -> PETSc.Vec:
        with timed("Residual"):
            return assemble_vector(
                self.unknowns, self.residual_terms(SlabFields(*self.unknowns.unpack(values)))
            )

    def through_time(self, forms: Sequence[ActiveForm], factors: np.ndarray) -> list[Term]:
        """The sum of a form and a factor for each stage. Outside the swept cells the middle form serves."""
        swept = self.sweep.cells
        terms = [Term(*each, within=swept) for each in zip(forms, factors, strict=True)]
        return [*terms, Term(forms[len(forms) // 2], factors.sum(axis=0), within=~swept)]

    def jacobian_terms(self) -> list[Term]:
        """Outside the swept cells only convection changes in time. It is frozen at mid-slab.

        A viscosity that depends on the shear rate changes too much for that.
        """
        terms = [Term(self._ghost_matrix, np.eye(self._basis.size))]
        factors = np.array(
            [
                [np.outer(test, each) for each in self._time_factors(node)]
                for node, test in enumerate(self._basis.tests)
            ]
        )
        for k, its_factors in enumerate(factors.swapaxes(0, 1)):
            forms = [stage.derivatives[k] for stage in self.stages]
            is_exact = self.depends_on_shear and k == 0
            terms += map(Term, forms, its_factors) if is_exact else self.through_time(forms, its_factors)
        return terms

    def jacobian(self, fields: Fields | None = None) -> PETSc.Mat:
        with timed("Jacobian"):
            return assemble_matrix(self.unknowns, self.jacobian_terms(), fields)
