"""The equations of one space-time slab, put together from spatial forms and tables in time."""

from collections.abc import Iterator, Sequence

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ... import backend
from ...cut.assembly import ActiveForm, Term, assemble_matrix, assemble_vector
from ...cut.geometry import Sweep
from ...cut.matrices import Fields
from ...cut.refinement import CoarseRegion
from ...cut.unknowns import ActiveUnknowns
from ...cut.weights import entities
from ...timing import phase as timed
from ..discrete.boundaries import BoundaryLayout
from ..discrete.discretisation import Discretisation
from ..discrete.geometry import Geometry
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields
from ..forms import sheets, stabilisation
from ..forms.phases import SlabPhase
from ..problem.physics import Fluid, Opening, Outflow, Velocity
from .outflow import AmbientPressure
from .scales import BodySizes
from .stage import Stage, linearised


class Slab:
    """The equations are divided by the step, so the time weights sum to one."""

    def __init__(
        self,
        space: Discretisation,
        layout: BoundaryLayout,
        basis: TimeBasis,
        geometries: Sequence[Geometry],
        sizes: BodySizes,
    ) -> None:
        self._space, self._basis, self.step = space, basis, fd.Constant(1.0)
        self._geometries = geometries
        self._sweep = Sweep([geometry.cut for geometry in geometries])
        regions = (self._sweep.negative, self._sweep.positive)
        self.phases = [
            stabilisation.slab_phase(space, fluid, region, self.step, geometries[-1])
            for fluid, region in zip(space.problem.fluids, regions, strict=True)
        ]
        self.pressure_regions = [phase.pressure_region for phase in self.phases]
        self.unknowns = ActiveUnknowns(space.mixed_space, [*regions, *self.pressure_regions], basis.size)

        self.stages = [
            Stage(space, layout, geometry, self.phases) for geometry in geometries[-len(basis.nodes) :]
        ]
        self._ambient = (
            AmbientPressure(self.stages[-1].now, sizes.length) if layout.of_kind(Outflow) else None
        )
        # The ghost penalties do not change in time, so they act on each mode alone.
        self._mode = [fd.Function(each.collapse()) for each in space.mixed_space]
        tests = fd.TestFunctions(space.mixed_space)
        ghost = sum(
            stabilisation.velocity_ghost_penalty(space, phase, self._mode[i], tests[i], sizes.length)
            + stabilisation.pressure_ghost_penalty(space, phase, self._mode[2 + i], tests[2 + i])
            for i, phase in enumerate(self.phases)
        )
        self._ghost_residual, self._ghost_matrix = ActiveForm(ghost), linearised(ghost, self._mode)
        self._node_spacing = space.sizes.at_nodes(space.velocity_space)
        self._may_enter = layout.geometry.touching(layout.covered_by(layout.of_kind(Opening, Velocity)))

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
            self._sweep.update()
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
            if self._ambient:
                self._ambient.update()
            if sheets.are_stabilised(self._space):
                for phase, sign in zip(self.phases, (-1, 1), strict=True):
                    depths = np.max([sign * backend.read(each.level_set) for each in self._geometries], 0)
                    sheets.mark(self._space, phase, self._sweep.cells, depths)
            if self._space.problem.inertia:
                for phase, fluid in zip(self.phases, self._space.problem.fluids, strict=True):
                    self._update_streamline_time(phase, fluid)

    def _update_streamline_time(self, phase: SlabPhase, fluid: Fluid) -> None:
        """τ = h / 2|u| (1 - 1/Pe) where Pe > 1. In swept cells the ghost penalty serves instead."""
        space, velocity = self._space, backend.read(phase.mean_velocity)
        speeds = np.sqrt(np.einsum("nk,nk->n", velocity, velocity))
        diffusivity = 2 * fluid.viscosity / fluid.density
        is_fast = speeds * self._node_spacing / space.degree > diffusivity
        cells = entities(
            (phase.region.cells & ~self._sweep.cells)[: backend.owned_count(space.mesh)] & is_fast.any()
        )
        speed = speeds[backend.cell_nodes(space.velocity_space)[cells]].mean(axis=1)
        h = backend.read(space.sizes.spacing)[cells] / space.degree
        cells, speed, h = (each[speed * h > diffusivity] for each in (cells, speed, h))
        # Where fluid enters, a τ beyond the step would cancel the inertia of the boundary's nodes.
        limits = np.where(self._may_enter[cells], self._length / 2, np.inf)
        tau = np.minimum((h - diffusivity / speed) / (2 * speed), limits)
        phase.streamline_time.set_on(cells, space.method.convection_stabilisation * tau)

    def _time_factors(self, node: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How a stage's fields, accelerations and displacements depend on the modes."""
        basis = self._basis
        return (
            basis.values[node],
            basis.rates[node] / self._length,
            basis.damped_integrals[node] * self._travel_time,
        )

    def _residual_terms(self, modes: SlabFields) -> Iterator[Term]:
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
                self.unknowns, self._residual_terms(SlabFields(*self.unknowns.unpack(values)))
            )

    def through_time(self, forms: Sequence[ActiveForm], factors: np.ndarray) -> list[Term]:
        """The sum of a form and a factor for each stage. Outside the swept cells the middle form serves."""
        swept = self._sweep.cells
        terms = [Term(*each, within=swept) for each in zip(forms, factors, strict=True)]
        return [*terms, Term(forms[len(forms) // 2], factors.sum(axis=0), within=~swept)]

    def jacobian(self, fields: Fields | None = None) -> PETSc.Mat:
        """Outside the swept cells only convection changes in time. It is frozen at mid-slab."""
        terms = [Term(self._ghost_matrix, np.eye(self._basis.size))]
        factors = np.array(
            [
                [np.outer(test, each) for each in self._time_factors(node)]
                for node, test in enumerate(self._basis.tests)
            ]
        )
        for k, its_factors in enumerate(factors.swapaxes(0, 1)):
            terms += self.through_time([stage.derivatives[k] for stage in self.stages], its_factors)
        with timed("Jacobian"):
            return assemble_matrix(self.unknowns, terms, fields)
