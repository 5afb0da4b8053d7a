"""The iteration between the interface and the flow within one slab."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import numpy as np

from ... import backend
from ...solvers import newton
from ...solvers.system import Equations
from ...solvers.tolerance import Tolerance
from ...support.errors import SimulationError
from ...support.failures import failing_together
from ...support.roles import Role
from ...support.timing import timed
from ..diagnostics.solids import load_key
from ..fields import SlabFields
from ..interface.motion import SlabMotion
from ..journal import SlabBegun, Solved
from ..live import LiveState
from ..phase_change.present import MASS_FLUX
from ..phase_change.slab import SlabMassFlux
from ..solids.rigid import as_numbers
from ..state import CouplingRecord, State
from ..subdomains import PerFluid
from ..transport.groups import solved_with_flow
from ..transport.present import TransportedFields
from ..transport.slab import TransportSlab
from .accuracy import Mismatch
from .free_solids import FreeSolids
from .hints import SolverHints
from .outflow import ambient_constant
from .slab import Slab

# After the last coupling iteration, an interface that still moves this many cells has not converged.
UNCONVERGED = Mismatch(mean=0.25, largest=2.0)
# A motion that the mesh resolves is mispredicted by less than this many cells, times the square of the cells
# that it crosses. More comes from the vertices that the interface passes, which no step needs to resolve.
SMOOTH_MISMATCH = 0.02
# With this weight, an automatic step whose iterations stall at a tenth of a cell is taken again.
STALL_WEIGHT = 0.4
# Further beyond the last slab than this many of its lengths, its polynomial says nothing.
LONGEST_EXTRAPOLATION = 4.0
# Of Newton's method, for a viscosity that depends on the shear rate. Where cells are about to yield,
# their penalties and the flow can chase each other round a cycle, so in later iterations these only grow.
MOST_ITERATIONS, FREE_ITERATIONS = 80, 5


class CouplingTarget(NamedTuple):
    """How closely the interface and the flow must agree, besides the method's tolerance."""

    #: Whether it is enough that they agree in the mean over the interface.
    on_average: bool = False
    #: A distance that they must agree within.
    distance: float = np.inf
    #: Whether the run looks for a steady state, and so needs to know how far the interface has moved.
    is_settling: bool = False
    #: The iterations have stalled once this many bring no gain.
    patience: int = 1


