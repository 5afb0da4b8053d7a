"""Orders of convergence and conditioning, on problems with known solutions."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest

from examples import manufactured_flow, mean_curvature, poisson_cut_domain, stokes_interface
from firedrake_cutfem import Method, Simulation
from firedrake_cutfem.solvers.newton import ScaledSystem
from firedrake_cutfem.support.roles import Role
from verification.cases import load, simulation
from verification.measures import order


def dense_jacobian(solved):
    iteration = solved.make_stepper().iteration
    return ScaledSystem(iteration.slab, iteration.hints).jacobian().convert("dense").getDenseArray()


@pytest.mark.parametrize("degree", [1, 2])
def test_poisson_on_a_cut_domain(degree):
    assert poisson_cut_domain.main(degree=degree) > degree + 0.8


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_curvature_of_an_ellipse(degree):
    assert mean_curvature.main(degree) > degree - 0.25


def test_stokes_interface_problem():
    assert stokes_interface.main() > 1.9


def test_moving_drop_in_space():
    meshes, flow = (6, 12), manufactured_flow.MovingDrop()
    assert order(meshes, [manufactured_flow.velocity_error(flow, n, n // 2, Method()) for n in meshes]) > 1.9


@pytest.mark.parametrize(
    ("choices", "wanted"), [({"time_degree": 0}, 0.9), ({"time_quadrature": "trapezoidal"}, 1.9), ({}, 1.9)]
)
def test_moving_layers_in_time(choices, wanted):
    steps, flow = (8, 16), manufactured_flow.MovingLayers()
    errors = [manufactured_flow.velocity_error(flow, 4, n, Method(**choices)) for n in steps]
    assert order(steps, errors) > wanted


def test_drop_with_the_exact_curvature_is_at_rest():
    problem = load("drop_at_rest", "inner.viscosity=0.001").problem
    drop = Simulation(replace(problem, curvature=4.0), Method(time_degree=0))
    drop.solve_stationary()
    assert drop.diagnostics()["max_speed"] < 1e-10
    assert drop.diagnostics()["pressure_jump"] == pytest.approx(4, rel=1e-9)
    outer, inner = drop.pressure
    assert fd.assemble(outer * drop.cut.negative.dx + 1000 * inner * drop.cut.positive.dx) == pytest.approx(
        0, abs=1e-8
    )


@pytest.mark.parametrize("inner_viscosity", [0.001, 1000])
def test_condition_number_levels_off_as_a_cut_shrinks(inner_viscosity):
    def condition_number(gap):
        layers = simulation(
            "drop_at_rest",
            "mesh.cells=[5, 5]",
            f"interface.inside=y < {0.4 + gap / 10!r}",
            f"inner.viscosity={inner_viscosity}",
        )
        layers.solve_stationary()
        matrix = dense_jacobian(layers)
        # The smallest singular value is that of the pressure constant.
        largest, *_, smallest, _ = np.linalg.svd(matrix, compute_uv=False)
        return largest / smallest

    numbers = [condition_number(gap) for gap in (1e-2, 1e-5, 1e-10)]
    assert max(numbers) < 10 * min(numbers)


@pytest.mark.parametrize("elements", ["p1-iso-p2", "taylor-hood"])
@pytest.mark.parametrize("inside", ["y < 0.500001", "x + y < 1.0001", "hypot(x - 0.5, y - 0.5) < 0.251"])
def test_viscous_terms_are_coercive_on_slivers(elements, inside):
    interface = f"interface={{inside = '{inside}', surface_tension = 0}}"
    layers = simulation(
        "drop_at_rest", "mesh.cells=[8, 8]", interface, "inner.viscosity=0.001", f"method.elements={elements}"
    )
    layers.solve_stationary()
    velocity = layers.make_stepper().iteration.slab.unknowns.rows(Role.VELOCITY)
    matrix = dense_jacobian(layers)[velocity, velocity]
    assert np.linalg.eigvalsh(matrix)[0] > 0


def test_inertial_penalties_are_positive_on_curved_slivers():
    overrides = ("interface.inside=hypot(x - 0.5, y - 0.5) < 0.251", "outer.viscosity=0.1", "time.degree=0")
    bubble = simulation("rising_bubble_2d", "mesh.cells=[8, 16]", "method.elements=taylor-hood", *overrides)
    bubble.step(1e-3)
    velocity = bubble.make_stepper().iteration.slab.unknowns.rows(Role.VELOCITY)
    matrix = dense_jacobian(bubble)[velocity, velocity]
    assert np.linalg.eigvalsh(matrix + matrix.T)[0] > 0
