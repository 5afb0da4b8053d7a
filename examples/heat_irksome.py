"""The heat equation on a disc that is cut from a square, with Irksome's time steppers.

The rim is insulated, and the temperature 1 + J₀(kr) exp(-k²t) decays to one.
Irksome must be imported before any form is processed, and so before the first `Cut` is made.
"""

import firedrake as fd
import numpy as np
from firedrake import dot, grad
from irksome import Dt, RadauIIA, TimeStepper
from scipy.special import jn_zeros

from firedrake_cutfem import Cut

RADIUS, END = 0.4, 0.01


def error(cells, steps, scheme, degree=None, **choices):
    """The error at the end, over the decaying part's norm. `choices` are `TimeStepper`'s."""
    mesh = fd.UnitSquareMesh(cells, cells)
    x, y = fd.SpatialCoordinate(mesh)
    r, k = fd.sqrt((x - 0.503) ** 2 + (y - 0.487) ** 2), jn_zeros(1, 1)[0] / RADIUS
    disc, space = Cut(r - RADIUS).negative, fd.FunctionSpace(mesh, "CG", 1)
    u, v = fd.Function(space).interpolate(1 + fd.bessel_J(0, k * r)), fd.TestFunction(space)

    form = (Dt(u) * v + dot(grad(u), grad(v))) * disc.dx(degree=degree)
    # The second penalty keeps the mass matrix well conditioned, which explicit stages need.
    form += disc.ghost_penalty(u, v, 0.01) + disc.ghost_penalty(Dt(u), v, 0.01 / cells**2)
    time, step = fd.Constant(0.0), fd.Constant(END / steps)
    stepper = TimeStepper(form, scheme, time, step, u, bcs=disc.deactivate(space), **choices)
    for _ in range(steps):
        stepper.advance()
        time.assign(time + step)

    decaying = fd.bessel_J(0, k * r) * fd.Constant(np.exp(-(k**2) * END))
    squares = [fd.assemble(each**2 * disc.dx(degree=4)) for each in (u - 1 - decaying, decaying)]
    return np.sqrt(squares[0] / squares[1])


def main(meshes=(16, 32)):
    errors = [error(cells, cells // 4, RadauIIA(2)) for cells in meshes]
    order = -np.polyfit(np.log(meshes), np.log(errors), 1)[0]
    fd.PETSc.Sys.Print(f"errors {' '.join(f'{each:.2e}' for each in errors)}, order {order:.2f}")
    return order


if __name__ == "__main__":
    main()
