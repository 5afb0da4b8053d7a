"""A flow problem's solution in time: the front that scripts use."""

import warnings
from collections.abc import Iterator
from time import perf_counter
from typing import Literal

import firedrake as fd

from .. import backend
from ..cut.geometry.cuts import Cut
from ..levelset import linear
from ..solvers import newton
from ..solvers.option_files import default_preset
from ..solvers.options import SolverOptions, SolverParameters
from ..support.errors import InputError
from ..support.failures import failing_together
from ..support.heap import collect_cycles
from ..support.timing import phase
from ..support.validation import check_positive
from .adaptation.balance import imbalance
from .adaptation.remesher import Remesher
from .diagnostics.probes import ProbePoints
from .diagnostics.transported import carried_columns
from .discrete.discretisation import Discretisation
from .problem.adapt import Adapt
from .problem.laws import SURFACTANT
from .problem.method import Method
from .problem.physics import FlowProblem
from .problem.transported import Field, part_name
from .state import State
from .stepping.automatic import AutomaticSteps
from .stepping.fixed_point import CouplingRecord
from .stepping.step_control import StepControl, rounded
from .stepping.stepper import Stepper
from .transport.parts import coupled_groups, solver_for

#: A step whose coupling ends above this multiple of its tolerance is worth a warning.
STALLED = 10.0


