"""u - Δu = f on a torus, with the traces of the unknowns in the cells that it passes through."""

import firedrake as fd
import numpy as np
from firedrake import dot, grad
from firedrake.petsc import PETSc

from firedrake_cutfem import ActiveForm, ActiveUnknowns, Cut


def along(gradient, normal):
    return gradient - dot(gradient, normal) * normal


def solution_error(cells, degree=1):
    mesh = fd.BoxMesh(2 * cells, 2 * cells, cells, 3.2, 3.2, 1.6)
    x, y, z = fd.SpatialCoordinate(mesh) - fd.Constant([1.61, 1.59, 0.8])
    ring = fd.sqrt(x**2 + y**2 + 1e-30)
    tube = fd.sqrt((ring - 1) ** 2 + z**2 + 1e-30)
    # In the torus's own angles, x z is r cos φ ρ sin θ, and this is its Laplacian.
    exact, cosine = x * z, (ring - 1) / tube
    laplacian = -exact * (
        1 / ring**2 + 1 / tube**2 + (4 * cosine * ring - tube * (1 - cosine**2)) / (tube * ring**2)
    )

    cut = Cut(tube - 0.5, degree)
    n, torus, on_torus = cut.normal, cut.interface, cut.interface(degree=2 * degree)
    space = fd.FunctionSpace(mesh, "CG", degree)
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    a = (u * v + dot(along(grad(u), n), along(grad(v), n))) * on_torus + torus.normal_penalty(u, v)

    unknowns, solver = ActiveUnknowns(space, torus), PETSc.KSP().create(mesh.comm)
    solver.setOperators(ActiveForm(a).assemble(unknowns))
    solver.setType("cg"), solver.pc.setType("jacobi"), solver.setTolerances(rtol=1e-10)
    solver.setErrorIfNotConverged(True)
    solver.solve(
        ActiveForm((exact - laplacian) * v * on_torus).assemble(unknowns), values := unknowns.create_vector()
    )
    solution = unknowns.to_function(values, fd.Function(space))
    return ActiveForm((solution - exact) ** 2 * torus).assemble() ** 0.5


def main(meshes=(8, 16, 32), degree=1):
    errors = [solution_error(cells, degree) for cells in meshes]
    order = -np.polyfit(np.log(meshes), np.log(errors), 1)[0]
    PETSc.Sys.Print("L² errors", *(f"{each:.3e}" for each in errors), f"converge at order {order:.2f}")
    return order


if __name__ == "__main__":
    main()
