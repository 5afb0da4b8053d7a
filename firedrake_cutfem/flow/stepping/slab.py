"""The equations of one space-time slab, put together from spatial forms and tables in time."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ... import backend
from ...cut.assembly import ActiveForm, Term, assemble_matrix, assemble_vector
from ...cut.geometry import Sweep
from ...cut.meshes import cellwise_space, node_coordinates
from ...cut.refinement import CoarseRegion
from ...cut.regions import Region
from ...cut.unknowns import ActiveUnknowns
from ...cut.weights import Weight, entities
from ...timing import phase as timed
from ..discrete.boundaries import BoundaryLayout
from ..discrete.discretisation import Discretisation
from ..discrete.geometry import Geometry
from ..discrete.time_basis import TimeBasis
from ..forms import schur, stabilisation
from ..forms.phases import SlabPhase
from ..problem.physics import Fluid, Outflow
from .fields import SlabFields
from .outflow import AmbientPressure
from .scales import BodySizes
from .stage import Stage, linearised


class Slab:
    """A `SlabSystem`. The equations are divided by the step, so the time weights sum to one."""

    def __init__(
        self,
        space: Discretisation,
        layout: BoundaryLayout,
        basis: TimeBasis,
        geometries: Sequence[Geometry],
        sizes: BodySizes,
    ) -> None:
        self._space, self._basis, self._sizes = space, basis, sizes
        self._step, self._end_time = fd.Constant(1.0), geometries[-1].time
        self._sweep = Sweep([geometry.cut for geometry in geometries])
        regions = (self._sweep.negative, self._sweep.positive)
        self._phases = [self._make_phase(*each) for each in zip(space.problem.fluids, regions, strict=True)]
        self._pressure_regions = [phase.pressure_region for phase in self._phases]
        self.unknowns = ActiveUnknowns(space.mixed_space, [*regions, *self._pressure_regions], basis.size)
        self.time_stiffness = basis.stiffness
        self.kept_factors = None
        self.is_closed = not space.problem.markers(Outflow)

        self.stages = [
            Stage(space, layout, geometry, self._phases) for geometry in geometries[-len(basis.nodes) :]
        ]
        self._ambient = None if self.is_closed else AmbientPressure(self.stages[-1].now, layout, sizes.length)
        # The ghost penalties do not change in time, so they act on each mode alone.
        self._mode = [fd.Function(each.collapse()) for each in space.mixed_space]
        tests = fd.TestFunctions(space.mixed_space)
        ghost = sum(
            stabilisation.velocity_ghost_penalty(space, phase, self._mode[i], tests[i], sizes.length)
            + stabilisation.pressure_ghost_penalty(space, phase, self._mode[2 + i], tests[2 + i])
            for i, phase in enumerate(self._phases)
        )
        self.ghost_residual, self._ghost_matrix = ActiveForm(ghost), linearised(ghost, self._mode)
        self._node_spacing = [
            space.sizes.at_nodes(each) for each in (space.velocity_space, space.pressure_space)
        ]

    def _make_phase(self, fluid: Fluid, region: Region) -> SlabPhase:
        space = self._space
        density, viscosity = fd.Constant(fluid.density), fd.Constant(fluid.viscosity)
        velocity = fd.Function(space.velocity_space)
        effective = viscosity + stabilisation.inertial_viscosity(space, density, velocity, self._step)
        return SlabPhase(
            density,
            viscosity,
            region,
            space.pressure_region(region),
            velocity,
            effective,
            stabilisation.capillary_viscosity(space, density, self._end_time),
            stabilisation.sliver_penalty(space, viscosity, velocity, self._end_time),
            Weight(cellwise_space(space.mesh)),
            fd.Constant(0.0),
        )

    def prepare(
        self, step: float, past: Sequence[np.ndarray], predicted: SlabFields, moves: bool = True
    ) -> None:
        """Set up for the present geometries, which the velocity in `predicted` has moved.

        `past` holds the velocities at the end of the previous slab.
        """
        self._length, self._past, self._predicted = step, past, predicted
        self._travel_time = step if moves else 0.0
        backend.set_constant(self._step, step)
        with timed("Geometry"):
            self._sweep.update()
            for region in self._pressure_regions:
                if isinstance(region, CoarseRegion):
                    region.update()
            self.unknowns.update()
            for stage in self.stages:
                stage.now.geometry.prepare()
            backend.assign_each(
                [phase.mean_velocity for phase in self._phases], predicted.velocities(self._basis.constant)
            )
            if self._ambient:
                self._ambient.update()
            if self._space.problem.inertia:
                for phase, fluid in zip(self._phases, self._space.problem.fluids, strict=True):
                    self._update_streamline_time(phase, fluid)

    def _update_streamline_time(self, phase: SlabPhase, fluid: Fluid) -> None:
        """τ = h / 2|u| (1 - 1/Pe) where Pe > 1. In swept cells the ghost penalty serves instead."""
        space, velocity = self._space, backend.read(phase.mean_velocity)
        speeds = np.sqrt(np.einsum("nk,nk->n", velocity, velocity))
        diffusivity = 2 * fluid.viscosity / fluid.density
        is_fast = speeds * self._node_spacing[0] / space.degree > diffusivity
        cells = entities(
            (phase.region.cells & ~self._sweep.cells)[: backend.owned_count(space.mesh)] & is_fast.any()
        )
        speed = speeds[backend.cell_nodes(space.velocity_space)[cells]].mean(axis=1)
        h = backend.read(space.sizes.spacing)[cells] / space.degree
        cells, speed, h = (each[speed * h > diffusivity] for each in (cells, speed, h))
        with backend.editing(phase.streamline_time) as times:
            times[phase.streamline_time.support] = 0.0
            times[cells] = space.method.convection_stabilisation * (h - diffusivity / speed) / (2 * speed)
        phase.streamline_time.support = cells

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
            yield Term(self.ghost_residual, unit)

    def residual(self, values: np.ndarray) -> PETSc.Vec:
        with timed("Residual"):
            return assemble_vector(
                self.unknowns, self._residual_terms(SlabFields(*self.unknowns.unpack(values)))
            )

    def jacobian(self) -> PETSc.Mat:
        """Outside the swept cells only convection changes in time. It is frozen at mid-slab."""
        terms = [Term(self._ghost_matrix, np.eye(self._basis.size))]
        factors = np.array(
            [
                [np.outer(test, each) for each in self._time_factors(node)]
                for node, test in enumerate(self._basis.tests)
            ]
        )
        swept = self._sweep.cells
        for stage, its_factors in zip(self.stages, factors, strict=True):
            terms += [Term(*each, within=swept) for each in zip(stage.derivatives, its_factors, strict=True)]
        middle = self.stages[len(self.stages) // 2]
        terms += [
            Term(*each, within=~swept) for each in zip(middle.derivatives, factors.sum(axis=0), strict=True)
        ]
        with timed("Jacobian"):
            return assemble_matrix(self.unknowns, terms)

    def _spread(self, nodal_values: Sequence[np.ndarray]) -> np.ndarray:
        """This rank's unknowns, from one value for each node of each part."""
        shapes = [
            (len(values), space.block_size, self._basis.size)
            for values, space in zip(nodal_values, self.unknowns.space, strict=True)
        ]
        return self.unknowns.pack(
            [
                np.broadcast_to(values[:, None, None], shape)
                for values, shape in zip(nodal_values, shapes, strict=True)
            ]
        )

    @cached_property
    def _node_volumes(self) -> list[np.ndarray]:
        space = self._space
        volumes = [spacing**space.dimension for spacing in self._node_spacing]
        if space.problem.axisymmetric:
            radii = (node_coordinates(each)[:, 0] for each in (space.velocity_space, space.pressure_space))
            volumes = [
                2 * np.pi * (r + h / 2) * each
                for r, h, each in zip(radii, self._node_spacing, volumes, strict=True)
            ]
        return volumes

    def scales(self) -> np.ndarray:
        space, velocity, pressure = self._space, [], []
        for fluid in space.problem.fluids:
            inertia = space.problem.inertia * fluid.density / (self._length * space.degree**2)
            on_velocity, on_pressure = (4 * fluid.viscosity + inertia * h**2 for h in self._node_spacing)
            velocity.append(self._node_spacing[0] / np.sqrt(on_velocity * self._node_volumes[0]))
            pressure.append(np.sqrt(on_pressure / self._node_volumes[1]))
        return self._spread(velocity + pressure)

    @cached_property
    def _positions(self) -> np.ndarray:
        return node_coordinates(self._space.velocity_space)

    def rigid_motions(self) -> list[np.ndarray]:
        x, axes = self._positions, np.eye(self._space.dimension)
        motions = [np.broadcast_to(axis, x.shape) for axis in axes]
        # Rotations make multigrid far dearer, and help only where viscosity reaches over many cells.
        problem, fine = self._space.problem, self._space.sizes.smallest / self._space.degree
        reach = np.sqrt(self._length * max(fluid.viscosity / fluid.density for fluid in problem.fluids))
        if not problem.inertia or reach > 4 * fine:
            motions += [x[:, [i]] * axes[j] - x[:, [j]] * axes[i] for i in range(len(axes)) for j in range(i)]
        pressure = np.zeros((len(self._node_spacing[1]), 1, self._basis.size))
        velocities = (motion[:, :, None] * unit for motion in motions for unit in np.eye(self._basis.size))
        return [self.unknowns.pack([each, each, pressure, pressure]) for each in velocities]

    def near_interface(self) -> np.ndarray:
        unknowns, space = self.unknowns, self._space
        pressure_nodes = unknowns.active_nodes(2) & unknowns.active_nodes(3)
        # The band holds every velocity that its pressures act on, which keeps its own problem regular.
        cells = pressure_nodes[backend.cell_nodes(space.pressure_space)].any(axis=1)
        velocity_nodes = np.zeros(len(self._node_spacing[0]), dtype=np.int32)
        velocity_nodes[backend.cell_nodes(space.velocity_space)[cells]] = 1
        backend.reduce_halo(space.velocity_space, velocity_nodes, MPI.MAX)
        return self._spread([velocity_nodes > 0] * 2 + [pressure_nodes] * 2)

    @cached_property
    def _pressure_problem(self) -> tuple[ActiveUnknowns, ActiveForm, list[ActiveForm], list[ActiveForm]]:
        space = fd.MixedFunctionSpace([self._space.pressure_space] * 2)
        p, q = fd.TrialFunctions(space), fd.TestFunctions(space)
        ghost = sum(
            stabilisation.pressure_ghost_penalty(self._space, *each)
            for each in zip(self._phases, p, q, strict=True)
        )
        inertial_stages = self.stages if self._space.problem.inertia else []
        # To the fluid around it, a very viscous body is a wall and not a free surface, however light it is.
        densities = [
            phase.density + phase.viscosity * self._step * fd.Constant(thickness**-2)
            for phase, thickness in zip(self._phases, self._sizes.thicknesses, strict=True)
        ]
        return (
            ActiveUnknowns(space, self._pressure_regions),
            ActiveForm(ghost),
            [ActiveForm(schur.viscous_part(stage.now, p, q)) for stage in self.stages],
            [ActiveForm(schur.inertial_part(stage.now, p, q, densities)) for stage in inertial_stages],
        )

    def pressure_operators(self) -> tuple[PETSc.Mat, PETSc.Mat | None]:
        unknowns, ghost, viscous, inertial = self._pressure_problem
        unknowns.update()

        def mean_in_time(forms: list[ActiveForm], factor: float) -> PETSc.Mat:
            return assemble_matrix(unknowns, [Term(ghost), *map(Term, forms, factor * self._basis.weights)])

        with timed("SchurOperators"):
            return mean_in_time(viscous, 1.0), mean_in_time(inertial, self._length) if inertial else None
