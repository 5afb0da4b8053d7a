"""The slab's Jacobian against differences of its residual."""

from unittest import mock

import numpy as np
import pytest

from firedrake_cutfem.flow.fields import SlabFields
from firedrake_cutfem.flow.stepping.fixed_point import CouplingTarget
from verification.cases import NO_AIR, simulation
from verification.phase_change import bubble

CASES = {
    "walls": ("rising_bubble_2d", "mesh.cells=[8, 16]"),
    "outflow and streamlines": (
        "rising_bubble_2d",
        "mesh.cells=[8, 16]",
        "boundary.ymax=outflow",
        "outer.viscosity=0.01",
    ),
    "degree zero": ("rising_bubble_2d", "mesh.cells=[8, 16]", "time.degree=0"),
    "taylor-hood": ("rising_bubble_2d_fast", "mesh.cells=[8, 24]"),
    "axisymmetric": ("bubble_axisymmetric", "mesh.cells=[10, 20]"),
    "contact line": ("sessile_drop", "mesh.cells=[10, 8]"),
    "water and air": ("dam_break", "mesh.cells=[16, 8]"),
    "free surface": ("dam_break", "mesh.cells=[16, 8]", NO_AIR),
    "swirl": ("spinning_bucket", "mesh.cells=[6, 9]", "outer={density = 0.1, viscosity = 0.01}"),
    "solid": (
        "drop_on_cylinder",
        "mesh.cells=[10, 10]",
        "solid.cylinder.rotation=1",
        "solid.cylinder.centre=[0, 0]",
    ),
    "phase change": bubble(
        "mesh.cells=[6, 6]",
        "interface.inside=hypot(x - 0.5, y) < 0.3",
        "boundary.ymin={type = 'slip', contact_angle = [60, 120]}",
    ),
    "3D": ("bubble_3d_ellipsoidal", "mesh.cells=[6, 6, 6]", "mesh.box=[[0, 0, 0], [1, 1, 1]]"),
}


def prepared_slab(running, step):
    """The slab of the second step, as its first solve would find it, and the flow that it starts from."""
    running.step(step)
    slab = running.make_stepper().iteration.slab
    with mock.patch.object(slab, "residual", side_effect=InterruptedError), pytest.raises(InterruptedError):
        running.make_stepper().iteration.solve(running.state, step, CouplingTarget())
    return slab, SlabFields.of(running.state)


@pytest.mark.parametrize("name", CASES)
def test_jacobian_is_the_derivative_of_the_residual(name):
    running = simulation(*CASES[name])
    (slab, flow), basis, random = (
        prepared_slab(running, 0.01),
        running.live.basis,
        np.random.default_rng(0),
    )
    # Away from the interface the Jacobian freezes convection at mid-slab, which is exact for a steady flow.
    steady = flow.transformed(np.outer(basis.at(1.0), basis.constant))
    values = slab.unknowns.gather(steady)
    slab.residual(values)
    jacobian = slab.jacobian()
    direction, product = jacobian.createVecs()
    parts = [part.owned for part in slab.unknowns.parts]
    for moved in parts:
        direction.set(0.0)
        direction.array[moved] = 1e-4 * abs(values[moved]).max() * random.normal(size=len(values[moved]))
        jacobian.mult(direction, product)
        ahead, behind = (
            slab.residual(values + sign * direction.array_r).getArray().copy() for sign in (1, -1)
        )
        errors, noise = abs((ahead - behind) / 2 - product.array_r), 1e-10 * abs(product.array_r).max()
        # Block by block, since the penalties would hide an error in the small ones.
        for rows in parts:
            assert errors[rows].max() <= 1e-6 * abs(product.array_r[rows]).max() + noise
