"""Everything that is tied to one mesh: forms, cuts, work arrays and factors. It maps a state to the next."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from ... import backend
from ...cut.assembly.unknowns import ActiveUnknowns
from ...solvers.newton import Iterations
from ...solvers.options import SolverOptions
from ...support.errors import InputError, MaterialError, OptionError, SimulationError
from ...support.failures import failing_together
from ...support.heap import return_free_pages, trim
from ...support.timing import phase
from ..diagnostics.tables import Instruments
from ..discrete.boundaries import BoundaryLayout
from ..discrete.discretisation import Discretisation
from ..discrete.materials import Materials
from ..discrete.throughflow import Throughflow
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields
from ..interface.motion import MovingInterface
from ..interface.scales import InterfaceScales
from ..present import PresentFlow
from ..state import Clock, State
from ..transport.present import Nodal, PresentCarried
from .accuracy import FlowErrors
from .fixed_point import Coupling, CouplingRecord
from .material_laws import Gauges, ViscosityGauge
from .outflow import warn_if_undriven


class Stepper:
    """Holds nothing that a state does not, so a new one goes on from any state as the old one would.

    Its functions and its cut show one state at a time: the last that it was given or has made. It starts
    with `state`, or else makes the problem's initial one; `first_state` is that. Every method is collective.
    """

    def __init__(self, space: Discretisation, options: SolverOptions, state: State | None = None) -> None:
        self.space, self.options = space, options
        self._shown: object = None
        with options.inserted(), phase("SetUp"):
            self.layout = layout = BoundaryLayout(space)
            self.throughflow = Throughflow(space, layout)
            self.throughflow.check([0.0])
            self.basis = TimeBasis(space.method.time_degree, space.method.time_quadrature)
            self.materials, self._open_patches = Materials(space), self.throughflow.open_patches()
            self.interface = MovingInterface(
                space, layout, self.basis, self.materials, self._open_patches, state
            )
            geometry = self.interface.current
            self.scales = InterfaceScales(space, geometry)
            self.errors = FlowErrors(space, self.basis, geometry.cut)
            self.flow = PresentFlow(space, self.basis, geometry)
            self.carried = PresentCarried(space, geometry) if geometry.carried else None
            laws = [
                [ViscosityGauge(space, geometry, fluid, u)]
                if self.materials.viscosities[fluid].varies
                else []
                for fluid, u in enumerate(self.flow.velocity)
            ]
            self._gauges = Gauges(space, [geometry], laws)
            self.instruments = Instruments(
                space, layout, self.basis, geometry, self.flow, state.numbers if state else {}
            )
            self.first_state = self.adopt(state) if state else self._initial_state()
        self._has_warned = warn_if_undriven(space, layout, geometry.cut)
        trim()

    @cached_property
    def coupling(self) -> Coupling:
        """Made at the first step, so that checking a problem does not wait for its forms to compile."""
        with phase("SetUp"):
            coupling = Coupling(
                self.space, self.layout, self.basis, self.interface, self.carried, self._open_patches
            )
        if self.space.refinement:  # Any other mesh is the user's.
            backend.forget_numbering_tables(self.space.mesh)
        return coupling

    def forget_equations(self) -> None:
        """Free what only a step needs."""
        vars(self).pop("coupling", None)

    def _initial_state(self) -> State:
        state = State(self.space, Clock(), {}, {})
        if self.carried:
            state = self.carried.started(state)
            self.carried.show(state)
        try:
            self._gauges.read_tension()
            return self._completed(self._initial_flow(state))
        except MaterialError as error:
            raise InputError(str(error)) from None

    def _initial_flow(self, state: State) -> State:
        """The initial velocity, and a pressure that is constant in each fluid, with Laplace's jump."""
        space, problem = self.space, self.space.problem
        velocities = [
            self._given_velocity(name if getattr(problem, name) is not None else "initial_velocity")
            for name in ("outer_velocity", "inner_velocity")
        ]
        ones = np.ones((backend.node_counts(space.pressure_space)[1], 1))
        values = (*velocities, 0 * ones, self.scales.laplace_pressure() * ones)
        fields = SlabFields(*(each[..., None] * self.basis.constant for each in values))
        sides = [self.flow.cut.negative, self.flow.cut.positive]
        unknowns = ActiveUnknowns(
            space.mixed_space, [*sides, *map(space.pressure_region, sides)], self.basis.size
        )
        numbers = Iterations()._asdict() | CouplingRecord()._asdict()
        numbers |= {"unknowns": unknowns.size, "ambient_pressure": 0.0}
        return fields.recorded_in(state.with_numbers(numbers))

    def _given_velocity(self, name: str) -> np.ndarray:
        space, given = self.space, getattr(self.space.problem, name)
        if given is None:
            return np.zeros_like(backend.read(self.flow.velocity[0]))
        return space.interpolate(
            "the initial velocity", space.field(name, given, 0.0, True), space.velocity_space
        )

    def _completed(self, state: State, reach: float = 0.0) -> State:
        """`state` with the interface as it is now, at most `reach` from where it was, and shown."""
        with phase("Diagnostics"):
            state = self.instruments.recorded_in(self.interface.recorded_in(state), reach)
        self._show_flow(state)
        return state

    def _show_flow(self, state: State) -> None:
        self.flow.show(state)
        if self.carried:
            self.carried.show(state)
        self._gauges.read_tension()
        self._gauges.read_viscosities(state.clock.last_step)
        self.flow.level_pressure()
        self.interface.prepare_for_slab(state)
        self._shown = state.fields
        self._shown_velocities = [backend.read(each).copy() for each in self.flow.velocity]

    def show(self, state: State) -> None:
        if state.fields is not self._shown:
            self.interface.show(state)
            self._show_flow(state)

    def adopt(self, state: State) -> State:
        """Show a state from elsewhere, and give it with whatever follows from its flow and its level set."""
        self.interface.show(state)
        return self._completed(state)

    def with_volumes(self, state: State, due: np.ndarray) -> State:
        """`state`, in which each body's volume is the sum of `due`, [fluid, owned cell], over its cells."""
        self.show(state)
        self.interface.restore_volumes(due)
        return self._completed(state)

    def with_amounts(self, state: State, due: Nodal) -> State:
        """`state`, in which each body has the sums of `due` over its nodes as its scalars and surfactant."""
        assert self.carried
        self.show(state)
        near = self.interface.band.cells
        covered = dict.fromkeys(self.carried.cells, near)
        values = {name: state[name] for name in self.carried.parts}
        return self._completed(self.carried.settled(state, values, due, covered, [np.zeros_like(near)] * 3))

    def with_edits(self, state: State) -> State:
        """`state`, shown, with the changes that a script has made to its functions or its level set."""
        self.show(state)
        velocities = [backend.read(each) for each in self.flow.velocity]
        carried = {name: backend.read(each) for name, each in self.flow.carried.items()}
        now = [*velocities, backend.read(self.flow.cut.level_set), *carried.values()]
        before = [*self._shown_velocities, *(state[name] for name in ("level_set", *carried))]
        is_same = all(map(np.array_equal, now, before))
        if all(self.space.comm.allgather(is_same)):
            return state
        outer, inner, *pressures = SlabFields.of(state)
        changes = np.subtract(velocities, self._shown_velocities)[..., None] * self.basis.constant
        self.flow.cut.update()
        state = self.carried.recorded_in(state, carried) if self.carried else state
        return self._completed(
            SlabFields(outer + changes[0], inner + changes[1], *pressures).recorded_in(state)
        )

    @contextmanager
    def _working_from(self, state: State) -> Iterator[None]:
        self.show(state)
        try:
            with failing_together(self.space.comm), self.options.inserted():
                self._shown = None
                yield
        except (SimulationError, InputError):
            self.show(state)  # These errors have reached all ranks.
            raise

    def advance(
        self,
        state: State,
        end: float,
        size: float,
        on_average: bool = False,
        measures_displacement: bool = False,
        slack: float = np.inf,
    ) -> State:
        """The state at the time `end`, one slab of the length `size` later. See `Coupling.solve`.

        `slack` is a distance that tightens the method's coupling tolerance.
        """
        clock = state.clock
        try:
            with self._working_from(state):
                coupling = self.coupling
                coupling.latest = None
                self.throughflow.check([end])
                spacing = self.scales.node_spacing() if slack < np.inf else 0.0
                solved = coupling.solve(state, size, on_average, slack / spacing if spacing else np.inf)
                if measures_displacement:
                    solved = solved.with_numbers({"displacement": self.interface.largest_displacement()})
                self.interface.accept(end, size)
                if coupling.carried:
                    solved = coupling.carried.accept(solved, self._crossed_cells(clock.time, end))
                solved = solved.with_clock(time=end, steps=clock.steps + 1, last_step=size)
                solved = self._completed(solved, self.interface.reach())
        except OptionError:
            raise
        except (SimulationError, InputError) as cause:
            if "coupling" not in vars(self):
                raise  # The set-up has failed, and not the step.
            # Only here is it known that all ranks have failed, and can look for the place together.
            has_place = isinstance(cause, InputError | MaterialError)
            latest = None if has_place else self.coupling.latest
            place = self.errors.trouble(latest) if latest else ""
            raise (MaterialError if isinstance(cause, MaterialError) else SimulationError)(
                f"the step from t = {clock.time:.6g} to {end:.6g} failed: {cause}{place}"
            ) from None
        self._has_warned = self._has_warned or warn_if_undriven(self.space, self.layout, self.flow.cut)
        return_free_pages(self.space.comm.size)
        return solved

    def _crossed_cells(self, start: float, end: float) -> list[np.ndarray]:
        """Those through whose boundary facets each fluid, and the interface, may pass between these times."""
        layout, cells = self.layout, np.zeros(len(self.flow.cut.cells), dtype=bool)
        cells[layout.cells[layout.covered_by(self.throughflow.crossed_patches(start, end))]] = True
        return [cells, cells, cells & ~self.interface.current.contact.holding_cells()]

    def solve_stationary(self, state: State) -> State:
        with self._working_from(state):
            held = self.carried and Coupling(self.space, self.layout, self.basis, self.interface, None, ())
            coupling = held or self.coupling
            return self._completed(coupling.solve_stationary(state))
