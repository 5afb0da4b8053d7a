"""One step in time."""

from collections.abc import Callable

import numpy as np

from ... import backend
from ...cut.mesh.meshes import global_max
from ...solvers import newton
from ...support.errors import InputError, MaterialError, OptionError, SimulationError
from ...support.heap import keep_work_arrays_resident
from ...support.roles import Role
from ...support.timing import timed
from ..diagnostics.energy import Exchange, total_energy, with_exchange, with_open_budget
from ..fields import SlabFields
from ..interface.motion import SlabMotion
from ..journal import MadeConsistent
from ..live import LiveState
from ..phase_change.present import MASS_FLUX, with_mass_flux, with_transfer
from ..state import State
from ..subdomains import INTERFACE, SIDES, Subdomain
from .accuracy import FlowErrors
from .fixed_point import CouplingTarget, FixedPointIteration
from .power import SlabPower

#: The length of the slab that makes the initial velocity consistent, over that of the first step.
INSTANT = 1e-8
#: Gives the state after this one.
Advance = Callable[["Stepper", State], State]


class Stepper:
    """The forms, work arrays and factors that take a state on the mesh of `live` to the next.

    It remembers nothing but a preconditioner, so a new one goes on from any state as the old one would.
    Every method is collective, and needs the simulation's PETSc options in the database.
    """

    def __init__(self, live: LiveState) -> None:
        self.live, discretisation = live, live.discretisation
        keep_work_arrays_resident()
        newton.start_building(discretisation.coordinates.components * live.basis.size)
        self.motion = SlabMotion(
            discretisation, live.boundaries, live.basis, live.interface, live.open_patches
        )
        self.iteration = FixedPointIteration(live, self.motion, live.transported)
        self._power = SlabPower(
            discretisation, live.boundaries, live.basis, self.iteration.slab, live.energy.potential
        )
        self.errors = FlowErrors(discretisation, live.basis, live.cut)
        if discretisation.refinement:  # Any other mesh is the user's.
            backend.forget_numbering_tables(discretisation.mesh)

    def _starts_impulsively(self, state: State) -> bool:
        """Whether a first step has velocities, given in the fluids or on a boundary, that may not fit."""
        discretisation = self.live.discretisation
        if state.clock.steps or not discretisation.has_inertial_penalties:
            return False
        velocities = SlabFields.of(state).with_role(Role.VELOCITY).values()
        speed = max(global_max(abs(modes), discretisation.comm) for modes in velocities)
        is_moving = any(solid.placement.speeds.any() for solid in self.live.interface.geometry.solids)
        is_moving |= bool(discretisation.problem.denser)
        return bool(speed) or is_moving or self.live.throughflow.has_speed(state.clock.time)

    def _after_impulse(self, state: State, size: float) -> SlabFields:
        iteration = self._flow_alone()
        with iteration.slab.with_penalties_times(1 / INSTANT):
            solved = SlabFields.of(iteration.solve_in_place(state, INSTANT * size))
        if journal := self.live.interface.journal:
            journal.note(MadeConsistent())
        return solved

    def _made_consistent(self, state: State, size: float) -> State:
        """`state` with the nearest velocity that is free of divergence and suits the interface and the walls.

        An impulse of pressure makes that change at once. Left to the first step, it would be spread over
        that, and spoil its pressures and forces. A slab in which nothing else has time to act finds it.
        In it, the penalties against slip act as they would in the whole step.
        """
        live, solved = self.live, self._after_impulse(state, size)
        fields, velocities = SlabFields.of(state), solved.velocities(live.basis.at(1.0))
        for field in live.discretisation.with_role(Role.VELOCITY):
            fields[field] = velocities[field.subdomain][..., None] * live.basis.constant
        consistent = live.with_flow(fields.store(state))
        gain = total_energy(consistent) - total_energy(state)
        return with_exchange(consistent, Exchange(dissipated=max(-gain, 0.0), supplied=max(gain, 0.0)))

    def _with_first_flux(self, state: State, size: float, target: CouplingTarget) -> State:
        """If a scalar drives the mass flux, the state has a mere estimate. A trial step finds the flux."""
        problem = self.live.discretisation.problem
        if not (problem.denser and problem.phase_change and problem.phase_change.scalar):
            return state
        return with_mass_flux(state, self.iteration.solve(state, size, target)[MASS_FLUX])

    def _step(self, state: State, end: float, size: float, target: CouplingTarget) -> State:
        live, motion, transport = self.live, self.motion, self.iteration.transport
        live.throughflow.check([end])
        if live.pockets:
            live.pockets.before_step()
        state = with_open_budget(state)
        if self._starts_impulsively(state):
            state = self._made_consistent(self._with_first_flux(state, size, target), size)
        elif live.interface.journal and live.discretisation.has_inertial_penalties and not state.clock.steps:
            self._after_impulse(state, size)  # Rest needs no impulse, but a change of the controls would.
        solved = self.iteration.solve(state, size, target)
        with timed("Diagnostics"):
            solved = with_exchange(solved, self._power.exchange(SlabFields.of(solved)))
            surface_work = self._power.surface_work()
        if target.is_settling:
            solved = solved.with_numbers({"displacement": motion.largest_displacement()})
        if mass_flux := self.iteration.mass_flux:
            solved = with_transfer(solved, motion.accept(end, size, mass_flux.masses()))
        else:
            motion.accept(end, size)
        if transport:
            solved = transport.accept(solved, self._crossed_cells(state.clock.time, end))
        solved = solved.with_clock(time=end, steps=state.clock.steps + 1, last_step=size)
        solved = live.store(solved, motion.reach())
        if surface_work is None:
            return solved
        gained = solved.numbers["surface_energy"] - state.numbers["surface_energy"]
        return with_exchange(solved, Exchange(supplied=gained + surface_work))

    def advance(self, state: State, end: float, size: float, target: CouplingTarget) -> State:
        """Return the state at `end`, one slab of the length `size` later. An error leaves `state` loaded."""
        live, self.iteration.latest = self.live, None
        #: Takes the last step once more, with any stepper and from any state.
        self.again: Advance = lambda stepper, start: stepper.advance(start, end, size, target)
        if live.interface.journal:
            live.interface.journal.clear()
        try:
            with live.changing(state):
                solved = self._step(state, end, size, target)
        except OptionError:
            raise
        except (SimulationError, InputError) as cause:
            # Only here is it known that all ranks have failed, and can look for the place together.
            latest = None if isinstance(cause, InputError | MaterialError) else self.iteration.latest
            place = self.errors.trouble(latest) if latest else ""
            raise (MaterialError if isinstance(cause, MaterialError) else SimulationError)(
                f"the step from t = {state.clock.time:.6g} to {end:.6g} failed: {cause}{place}"
            ) from None
        live.undriven_outflow.warn_once()
        if live.pockets:
            live.pockets.after_step(end)
        return solved

    def _crossed_cells(self, start: float, end: float) -> dict[Subdomain, np.ndarray]:
        """The cells through whose boundary facets each subdomain may pass between these times."""
        cells = self.live.boundaries.cells_on(self.live.throughflow.crossed_patches(start, end))
        return dict.fromkeys(SIDES, cells) | {
            INTERFACE: cells & ~self.live.interface.contact.on_mesh.holding_cells()
        }

    def solve_stationary(self, state: State) -> State:
        """Solve for the flow alone. The interface, the scalars and the surfactant stay as they are."""
        self.again = Stepper.solve_stationary
        with self.live.changing(state):
            solved = self._flow_alone().solve_in_place(state, 1.0, frees_solids=True)
            for path in self.motion.solids.values():
                path.accept()
            return self.live.store(solved)

    def _flow_alone(self) -> FixedPointIteration:
        if self.iteration.solves_flow_alone:
            return self.iteration
        return FixedPointIteration(self.live, self.motion, None)
