"""The iteration between the interface and the flow within one slab."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import numpy as np

from ... import backend
from ...solvers import newton
from ...solvers.system import Equations
from ...solvers.tolerance import Tolerance
from ...support.errors import SimulationError
from ...support.failures import failing_together
from ...support.timing import phase
from ..discrete.boundaries import BoundaryLayout
from ..discrete.discretisation import Discretisation
from ..discrete.patches import Patch
from ..discrete.time_basis import TimeBasis
from ..fields import FLOW_PARTS, SlabFields
from ..interface.motion import MovingInterface
from ..state import State
from ..transport.parts import homes_in_flow
from ..transport.present import PresentCarried
from ..transport.slab import CarriedSlab
from .accuracy import Mismatch
from .hints import SolverHints
from .slab import Slab

# After the last coupling iteration, an interface that still moves this many cells has not converged.
UNCONVERGED = Mismatch(mean=0.25, largest=2.0)
# Further beyond the last slab than this many of its lengths, its polynomial says nothing.
LONGEST_EXTRAPOLATION = 4.0
# Of Newton's method, for a viscosity that depends on the shear rate. Where cells are about to yield,
# whole steps can go round in a cycle, so the later ones are halved.
MOST_ITERATIONS, WHOLE_STEPS = 80, 15


class CouplingRecord(NamedTuple):
    """How a step's iteration went. A state holds these numbers, and diagnostics.csv has them as columns."""

    coupling_iterations: int = 0
    #: In cells, the last iteration's mismatch in the norm that was compared with the tolerance.
    coupling_mismatch: float = 0.0


