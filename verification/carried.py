"""Scalars and surfactant on interfaces whose motion is known, in Stokes flows of one viscosity."""

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from firedrake_cutfem import (
    ActiveForm,
    FlowProblem,
    Fluid,
    Method,
    Scalar,
    Simulation,
    Surfactant,
    Symmetry,
    Velocity,
)

Expr = ufl.core.expr.Expr
RADIUS, END = 0.62, 0.5
PARTITION, DIFFUSIVITIES = 30.0, (0.01, 10.0)


def _length(vector: Expr) -> Expr:
    return ufl.sqrt(ufl.dot(vector, vector))


def _run(problem: FlowProblem, steps: int, method: dict[str, Any]) -> Simulation:
    simulation = Simulation(problem, Method(**method))
    for _ in simulation.run(END, END / steps):
        pass
    return simulation


def _problem(mesh: fd.MeshGeometry, flow: Callable[..., Expr], mirrors: tuple[int, ...], **rest: Any) -> Any:
    fluid, markers = Fluid(1.0, 1.0), range(1, 2 * mesh.geometric_dimension + 1)
    boundaries = {key: Symmetry() if key in mirrors else Velocity(flow) for key in markers}
    return FlowProblem(
        mesh, outer=fluid, inner=fluid, boundaries=boundaries, initial_velocity=flow, inertia=False, **rest
    )


def _surfactant_error(simulation: Simulation, exact: Callable[..., Expr]) -> float:
    """Relative, in L²."""
    cut, value = simulation.cut, exact(ufl.SpatialCoordinate(simulation.cut.mesh), fd.Constant(END))
    error, size = (
        ActiveForm(each**2 * cut.interface(degree=4)).assemble()
        for each in (simulation.surfactant - value, value)
    )
    return float(np.sqrt(error / size))


def rotating_surfactant(cells: int, diffusivity: float, dimension: int = 2, **method: Any) -> float:
    """The error on a circle or a sphere that turns about a point off its centre. Its first mode decays."""
    if dimension == 2:
        mesh = fd.RectangleMesh(cells, cells, 1.0, 1.0, -1.0, -1.0)
    else:
        mesh = fd.BoxMesh(cells, cells, cells // 2, 2.0, 2.0, 1.0)
        mesh.coordinates.assign(mesh.coordinates - fd.Constant([1, 1, 0]))

    def from_centre(x: Expr, t: Any) -> Expr:
        """In the frame that turns."""
        cosine, sine = ufl.cos(t), ufl.sin(t)
        return ufl.as_vector([cosine * x[0] + sine * x[1] - 0.2, cosine * x[1] - sine * x[0], *list(x)[2:]])

    def exact(x: Expr, t: Any) -> Expr:
        decay = ufl.exp(-(dimension - 1) * fd.Constant(diffusivity) * t / RADIUS**2)
        return 1 + decay * from_centre(x, t)[0] / (2 * _length(from_centre(x, t)))

    problem = _problem(
        mesh,
        lambda x, t: ufl.as_vector([-x[1], x[0], 0][:dimension]),
        (5,),
        level_set=lambda x, t: RADIUS - _length(from_centre(x, t)),
        surfactant=Surfactant(initial=exact, diffusivity=diffusivity),
    )
    return _surfactant_error(_run(problem, cells // 2, method), exact)


def growing_surfactant(cells: int, diffusivity: float, is_sphere: bool = False, **method: Any) -> float:
    """The error on a circle, or a sphere about an axis, that a source inflates. Its second mode decays."""
    mesh, power, strength = fd.UnitSquareMesh(cells, cells), 2 + is_sphere, 0.3
    s, turn = ufl.SpatialCoordinate(mesh)
    ring = (0.35 + 0.9 * s) * ufl.as_vector([ufl.sin(ufl.pi / 2 * (1 - turn)), ufl.sin(ufl.pi / 2 * turn)])
    mesh = fd.Mesh(fd.Function(mesh.coordinates.function_space()).interpolate(ring))

    def exact(x: Expr, t: Any) -> Expr:
        radius, cosine = (RADIUS**power + power * strength * t) ** (1 / power), x[1] / _length(x)
        # The mode, and its eigenvalue times the integral of 1 / radius² in time.
        mode, age = 2 * cosine**2 - 1, 4 * ufl.ln(radius / RADIUS) / strength
        if is_sphere:
            mode, age = (3 * cosine**2 - 1) / 2, 6 * (radius - RADIUS) / strength
        return (RADIUS / radius) ** (power - 1) * (1 + ufl.exp(-fd.Constant(diffusivity) * age) * mode / 2)

    problem = _problem(
        mesh,
        lambda x, t: strength * x / _length(x) ** power,
        (3, 4),
        level_set=lambda x, t: RADIUS - _length(x),
        surfactant=Surfactant(initial=exact, diffusivity=diffusivity),
        axisymmetric=is_sphere,
    )
    return _surfactant_error(_run(problem, cells // 2, method), exact)


def moving_scalar(cells: int, **method: Any) -> list[float]:
    """The relative L² errors in each fluid, for a made-up solution on a drifting circle."""
    velocity = ufl.as_vector([0.6, 0.3])

    def offset(x: Expr, t: Any) -> Expr:
        return x - velocity * (t - END / 2)

    def outer(x: Expr, t: Any) -> Expr:
        return 2 + ufl.sin(2 * x[0] + t) * ufl.cos(x[1] - 2 * t)

    def inner(x: Expr, t: Any) -> Expr:
        """K times the outer value, plus what vanishes on the interface and makes the fluxes equal."""
        ratio, arm = DIFFUSIVITIES[0] / DIFFUSIVITIES[1], offset(x, t)
        slope = (ratio - PARTITION) * ufl.dot(arm, ufl.grad(outer(x, t)))
        return PARTITION * outer(x, t) + slope * (ufl.dot(arm, arm) / RADIUS**2 - 1) / 2

    def source(exact: Callable[..., Expr], diffusivity: float) -> Callable[..., Expr]:
        def field(x: Expr, t: Any) -> Expr:
            c = exact(x, time := ufl.variable(t))
            return ufl.diff(c, time) + ufl.dot(velocity, ufl.grad(c)) - diffusivity * ufl.div(ufl.grad(c))

        return field

    scalar = Scalar(
        diffusivity=DIFFUSIVITIES,
        initial=(outer, inner),
        source=list(map(source, (outer, inner), DIFFUSIVITIES)),
        partition=PARTITION,
        values=dict.fromkeys(range(1, 5), outer),
    )
    problem = _problem(
        fd.RectangleMesh(cells, cells, 1.0, 1.0, -1.0, -1.0),
        lambda x, t: velocity,
        (),
        level_set=lambda x, t: RADIUS - _length(offset(x, t)),
        scalars={"c": scalar},
    )
    simulation = _run(problem, cells // 2, method)
    cut, errors = simulation.cut, []
    for side, found, exact in zip(
        (cut.negative, cut.positive), simulation.scalars["c"], (outer, inner), strict=True
    ):
        value = exact(ufl.SpatialCoordinate(cut.mesh), fd.Constant(END))
        error, size = (ActiveForm(each**2 * side.dx(degree=6)).assemble() for each in (found - value, value))
        errors.append(float(np.sqrt(error / size)))
    return errors
