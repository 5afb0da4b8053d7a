"""Flows with controls of every kind, and their derivatives by the adjoint and by differences."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import firedrake as fd
import firedrake.adjoint as adjoint
import numpy as np

from firedrake_cutfem import (
    FlowProblem,
    Fluid,
    Method,
    NoSlip,
    Outflow,
    Pressure,
    Simulation,
    Slip,
    Velocity,
    Void,
)

#: The solvers' options, and the method's choices, with which a run is a smooth function of its controls.
TIGHT = {"snes_atol": 1e-13, "levelset_ksp_rtol": 1e-13}
SMOOTH = {"coupling_tolerance": 1e-10, "coupling_iterations": 30, "redistancing_tolerance": 1e9}
Controls = dict[str, fd.Function]


@contextmanager
def recording(schedule: Any = None) -> Iterator[Any]:
    """A tape of its own."""
    with adjoint.set_working_tape() as tape:
        adjoint.continue_annotation()
        try:
            if schedule:
                tape.enable_checkpointing(schedule)
            yield tape
        finally:
            adjoint.pause_annotation()


def numbers(mesh: fd.MeshGeometry, **values: float) -> Controls:
    reals = fd.FunctionSpace(mesh, "R", 0)
    return {name: fd.Function(reals, val=float(value)) for name, value in values.items()}


def _product(gradient: fd.Cofunction, control: fd.Function) -> float:
    local = float(np.vdot(gradient.dat.data_ro, control.dat.data_ro))
    return local if control.ufl_element().family() == "Real" else control.comm.allreduce(local)


def shape_and_flow(simulation: Simulation) -> Any:
    """A functional that holds the inner fluid's place, its velocity and its pressure."""
    x, u, p = fd.SpatialCoordinate(simulation.cut.mesh), simulation.velocity[1], simulation.pressure[1]
    return fd.assemble((x[0] + x[1] ** 2 + u[1] + 1e-3 * p) * simulation.cut.positive.dx(degree=2))


@dataclass(frozen=True)
class Experiment:
    """`problem` takes `controls`, or others like them."""

    controls: Controls
    problem: Callable[[Controls], FlowProblem]
    step: float
    steps: int
    choices: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] | None = None
    functional: Callable[[Simulation], Any] = shape_and_flow

    def with_settings(self, options: Mapping[str, Any] | None = None, **choices: Any) -> "Experiment":
        return replace(self, options=options, choices={**self.choices, **choices})

    def simulation(self, controls: Controls | None = None) -> Simulation:
        return Simulation(self.problem(controls or self.controls), Method(**self.choices), self.options)

    def run(self, controls: Controls | None = None, tape: Any = None) -> Any:
        simulation = self.simulation(controls)
        for _ in tape.timestepper(iter(range(self.steps))) if tape else range(self.steps):
            simulation.step(self.step)
        return self.functional(simulation)

    def taped(self, schedule: Any = None) -> adjoint.ReducedFunctional:
        with recording(schedule) as tape:
            return adjoint.ReducedFunctional(
                self.run(tape=tape), list(map(adjoint.Control, self.controls.values()))
            )

    def scaled(self, name: str, factor: float) -> Controls:
        moved = self.controls[name].copy(deepcopy=True)
        moved.dat.data[:] *= factor
        return self.controls | {name: moved}

    def slopes(self, objective: adjoint.ReducedFunctional) -> dict[str, float]:
        """By the adjoint: the derivative by each control's logarithm."""
        pairs = zip(self.controls.items(), objective.derivative(), strict=True)
        return {name: _product(gradient, control) for (name, control), gradient in pairs}

    def difference(
        self, name: str, change: float, objective: adjoint.ReducedFunctional | None = None
    ) -> float:
        """The same by central differences of replays, or else of runs that know nothing of the tape."""
        moved = (self.scaled(name, 1 + sign * change) for sign in (1, -1))
        above, below = (objective(list(each.values())) if objective else self.run(each) for each in moved)
        return (above - below) / (2 * change)

    def taylor_order(
        self, name: str, objective: adjoint.ReducedFunctional, slope: float, change: float
    ) -> float:
        """The least, over two halvings of `change`."""
        changes = change / 2.0 ** np.arange(3)
        values = np.array([objective(list(self.scaled(name, 1 + each).values())) for each in changes])
        remainders = abs(values - objective(list(self.controls.values())) - slope * changes)
        return float(np.log2(remainders[:-1] / remainders[1:]).min())


