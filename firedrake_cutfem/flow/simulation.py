"""A flow problem's solution in time: the front that scripts use."""

import warnings
from collections.abc import Iterator
from functools import partial
from time import perf_counter
from typing import Literal

import firedrake as fd
from pyadjoint import annotate_tape, stop_annotating

from ..cut.derivatives.terms import extend_firedrake
from ..cut.geometry.cuts import Cut
from ..levelset import linear
from ..solvers import newton
from ..solvers.option_files import default_preset
from ..solvers.options import SolverOptions, SolverParameters
from ..support.errors import InputError
from ..support.failures import failing_together
from ..support.heap import collect_cycles
from ..support.timing import timed
from ..support.validation import check_positive
from .adaptation.balance import imbalance
from .adaptation.move import moved
from .adaptation.remesher import Remesher
from .adjoint.readings import Measure
from .adjoint.recorder import Recorder
from .diagnostics.energy import energy_columns
from .diagnostics.measurements import Gauges, Integrals, Measurements
from .diagnostics.probes import ProbePoints
from .diagnostics.transported import transported_columns
from .discrete.discretisation import Discretisation
from .elements import with_elements_chosen
from .live import LiveState
from .phase_change.present import TRANSFERRED
from .problem.adapt import Adapt
from .problem.laws import SURFACTANT
from .problem.method import ChosenMethod, Method
from .problem.physics import FlowProblem
from .problem.transported import Field
from .state import CouplingRecord, State
from .stepping.automatic import AutomaticSteps
from .stepping.fixed_point import CouplingTarget
from .stepping.step_control import StepControl, rounded
from .stepping.stepper import Advance, Stepper
from .transport.groups import coupled_groups, solver_for

#: A step whose coupling ends above this multiple of its tolerance is worth a warning.
STALLED = 10.0


def _body(number: float, live: LiveState, state: State) -> dict[str, float]:
    return next((row for row in live.diagnostics.bodies(state) if row["body"] == number), {})