class FixedPointIteration:
    """Moves the interface and solves for the flow in turn. It starts from a state that `live` has loaded.

    Without `transported`, the scalars and the surfactant stay as they are, as `solve_in_place` needs.
    """

    def __init__(self, live: LiveState, motion: SlabMotion, transported: TransportedFields | None) -> None:
        self._live, self._discretisation, self._basis, self._motion = (
            live,
            live.discretisation,
            live.basis,
            motion,
        )
        discretisation = self._discretisation
        for geometry in motion.geometries[1:]:
            geometry.use_curvature(live.sizes.length)
        with_flow = solved_with_flow(discretisation) if transported else []
        self.slab = Slab(
            discretisation, live.boundaries, live.basis, motion.geometries, live.sizes, with_flow
        )
        #: The flow of the last slab that was tried, as far as it got.
        self.latest: SlabFields | None = None
        self.transport: TransportSlab | None = None
        if transported:
            self.transport = TransportSlab(
                discretisation, live.basis, self.slab, transported, live.open_patches
            )
        self.mass_flux: SlabMassFlux | None = None
        if discretisation.problem.phase_change:
            self.mass_flux = SlabMassFlux(
                discretisation, live.basis, self.slab, motion.geometries, live.interface.band
            )
        self._coupled = self.transport.coupled if self.transport else None
        scales = self._coupled.scales if self._coupled else {}
        self.hints = SolverHints(discretisation, live.basis, self.slab, live.sizes, scales)
        self._free_solids = None
        if any(len(path.solid.free) for path in motion.solids.values()):
            self._free_solids = FreeSolids(self.slab, live.basis, live.boundaries, motion.solids)

    def solve(self, state: State, size: float, target: CouplingTarget) -> State:
        """Return `state` with the slab's flow. The caller must still accept the interface's motion."""
        motion, transport, clock, method = (
            self._motion,
            self.transport,
            state.clock,
            self._discretisation.method,
        )
        ratio = min(size / (clock.last_step or size), LONGEST_EXTRAPOLATION)
        self.latest = fields = SlabFields.of(state).transformed(self._basis.extrapolation(ratio))
        allowed, tolerance = self._allowed_mismatch(target), self._tolerance(has_prediction=clock.steps > 0)
        iterations, mismatches = newton.Iterations(), []
        if transport:
            transport.begin(state, size)
        # In the first step, no velocity has yet transported the scalars that act on the flow.
        least_count = 2 if transport and transport.lags and not clock.steps else 1
        past = self._begin(state, size, ratio)
        if mass_flux := self.mass_flux:
            self._predict_flux(mass_flux, state, fields, size, ratio)
        motion.move(fields, clock.time, size, is_correction=False)
        for count in range(1, method.coupling_iterations + 1):
            motion.recut()
            self.slab.prepare(size, past, fields)
            if self._free_solids:
                self._free_solids.set_limits(size)
            if transport:
                transport.predict(fields)
            if mass_flux and self._live.mass_flux:
                self._live.mass_flux.check_given(motion.geometries[-1])
                mass_flux.update()
            fields, spent = self._solve_flow(fields, tolerance, self._free_solids)
            self.latest, iterations, assumed = fields, iterations.plus(spent), motion.final_values()
            motion.move(fields, clock.time, size, is_correction=True)
            of_solids = max(
                (path.mismatch() for path in motion.solids.values() if len(path.solid.free)), default=0
            )
            of_interface = Mismatch.of(self._discretisation, motion.final_values() - assumed)
            of_flux = mass_flux.mismatch if mass_flux else 0.0
            mismatches.append(Mismatch(*(max(cells, of_solids, of_flux) for cells in of_interface)))
            sizes = [mismatch.mean if target.on_average else mismatch.largest for mismatch in mismatches]
            # Where bodies merge or break, the interface jumps and iterating does not help.
            earlier = sizes[-1 - target.patience : -1]
            has_stalled = len(earlier) == target.patience and sizes[-1] > 0.8 * max(earlier)
            # The flux's relaxation shows its gain only in the third iteration.
            has_stalled &= of_flux <= allowed or count > 3
            if (sizes[-1] <= allowed or has_stalled) and count >= least_count:
                break
        if np.greater(mismatches[-1], UNCONVERGED).any():
            raise SimulationError(
                "the interface and the flow do not agree, so the run diverges; take a smaller step"
            )
        if transport:
            transport.finish(fields)
        if mass_flux:
            state = mass_flux.store(state)
        solved = self._solved(state, fields, iterations).with_numbers(
            CouplingRecord(count, sizes[-1])._asdict()
        )
        return solved.with_clock(
            prediction_error=mismatches[0].largest, error=self._error(mismatches[0], sizes[-1])
        )

    def _predict_flux(
        self, mass_flux: SlabMassFlux, state: State, fields: SlabFields, size: float, ratio: float
    ) -> None:
        """Give it, and the velocity in `fields`, values on all of the band that the slab needs."""
        mass_flux.begin(state, size, ratio)
        if self._motion.widen_band(fields, size):
            mass_flux.begin(state, size, ratio)
        self._motion.extension.extend_to_new_band(fields.with_role(Role.VELOCITY), self._live.cut)

    def _tolerance(self, has_prediction: bool) -> Tolerance:
        return Tolerance(has_prediction, has_jump=bool(self._discretisation.problem.denser))

    def _error(self, first: Mismatch, left: float) -> float:
        """The interface's part of the step's error, from its prediction and what the iterations left."""
        mispredicted = min(first.mean, SMOOTH_MISMATCH * self._motion.courant_number**2)
        has_converged = left <= (self._discretisation.method.coupling_tolerance or 0.0)
        return mispredicted if has_converged else max(mispredicted, STALL_WEIGHT * left)

    def _allowed_mismatch(self, target: CouplingTarget) -> float:
        """In cells."""
        spacing = self._live.scales.node_spacing() if target.distance < np.inf else 0.0
        return min(
            self._discretisation.method.coupling_tolerance or 0.0,
            target.distance / spacing if spacing else np.inf,
        )

    @property
    def solves_flow_alone(self) -> bool:
        return not self._coupled

    def solve_in_place(self, state: State, size: float, frees_solids: bool = False) -> State:
        """Solve a slab in which the interface, the solids, what is transported and the mass flux stay.

        Unless it `frees_solids`, these keep their speeds too.
        """
        past = self._begin(state, size, None)
        if free := self._free_solids if frees_solids else None:
            free.lift_limits()
        for geometry in self._motion.geometries:
            for name, function in geometry.transported.items():
                backend.assign(function, state[name])
            if self.mass_flux:
                backend.assign(geometry.mass_flux, state[MASS_FLUX] @ self._basis.at(1.0))
        self.slab.prepare(size, past, SlabFields.of(state), moves=False)
        return self._solved(state, *self._solve_flow(SlabFields.of(state), self._tolerance(False), free))

    def _begin(self, state: State, size: float, ratio: float | None) -> PerFluid[np.ndarray]:
        """Set what holds for all iterations. Returns the velocities that the slab starts from.

        The slab is `ratio` times as long as the last. With None nothing moves.
        """
        past, extension = SlabFields.of(state).velocities(self._basis.at(1.0)), self._motion.extension
        self.hints.reused_solvers.clear()
        with timed("Geometry"):
            for path in self._motion.solids.values():
                path.begin(state, size, ratio)
        self._motion.hold(state.clock.time)
        backend.set_constant(
            self.slab.materials.wave_share, self._live.scales.wave_share(self._live.flow.velocities)
        )
        extension.choose_blending(self._live.cut, past, self.slab.materials)
        if gas := self._discretisation.problem.gas:
            backend.set_constant(self.slab.phases[gas].oseen_blending, extension.blending)
        # It keeps its last value once no interface is left to set it.
        backend.set_constant(ambient_constant(self.slab.phases), state.numbers["ambient_pressure"])
        if journal := self._live.interface.journal:
            journal.note(SlabBegun(state, ratio, float(self.slab.materials.wave_share), extension.blending))
        return past

    def _solve_flow(
        self, predicted: SlabFields, tolerance: Tolerance, free_solids: FreeSolids | None
    ) -> tuple[SlabFields, newton.Iterations]:
        slab, coupled = self.slab, self._coupled
        equations: Equations = coupled or slab
        if free_solids:
            equations = free_solids.around(equations)
        slab.follow_tension()
        with timed("Solve"):
            values = slab.unknowns.gather(predicted | (coupled.changes() if coupled else {}))
            iterations = newton.Iterations()
            if slab.unknowns.size:  # A void may fill the domain, until fluid enters.
                with self._blaming_tension() if coupled else nullcontext():
                    values, iterations = self._newton(equations, values, predicted, tolerance)
            if free_solids:
                free_solids.settle(values)
            arrays = slab.unknowns.scatter(values)
            fields = slab.filled_in(slab.flow_in(arrays))
            if self.transport and coupled:
                coupled.take(arrays)
                self.transport.keep_coupled()
        extension, velocities = self._motion.extension, fields.with_role(Role.VELOCITY)
        extension.extend(velocities, slab.active_nodes[Role.VELOCITY])
        if slab.solids_at_start:
            slab.move_buried_nodes(velocities)
            extension.extend_into_solids(velocities, slab.buried_nodes(), slab.wall_nodes(Role.VELOCITY))
        if journal := self._live.interface.journal:
            factor = float(slab.phases[self._discretisation.problem.solvent].penalty_factor)
            ambient = float(ambient_constant(slab.phases))
            journal.note(Solved(predicted, fields, slab.length, slab.travel_time > 0, factor, ambient))
        return fields, iterations

    @contextmanager
    def _blaming_tension(self) -> Iterator[None]:
        """A solve with the surfactant may fail because that has taken σ out of its range."""
        try:
            with failing_together(self._discretisation.comm):
                yield
        except SimulationError:
            self.slab.laws.evaluate_tension()
            raise

    def _newton(
        self, equations: Equations, values: np.ndarray, fields: SlabFields, tolerance: Tolerance
    ) -> tuple[np.ndarray, newton.Iterations]:
        """If a viscosity depends on the shear rate, the weights, penalties and scales follow each iterate."""
        slab = self.slab
        if not slab.depends_on_shear:
            slab.follow_viscosities(fields, is_first=True)
            return newton.solve(equations, self.hints, values, tolerance)
        try:
            return self._find_viscosity(equations, values, fields, tolerance)
        finally:
            backend.set_constant(slab.materials.shear_flattening, 0.0)

    def _find_viscosity(
        self, equations: Equations, values: np.ndarray, fields: SlabFields, tolerance: Tolerance
    ) -> tuple[np.ndarray, newton.Iterations]:
        slab, iterations = self.slab, newton.Iterations()
        for count in range(MOST_ITERATIONS):
            # A yield surface within a cell can defeat the penalties and the linearisation, which go by cells.
            backend.set_constant(slab.materials.shear_flattening, float(count >= MOST_ITERATIONS / 4))
            is_guessed = slab.follow_viscosities(fields, is_first=not count, may_fall=count < FREE_ITERATIONS)
            self.hints.reused_solvers.clear()
            values, spent, has_converged = newton.step(equations, self.hints, values, tolerance)
            fields, iterations = (
                slab.flow_in(slab.unknowns.scatter(values)),
                iterations.plus(spent),
            )
            if has_converged and (count or not is_guessed):
                return values, iterations
        raise SimulationError(
            f"Newton's method has not found the viscosity in {MOST_ITERATIONS} iterations; "
            "the stress must grow with the shear rate, and a milder regularisation may help"
        )

    def _solved(self, state: State, fields: SlabFields, iterations: newton.Iterations) -> State:
        slab = self.slab
        numbers = {"unknowns": slab.unknowns.size, "ambient_pressure": float(ambient_constant(slab.phases))}
        for path in self._motion.solids.values():
            numbers |= path.numbers()
        for place, load in slab.final_loads(fields).items():
            numbers |= as_numbers(load_key(slab.solids_at_start[place].name), load)
        return fields.store(state).with_numbers(iterations._asdict() | numbers)
