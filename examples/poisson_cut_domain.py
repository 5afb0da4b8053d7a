"""Poisson's equation on a disc that the mesh knows nothing about, with Firedrake's own `solve`."""

import firedrake as fd
import numpy as np
from firedrake import div, dot, grad
from firedrake.petsc import PETSc

from firedrake_cutfem import Cut


def solution_error(cells, degree=1):
    mesh = fd.UnitSquareMesh(cells, cells)
    x, y = fd.SpatialCoordinate(mesh)
    exact = fd.sin(3 * x) * fd.exp(y)

    cut = Cut((x - 0.5) ** 2 + (y - 0.5) ** 2 - 0.4**2, degree)
    n, inside = cut.normal, cut.negative
    space = fd.FunctionSpace(mesh, "CG", degree)
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    nitsche_test = 20 * degree**2 / fd.CellDiameter(mesh) * v - dot(grad(v), n)
    on_circle = cut.interface(degree=2 * degree)

    a = dot(grad(u), grad(v)) * inside.dx + inside.ghost_penalty(u, v)
    a += (u * nitsche_test - dot(grad(u), n) * v) * on_circle
    load = -div(grad(exact)) * v * inside.dx(degree=2 * degree) + exact * nitsche_test * on_circle
    solution = fd.Function(space)
    fd.solve(a == load, solution, bcs=inside.deactivate(space))
    return fd.assemble((solution - exact) ** 2 * inside.dx(degree=2 * degree + 2)) ** 0.5


def main(meshes=(10, 20, 40), degree=1):
    errors = [solution_error(cells, degree) for cells in meshes]
    order = -np.polyfit(np.log(meshes), np.log(errors), 1)[0]
    PETSc.Sys.Print("L² errors", *(f"{each:.3e}" for each in errors), f"converge at order {order:.2f}")
    return order


if __name__ == "__main__":
    main()
