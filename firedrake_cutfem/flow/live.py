"""The one owner of the functions, the cut and the other changing objects that hold a state on one mesh."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .. import backend
from ..support.errors import InputError, MaterialError, SimulationError
from ..support.failures import failing_together
from ..support.heap import trim
from ..support.roles import Role
from ..support.timing import timed
from .diagnostics.energy import REFERENCE, Exchange, HeldEnergy, total_energy, with_exchange
from .diagnostics.tables import Diagnostics
from .discrete.boundaries import MeshBoundaries
from .discrete.discretisation import Discretisation
from .discrete.materials import MaterialProperties
from .discrete.throughflow import Throughflow
from .discrete.time_basis import TimeBasis
from .fields import SlabFields
from .initial import check_damping, with_initial_flow
from .interface.current import CurrentInterface, given_level_set
from .interface.pockets import VoidPockets
from .interface.repairs import Change, Occasion, repair
from .interface.scales import BodySizes, InterfaceScales
from .phase_change.present import PresentMassFlux
from .present import PresentFlow
from .problem.conditions import Opening
from .solids import checks
from .solids.compartments import Compartments
from .solids.meshed import MeshedSolid
from .solids.placed import PlacedSolid
from .state import Clock, State
from .stepping.material_laws import MaterialLaws, ViscosityEvaluator
from .stepping.outflow import UndrivenOutflow
from .stepping.step_size import StepLimits
from .subdomains import Subdomain
from .transport.present import Nodal, TransportedFields


@contextmanager
def _refusing_materials() -> Iterator[None]:
    """Before a run has begun, a law that is out of its range is a fault of the input."""
    try:
        yield
    except MaterialError as error:
        raise InputError(str(error)) from None


class LiveState:
    """`load` puts a state into its objects, and `store` makes a new state of what has changed in them.

    It starts with `state`, or else with the problem's initial one. The attribute `state` is the last one
    that was loaded or stored. Every method is collective.
    """

    def __init__(self, discretisation: Discretisation, state: State | None = None) -> None:
        discretisation.start_building()
        self.discretisation, self.boundaries = discretisation, MeshBoundaries(discretisation)
        self.state: State
        self._is_changing = False
        self.throughflow = Throughflow(discretisation, self.boundaries)
        self.throughflow.check([0.0])
        self.open_patches = self.throughflow.open_patches()
        self.basis = TimeBasis(discretisation.method.time_degree, discretisation.method.time_quadrature)
        self.materials = MaterialProperties(discretisation)
        with _refusing_materials():
            self._make_interface(state)
        geometry, self.cut = self.interface.geometry, self.interface.cut
        self.scales = InterfaceScales(discretisation, geometry, self.sizes)
        self.flow = PresentFlow(discretisation, self.basis, geometry)
        self.transported = (
            TransportedFields(discretisation, geometry) if discretisation.transported_fields else None
        )
        self.mass_flux = (
            PresentMassFlux(discretisation, self.boundaries, self.basis, geometry)
            if discretisation.problem.phase_change
            else None
        )
        viscosities = [
            ViscosityEvaluator(discretisation, geometry, side, velocity)
            for side, velocity in self.flow.velocities.items()
            if self.materials.viscosities[side].varies
        ]
        self.laws = MaterialLaws(discretisation, [geometry], viscosities)
        numbers = state.numbers if state else {}
        self.diagnostics = Diagnostics(
            discretisation, self.boundaries, self.basis, geometry, self.flow, numbers
        )
        self.energy = HeldEnergy(discretisation, self.boundaries, geometry, self.flow)
        self.adopt(state) if state else self._start()
        self.undriven_outflow = UndrivenOutflow(discretisation, self.boundaries, self.cut)
        self.undriven_outflow.warn_once()
        trim()

    def _make_interface(self, state: State | None) -> None:
        discretisation, boundaries, void = (
            self.discretisation,
            self.boundaries,
            self.discretisation.problem.void,
        )
        level_set = state["level_set"] if state else given_level_set(discretisation)
        numbers = state.numbers if state else {}
        solids = [
            PlacedSolid(MeshedSolid(discretisation, boundaries, name, numbers), numbers)
            for name in discretisation.problem.solids
        ]
        self.interface = interface = CurrentInterface(
            discretisation, boundaries, self.materials, self.open_patches, level_set, solids
        )
        if solids and state is None:
            self._check_solids()
        self.pockets = void and VoidPockets(interface, void, boundaries.cells_on(boundaries.of_kind(Opening)))
        if state is None:
            repair(Change(Occasion.START, interface, interface.geometry))
            if self.pockets:
                self.pockets.before_step()
        self.sizes = BodySizes.among(state.numbers) if state else BodySizes.of(discretisation, interface.cut)
        interface.geometry.use_curvature(self.sizes.length)

    def _check_solids(self) -> None:
        discretisation, geometry, cut = self.discretisation, self.interface.geometry, self.interface.cut
        checks.check_start(cut, geometry.solids)
        checks.warn_of_unresolved(discretisation, self.boundaries, cut, geometry.solids)
        compartments = Compartments(discretisation, self.boundaries, geometry)
        compartments.find(cut.negative.cells | cut.positive.cells)
        compartments.check_fluxes()

    def _start(self) -> None:
        check_damping(self.discretisation)
        state = State(self.discretisation, Clock(), {}, self.sizes._asdict())
        if self.transported:
            state = self.transported.started(state)
            self.transported.load(state)
        with _refusing_materials():
            state = self.mass_flux.started(state) if self.mass_flux else state
            self.laws.evaluate_tension()
            self.store(with_initial_flow(state, self.basis, self.flow, self.scales.laplace_pressure()))

    def restart(self) -> State:
        """Make the initial state again, for the inputs' present values. The bodies' `sizes` stay."""
        self._is_changing, interface = True, self.interface
        backend.set_constant(interface.geometry.time, 0.0)
        backend.assign(interface.geometry.level_set, given_level_set(self.discretisation))
        interface.removed_bodies, interface.keeper.added = 0, 0.0
        self.cut.update()
        repair(Change(Occasion.START, interface, interface.geometry))
        at_rest = np.zeros_like(backend.read(next(iter(self.flow.velocities.values()))))
        interface.contact.follow([(interface.geometry, at_rest[:, : self.discretisation.dimension])])
        self._start()
        return self.state

    def unload(self) -> None:
        """Note that the objects no longer hold `state`, so that the next `load` is not skipped."""
        self._is_changing = True

    def load(self, state: State) -> None:
        """Make the objects hold `state`. That is free if they do already."""
        if self._is_changing or state.fields is not self.state.fields:
            self._is_changing = True
            self.interface.load(state)
            self._load_on_interface(state)

    def _load_on_interface(self, state: State) -> None:
        """Load all but the interface, in the order in which the parts depend on each other."""
        self.flow.load(state)
        if self.transported:
            self.transported.load(state)
        if self.mass_flux:
            self.mass_flux.load(state)
        self.laws.evaluate_tension()
        self.laws.evaluate_viscosities(state.clock.last_step)
        self.flow.level_pressure()
        self.interface.find_films_and_pinned_lines(state, self.basis)
        self.state, self._is_changing = state, False
        self._loaded_velocities = {side: backend.read(u).copy() for side, u in self.flow.velocities.items()}

    def store(self, state: State, reach: float = 0.0) -> State:
        """Complete `state` with the present interface, at most `reach` from where it was, and hold it."""
        with timed("Diagnostics"):
            state = self.diagnostics.store(self.interface.store(state), reach)
        self._load_on_interface(state)
        with timed("Diagnostics"):
            self.state = self.energy.store(state)
        return self.state

    def with_flow(self, state: State) -> State:
        """Within `changing`, hold the flow of `state` on the same interface. Returns it with its energy."""
        self.flow.load(state)
        return self.energy.store(state)

    def adopt(self, state: State) -> State:
        """Load a state from elsewhere, and add all that follows from its flow and its level set."""
        self.interface.load(state)
        return self.store(state)

    @contextmanager
    def changing(self, state: State) -> Iterator[None]:
        """Load `state` for work that changes the objects, and load it again if that fails."""
        self.load(state)
        try:
            with failing_together(self.discretisation.comm):
                self._is_changing = True
                yield
        except (SimulationError, InputError):
            self.load(state)  # These errors have reached all ranks.
            raise

    def store_edits(self, state: State) -> State:
        """`state`, loaded, with the changes that a script has made to the functions or the level set."""
        self.load(state)
        discretisation, geometry = self.discretisation, self.interface.geometry
        velocities = {side: backend.read(velocity) for side, velocity in self.flow.velocities.items()}
        transported = {name: backend.read(function) for name, function in geometry.transported.items()}
        now = [*velocities.values(), backend.read(geometry.level_set), *transported.values()]
        before = [*self._loaded_velocities.values(), *(state[name] for name in ("level_set", *transported))]
        if all(discretisation.comm.allgather(all(map(np.array_equal, now, before)))):
            return state
        fields = SlabFields.of(state)
        for field in discretisation.with_role(Role.VELOCITY):
            change = velocities[field.subdomain] - self._loaded_velocities[field.subdomain]
            fields[field] = fields[field] + change[..., None] * self.basis.constant
        self.cut.update()
        state = self.transported.store(state, transported) if self.transported else state
        edited = self.store(fields.store(state))
        added = total_energy(edited) - total_energy(state) if REFERENCE in state.numbers else 0.0
        return with_exchange(edited, Exchange(supplied=added))

    def step_limits(self) -> StepLimits:
        """The time scales of the state that it holds."""
        return self.scales.limits(self.flow.velocities)

    def restore_volumes(self, state: State, volumes: np.ndarray) -> State:
        """Give each body of `state` the sum of `volumes`, [side, owned cell], over its cells."""
        self.load(state)
        interface = self.interface
        repair(
            Change(
                Occasion.NEW_MESH, interface, interface.geometry, targets=interface.keeper.targets(volumes)
            )
        )
        return self.store(state)

    def restore_amounts(self, state: State, targets: Nodal) -> State:
        """Give each body of `state` the sums of `targets` over its nodes as its scalars and surfactant."""
        assert self.transported
        self.load(state)
        near, values = self.interface.band.cells, {name: state[name] for name in self.transported.fields}
        covered, closed = dict.fromkeys(Subdomain, near), dict.fromkeys(Subdomain, np.zeros_like(near))
        return self.store(self.transported.settled(state, values, targets, covered, closed))
