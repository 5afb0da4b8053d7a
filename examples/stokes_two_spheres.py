"""Stokes flow around two spheres that overlap, with Taylor–Hood elements and curved cuts.

The exact flow is that of a point force within each sphere. It is given on the spheres and on the box, whose
side x = 1 has its traction instead.
"""

import firedrake as fd
import numpy as np
from firedrake import div, dot, grad, inner
from firedrake.petsc import PETSc

from firedrake_cutfem import ActiveForm, ActiveUnknowns, Cut

CENTRES, RADIUS = np.array([[0.39, 0.46, 0.48], [0.61, 0.55, 0.51]]), 0.3


def stokeslet(offset, force):
    # The integrand is sampled in the whole of a cut cell, so it must be finite there.
    r = fd.sqrt(dot(offset, offset) + 1e-30)
    if len(offset) == 2:
        return dot(force, offset) * offset / r**2 - fd.ln(r) * force, 2 * dot(force, offset) / r**2
    return force / r + dot(force, offset) * offset / r**3, 2 * dot(force, offset) / r**3


def solution_errors(cells, dimension=3):
    mesh = fd.UnitSquareMesh(cells, cells) if dimension == 2 else fd.UnitCubeMesh(cells, cells, cells)
    offsets = [fd.SpatialCoordinate(mesh) - fd.Constant(each[:dimension]) for each in CENTRES]
    flows = [stokeslet(each, fd.unit_vector(k, dimension)) for k, each in enumerate(offsets)]
    velocity, pressure = (first + second for first, second in zip(*flows, strict=True))

    a, b = (Cut(dot(each, each) - RADIUS**2, 2) for each in offsets)
    fluid, outwards = a.positive & b.positive, fd.FacetNormal(mesh)
    walls = [(a.interface & b.positive, -a.normal), (b.interface & a.positive, -b.normal)]
    walls += [(fluid.ds((1, *range(3, 2 * dimension + 1))), outwards)]

    space = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    (u, p), (v, q), h = fd.TrialFunctions(space), fd.TestFunctions(space), fd.Constant(1 / cells)
    matrix = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * fluid.dx
    matrix += fluid.ghost_penalty(u, v, 0.01) - fluid.ghost_penalty(p, q, 0.01 * h**2)
    load = dot(dot(grad(velocity), outwards) - pressure * outwards, v) * fluid.ds(2, degree=4)
    for wall, n in walls:
        nitsche_test = 80 / h * v - dot(grad(v), n) + q * n
        matrix += (dot(u, nitsche_test) - dot(dot(grad(u), n) - p * n, v)) * wall(degree=4)
        load += dot(velocity, nitsche_test) * wall(degree=4)

    unknowns, solver = ActiveUnknowns(space, fluid), PETSc.KSP().create(mesh.comm)
    solver.setOperators(ActiveForm(matrix).assemble(unknowns))
    solver.setType("preonly"), solver.pc.setType("cholesky"), solver.pc.setFactorSolverType("mumps")
    solver.setErrorIfNotConverged(True)
    solver.solve(ActiveForm(load).assemble(unknowns), values := unknowns.create_vector())
    found = unknowns.to_function(values, fd.Function(space)).subfunctions
    errors = found[0] - velocity, found[1] - pressure
    return [ActiveForm(inner(each, each) * fluid.dx(degree=6)).assemble() ** 0.5 for each in errors]


def main(meshes=(8, 11, 15), dimension=3):
    errors = np.array([solution_errors(cells, dimension) for cells in meshes])
    orders = -np.polyfit(np.log(meshes), np.log(errors), 1)[0]
    for name, column, order in zip(("velocity", "pressure"), errors.T, orders, strict=True):
        PETSc.Sys.Print(f"{name}: L² errors", *(f"{each:.3e}" for each in column), f"at order {order:.2f}")
    return orders


if __name__ == "__main__":
    main()
