"""Poisson's equation and elasticity in a ball, on the fast path, with the options of cut_multigrid.opts."""

from itertools import combinations
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake import div, dot, grad, inner
from firedrake.petsc import PETSc

from firedrake_cutfem import ActiveForm, ActiveUnknowns, Cut

OPTIONS = Path(__file__).with_suffix(".opts")


def elastic_stress(u):
    """For Poisson's ratio 0.3."""
    return grad(u) + grad(u).T + 1.5 * div(u) * fd.Identity(3)


def rigid_motions(unknowns):
    """Multigrid must be able to represent them on every level."""
    x, axes = fd.SpatialCoordinate(unknowns.space.mesh()), list(fd.unit_vectors(3))
    motions = axes + [x[i] * axes[j] - x[j] * axes[i] for i, j in combinations(range(3), 2)]
    vectors = [unknowns.to_vector(fd.Function(unknowns.space).interpolate(each)) for each in motions]
    for k, vector in enumerate(vectors):
        for earlier in vectors[:k]:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
    return PETSc.NullSpace().create(vectors=vectors, comm=unknowns.space.comm)


def solve(cells, radius=0.4, is_elastic=False):
    """The number of iterations, and the L² error."""
    mesh = fd.UnitCubeMesh(cells, cells, cells)
    x = fd.SpatialCoordinate(mesh)
    cut = Cut(fd.sqrt(sum((each - 0.5) ** 2 for each in x)) - fd.Constant(radius))
    n, inside, exact = cut.normal, cut.negative, fd.sin(3 * x[0]) * fd.exp(x[2])
    space, stress, stiffness = fd.FunctionSpace(mesh, "CG", 1), grad, 1
    if is_elastic:
        space, stress, stiffness = fd.VectorFunctionSpace(mesh, "CG", 1), elastic_stress, 3.5
        exact = exact * x

    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    nitsche_test = fd.Constant(15 * stiffness * cells) * v - dot(stress(v), n)
    a = inner(stress(u), grad(v)) * inside.dx + inside.ghost_penalty(u, v, 0.1 * stiffness)
    a += (inner(u, nitsche_test) - inner(dot(stress(u), n), v)) * cut.interface
    load = -inner(div(stress(exact)), v) * inside.dx(degree=2) + inner(exact, nitsche_test) * cut.interface(
        degree=2
    )

    unknowns = ActiveUnknowns(space, inside)
    matrix, values = ActiveForm(a).assemble(unknowns), unknowns.create_vector()
    if is_elastic:
        matrix.setNearNullSpace(rigid_motions(unknowns))
    solver = PETSc.KSP().create(mesh.comm)
    solver.setOperators(matrix)
    PETSc.Options().insertString(f'-prefix_push cut_ -options_file "{OPTIONS}" -prefix_pop')
    solver.setOptionsPrefix("cut_"), solver.setFromOptions()
    solver.solve(ActiveForm(load).assemble(unknowns), values)
    error = unknowns.to_function(values, fd.Function(space)) - exact
    return solver.getIterationNumber(), ActiveForm(
        inner(error, error) * inside.dx(degree=4)
    ).assemble() ** 0.5


def main(meshes=(12, 24, 48), is_elastic=False):
    """With the first radius the sphere passes a hair beyond vertices, and leaves slivers."""
    rows = np.array(
        [[solve(cells, radius, is_elastic) for radius in (5 / 12 + 1e-9, 0.4)] for cells in meshes]
    )
    for cells, (iterations, errors) in zip(meshes, rows.transpose(0, 2, 1), strict=True):
        PETSc.Sys.Print(
            f"{cells} cells a side: {iterations.astype(int)} iterations, L² error {errors.max():.2e}"
        )
    return rows[..., 0], rows[..., 1]


if __name__ == "__main__":
    main()
    main(is_elastic=True)
