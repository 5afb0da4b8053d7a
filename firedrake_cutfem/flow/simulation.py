"""A flow problem's solution in time."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from math import floor, inf
from numbers import Real
from time import perf_counter
from typing import Literal

import firedrake as fd
import numpy as np

from .. import backend
from ..cut.assembly import ActiveForm
from ..cut.geometry import Cut
from ..cut.meshes import global_max
from ..errors import InputError, OptionError, SimulationError
from ..failures import failing_together
from ..heap import return_free_pages
from ..levelset import linear
from ..solvers import newton
from ..solvers.option_files import default_preset
from ..solvers.options import SolverOptions, SolverParameters
from ..timing import phase
from .discrete.boundaries import BoundaryLayout
from .discrete.discretisation import Discretisation
from .discrete.geometry import Geometry
from .discrete.throughflow import Throughflow
from .discrete.time_basis import TimeBasis
from .measurements.diagnostics import Diagnostics
from .problem.method import Method
from .problem.physics import FlowProblem, Outflow
from .stepping.fields import SlabFields
from .stepping.interface import MovingInterface
from .stepping.scales import InterfaceScales
from .stepping.slab import Slab
from .stepping.step_size import automatic_step, even_step

FLUIDS = ("outer", "inner")
MAX_RETRIES = 8
# After the last coupling iteration, an interface that still moves this many cells has not converged.
LARGEST_MISMATCH = 0.5
# Automatic steps aim at a prediction that is wrong by at most this many cells.
LARGEST_AIM = 0.005


@dataclass
class Clock:
    """Where a run is in time, and what the next step's prediction and size depend on."""

    time: float = 0.0
    steps: int = 0
    last_step: float = 0.0
    #: The automatic step before it was shortened to land on an output time.
    proposed_step: float = 0.0
    prediction_error: float = 0.0
    wall_time: float = 0.0


