"""The stabilised mean curvature vector of an ellipse or a sphere, and its convergence."""

import firedrake as fd
import numpy as np
from firedrake import dot
from firedrake.petsc import PETSc

from firedrake_cutfem import Cut, MeanCurvature


def ellipse(x):
    return x[0] ** 2 / 0.64 + x[1] ** 2 - 0.25


def sphere(x):
    return fd.sqrt(dot(x, x) + 0.1) - 0.8


def curvature_error(cells, degree, dimension=2, penalty=0.01):
    """In the L² norm on the interface."""
    mesh = fd.SquareMesh(cells, cells, 2.4) if dimension == 2 else fd.CubeMesh(cells, cells, cells, 2.4)
    mesh.coordinates.dat.data[:] -= 1.2
    shape, x = ellipse if dimension == 2 else sphere, fd.SpatialCoordinate(mesh)
    cut = Cut(fd.Function(fd.FunctionSpace(mesh, "CG", degree)).interpolate(shape(x)))
    curvature = MeanCurvature(cut, facet_penalty=penalty, normal_penalty=penalty)

    position = fd.variable(curvature.position)
    gradient = fd.diff(shape(position), position)
    normal = gradient / fd.sqrt(dot(gradient, gradient) + 1e-30)
    error = curvature.vector - fd.tr(fd.diff(normal, position)) * normal
    return fd.assemble(dot(error, error) * cut.interface(degree=2 * degree)) ** 0.5


def main(degree, meshes=(20, 40, 80), **choices):
    errors = [curvature_error(cells, degree, **choices) for cells in meshes]
    order = -np.polyfit(np.log(meshes), np.log(errors), 1)[0]
    PETSc.Sys.Print(f"degree {degree}: errors", *(f"{each:.3e}" for each in errors), f"order {order:.2f}")
    return order


if __name__ == "__main__":
    for degree in (1, 2, 3):
        main(degree)