class Coupling:
    """Both methods start from a state that `interface` shows, and give it with the slab's flow.

    Without `present`, the scalars and the surfactant stay as they are, as `solve_stationary` needs.
    """

    def __init__(
        self,
        space: Discretisation,
        layout: BoundaryLayout,
        basis: TimeBasis,
        interface: MovingInterface,
        present: PresentCarried | None,
        open_patches: Sequence[Patch],
    ) -> None:
        self._space, self._basis, self._interface = space, basis, interface
        for geometry in interface.geometries[1:]:
            geometry.use_curvature(interface.sizes.length)
        self.slab = Slab(
            space,
            layout,
            basis,
            interface.geometries,
            interface.sizes,
            homes_in_flow(space.problem) if present else (),
        )
        #: The flow of the last slab that was tried, as far as it got.
        self.latest: SlabFields | None = None
        self.carried = CarriedSlab(space, basis, self.slab, present, open_patches) if present else None
        coupled = self.carried and self.carried.coupled
        self.hints = SolverHints(
            space, basis, self.slab, interface.sizes, coupled.scales if coupled else list
        )

    def solve(self, state: State, size: float, on_average: bool, slack: float) -> State:
        """Leaves the interface moved through the slab, for the caller to accept.

        `on_average` is whether the interface and the flow need not agree everywhere, and `slack` is a bound
        on the coupling tolerance.
        """
        interface, clock, method = self._interface, state.clock, self._space.method
        ratio = min(size / (clock.last_step or size), LONGEST_EXTRAPOLATION)
        fields, past = SlabFields.of(state).transformed(self._basis.extrapolation(ratio)), self._past(state)
        iterations, mismatches = newton.Iterations(), []
        tolerance = Tolerance(has_prediction=clock.steps > 0)
        self.latest = fields
        if self.carried:
            self.carried.begin(state, size)
        # In the first step, what the flow feels has not been carried by any velocity yet.
        least_passes = 2 if self.carried and self.carried.lags and not clock.steps else 1
        self._begin(state)
        interface.move(fields, clock.time, size, is_correction=False)
        for passes in range(1, method.coupling_iterations + 1):
            interface.recut()
            self.slab.prepare(size, past, fields)
            if self.carried:
                self.carried.predict(fields)
            fields, spent = self._solve_flow(fields, tolerance)
            self.latest, iterations, predicted = fields, iterations.plus(spent), interface.final_values()
            interface.move(fields, clock.time, size, is_correction=True)
            mismatches.append(Mismatch.of(self._space, interface.final_values() - predicted))
            # Where bodies merge or break, the interface jumps and iterating does not help.
            sizes = [each.mean if on_average else each.largest for each in mismatches]
            has_stalled = len(sizes) > 1 and sizes[-1] > 0.8 * sizes[-2]
            is_done = sizes[-1] <= min(method.coupling_tolerance or 0.0, slack) or has_stalled
            if is_done and passes >= least_passes:
                break
        if np.greater(mismatches[-1], UNCONVERGED).any():
            raise SimulationError(
                "the interface and the flow do not agree, so the run diverges; take a smaller step"
            )
        if self.carried:
            self.carried.finish(fields)
        solved = self._solved(state, fields, iterations).with_numbers(
            CouplingRecord(passes, sizes[-1])._asdict()
        )
        return solved.with_clock(prediction_error=mismatches[0].largest, error=mismatches[0].mean)

    def solve_stationary(self, state: State) -> State:
        self._begin(state)
        for geometry in self._interface.geometries:
            for name, function in geometry.carried.items():
                backend.assign(function, state[name])
        self.slab.prepare(1.0, self._past(state), SlabFields.of(state), moves=False)
        return self._solved(state, *self._solve_flow(SlabFields.of(state), Tolerance()))

    def _begin(self, state: State) -> None:
        self.hints.kept_parts.clear()
        self._interface.hold(state.clock.time)
        light = self._interface.light_fluid
        light.judge(self._interface.current.cut, self._past(state), self.slab.materials.typical_viscosities)
        if (index := self._space.problem.light_fluid) is not None:
            backend.set_constant(self.slab.phases[index].lag, light.distrust)
        # It keeps its last value once no interface is left to set it.
        backend.set_constant(self.slab.phases[1].ambient_pressure, state.numbers["ambient_pressure"])

    def _past(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        return SlabFields.of(state).velocities(self._basis.at(1.0))

    def _solve_flow(
        self, predicted: SlabFields, tolerance: Tolerance
    ) -> tuple[SlabFields, newton.Iterations]:
        slab, coupled = self.slab, self.carried and self.carried.coupled
        slab.follow_tension()
        with phase("Solve"):
            values = slab.unknowns.pack([*predicted, *(coupled.changes() if coupled else ())])
            with self._blaming_tension() if coupled else nullcontext():
                values, iterations = self._newton(coupled or slab, values, predicted, tolerance)
            fields = SlabFields.extended(slab.unknowns, values, self._space.problem.is_closed)
            if self.carried and coupled:
                coupled.take(slab.unknowns.unpack(values))
                self.carried.keep_coupled()
        self._interface.light_fluid.continue_liquid(fields, slab.unknowns)
        return fields, iterations

    @contextmanager
    def _blaming_tension(self) -> Iterator[None]:
        """A solve with the surfactant may fail because that has taken σ out of its range."""
        try:
            with failing_together(self._space.comm):
                yield
        except SimulationError:
            self.slab.gauges.read_tension()
            raise

    def _newton(
        self, equations: Equations, values: np.ndarray, fields: SlabFields, tolerance: Tolerance
    ) -> tuple[np.ndarray, newton.Iterations]:
        """If a viscosity depends on the shear rate, the weights, penalties and scales follow each iterate."""
        slab, iterations = self.slab, newton.Iterations()
        if not slab.depends_on_shear:
            slab.follow_viscosities(fields, is_first=True)
            return newton.solve(equations, self.hints, values, tolerance)
        for count in range(MOST_ITERATIONS):
            is_guessed = slab.follow_viscosities(fields, is_first=not count)
            self.hints.kept_parts.clear()
            last = values
            values, spent, has_converged = newton.step(equations, self.hints, last, tolerance)
            if count >= WHOLE_STEPS and not has_converged:
                values = (last + values) / 2
            fields, iterations = (
                SlabFields(*slab.unknowns.unpack(values)[:FLOW_PARTS]),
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
        numbers = {"unknowns": slab.unknowns.size, "ambient_pressure": float(slab.phases[1].ambient_pressure)}
        return fields.recorded_in(state).with_numbers(iterations._asdict() | numbers)