class Simulation:
    """Solves `problem` from t = 0.

    `solver_parameters` is the name of a preset, the path of a PETSc options file, or a dict of options.
    The default is "direct" in 2D and "fieldsplit" in 3D. Every method is collective.
    """

    def __init__(
        self,
        problem: FlowProblem,
        method: Method | None = None,
        solver_parameters: SolverParameters | None = None,
    ) -> None:
        self._last_reading = perf_counter()
        self.problem, self.method = problem, method or Method()
        self._coupling_tolerance = self.method.coupling_tolerance or 0.0
        comm, preset = problem.mesh.comm, default_preset(problem.mesh.geometric_dimension)
        self._options = SolverOptions(solver_parameters, preset, comm)
        with self._options.inserted(), phase("SetUp"):
            newton.check_options(comm)
            for prefix in ("levelset_", "redistance_"):
                linear.check_options(comm, prefix)
            self._space = space = Discretisation(problem, self.method)
            self._layout = BoundaryLayout(space)
            self._throughflow = Throughflow(space, self._layout)
            self._throughflow.check([0.0])
            self._basis = TimeBasis(self.method.time_degree, self.method.time_quadrature)
            self._interface = MovingInterface(
                space, self._layout, self._basis, self._throughflow.open_markers()
            )
            self._scales = InterfaceScales(space, self._interface.current)
            self._use_curvature(self._interface.geometries[:1])
            self._velocity = tuple(fd.Function(space.velocity_space, name=f"{n}_velocity") for n in FLUIDS)
            self._pressure = tuple(fd.Function(space.pressure_space, name=f"{n}_pressure") for n in FLUIDS)
            self._diagnostics = Diagnostics(
                space, self._layout, self._interface.current, self._velocity, self._pressure
            )
            self._pressure_moments = [] if problem.markers(Outflow) else self._make_pressure_moments()
            self._clock, self._iterations = Clock(), newton.Iterations()
            self._set_fields(self._initial_fields())

    def _use_curvature(self, geometries: list[Geometry]) -> None:
        if self.problem.has_surface_tension and self.problem.curvature is None:
            for geometry in geometries:
                geometry.use_curvature(self._interface.sizes.length)

    @cached_property
    def _slab(self) -> Slab:
        """Made at the first step, so that checking a problem does not wait for its forms to compile."""
        interface = self._interface
        with phase("SetUp"):
            self._use_curvature(interface.geometries[1:])
            return Slab(self._space, self._layout, self._basis, interface.geometries, interface.sizes)

    def _initial_fields(self) -> SlabFields:
        """The initial velocity, and a pressure that is constant in each fluid, with Laplace's jump."""
        space, given = self._space, self.problem.initial_velocity
        velocity = np.zeros_like(backend.read(self._velocity[0]))
        if given is not None:
            velocity = space.interpolate(
                "the initial velocity",
                space.field("initial_velocity", given, 0.0, True),
                space.velocity_space,
            )
        ones = np.ones((len(backend.read(self._pressure[0])), 1))
        values = (velocity, velocity, 0 * ones, self._scales.laplace_pressure() * ones)
        return SlabFields(*(each[..., None] * self._basis.constant for each in values))

    def _set_fields(self, fields: SlabFields) -> None:
        self._fields = fields
        backend.assign_each([*self._velocity, *self._pressure], fields.transformed(self._basis.at(1.0)))
        if self._pressure_moments:
            weight, moment = (form.assemble() for form in self._pressure_moments)
            for function in self._pressure:
                backend.assign(function, backend.read(function) - moment / weight)

    def _make_pressure_moments(self) -> list[ActiveForm]:
        """The integrals of 1/μ and p/μ."""
        ring, degree = self._space.ring, self._space.volume_degree
        sides = (self.cut.negative, self.cut.positive)
        return [
            ActiveForm(
                sum(
                    p**k / fd.Constant(fluid.viscosity) * ring * side.dx(degree=degree)
                    for p, fluid, side in zip(self._pressure, self.problem.fluids, sides, strict=True)
                )
            )
            for k in range(2)
        ]

    @property
    def time(self) -> float:
        return self._clock.time

    @property
    def cut(self) -> Cut:
        """The present geometry, on the velocity's mesh. The inner fluid is its positive side."""
        return self._interface.current.cut

    @property
    def velocity(self) -> tuple[fd.Function, ...]:
        """The outer and the inner fluid's velocity. Each is meaningful on its own side of `cut`."""
        return self._velocity

    @property
    def pressure(self) -> tuple[fd.Function, ...]:
        """The outer and the inner fluid's pressure. In a closed domain, p/μ integrates to zero."""
        return self._pressure

    def diagnostics(self) -> dict[str, float]:
        """The present row of diagnostics.csv."""
        with phase("Diagnostics"):
            row = {"time": self.time} | self._diagnostics() | self._iterations._asdict()
        now = self._space.comm.bcast(perf_counter())
        self._clock.wall_time += now - self._space.comm.bcast(self._last_reading)
        self._last_reading = now
        return row | {"wall_time": self._clock.wall_time}

    def step(self, size: float) -> None:
        """Advance by one slab. After a `SimulationError` the simulation is as it was before."""
        if not (isinstance(size, Real) and 0 < size < inf):
            raise InputError(f"the step must be a positive number, not {size!r}")
        # Rounding keeps times such as 0.3 from showing the errors of their sum.
        self._advance(float(f"{self.time + size:.15g}"), size)

    def _advance(self, end: float, size: float) -> None:
        clock = self._clock
        with failing_together(self._space.comm), self._options.inserted():
            _ = self._slab  # Errors in the problem's fields are not the step's.
            try:
                self._throughflow.check([end])
                fields, error = self._solve_coupled(size)
            except (SimulationError, InputError) as cause:
                backend.set_constant(self._interface.current.time, clock.time)
                if isinstance(cause, OptionError):
                    raise
                raise SimulationError(
                    f"the step from t = {clock.time:.6g} to {end:.6g} failed: {cause}"
                ) from None
            self._interface.accept(end)
        self._report_unused_options()
        self._set_fields(fields)
        return_free_pages(self._space.comm.size)
        clock.time, clock.steps, clock.last_step, clock.prediction_error = end, clock.steps + 1, size, error

    def _solve_coupled(self, size: float) -> tuple[SlabFields, float]:
        """Alternate between the interface and the flow. Returns the flow and the first prediction's error."""
        interface, clock = self._interface, self._clock
        # Far beyond the last slab its polynomial says nothing.
        fields = self._fields.transformed(
            self._basis.extrapolation(min(size / (clock.last_step or size), 4.0))
        )
        self._iterations, mismatches = newton.Iterations(), []
        interface.hold(clock.time)
        interface.move(fields, clock.time, size)
        for _ in range(self.method.coupling_iterations):
            interface.recut()
            fields = self._solve_slab(size, fields, moves=True)
            predicted = interface.final_values()
            interface.move(fields, clock.time, size)
            mismatches.append(global_max(abs(interface.final_values() - predicted), self._space.comm))
            # Where bodies merge or break, the interface jumps and iterating does not help.
            has_stalled = len(mismatches) > 1 and mismatches[-1] > 0.8 * mismatches[-2]
            if mismatches[-1] <= self._coupling_tolerance or has_stalled:
                break
        if mismatches[-1] > LARGEST_MISMATCH:
            raise SimulationError(
                "the interface and the flow do not agree, so the run diverges; take a smaller step"
            )
        return fields, mismatches[0]

    def _solve_slab(self, size: float, predicted: SlabFields, moves: bool) -> SlabFields:
        slab = self._slab
        slab.prepare(size, [backend.read(each) for each in self._velocity], predicted, moves)
        with phase("Solve"):
            values, iterations = newton.solve(slab, slab.unknowns.pack(predicted))
            self._iterations = self._iterations.plus(iterations)
            return SlabFields.extended(slab.unknowns, values, slab.is_closed)

    def solve_stationary(self) -> None:
        """Solve the Stokes interface problem on the present geometry, which stays where it is."""
        if self.problem.inertia:
            raise InputError("the stationary problem is Stokes flow: set inertia to false")
        with failing_together(self._space.comm), self._options.inserted():
            self._iterations = newton.Iterations()
            self._interface.hold(self.time)
            self._set_fields(self._solve_slab(1.0, self._fields, moves=False))
        self._report_unused_options()

    def _report_unused_options(self) -> None:
        for name in self._options.take_unused():
            warnings.warn(
                f"no solver used the PETSc option -{name}; is it misspelt?", RuntimeWarning, stacklevel=3
            )

    def _state(self) -> tuple[dict[str, tuple[fd.FunctionSpace, np.ndarray]], dict[str, float]]:
        """All that the next step depends on: nodal arrays with their spaces, and numbers."""
        space, interface = self._space, self._interface
        spaces = [space.velocity_space] * 2 + [space.pressure_space] * 2
        arrays = dict(zip(SlabFields._fields, zip(spaces, self._fields, strict=True), strict=True))
        for name, function in (
            ("level_set", interface.current.level_set),
            ("band_distance", interface.band.distance),
        ):
            arrays[name] = (space.level_set_space, backend.read(function))
        numbers = {
            "band_width": interface.band.width,
            "residual_drift": interface.redistancing.residual_drift,
        }
        return arrays, asdict(self._clock) | numbers

    def _restore(self, arrays: dict[str, np.ndarray], numbers: dict[str, float]) -> None:
        """The reverse of `_state`."""
        interface = self._interface
        self._clock = Clock(**{name: numbers[name] for name in asdict(self._clock)})  # type: ignore[arg-type]
        backend.set_constant(interface.current.time, self.time)
        backend.assign(interface.current.level_set, arrays["level_set"])
        self.cut.update()
        self._set_fields(SlabFields(*(arrays[name] for name in SlabFields._fields)))
        interface.band.restore(arrays["band_distance"], numbers["band_width"])
        interface.redistancing.residual_drift = numbers["residual_drift"]

    def run(
        self,
        end: float,
        step: float | Literal["auto"] = "auto",
        *,
        output_every: float | None = None,
        steady_tolerance: float | None = None,
    ) -> Iterator[dict[str, float]]:
        """Step to the time `end`, and yield the diagnostics after each step.

        Automatic steps land on the multiples of `output_every`. The run ends early once neither the
        interface's normal speed nor the velocity's change over a step exceeds `steady_tolerance`.
        """
        if step != "auto" and not (isinstance(step, Real) and 0 < step < inf):
            raise InputError(f"the step must be a positive number or 'auto', not {step!r}")
        self._throughflow.check_until(end)
        self._interface.tracks_displacement = steady_tolerance is not None
        return self._steps(end, step, output_every, steady_tolerance)

    def _steps(
        self,
        end: float,
        step: float | Literal["auto"],
        output_every: float | None,
        steady_tolerance: float | None,
    ) -> Iterator[dict[str, float]]:
        while end - self.time > 1e-12 * abs(end):
            before = [backend.read(each).copy() for each in self._velocity]
            if step == "auto":
                stop = (floor(self.time / output_every + 1e-9) + 1) * output_every if output_every else end
                self._automatic_step(end if stop > end * (1 - 1e-9) else float(f"{stop:.15g}"))
            elif end - self.time < step * (1 + 1e-6):
                self._advance(end, end - self.time)
            else:
                self.step(step)
            yield self.diagnostics()
            if steady_tolerance is not None and self._unsteadiness(before) <= steady_tolerance:
                return

    def _unsteadiness(self, before: list[np.ndarray]) -> float:
        normal_speed = self._interface.displacement / self._clock.last_step
        if not self.problem.inertia:
            return normal_speed
        changes = [backend.read(now) - then for now, then in zip(self._velocity, before, strict=True)]
        is_outer = self.cut.negative_at(self._space.velocity_space)
        return max(normal_speed, global_max(abs(np.where(is_outer[:, None], *changes)), self._space.comm))

    def _automatic_step(self, stop: float) -> None:
        clock, order = self._clock, self.method.time_degree + 2
        # The error of a shortened step, scaled up to the step that was proposed.
        error = clock.prediction_error * ((clock.proposed_step or 1.0) / (clock.last_step or 1.0)) ** order
        crossing_time = self._scales.crossing_time(self._velocity)
        wanted = automatic_step(
            self._scales.limits(),
            crossing_time,
            clock.proposed_step or None,
            error / min(self._coupling_tolerance / 2, LARGEST_AIM),
            order,
        )
        wanted = min(wanted, (stop - self.time) / (1 if clock.steps else 100))
        for retries_left in reversed(range(MAX_RETRIES + 1)):
            size = even_step(wanted, stop - self.time)
            try:
                self._advance(stop if size == stop - self.time else self.time + size, size)
            except SimulationError:
                if not retries_left:
                    raise
                wanted = size / 3
            else:
                clock.proposed_step = wanted
                return
