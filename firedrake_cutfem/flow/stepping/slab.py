"""The equations of one space-time slab, put together from spatial forms and tables in time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ... import backend
from ...cut.assembly.forms import CompiledForm, Term, assemble_matrix, assemble_vector
from ...cut.assembly.matrices import Fields
from ...cut.assembly.sums import start_building
from ...cut.geometry.refinement import CoarseRegion
from ...cut.geometry.regions import Region
from ...cut.geometry.sweeps import Sweep
from ...cut.geometry.weights import entities
from ...cut.mesh.meshes import marked_nodes, node_coordinates
from ...support.roles import Role
from ...support.timing import timed
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields, combine
from ..forms import sheets, stabilisation
from ..interface.geometry import Geometry
from ..interface.scales import BodySizes
from ..layout import SolvedField
from ..problem.conditions import Outflow
from ..solids.compartments import Compartments
from ..subdomains import INNER, INTERFACE, OUTER, SIDES, PerFluid, Subdomain
from ..unknowns import FieldUnknowns
from .ghost_terms import GhostTerms
from .material_laws import MaterialLaws
from .outflow import AmbientPressure
from .stage import Stage
from .streamlines import StreamlineTimes


class Slab:
    """The flow's equations, divided by the step so that the time weights sum to one.

    `regions` has the cells that each subdomain touches during the slab. The unknowns also hold the fields in
    `with_flow`, whose equations others add.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        boundaries: MeshBoundaries,
        basis: TimeBasis,
        geometries: Sequence[Geometry],
        sizes: BodySizes,
        with_flow: Sequence[SolvedField] = (),
    ) -> None:
        self._discretisation, self._basis, self.step = discretisation, basis, fd.Constant(1.0)
        self._geometries, self.materials = geometries, geometries[0].materials
        self.solids_at_start = geometries[0].solids
        self.sweep = Sweep([geometry.cut for geometry in geometries])
        self.regions = {side: side.swept(self.sweep) for side in SIDES} | {
            INTERFACE: Region(discretisation.mesh)
        }
        #: By the element and the subdomain. A void has them too, to tell which nodes the interface sweeps.
        self._field_regions = {
            (field.element, subdomain): discretisation.region_for(field.element, region)
            for field in discretisation.fields
            for subdomain, region in self.regions.items()
            if (subdomain is INTERFACE) == (field.subdomain is INTERFACE)
        }
        self.phases = {
            side: stabilisation.slab_phase(
                discretisation, side, self.regions[side], self.step, geometries[-1]
            )
            for side in discretisation.problem.fluids
        }
        self.unknowns = FieldUnknowns(
            discretisation, [*discretisation.flow_fields, *with_flow], self.region_of, basis.size
        )
        start_building(self.unknowns)
        self.stages = [
            Stage(discretisation, boundaries, geometry, self.phases, self.unknowns)
            for geometry in geometries[-len(basis.nodes) :]
        ]
        instants = [stage.now for stage in self.stages]
        self.ambient = AmbientPressure(instants, sizes.length) if boundaries.of_kind(Outflow) else None
        self.ghost_terms = GhostTerms(
            discretisation, basis, self.phases, self.unknowns, self.region_of, geometries[0].cut, sizes.length
        )
        self.streamline_times = StreamlineTimes(discretisation, boundaries)
        self._compartments = (
            Compartments(discretisation, boundaries, geometries[-1]) if self.solids_at_start else None
        )
        viscosities = [evaluator for stage in self.stages for evaluator in stage.viscosities]
        self.laws = MaterialLaws(discretisation, [now.geometry for now in instants], viscosities)
        self.depends_on_shear = any(
            fluid.depends_on_shear for fluid in discretisation.problem.fluids.values()
        )

    def region_of(self, field: SolvedField) -> Region:
        """The cells in which `field` has unknowns."""
        return self._field_regions[field.element, field.subdomain]

    @contextmanager
    def with_penalties_times(self, factor: float) -> Iterator[None]:
        """Strengthen Nitsche's viscous penalties for a while."""
        constants = [phase.penalty_factor for phase in self.phases.values()]
        try:
            for constant in constants:
                backend.set_constant(constant, factor)
            yield
        finally:
            for constant in constants:
                backend.set_constant(constant, 1.0)

    def prepare(
        self, step: float, past: PerFluid[np.ndarray], predicted: SlabFields, moves: bool = True
    ) -> None:
        """Set up for the present geometries, which the velocity in `predicted` has moved.

        `past` holds the velocities at the end of the previous slab.
        """
        self.length, self._past, self._predicted = step, past, predicted
        self.travel_time = step if moves else 0.0
        backend.set_constant(self.step, step)
        with timed("Geometry"):
            self._number_unknowns()
            self._follow_contact_angles()
            for stage in self.stages:
                stage.now.geometry.prepare()
            self._geometries[0].contact.mark(*(geometry.cut for geometry in self._geometries))
            for side, mean in predicted.velocities(self._basis.constant).items():
                backend.assign_with_halo(self.phases[side].mean_velocity, mean)
            for side, phase in self.phases.items() if sheets.are_stabilised(self._discretisation) else ():
                depths = [side.sign * backend.read(geometry.level_set) for geometry in self._geometries]
                sheets.mark(self._discretisation, phase, self.sweep.cells, np.max(depths, axis=0))

    def _follow_contact_angles(self) -> None:
        if not (contact := self._geometries[0].contact).varies:
            return
        times = self._basis.geometry_times
        # Without a slope in time, the equations are those of the slab's end.
        order = np.argsort(abs(times - self._basis.weights @ self._basis.nodes), kind="stable")
        velocities = (self._predicted.velocities(self._basis.at(time)) for time in times)
        moments = list(zip(self._geometries, map(self.materials.interface_velocity, velocities), strict=True))
        contact.follow([moments[k] for k in order])
        for geometry in self._geometries:
            geometry.forget_curvature()

    @property
    def is_closed(self) -> bool:
        """Whether its equations leave one constant in the pressure open."""
        return self._compartments.is_closed if self._compartments else self._discretisation.problem.is_closed

    def _find_walls(self) -> None:
        """The cells that the solids' walls pass through, and the compartments between these."""
        is_fluid = self.sweep.negative.cells | self.sweep.positive.cells
        self.wall_cells = self.moving_wall_cells = np.zeros_like(is_fluid)
        if not self._compartments:
            return
        surfaces = self.sweep.cells.astype(int)
        for moments in zip(*(geometry.solids for geometry in self._geometries), strict=True):
            is_swept = is_fluid & np.any([solid.cut.positive.cells for solid in moments], axis=0)
            self.wall_cells, surfaces = self.wall_cells | is_swept, surfaces + is_swept
            self.moving_wall_cells = self.moving_wall_cells | is_swept & moments[0].moves
        element = self._discretisation.with_role(Role.PRESSURE)[0].element
        self._compartments.find(np.any([self._field_regions[element, side].cells for side in SIDES], axis=0))
        self._compartments.check_fluxes()
        anchors = self._compartments.anchors(
            {side: phase.region.cells for side, phase in self.phases.items()}
        )
        for side, cells in anchors.items():
            self.phases[side].anchors.set_on(cells, 1.0)
        for phase in self.phases.values():
            is_splintered = (surfaces > 1) & phase.region.cells
            phase.splintered.set_on(entities(is_splintered[: backend.owned_count(phase.region.mesh)]), 1.0)

    def _number_unknowns(self) -> None:
        discretisation, unknowns = self._discretisation, self.unknowns
        self.sweep.update()
        self.regions[INTERFACE].set_cells(self.sweep.cells, self.sweep.cells)
        for region in self._field_regions.values():
            if isinstance(region, CoarseRegion):
                region.update()
        unknowns.update()
        self._find_walls()
        #: For the velocity and the pressure, a mask of the nodes that each side touches.
        self.active_nodes: dict[Role, dict[Subdomain, np.ndarray]] = defaultdict(dict)
        for field in discretisation.flow_fields:
            masks = self.active_nodes[field.role]
            masks[field.subdomain] = unknowns.of[field].active
            if void := discretisation.problem.void:
                masks[void] = self._field_regions[field.element, void].active_nodes(unknowns.of[field].space)

    def swept_nodes(self, role: Role) -> np.ndarray:
        """A mask of the velocity's or the pressure's nodes that both sides touch."""
        return self.active_nodes[role][OUTER] & self.active_nodes[role][INNER]

    def wall_nodes(self, role: Role) -> np.ndarray:
        """The same for the nodes in the cells of the solids' walls."""
        space = self.unknowns.of[self._discretisation.with_role(role)[0]].space
        if not self.solids_at_start:
            return np.zeros_like(self.active_nodes[role][OUTER])
        cells, refinement = self.wall_cells, self._discretisation.refinement
        if refinement and role is Role.PRESSURE:
            cells = refinement.whole_coarse_cells(cells)
        return marked_nodes(space, backend.cell_nodes(space)[cells])

    def cut_nodes(self, role: Role) -> np.ndarray:
        """Both of these."""
        return self.swept_nodes(role) | self.wall_nodes(role)

    def buried_nodes(self) -> np.ndarray:
        """A mask of the velocity's nodes that lie deep in solids."""
        return ~(self.active_nodes[Role.VELOCITY][OUTER] | self.active_nodes[Role.VELOCITY][INNER])

    @cached_property
    def _positions(self) -> np.ndarray:
        return node_coordinates(self._discretisation.velocity_space)

    def move_buried_nodes(self, velocities: PerFluid[np.ndarray]) -> None:
        """Give these the velocities of their solids, in place. It predicts those that a solid uncovers."""
        for moments in zip(*(stage.now.geometry.solids for stage in self.stages), strict=True):
            if moments[0].moves:
                is_inside = ~moments[-1].cut.negative_at(self._discretisation.velocity_space)
                nodes = np.flatnonzero(self.buried_nodes() & is_inside)
                values = [
                    solid.motions_at(self._positions[nodes]) @ solid.placement.speeds for solid in moments
                ]
                for velocity in velocities.values():
                    velocity[nodes] = np.stack(values, axis=2) @ self._basis.tests

    def flow_in(self, arrays: Mapping[SolvedField, np.ndarray]) -> SlabFields:
        """The velocities and the pressures among the arrays of all unknowns."""
        return SlabFields({field: arrays[field] for field in self._discretisation.flow_fields})

    def filled_in(self, fields: SlabFields) -> SlabFields:
        """Where a fluid has no unknowns, give it the other's values, plus the pressure's mean jump."""
        for role in (Role.VELOCITY, Role.PRESSURE):
            solved = fields.with_role(role)
            outer, inner = (solved.get(side, 0.0) for side in SIDES)
            jump = (
                self._mean_pressure(np.subtract(inner, outer), self.swept_nodes(role))
                if role is Role.PRESSURE
                else 0.0
            )
            for side, modes in solved.items():
                is_beyond = ~self.active_nodes[role][side][:, None, None]
                np.copyto(modes, solved.get(side.opposite, 0.0) + side.sign * jump, where=is_beyond)
        if self._discretisation.problem.is_closed:
            # Extrapolation from slab to slab would make an arbitrary constant grow.
            pressures = fields.with_role(Role.PRESSURE)
            level = self._mean_pressure(pressures[OUTER], np.ones(len(pressures[OUTER]), dtype=bool))
            for modes in pressures.values():
                modes -= level
        return fields

    def _mean_pressure(self, modes: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        comm, (owned, _) = self._discretisation.comm, backend.node_counts(self._discretisation.pressure_space)
        chosen = modes[:owned].compress(nodes[:owned], axis=0)
        return comm.allreduce(chosen.sum(axis=0)) / max(comm.allreduce(len(chosen)), 1)

    def follow_tension(self) -> None:
        """After `prepare`, and once the geometries have their scalars and surfactant."""
        with timed("Geometry"):
            self.laws.evaluate_tension()
            if self.ambient:
                self.ambient.update()

    def load_velocities(self, modes: SlabFields) -> None:
        """Give each stage its velocities."""
        for stage, factors in zip(self.stages, self._basis.values, strict=True):
            modes.assign_to(stage.velocities, factors)

    def load_flow(self, modes: SlabFields) -> None:
        """Give each stage its velocities and its pressures."""
        for stage, factors in zip(self.stages, self._basis.values, strict=True):
            modes.assign_to(stage.values, factors)

    def final_loads(self, modes: SlabFields) -> dict[int, np.ndarray]:
        """On the solids that move, at the slab's end, by their places.

        A flow that is a polynomial in time at each point meets a moving wall's condition only in the mean. So
        the load is taken as that polynomial which the equations see, and not at one instant.
        """
        if places := self.stages[0].loads:
            self.load_flow(modes)
        shares = self._basis.tests @ self._basis.at(1.0)
        return {place: shares @ [stage.loads[place]() for stage in self.stages] for place in places}

    def follow_viscosities(self, modes: SlabFields, is_first: bool, may_fall: bool = True) -> bool:
        """Fix the weights and the penalties for this flow. Returns whether its shear rate is a guess."""
        problem = self._discretisation.problem
        with timed("Geometry"):
            if self.laws.has_viscosities:
                self.load_velocities(modes)
            is_guessed = self.laws.evaluate_viscosities(self.travel_time, is_first, 1 / self.length, may_fall)
            for side, phase in self.phases.items() if problem.inertia else ():
                diffusivity = self.materials.viscosities[side].in_cells(slice(None)) / problem.density(side)
                self.streamline_times.update(phase.streamline_time, phase, diffusivity, for_momentum=True)
        return is_guessed

    def _time_factors(self, node: int) -> tuple[np.ndarray, ...]:
        """How a stage's values, accelerations, displacements and lags depend on the modes."""
        basis = self._basis
        return (
            basis.values[node],
            basis.rates[node] / self.length,
            basis.damped_integrals[node] * self.travel_time,
            (basis.damped_integrals - basis.integrals)[node] * self.travel_time,
        )

    def residual_terms(self, modes: SlabFields) -> Iterator[Term]:
        basis = self._basis
        for node, stage in enumerate(self.stages):
            values, rates, integrals, lags = self._time_factors(node)
            modes.assign_to(stage.values, values)
            modes.assign_to(stage.lags, lags)
            memory = basis.past[node] / self.length
            for field, acceleration in stage.accelerations.items():
                backend.assign_with_halo(
                    acceleration, combine(modes[field], rates) + memory * self._past[field.subdomain]
                )
            for field, displacement in stage.displacements.items():
                moved = combine(self._predicted[field], basis.integrals[node] * self.travel_time)
                backend.assign_with_halo(displacement, combine(modes[field], integrals) - moved)
            yield Term(stage.residual, basis.tests[node])
        yield from self.ghost_terms.residual_terms(modes, self._past, self.length)

    def residual(self, values: np.ndarray) -> PETSc.Vec:
        with timed("Residual"):
            return assemble_vector(
                self.unknowns, self.residual_terms(self.flow_in(self.unknowns.scatter(values)))
            )

    def through_time(self, forms: Sequence[CompiledForm], factors: np.ndarray) -> list[Term]:
        """The sum of a form and a factor for each stage. Outside the swept cells the middle form serves."""
        swept = self.sweep.cells | self.moving_wall_cells
        terms = [Term(*pair, within=swept) for pair in zip(forms, factors, strict=True)]
        return [*terms, Term(forms[len(forms) // 2], factors.sum(axis=0), within=~swept)]

    def jacobian_terms(self, is_exact: bool = False) -> list[Term]:
        """Outside the swept cells only convection changes in time. Unless it `is_exact`, that is frozen.

        A viscosity that depends on the shear rate changes too much for that.
        """
        terms = self.ghost_terms.jacobian_terms(self.length)
        factors = np.array(
            [
                [np.outer(test, factor) for factor in self._time_factors(node)]
                for node, test in enumerate(self._basis.tests)
            ]
        )
        for k, its_factors in enumerate(factors.swapaxes(0, 1)):
            forms = [stage.derivatives[k] for stage in self.stages]
            varies = (is_exact or self.depends_on_shear) and k == 0
            terms += map(Term, forms, its_factors) if varies else self.through_time(forms, its_factors)
        return terms

    def jacobian(self, fields: Fields | None = None) -> PETSc.Mat:
        with timed("Jacobian"):
            return assemble_matrix(self.unknowns, self.jacobian_terms(), fields)
