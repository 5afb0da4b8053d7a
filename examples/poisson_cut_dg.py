"""Poisson's equation on a ball, with discontinuous elements and symmetric interior penalties."""

import firedrake as fd
import numpy as np
from firedrake import avg, div, dot, grad, jump
from firedrake.petsc import PETSc

from firedrake_cutfem import Cut


def solution_error(cells, degree=1, dimension=2):
    mesh = fd.UnitSquareMesh(cells, cells) if dimension == 2 else fd.UnitCubeMesh(cells, cells, cells)
    x, facet_normal = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh)
    exact = fd.sin(3 * x[0]) * fd.exp(x[dimension - 1])

    cut = Cut(sum((each - 0.5) ** 2 for each in x) - 0.4**2, degree)
    n, inside, penalty = cut.normal, cut.negative, fd.Constant(20 * degree**2 * cells)
    space = fd.FunctionSpace(mesh, "DG", degree)
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    nitsche_test, on_sphere = penalty * v - dot(grad(v), n), cut.interface(degree=2 * degree)
    jump_u, jump_v = jump(u, facet_normal), jump(v, facet_normal)

    a = dot(grad(u), grad(v)) * inside.dx + inside.ghost_penalty(u, v)
    a += (dot(penalty * jump_u - avg(grad(u)), jump_v) - dot(jump_u, avg(grad(v)))) * inside.dS
    a += (u * nitsche_test - dot(grad(u), n) * v) * on_sphere
    load = -div(grad(exact)) * v * inside.dx(degree=2 * degree) + exact * nitsche_test * on_sphere
    solution = fd.Function(space)
    fd.solve(a == load, solution, bcs=inside.deactivate(space))
    return fd.assemble((solution - exact) ** 2 * inside.dx(degree=2 * degree + 2)) ** 0.5


def main(meshes=(10, 20, 40), degree=1, dimension=2):
    errors = [solution_error(cells, degree, dimension) for cells in meshes]
    order = -np.polyfit(np.log(meshes), np.log(errors), 1)[0]
    PETSc.Sys.Print("L² errors", *(f"{each:.3e}" for each in errors), f"converge at order {order:.2f}")
    return order


if __name__ == "__main__":
    main()