def rising_bubble(cells: int = 8, steps: int = 2, step: float = 0.05, dimension: int = 2) -> Experiment:
    """Hysing's, off the centre, with a flow at the start and a force."""
    is_3d = dimension == 3
    mesh = fd.BoxMesh(cells, 2 * cells, cells, 1, 2, 1) if is_3d else fd.RectangleMesh(cells, 2 * cells, 1, 2)
    x, rest = fd.SpatialCoordinate(mesh), [0] * is_3d
    controls = numbers(mesh, outer_density=1000, inner_density=100, outer_viscosity=10, inner_viscosity=1)
    controls |= numbers(mesh, surface_tension=24.5, gravity=0.98, radius=0.263)
    vectors, scalars = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "CG", 2)
    controls["force"] = fd.Function(vectors).interpolate(fd.as_vector([30 * x[1], 20 * x[0], *rest]))
    controls["velocity"] = fd.Function(vectors).interpolate(
        fd.as_vector([0.1 * x[1], 0.1 * x[0] * x[1], *rest])
    )
    controls["level_set"] = fd.Function(scalars).interpolate(0.01 * x[0] * x[1])

    def problem(c: Controls) -> FlowProblem:
        centre = fd.as_vector([0.503, 0.511, 0.497][:dimension])
        return FlowProblem(
            mesh,
            outer=Fluid(c["outer_density"], c["outer_viscosity"], c["force"]),
            inner=Fluid(c["inner_density"], c["inner_viscosity"]),
            level_set=c["radius"] ** 2 - fd.dot(x - centre, x - centre) + c["level_set"],
            boundaries={k: NoSlip() if k in (3, 4) else Slip() for k in range(1, 2 * dimension + 1)},
            surface_tension=c["surface_tension"],
            gravity=(0, -c["gravity"], *rest),
            initial_velocity=c["velocity"],
        )

    return Experiment(controls, problem, step, steps)


def sessile_drop(
    cells: int = 8, steps: int = 2, step: float = 0.01, axisymmetric: bool = False
) -> Experiment:
    """It spreads, under a lid that moves faster and faster."""
    mesh = fd.RectangleMesh((2 - axisymmetric) * cells, cells, 1 - axisymmetric / 2, 0.5)
    controls = numbers(mesh, density=1, viscosity=0.1, surface_tension=1, gravity=3, contact_angle=70)
    controls |= numbers(mesh, radius=0.27, velocity=0.1, lid=1)

    def problem(c: Controls) -> FlowProblem:
        lid = Velocity(lambda x, t: fd.as_vector([c["lid"] * (1 + t) * fd.sin(2 * np.pi * x[0]) ** 2, 0]))
        return FlowProblem(
            mesh,
            outer=Fluid(0.2, 0.05),
            inner=Fluid(c["density"], c["viscosity"]),
            level_set=lambda x, t: (
                c["radius"] ** 2 - (x[0] - 0.503 * (not axisymmetric)) ** 2 - (x[1] - 0.02) ** 2
            ),
            boundaries={2: Slip(), 3: NoSlip(contact_angle=c["contact_angle"]), 4: lid}
            | ({} if axisymmetric else {1: Slip()}),
            surface_tension=c["surface_tension"],
            gravity=(0, -c["gravity"]),
            initial_velocity=lambda x, t: c["velocity"] * fd.as_vector([x[0] * x[1], -x[1]]),
            axisymmetric=axisymmetric,
        )

    return Experiment(controls, problem, step, steps)


def wave(has_air: bool) -> Experiment:
    """Water under air, whose velocity it replaces in part, or under a void with a pressure."""
    mesh = fd.UnitSquareMesh(8, 8)
    controls = numbers(mesh, density=1000, viscosity=0.1, height=0.05, gravity=9.81, above=1.2)

    def problem(c: Controls) -> FlowProblem:
        return FlowProblem(
            mesh,
            outer=Fluid(c["above"], 0.004) if has_air else Void(lambda x, t: c["above"] * x[0] * (100 + t)),
            inner=Fluid(fd.sqrt(1000 * c["density"]), c["viscosity"]),
            level_set=lambda x, t: 0.513 + c["height"] * fd.cos(np.pi * x[0]) - x[1],
            boundaries=dict.fromkeys((1, 2, 3, 4), Slip()),
            gravity=(0, -c["gravity"]),
        )

    return Experiment(controls, problem, 0.04, 3)


def channel(has_pressure: bool) -> Experiment:
    """Two layers enter, and leave at a given pressure or through an outflow. One's viscosity is a field."""
    mesh = fd.RectangleMesh(12, 6, 2, 1)
    (x, y), scalars = fd.SpatialCoordinate(mesh), fd.FunctionSpace(mesh, "CG", 1)
    controls = numbers(mesh, speed=1, density=2, outside=3, surface_tension=0.5)
    controls["profile"] = fd.Function(scalars).interpolate(y * (1 - y))
    controls["viscosity"] = fd.Function(scalars).interpolate(0.01 * (1 + x * y))

    def problem(c: Controls) -> FlowProblem:
        inlet = Velocity(lambda x, t: fd.as_vector([c["speed"] * (1 + t) + c["profile"], 0]), 0.47 - y)
        outlet = Pressure(lambda x, t: c["outside"] * x[1] * t) if has_pressure else Outflow()
        return FlowProblem(
            mesh,
            outer=Fluid(1, c["viscosity"]),
            inner=Fluid(c["density"], 0.05),
            level_set=0.47 + 0.03 * x - y,
            boundaries={1: inlet, 2: outlet, 3: Slip(), 4: Slip()},
            surface_tension=c["surface_tension"] * (1 + 0.1 * x),
            gravity=None if has_pressure else (0, -c["outside"] * (1 + x * y / 10)),
        )

    return Experiment(controls, problem, 0.04, 2)