class Simulation:
    """Solves `problem` from t = 0.

    `solver_parameters` is the name of a preset, the path of a PETSc options file, or a dict of options.
    The default is "direct" in 2D and "fieldsplit" in 3D. With `adapt`, a step may start by changing the mesh,
    and with it `cut`, `velocity` and the other functions. Every method is collective.
    `state` and `stepper` are for the package's own use, and may change.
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
        self.problem, self.method = problem, method or Method()
        comm, preset = problem.mesh.comm, default_preset(problem.mesh.geometric_dimension)
        options = SolverOptions(solver_parameters, preset, comm)
        with options.inserted(), phase("SetUp"):
            newton.check_options(comm)
            for prefix in ("levelset_", "redistance_"):
                linear.check_options(comm, prefix)
            space = Discretisation(problem, self.method)
            for group in coupled_groups(problem):
                solver_for(group, space).check_options(comm)
        self._remesher = Remesher(problem, self.adapt, options)
        if self.adapt.levels:
            self._start_adapted(space, options)
        else:
            self.stepper = Stepper(space, options)
            self._state = self.stepper.first_state

    def _start_adapted(self, base: Discretisation, options: SolverOptions) -> None:
        with options.inserted(), phase("Adapt"):
            with warnings.catch_warnings():  # The final mesh will give those that are due.
                warnings.simplefilter("ignore", RuntimeWarning)
                self.stepper = Stepper(self._remesher.rough_start(base), options)
            self._state = self.stepper.first_state
            self.stepper, self._state = self._remesher.start(self.stepper, self._marked())
        collect_cycles()

    def _marked(self) -> Field:
        return self.adapt.marker(self) if self.adapt.marker else None

    def _ready_for(self, step: float) -> State:
        """The present state, on a mesh that suits a step of about this length."""
        state, mesh = self.state, self.stepper.space.mesh.ufl_id()
        if self.adapt.levels or self.adapt.rebalance:
            with failing_together(state.space.comm), self.stepper.options.inserted(), phase("Adapt"):
                self.stepper, self._state = self._remesher.before_step(
                    self.stepper, state, step, self._marked
                )
                del state
                if self.stepper.space.mesh.ufl_id() != mesh:
                    collect_cycles()
        return self._state

    @property
    def state(self) -> State:
        """Assigning a state on other spaces builds a new stepper."""
        self._state = self.stepper.with_edits(self._state)
        return self._state

    @state.setter
    def state(self, state: State) -> None:
        if state.space is self.stepper.space:
            self._state = self.stepper.adopt(state)
        else:
            state.space.method = self.method
            self.stepper = Stepper(state.space, self.stepper.options, state)
            self._state = self.stepper.first_state

    @property
    def time(self) -> float:
        return self._state.clock.time

    @property
    def cut(self) -> Cut:
        """The present geometry, on the velocity's mesh. The inner fluid is its positive side."""
        return self.stepper.flow.cut

    @property
    def velocity(self) -> tuple[fd.Function, ...]:
        """The outer and the inner fluid's velocity. Each is meaningful on its own side of `cut`."""
        return self.stepper.flow.velocity

    @property
    def pressure(self) -> tuple[fd.Function, ...]:
        """The outer and the inner fluid's pressure. In a closed domain, p/μ integrates to zero."""
        return self.stepper.flow.pressure

    @property
    def scalars(self) -> dict[str, tuple[fd.Function, ...]]:
        """Each scalar in the outer and in the inner fluid, by its name."""
        functions = self.stepper.flow.carried
        return {name: tuple(functions[part_name(name, k)] for k in range(2)) for name in self.problem.scalars}

    @property
    def surfactant(self) -> fd.Function | None:
        """Meaningful on `cut.interface`."""
        return self.stepper.flow.carried.get(SURFACTANT)

    def diagnostics(self) -> dict[str, float]:
        """The present row of diagnostics.csv."""
        state = self.state
        with phase("Diagnostics"):
            row = {"time": self.time} | self.stepper.instruments.diagnostics(state)
            row |= {name: state.numbers[name] for name in newton.Iterations._fields}
        elapsed, self._last_reading = perf_counter() - self._last_reading, perf_counter()
        self._state = state.with_clock(wall_time=state.clock.wall_time + state.space.comm.bcast(elapsed))
        row |= {"wall_time": self._state.clock.wall_time, "step": float(state.clock.last_step)}
        row |= {name: state.numbers[name] for name in ("unknowns", "bodies")}
        copies = self.stepper.instruments.mirrors.copies
        row["volume_correction"] = float(copies * state.numbers["volume_correction"])
        if self.adapt.levels:
            row["cells"] = state.space.comm.allreduce(len(state.space.adapted.splits))
            row |= {
                "mesh_changes": state.numbers.get("mesh_changes", 0),
                "imbalance": imbalance(self.stepper),
            }
        row |= carried_columns(state, self.stepper.flow, self.stepper.carried, copies)
        return row | {name: state.numbers[name] for name in CouplingRecord._fields}

    def probes(self, points: ProbePoints) -> dict[str, float]:
        """The present row of probes.csv, for points by their names."""
        self.stepper.show(self.state)
        with phase("Diagnostics"):
            return {"time": self.time} | self.stepper.instruments.probes(points)

    def boundaries(self) -> dict[str, float]:
        """The present row of boundaries.csv."""
        with phase("Diagnostics"):
            return {"time": self.time} | self.stepper.instruments.boundaries(self.state)

    def bodies(self) -> list[dict[str, float]]:
        """The present rows of bodies.csv."""
        with phase("Diagnostics"):
            return [{"time": self.time} | row for row in self.stepper.instruments.bodies(self.state)]

    def step(self, size: float) -> None:
        """Advance by one slab. After a `SimulationError` the simulation is as it was before."""
        size = check_positive("the step", size)
        state = self._ready_for(size)
        self._move_to(self.stepper.advance(state, rounded(self.time + size), size))

    def solve_stationary(self) -> None:
        """Solve the Stokes interface problem on the present geometry, which stays where it is."""
        if self.problem.inertia:
            raise InputError("the stationary problem is Stokes flow: set inertia to false")
        if self.stepper.carried:
            warnings.warn(
                "a stationary solve keeps scalars and surfactant as they are; only steps in time move them",
                RuntimeWarning,
                stacklevel=2,
            )
        self._move_to(self.stepper.solve_stationary(self.state))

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
        """Step to the time `end`, and yield the diagnostics after each step.

        Automatic steps keep their error below `tolerance` and their size below `max_step`, fail if they
        need less than `min_step`, and land on the multiples of `output_every`. The run ends early once
        neither the interface's normal speed nor the velocity's change over a step exceeds `steady_tolerance`.
        """
        control = StepControl(
            end, step, output_every, steady_tolerance, AutomaticSteps(tolerance, min_step, max_step)
        )
        self.stepper.throughflow.check_until(control.end)
        return self._rows(control)

    def _rows(self, control: StepControl) -> Iterator[dict[str, float]]:
        is_steady = False
        while not (is_steady or control.has_ended(self._state)):
            before = self._ready_for(control.expected_step(self._state))
            self._move_to(control.next_state(self.stepper, before))
            is_steady = control.is_steady(self.stepper, before, self._state)
            del before  # It would keep its mesh alive.
            yield self.diagnostics()

    def inherit_volume_setting(self, conserve_volume: bool) -> None:
        """For restarts, and no public name. The functions that a script holds stay valid."""
        if conserve_volume != self.method.conserve_volume:
            self.method = self.method.model_copy(update={"conserve_volume": conserve_volume})
            self.stepper.space.method = self.method

    def _move_to(self, state: State) -> None:
        self._state, flow = state, self.stepper.flow
        backend.note_untaped_change([*flow.functions.values(), *flow.carried.values()])
        mismatch, tolerance = state.numbers["coupling_mismatch"], self.method.coupling_tolerance or 0.0
        if mismatch > STALLED * tolerance and not self._has_stalled:
            self._has_stalled = True
            warnings.warn(
                f"in the step to t = {self.time:.6g} the coupling stalled with the interface {mismatch:.2g} "
                f"cells from where the flow assumed it, for a tolerance of {tolerance:g}; unless bodies "
                "merge or break, take smaller steps. The column coupling_mismatch shows any later stalls",
                RuntimeWarning,
                stacklevel=3,
            )
        for name in self.stepper.options.take_unused():
            warnings.warn(
                f"no solver used the PETSc option -{name}; is it misspelt?", RuntimeWarning, stacklevel=3
            )