class Simulation:
    """Solves a flow problem in time, from t = 0. Every method is collective.

    `state`, `live`, `options` and the methods that docs/python.md does not list may change.

    Args:
        problem: The `FlowProblem`.
        method: A `Method`.
        solver_parameters: The name of a preset, the path of a PETSc options file, or a dict of options.
            The default is "direct" in 2D on one or two ranks, and else "fieldsplit".
        adapt: With an `Adapt`, a step may change the mesh, and with it `cut` and all functions.

    Example:
        for row in Simulation(problem).run(end=1.0):
            print(row["time"], row["centroid_y"])
    """

    def __init__(
        self,
        problem: FlowProblem,
        method: Method | None = None,
        solver_parameters: SolverParameters | None = None,
        adapt: Adapt | None = None,
    ) -> None:
        if not isinstance(adapt, Adapt | None):
            raise InputError(f"adapt must be an Adapt, such as Adapt(levels=2), not {adapt!r}")
        self.adapt = adapt or Adapt(rebalance=False)
        self._last_reading, self._has_stalled = perf_counter(), False
        self.problem, self.method = problem, with_elements_chosen(problem, method or Method())
        comm = problem.mesh.comm
        preset = default_preset(problem.mesh.geometric_dimension, comm.size)
        options = SolverOptions(solver_parameters, preset, comm)
        self.options = options
        self._stepper: Stepper | None = None
        self._recorder: Recorder | None = None
        with stop_annotating(), options.inserted(), timed("SetUp"):
            newton.check_options(comm)
            for prefix in ("levelset_", "redistance_"):
                linear.check_options(comm, prefix)
            discretisation = Discretisation(problem, self.method)
            for group in coupled_groups(discretisation):
                solver_for(group, discretisation).check_options(comm)
        self._remesher = Remesher(problem, self.adapt, options)
        with stop_annotating(), options.inserted(), timed("SetUp"):
            self._start_at_time_zero(discretisation)
        if annotate_tape():
            self._recorder = Recorder(self.live, options)
            self._recorder.record_start()

    def _start_at_time_zero(self, base: Discretisation) -> None:
        self._start_adapted(base) if self.adapt.levels else self._start(self._remesher.fixed_start(base))

    def _start(self, discretisation: Discretisation, state: State | None = None) -> None:
        self._stepper, self.live = None, LiveState(discretisation, state)
        self.state = self.live.state

    def _start_adapted(self, base: Discretisation) -> None:
        with timed("Adapt"):
            with warnings.catch_warnings():  # The final mesh will give those that apply.
                warnings.simplefilter("ignore", RuntimeWarning)
                self._start(self._remesher.rough_start(base))
            self.live, self.state = self._remesher.start(self.live, self._marked())
        collect_cycles()

    def _marked(self) -> Field:
        return self.adapt.marker(self) if self.adapt.marker else None

    @stop_annotating()
    def _adapt_mesh(self, step: float) -> None:
        """Change the mesh if it does not suit a step of about this length."""
        if not (self.adapt.levels or self.adapt.rebalance):
            return
        with failing_together(self.problem.mesh.comm), timed("Adapt"):
            self.state, discretisation = self._remesher.review(self.live, self.state, step, self._marked)
            if discretisation:
                self._stepper = None  # The new mesh needs its memory.
                self.live, self.state = moved(self.live, self.state, discretisation)
                collect_cycles()

    @stop_annotating()
    def make_stepper(self) -> Stepper:
        """Make the equations on the present mesh, once. Checking a problem does not wait for them."""
        if self._stepper is None:
            with failing_together(self.problem.mesh.comm), timed("SetUp"):
                self._stepper = Stepper(self.live)
        return self._stepper

    @stop_annotating()
    def store_edits(self) -> State:
        """Bring `state` up to date with what a script has written into the functions, and return it."""
        self.live.discretisation.follow_inputs()
        self.state = self.live.store_edits(self.state)
        return self.state

    @stop_annotating()
    def load(self, state: State, anew: bool = False) -> None:
        """Go on from `state`, which may be on another mesh. `anew` keeps nothing of the initial shape."""
        self._leave_tape()
        with self.options.inserted(), timed("SetUp"):
            if state.discretisation is self.live.discretisation and not anew:
                self.state = self.live.adopt(state)
            else:
                state.discretisation.method = self.method
                self._start(state.discretisation, state)

    @property
    def time(self) -> float:
        """The present time."""
        return self.state.clock.time

    @property
    def cut(self) -> Cut:
        """The present geometry, on the velocity's mesh. The inner fluid is its positive side."""
        extend_firedrake()  # The script may write forms of its own on it.
        return self.live.cut

    @property
    def velocity(self) -> tuple[fd.Function, ...]:
        """The outer and the inner fluid's velocity. Each is meaningful on its own side of `cut`."""
        return self.live.flow.pair("velocity")

    @property
    def pressure(self) -> tuple[fd.Function, ...]:
        """The outer and the inner fluid's pressure. In a closed domain, p/μ integrates to zero."""
        return self.live.flow.pair("pressure")

    @property
    def scalars(self) -> dict[str, tuple[fd.Function, ...]]:
        """Each scalar in the outer and in the inner fluid, by its name."""
        return {name: self.live.flow.pair(name) for name in self.problem.scalars}

    @property
    def surfactant(self) -> fd.Function | None:
        """The surfactant, which is meaningful on `cut.interface`; None if the problem has none."""
        return self.live.flow.function(SURFACTANT) if self.problem.surfactant else None

    def _row(self, measure: Measure) -> dict[str, float]:
        """The present row of a table."""
        state = self.store_edits()
        with stop_annotating(), timed("Diagnostics"):
            row = measure(self.live, state)
        return {"time": self.time} | self._taped(row, measure)

    def _taped(self, row: dict[str, float], measure: Measure) -> dict[str, float]:
        """While the adjoint's tape records, a functional may hold the row's numbers."""
        return self._recorder.readings(row, measure) if annotate_tape() and self._recorder else row

    def diagnostics(self) -> dict[str, float]:
        """Return the present row of diagnostics.csv, as in `simulation.diagnostics()["volume"]`."""
        row = self._row(lambda live, state: live.diagnostics.inner_fluid(state))
        state, live, comm = self.state, self.live, self.problem.mesh.comm
        row |= {name: state.numbers[name] for name in newton.Iterations._fields}
        elapsed, self._last_reading = perf_counter() - self._last_reading, perf_counter()
        self.state = state.with_clock(wall_time=state.clock.wall_time + comm.bcast(elapsed))
        row |= {"wall_time": self.state.clock.wall_time, "step": float(state.clock.last_step)}
        row |= {name: state.numbers[name] for name in ("unknowns", "bodies")}
        copies = live.diagnostics.symmetry.copies
        row["volume_correction"] = float(copies * state.numbers["volume_correction"])
        if self.adapt.levels:
            row["cells"] = comm.allreduce(len(live.discretisation.adapted.splits))
            row |= {"mesh_changes": state.numbers.get("mesh_changes", 0), "imbalance": imbalance(live)}
        with stop_annotating():
            row |= transported_columns(state, live.flow, live.transported, copies)
        row |= {name: state.numbers[name] for name in CouplingRecord._fields}
        row |= self._taped(energy_columns(state, copies), lambda _, state: energy_columns(state, copies))
        if self.problem.phase_change:
            row[TRANSFERRED] = float(copies * state.numbers[TRANSFERRED])
        return row

    def probes(self, points: ProbePoints) -> dict[str, float]:
        """Return the present row of probes.csv for `points`, which are positions by their names.

        Example:
            simulation.probes({"gauge": (0.4, 0.02)})["gauge_pressure"]
        """
        return self._row(lambda live, _: live.diagnostics.probes(points))

    def measurements(
        self, gauges: Gauges | None = None, integrals: Integrals | None = None
    ) -> dict[str, float]:
        """Return the present row of measurements.csv.

        Args:
            gauges: By their names, pairs of points: from and to.
            integrals: By their names, pairs of "inner", "outer", "interface" or a boundary, and a field, or
                a law in `velocity_x`…, `pressure`, `shear_rate`, scalars and `surfactant`.

        Example:
            simulation.measurements(integrals={"momentum": ("inner", lambda x, t, velocity_y: velocity_y)})
        """
        wanted = Measurements.checked(gauges, integrals, self.problem.mesh.geometric_dimension)
        return self._row(lambda live, _: live.diagnostics.measurements(wanted))

    def lineage(self) -> list[dict[str, float]]:
        """Return all rows of lineage.csv so far, as in `[row["child"] for row in simulation.lineage()]`."""
        return [descent._asdict() for descent in self.store_edits().lineage]

    def boundaries(self) -> dict[str, float]:
        """Return the present row of boundaries.csv, as in `simulation.boundaries()["ymin_force_y"]`."""
        return self._row(lambda live, state: live.diagnostics.boundaries(state))

    def solids(self) -> dict[str, float]:
        """Return the present row of solids.csv, as in `simulation.solids().get("post_force_x")`."""
        return self._row(lambda live, state: live.diagnostics.solids(state))

    def bodies(self) -> list[dict[str, float]]:
        """Return the present rows of bodies.csv, as in `[body["volume"] for body in simulation.bodies()]`."""
        with stop_annotating(), timed("Diagnostics"):
            rows = self.live.diagnostics.bodies(self.store_edits())
        return [{"time": self.time} | self._taped(row, partial(_body, row["body"])) for row in rows]

    def step(self, size: float) -> None:
        """Advance by one slab of the length `size`, as in `simulation.step(0.01)`.

        After a `SimulationError` the simulation is as it was before.
        """
        size = check_positive("the step", size)
        end = rounded(self.time + size)
        self._advance(lambda stepper, state: stepper.advance(state, end, size, CouplingTarget()), size)

    def solve_stationary(self) -> None:
        """Solve for Stokes flow on the present geometry, which stays where it is.

        Example:
            simulation.solve_stationary()
            print(simulation.diagnostics()["pressure_jump"])
        """
        if self.problem.inertia:
            raise InputError("the stationary problem is Stokes flow: set inertia to false")
        if self.live.transported:
            warnings.warn(
                "a stationary solve keeps scalars and surfactant as they are; only steps in time move them",
                RuntimeWarning,
                stacklevel=2,
            )
        self._advance(Stepper.solve_stationary)

    def run(
        self,
        end: float,
        step: float | Literal["auto"] = "auto",
        *,
        output_every: float | None = None,
        steady_tolerance: float | None = None,
        tolerance: float | None = None,
        min_step: float | None = None,
        max_step: float | None = None,
    ) -> Iterator[dict[str, float]]:
        """Step to the time `end`.

        Args:
            end: The time to reach.
            step: The size of each step, or "auto".
            output_every: Automatic steps land on its multiples.
            steady_tolerance: Stop once neither the interface's normal speed nor the velocity's change over
                a step exceeds this.
            tolerance: The error that an automatic step may have.
            min_step: The run fails if it needs a shorter automatic step.
            max_step: The longest automatic step.

        Returns:
            An iterator that takes one step at a time, and yields its `diagnostics`.

        Example:
            rows = list(simulation.run(1.0, step=0.05))
        """
        control = StepControl(
            end, step, output_every, steady_tolerance, AutomaticSteps(tolerance, min_step, max_step)
        )
        self.check_until(control.end)
        return self._rows(control)

    @stop_annotating()
    def check_until(self, end: float) -> None:
        """Refuse boundary velocities that will not balance. This is no public name."""
        self.live.discretisation.follow_inputs()
        self.live.throughflow.check_until(end)

    def _rows(self, control: StepControl) -> Iterator[dict[str, float]]:
        is_steady = False
        while not (is_steady or control.has_ended(self.state)):
            before = self._advance(control.next_state, control.expected_step(self.state))
            is_steady = control.is_steady(self.live, before, self.state)
            del before  # It would keep its mesh alive.
            yield self.diagnostics()

    def inherit_volume_setting(self, conserve_volume: bool) -> None:
        """Take a checkpoint's setting over. This is no public name. A script's functions stay valid."""
        if conserve_volume != self.method.conserve_volume:
            self.method = self.method.model_copy(update={"conserve_volume": conserve_volume})
            self.live.discretisation.method = self.method

    @stop_annotating()
    def inherit_elements(self, elements: str) -> None:
        """Start again with a checkpoint's elements, if the user has named none. This is no public name."""
        if isinstance(self.method, ChosenMethod) and elements != self.method.elements:
            self.method = ChosenMethod.of(self.method, elements)
            warnings.warn(
                f"the run goes on with its checkpoint's elements, {elements}, and so has new functions",
                RuntimeWarning,
                stacklevel=2,
            )
            with self.options.inserted(), timed("SetUp"):
                self._start_at_time_zero(Discretisation(self.problem, self.method))

    def _leave_tape(self) -> None:
        if self._recorder:
            self._recorder.leave_tape()

    def _advance(self, advance: Advance, expected_step: float | None = None) -> State:
        """Take a step, on the adjoint's tape if that is recording. Returns the state that it started from."""
        self.store_edits()
        if not (is_taped := annotate_tape()):
            self._leave_tape()
        elif not (self._recorder and self._recorder.live is self.live):
            self._recorder = Recorder(self.live, self.options)
        recorder = self._recorder if is_taped else None
        with self.options.inserted():
            if expected_step is not None:
                self._adapt_mesh(expected_step)
            before = self.state
            if recorder:
                self.state = recorder.take_step(self.live, before, advance, self.make_stepper)
            else:
                self.state = advance(self.make_stepper(), before)
            stepper = recorder.stepper(self.make_stepper) if recorder else self.make_stepper()
            #: For `repeat`.
            self.last_step = stepper.again, expected_step
        self._warn_after_step()
        return before

    def repeat(self, step: tuple[Advance, float | None]) -> None:
        """Take the `last_step` of a simulation of a like problem. This is no public name."""
        self._advance(*step)

    def _warn_after_step(self) -> None:
        mismatch, tolerance = self.state.numbers["coupling_mismatch"], self.method.coupling_tolerance or 0.0
        if mismatch > STALLED * tolerance and not self._has_stalled:
            self._has_stalled = True
            warnings.warn(
                f"in the step to t = {self.time:.6g} the coupling stalled with the interface {mismatch:.2g} "
                f"cells from where the flow assumed it, for a tolerance of {tolerance:g}; unless bodies "
                "merge or break, take smaller steps. The column coupling_mismatch shows any later stalls",
                RuntimeWarning,
                stacklevel=4,
            )
        for name in self.options.take_unused():
            warnings.warn(
                f"no solver used the PETSc option -{name}; is it misspelt?", RuntimeWarning, stacklevel=4
            )
