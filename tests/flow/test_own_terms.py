"""Terms that a script adds to the residual."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest

from firedrake_cutfem import InputError, Simulation
from verification.cases import load

SLIP_WALLS = ("boundary.ymin=slip", "boundary.ymax=slip")
BUBBLE = ("rising_bubble_2d", "mesh.cells=[8, 16]")


def after_two_steps(*overrides, terms=()):
    running = Simulation(replace(load(*BUBBLE, *overrides).problem, terms=terms))
    return list(running.run(0.1, 0.05))[-1]


def test_weight_as_a_term_is_gravity():
    def weight(flow):
        return sum(0.98 * fluid.density * fluid.v[1] * fluid.dx for fluid in flow.fluids)

    found = after_two_steps("physics={}", terms=[weight])
    assert found["velocity_y"] == pytest.approx(after_two_steps()["velocity_y"], rel=2e-3)


def test_drag_slows_a_uniform_flow_exponentially():
    """With steps this long, only an implicit term of the slab's own order in time gives that."""

    def drag(flow):
        return sum(10 * fluid.density * fd.dot(fluid.u, fluid.v) * fluid.dx for fluid in flow.fluids)

    channel = load("two_layer_channel", "physics={}", "initial.velocity=[1, 0]", *SLIP_WALLS)
    *_, last = Simulation(replace(channel.problem, terms=[drag])).run(0.1, 0.05)
    assert last["velocity_x"] == pytest.approx(np.exp(-1), rel=3e-3)


@pytest.mark.parametrize(
    "term", [3, lambda flow: flow.inner.u[0], lambda flow: flow.inner.u[0] * flow.inner.dx]
)
def test_term_that_is_no_residual_is_refused(term):
    with pytest.raises(InputError, match="term"):
        after_two_steps(terms=[term])
